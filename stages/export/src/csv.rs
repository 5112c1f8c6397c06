//! CSV that reads back as the same values, and that a spreadsheet can be kept from running.

use std::io::{self, BufReader, Write};

use arrow_array::ArrowPrimitiveType;
use arrow_array::types::{
    Float32Type, Float64Type, Int8Type, Int16Type, Int32Type, Int64Type, TimestampMicrosecondType,
};
use arrow_cast::display::{ArrayFormatter, FormatOptions};
use flate2::write::GzEncoder;
use taxiway_keys::write_time;
use taxiway_sdk::arrow_schema::TimeUnit;
use taxiway_sdk::prelude::*;
use taxiway_sdk::{FileReader, columns_with_bare_na, counted};

use crate::format::{Compression, Target};

/// What the user should know about the cells that were written.
#[derive(Default, Deserialize, Serialize)]
pub struct Remarks {
    /// The cells that were written as they are and that a spreadsheet would run.
    formulas: u64,
    /// The first one's column, and its beginning.
    first_formula: Option<(String, String)>,
    /// The rows of nulls that had to be marked with `NA`.
    na_rows: u64,
}

pub fn warn<'a>(job: &Job, files: impl Iterator<Item = &'a Remarks> + Clone) {
    if let Some((column, text)) = files
        .clone()
        .find_map(|remarks| remarks.first_formula.as_ref())
    {
        job.warn(format!(
            "a spreadsheet would run {} as a formula, such as {text:?} in column `{column}`; \
             set `spreadsheet: true` to write such cells as plain text",
            counted(
                files.clone().map(|remarks| remarks.formulas).sum(),
                "text cell"
            )
        ));
    }
    if let rows @ 1.. = files.map(|remarks| remarks.na_rows).sum() {
        job.warn(format!(
            "{} of nothing but nulls would pass for an empty line, so one of its fields is written as a bare NA; \
             ingest, R and pandas read that as null, and other programs must be told to",
            counted(rows, "row")
        ));
    }
}

/// How nulls are written so that they read back. It is settled for the whole table, so that all its files agree.
#[derive(Clone, Default, Deserialize, Serialize)]
pub struct Nulls {
    /// The text columns that hold a null. All their text is quoted, which is how `ingest` knows that a bare
    /// empty field is a null and not a blank text.
    quoted_columns: Vec<usize>,
    /// Readers pass over a line of nothing but delimiters, so a row of nulls has a mark in this column.
    marked_column: usize,
    /// The mark is a bare `NA`, because the column reads back as text and `""` would be a blank text there.
    mark_is_na: bool,
    /// The text columns whose source spelled a null as a bare `NA`, which they keep.
    na_columns: Vec<usize>,
    /// In a column with no value, only a quoted name can tell `ingest` that a bare `NA` is null.
    quotes_names: bool,
}

impl Nulls {
    pub fn of(table: &Table) -> Self {
        let columns = 0..table.schema.fields().len();
        let nulls = |position: usize| {
            table
                .parts
                .iter()
                .map(|part| part.ranges[position].nulls)
                .sum::<u64>()
        };
        let is_text =
            |position: usize| reads_back_as_text(table.schema.field(position).data_type());
        // A column with no value at all reads back as text, whatever it was.
        let with_values = columns
            .clone()
            .filter(|&position| nulls(position) < table.rows());
        let marked_column = with_values.min_by_key(|&position| is_text(position));
        let quoted_columns: Vec<usize> = columns
            .filter(|&position| is_text(position) && nulls(position) > 0)
            .collect();
        let with_na = columns_with_bare_na(&table.schema);
        let had_na = |position: &usize| with_na.contains(table.schema.field(*position).name());
        let na_columns: Vec<usize> = quoted_columns.iter().copied().filter(had_na).collect();
        Self {
            marked_column: marked_column.unwrap_or(0),
            mark_is_na: marked_column.is_none_or(is_text),
            quotes_names: (marked_column.is_none() && table.rows() > 0) || !na_columns.is_empty(),
            quoted_columns,
            na_columns,
        }
    }
}

fn reads_back_as_text(data_type: &DataType) -> bool {
    !data_type.is_numeric()
        && !matches!(
            data_type,
            DataType::Boolean | DataType::Date32 | DataType::Timestamp(..)
        )
}

pub fn write(
    file: impl Write,
    schema: &Schema,
    batches: impl Iterator<Item = Result<RecordBatch>>,
    target: &Target,
    header: bool,
    nulls: &Nulls,
) -> Result<Remarks> {
    let mut lines = Lines {
        target,
        nulls,
        text: Vec::new(),
        remarks: Remarks::default(),
    };
    if header {
        lines.header(schema);
    }
    match target.compression {
        Compression::Gzip => drop(
            lines
                .pour(GzEncoder::new(file, flate2::Compression::new(3)), batches)?
                .finish()?,
        ),
        Compression::Zstd => drop(
            lines
                .pour(
                    zstd::Encoder::new(file, zstd::DEFAULT_COMPRESSION_LEVEL)?,
                    batches,
                )?
                .finish()?,
        ),
        _ => drop(lines.pour(file, batches)?),
    }
    Ok(lines.remarks)
}

/// Puts pieces end to end. That also holds for gzip and zstd, whose readers go on to the next member.
pub fn join(mut file: impl Write, pieces: impl Iterator<Item = Result<FileReader>>) -> Result<()> {
    for piece in pieces {
        io::copy(&mut BufReader::with_capacity(1 << 20, piece?), &mut file)?;
    }
    Ok(())
}

struct Lines<'a> {
    target: &'a Target,
    nulls: &'a Nulls,
    text: Vec<u8>,
    remarks: Remarks,
}

/// Appends the value that a column has in a row.
type Cell<'a> = Box<dyn Fn(&mut Lines, usize) -> Result<()> + 'a>;

impl Lines<'_> {
    fn header(&mut self, schema: &Schema) {
        for (index, field) in schema.fields().iter().enumerate() {
            self.text
                .extend((index > 0).then_some(self.target.delimiter));
            self.user_text(field.name(), field.name(), self.nulls.quotes_names);
        }
        self.text.push(b'\n');
    }

    fn pour<W: Write>(
        &mut self,
        mut sink: W,
        batches: impl Iterator<Item = Result<RecordBatch>>,
    ) -> Result<W> {
        for batch in batches {
            self.rows(&batch?)?;
            sink.write_all(&self.text)?;
            self.text.clear();
        }
        sink.write_all(&self.text)?;
        Ok(sink)
    }

    fn rows(&mut self, batch: &RecordBatch) -> Result<()> {
        let mut cells = Vec::new();
        for (position, (field, array)) in batch
            .schema_ref()
            .fields()
            .iter()
            .zip(batch.columns())
            .enumerate()
        {
            let always_quoted = self.nulls.quoted_columns.binary_search(&position).is_ok();
            cells.push((
                array.logical_nulls(),
                cell(field.name(), array, always_quoted)?,
            ));
        }
        for row in 0..batch.num_rows() {
            let start = self.text.len();
            for (index, (nulls, cell)) in cells.iter().enumerate() {
                if index > 0 {
                    self.text.push(self.target.delimiter);
                }
                if nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row)) {
                    cell(self, row)?;
                } else if self.nulls.na_columns.binary_search(&index).is_ok() {
                    self.text.extend_from_slice(b"NA");
                }
            }
            let has_only_delimiters = self.text.len() - start + 1 == cells.len();
            if has_only_delimiters {
                let (at, is_na) = (start + self.nulls.marked_column, self.nulls.mark_is_na);
                self.text
                    .splice(at..at, if is_na { *b"NA" } else { *b"\"\"" });
                self.remarks.na_rows += u64::from(is_na);
            }
            self.text.push(b'\n');
        }
        Ok(())
    }

    fn user_text(&mut self, column: &str, text: &str, always_quoted: bool) {
        let risky =
            text.starts_with(['\t', '\r']) || text.trim_start().starts_with(['=', '+', '-', '@']);
        if risky && self.target.spreadsheet {
            return self.field(&format!("'{text}"), always_quoted);
        }
        if risky && !text.trim().parse::<f64>().is_ok_and(f64::is_finite) {
            self.remarks.formulas += 1;
            self.remarks
                .first_formula
                .get_or_insert_with(|| (column.to_owned(), text.chars().take(40).collect()));
        }
        self.field(text, always_quoted);
    }

    /// Quotes where any reader might take the text for something else: a null, padding or two cells.
    fn field(&mut self, text: &str, always_quoted: bool) {
        let is_special = |byte| matches!(byte, b',' | b';' | b'\t' | b'|' | b'"' | b'\n' | b'\r');
        let is_padded = text.trim_ascii().len() < text.len() || text.starts_with('\u{feff}');
        if always_quoted || matches!(text, "" | "NA") || is_padded || text.bytes().any(is_special) {
            self.text.push(b'"');
            self.text
                .extend_from_slice(text.replace('"', "\"\"").as_bytes());
            self.text.push(b'"');
        } else {
            self.text.extend_from_slice(text.as_bytes());
        }
    }
}

fn cell<'a>(name: &'a str, array: &'a ArrayRef, always_quoted: bool) -> Result<Cell<'a>> {
    Ok(match array.data_type() {
        DataType::Int8 => integers::<Int8Type>(array),
        DataType::Int16 => integers::<Int16Type>(array),
        DataType::Int32 => integers::<Int32Type>(array),
        DataType::Int64 => integers::<Int64Type>(array),
        DataType::Float32 => floats::<Float32Type>(array),
        DataType::Float64 => floats::<Float64Type>(array),
        DataType::Timestamp(TimeUnit::Microsecond, zone) => {
            let times = array.as_primitive::<TimestampMicrosecondType>();
            Box::new(move |lines, row| {
                write_time(&mut lines.text, times.value(row), zone.is_some())
            })
        }
        DataType::Utf8 => {
            let texts = array.as_string::<i32>();
            Box::new(move |lines, row| {
                lines.user_text(name, texts.value(row), always_quoted);
                Ok(())
            })
        }
        _ => {
            let formatter = ArrayFormatter::try_new(array, &FormatOptions::new())?;
            Box::new(move |lines, row| {
                lines.field(&formatter.value(row).try_to_string()?, always_quoted);
                Ok(())
            })
        }
    })
}

fn integers<T: ArrowPrimitiveType<Native: itoa::Integer>>(array: &ArrayRef) -> Cell<'_> {
    let values = array.as_primitive::<T>();
    Box::new(move |lines, row| {
        Ok(lines
            .text
            .write_all(itoa::Buffer::new().format(values.value(row)).as_bytes())?)
    })
}

/// The shortest text that reads back as the same float.
fn floats<T: ArrowPrimitiveType<Native: zmij::Float>>(array: &ArrayRef) -> Cell<'_> {
    let values = array.as_primitive::<T>();
    Box::new(move |lines, row| {
        Ok(lines
            .text
            .write_all(zmij::Buffer::new().format(values.value(row)).as_bytes())?)
    })
}
