//! Writing one table's batches, without the rows that `on_error` leaves out.

use arrow_array::{UInt32Array, new_null_array};
use arrow_select::filter::filter_record_batch;
use arrow_select::take::take;
use taxiway_sdk::BATCH_ROWS;
use taxiway_sdk::prelude::*;

use crate::open::{Body, ColumnSource, OpenTable};
use crate::options::{Ingest, OnError};
use crate::rejects::{Reject, Rejects, excerpt};
use crate::source::origin::Origin;
use crate::text::odd_rows::is_total_label;
use crate::values::builder::new_builder;
use crate::values::conventions::Conventions;
use crate::values::error::ValueError;
use crate::values::rules::{Rules, has_conventions};

/// A batch of a very wide table has fewer rows, so that it stays within this many cells.
const MAX_BATCH_CELLS: usize = 4 << 20;

pub struct TableWriter<'a> {
    options: &'a Ingest,
    job: &'a Job,
    schema: &'a SchemaRef,
    /// For each output column.
    fillings: Vec<Filling>,
    rejects: Rejects<'a>,
    /// The rows of the batch in hand that are to be left out.
    skipped_rows: Vec<usize>,
    /// Writing has stopped at a value that a survey of its column may make readable.
    pub has_doubt: bool,
}

enum Filling {
    /// The table's own column at this position.
    Field(usize),
    /// This array's one value, in every row.
    Constant(ArrayRef),
    Null,
}

/// An output column that the table has.
#[derive(Clone, Copy)]
pub struct PresentColumn<'a> {
    pub field: &'a Field,
    /// Where it stands in the output, and where in the table.
    pub output: usize,
    pub position: usize,
    /// Those that a survey has found, or that the table's reader has guessed.
    pub conventions: Option<Conventions>,
    /// It needs conventions, and no survey has found them.
    pub is_guessed: bool,
}

/// A value that could not be read, among some rows of the present columns.
pub struct BadCell {
    pub row: usize,
    pub column: usize,
    pub error: ValueError,
}

/// What the user is shown of a bad value.
pub struct BadValue<'a> {
    pub column: PresentColumn<'a>,
    pub error: ValueError,
    /// The line of a text file, or the row of another.
    pub line: u64,
    pub text: String,
    pub row_text: String,
    /// Its row may be more of the header.
    pub is_in_suspect_row: bool,
}

impl<'a> TableWriter<'a> {
    /// `sources` has one for each output column.
    pub fn new(
        options: &'a Ingest,
        job: &'a Job,
        schema: &'a SchemaRef,
        table: &OpenTable,
        sources: &[ColumnSource],
    ) -> Result<Self> {
        let mut fillings = Vec::with_capacity(sources.len());
        for (source, field) in sources.iter().zip(schema.fields()) {
            fillings.push(match source {
                ColumnSource::Field(position) => Filling::Field(*position),
                ColumnSource::Folder(Some(text)) => {
                    Filling::Constant(folder_value(options, table.origin, field, text)?)
                }
                ColumnSource::Folder(None) | ColumnSource::Absent => Filling::Null,
            });
        }

        let unit = match &table.body {
            Body::Text(text) => text.head.kind.unit(),
            Body::Typed(_) | Body::Empty => "row",
        };
        Ok(Self {
            options,
            job,
            schema,
            fillings,
            rejects: Rejects::new(job, options.on_error, table.origin.clone(), unit),
            skipped_rows: Vec::new(),
            has_doubt: false,
        })
    }

    /// The most rows that a batch should have.
    pub fn batch_rows(&self) -> usize {
        let columns = self.fillings.len().max(1);
        (MAX_BATCH_CELLS / columns).clamp(1, BATCH_ROWS)
    }

    /// `surveyed` gives the conventions of the output column at a position, if they are known.
    pub fn present_columns(
        &self,
        surveyed: impl Fn(usize) -> Option<Conventions>,
    ) -> Vec<PresentColumn<'a>> {
        let mut columns = Vec::new();
        for (output, filling) in self.fillings.iter().enumerate() {
            if let &Filling::Field(position) = filling {
                let field = self.schema.field(output);
                let conventions = surveyed(output);
                columns.push(PresentColumn {
                    field,
                    output,
                    position,
                    conventions,
                    is_guessed: conventions.is_none() && has_conventions(self.options, field),
                });
            }
        }
        columns
    }

    /// Deals with a record that never became a row.
    pub fn reject_record(&mut self, reject: Reject) -> Result<()> {
        self.rejects.add(reject)
    }

    /// Deals with a bad value in `row` of the batch in hand. It is null in its column already.
    /// Values must come in the order of their rows.
    pub fn reject_value(&mut self, row: usize, value: BadValue) -> Result<()> {
        if value.column.is_guessed && value.error.is_ambiguity() {
            self.has_doubt = true;
            return Err(Error::new("a value is in doubt"));
        }
        if self.options.on_error == OnError::Skip {
            // A row that is left out is reported once, for its first bad value.
            if self.skipped_rows.last() == Some(&row) {
                return Ok(());
            }
            self.skipped_rows.push(row);
        }

        let field = value.column.field;
        let hint = if value.is_in_suspect_row {
            "if the row holds units or more of the header, set `skip_rows: 1`".to_owned()
        } else if is_total_label(&value.text) {
            "if the row is a total at the end of the file, set `skip_footer: 1`".to_owned()
        } else {
            value.error.hint(&value.text)
        };
        self.rejects.add(Reject {
            line: value.line,
            fact: value.error.fact(field.data_type()),
            hint,
            cell: Some((field.name(), value.text)),
            row: value.row_text,
        })
    }

    /// Writes a batch, given the arrays of the present columns.
    pub fn write(&mut self, arrays: Vec<ArrayRef>, rows: usize) -> Result<()> {
        if rows == 0 {
            return Ok(());
        }

        let mut arrays = arrays.into_iter();
        let mut columns = Vec::with_capacity(self.fillings.len());
        for (filling, field) in self.fillings.iter().zip(self.schema.fields()) {
            match filling {
                Filling::Field(_) => columns.extend(arrays.next()),
                Filling::Constant(value) => {
                    columns.push(take(value, &UInt32Array::from_value(0, rows), None)?);
                }
                Filling::Null => columns.push(new_null_array(field.data_type(), rows)),
            }
        }
        let mut batch = RecordBatch::try_new(self.schema.clone(), columns)?;

        if !self.skipped_rows.is_empty() {
            let mut is_kept = vec![true; rows];
            for row in self.skipped_rows.drain(..) {
                is_kept[row] = false;
            }
            batch = filter_record_batch(&batch, &is_kept.into())?;
        }
        self.job.write(OUT, &batch)
    }

    pub fn finish(mut self) -> Result<()> {
        self.rejects.flush()
    }
}

/// The text in a folder's name as an array of one value. A bad one is not left to `on_error`, as it
/// would spoil every row.
fn folder_value(options: &Ingest, origin: &Origin, field: &Field, text: &str) -> Result<ArrayRef> {
    let rules = Rules::of_folder(options, field.name())?;
    let mut builder = new_builder(field, &rules)?;
    if let Err(error) = builder.push(Some(text), &rules) {
        let (name, fact) = (field.name(), error.fact(field.data_type()));
        let fact = format!("is in a folder whose `{name}`, `{}`, {fact}", excerpt(text));
        return Err(origin.error(fact, &error.hint(text)));
    }
    builder.finish()
}
