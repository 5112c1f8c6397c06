//! Writing one table's batches, without the rows that `on_error` leaves out.

use arrow_array::new_null_array;
use arrow_select::filter::filter_record_batch;
use taxiway_sdk::BATCH_ROWS;
use taxiway_sdk::prelude::*;

use crate::options::OnError;
use crate::rejects::{Reject, Rejects};
use crate::values::error::ValueError;

/// A batch of a very wide table has fewer rows, so that it stays within this many cells.
const MAX_BATCH_CELLS: usize = 4 << 20;

pub struct TableWriter<'a> {
    job: &'a Job,
    on_error: OnError,
    schema: &'a SchemaRef,
    /// Where each output column stands in the table.
    positions: Vec<Option<usize>>,
    rejects: Rejects<'a>,
    /// The rows of the batch in hand that are to be left out.
    skipped_rows: Vec<usize>,
}

/// An output column that the table has.
#[derive(Clone, Copy)]
pub struct PresentColumn<'a> {
    pub field: &'a Field,
    /// Where it stands in the output, and where in the table.
    pub output: usize,
    pub position: usize,
}

/// A value that could not be read, among some rows of the present columns.
pub struct BadCell {
    pub row: usize,
    pub column: usize,
    pub error: ValueError,
}

/// What the user is shown of a bad value.
pub struct BadValue<'a> {
    pub field: &'a Field,
    pub error: ValueError,
    /// The line of a text file, or the row of another.
    pub line: u64,
    pub text: String,
    pub row_text: String,
}

impl<'a> TableWriter<'a> {
    pub fn new(
        job: &'a Job,
        on_error: OnError,
        schema: &'a SchemaRef,
        positions: Vec<Option<usize>>,
        rejects: Rejects<'a>,
    ) -> Self {
        Self {
            job,
            on_error,
            schema,
            positions,
            rejects,
            skipped_rows: Vec::new(),
        }
    }

    /// The most rows that a batch should have.
    pub fn batch_rows(&self) -> usize {
        let columns = self.positions.len().max(1);
        (MAX_BATCH_CELLS / columns).clamp(1, BATCH_ROWS)
    }

    pub fn present_columns(&self) -> Vec<PresentColumn<'a>> {
        let mut columns = Vec::new();
        for (output, &position) in self.positions.iter().enumerate() {
            if let Some(position) = position {
                let field = self.schema.field(output);
                columns.push(PresentColumn {
                    field,
                    output,
                    position,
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
        if self.on_error == OnError::Skip {
            // A row that is left out is reported once, for its first bad value.
            if self.skipped_rows.last() == Some(&row) {
                return Ok(());
            }
            self.skipped_rows.push(row);
        }

        self.rejects.add(Reject {
            line: value.line,
            fact: value.error.fact(value.field.data_type()),
            hint: value.error.hint(&value.text),
            cell: Some((value.field.name(), value.text)),
            row: value.row_text,
        })
    }

    /// Writes a batch, given the arrays of the present columns. The others are null.
    pub fn write(&mut self, arrays: Vec<ArrayRef>, rows: usize) -> Result<()> {
        if rows == 0 {
            return Ok(());
        }

        let mut arrays = arrays.into_iter();
        let mut columns = Vec::with_capacity(self.positions.len());
        for (position, field) in self.positions.iter().zip(self.schema.fields()) {
            match position {
                Some(_) => columns.extend(arrays.next()),
                None => columns.push(new_null_array(field.data_type(), rows)),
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
