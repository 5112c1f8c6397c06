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
use taxiway_sdk::{FileReader, counted};

use crate::format::{Compression, Target};

/// The cells that were written as they are and that a spreadsheet would run.
#[derive(Default, Deserialize, Serialize)]
pub struct Formulas {
    count: u64,
    /// The first one's column, and its beginning.
    first: Option<(String, String)>,
}

pub fn warn<'a>(job: &Job, files: impl Iterator<Item = &'a Formulas> + Clone) {
    if let Some((column, text)) = files.clone().find_map(|formulas| formulas.first.as_ref()) {
        job.warn(format!(
            "a spreadsheet would run {} as a formula, such as {text:?} in column `{column}`; \
             set `spreadsheet: true` to write such cells as plain text",
            counted(files.map(|formulas| formulas.count).sum(), "text cell")
        ));
    }
}

pub fn write(
    file: impl Write,
    schema: &Schema,
    batches: impl Iterator<Item = Result<RecordBatch>>,
    target: &Target,
    header: bool,
) -> Result<Formulas> {
    let mut lines = Lines { target, text: Vec::new(), formulas: Formulas::default() };
    if header {
        lines.header(schema);
    }
    match target.compression {
        Compression::Gzip => drop(lines.pour(GzEncoder::new(file, flate2::Compression::new(3)), batches)?.finish()?),
        Compression::Zstd => {
            drop(lines.pour(zstd::Encoder::new(file, zstd::DEFAULT_COMPRESSION_LEVEL)?, batches)?.finish()?)
        }
        _ => drop(lines.pour(file, batches)?),
    }
    Ok(lines.formulas)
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
    text: Vec<u8>,
    formulas: Formulas,
}

/// Appends the value that a column has in a row.
type Cell<'a> = Box<dyn Fn(&mut Lines, usize) -> Result<()> + 'a>;

impl Lines<'_> {
    fn header(&mut self, schema: &Schema) {
        for (index, field) in schema.fields().iter().enumerate() {
            self.text.extend((index > 0).then_some(self.target.delimiter));
            self.user_text(field.name(), field.name());
        }
        self.text.push(b'\n');
    }

    fn pour<W: Write>(&mut self, mut sink: W, batches: impl Iterator<Item = Result<RecordBatch>>) -> Result<W> {
        for batch in batches {
            self.rows(&batch?)?;
            sink.write_all(&self.text)?;
            self.text.clear();
        }
        sink.write_all(&self.text)?;
        Ok(sink)
    }

    fn rows(&mut self, batch: &RecordBatch) -> Result<()> {
        let columns = batch.schema_ref().fields().iter().zip(batch.columns());
        let cells = columns.map(|(field, array)| Ok((array.logical_nulls(), cell(field.name(), array)?)));
        let cells = cells.collect::<Result<Vec<_>>>()?;
        for row in 0..batch.num_rows() {
            let start = self.text.len();
            for (index, (nulls, cell)) in cells.iter().enumerate() {
                if index > 0 {
                    self.text.push(self.target.delimiter);
                }
                if nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row)) {
                    cell(self, row)?;
                }
            }
            // A lone null would be an empty line, which readers pass over.
            self.text.extend_from_slice(if self.text.len() == start { b"\"\"\n" } else { b"\n" });
        }
        Ok(())
    }

    fn user_text(&mut self, column: &str, text: &str) {
        let risky = text.starts_with(['\t', '\r']) || text.trim_start().starts_with(['=', '+', '-', '@']);
        if risky && self.target.spreadsheet {
            return self.quoted(&format!("'{text}"));
        }
        if risky && !text.trim().parse::<f64>().is_ok_and(f64::is_finite) {
            self.formulas.count += 1;
            self.formulas.first.get_or_insert_with(|| (column.to_owned(), text.chars().take(40).collect()));
        }
        self.quoted(text);
    }

    /// Quotes where any reader might take the text for something else: a null, padding or two cells.
    fn quoted(&mut self, text: &str) {
        let special = text.bytes().any(|byte| matches!(byte, b',' | b';' | b'\t' | b'"' | b'\n' | b'\r'));
        if special || text.is_empty() || text.starts_with([' ', '\u{feff}']) || text.ends_with(' ') {
            self.text.push(b'"');
            self.text.extend_from_slice(text.replace('"', "\"\"").as_bytes());
            self.text.push(b'"');
        } else {
            self.text.extend_from_slice(text.as_bytes());
        }
    }
}

fn cell<'a>(name: &'a str, array: &'a ArrayRef) -> Result<Cell<'a>> {
    Ok(match array.data_type() {
        DataType::Int8 => integers::<Int8Type>(array),
        DataType::Int16 => integers::<Int16Type>(array),
        DataType::Int32 => integers::<Int32Type>(array),
        DataType::Int64 => integers::<Int64Type>(array),
        DataType::Float32 => floats::<Float32Type>(array),
        DataType::Float64 => floats::<Float64Type>(array),
        DataType::Timestamp(TimeUnit::Microsecond, zone) => {
            let times = array.as_primitive::<TimestampMicrosecondType>();
            Box::new(move |lines, row| write_time(&mut lines.text, times.value(row), zone.is_some()))
        }
        DataType::Utf8 => {
            let texts = array.as_string::<i32>();
            Box::new(move |lines, row| {
                lines.user_text(name, texts.value(row));
                Ok(())
            })
        }
        _ => {
            let formatter = ArrayFormatter::try_new(array, &FormatOptions::new())?;
            Box::new(move |lines, row| {
                lines.quoted(&formatter.value(row).try_to_string()?);
                Ok(())
            })
        }
    })
}

fn integers<T: ArrowPrimitiveType<Native: itoa::Integer>>(array: &ArrayRef) -> Cell<'_> {
    let values = array.as_primitive::<T>();
    Box::new(move |lines, row| Ok(lines.text.write_all(itoa::Buffer::new().format(values.value(row)).as_bytes())?))
}

/// The shortest text that reads back as the same float.
fn floats<T: ArrowPrimitiveType<Native: zmij::Float>>(array: &ArrayRef) -> Cell<'_> {
    let values = array.as_primitive::<T>();
    Box::new(move |lines, row| Ok(lines.text.write_all(zmij::Buffer::new().format(values.value(row)).as_bytes())?))
}
