//! Turning rows into lines of text.

use std::io::Write;

use arrow_array::ArrowPrimitiveType;
use arrow_array::types::{
    Float32Type, Float64Type, Int8Type, Int16Type, Int32Type, Int64Type, TimestampMicrosecondType,
};
use arrow_buffer::NullBuffer;
use arrow_cast::display::{ArrayFormatter, FormatOptions};
use taxiway_keys::write_time;
use taxiway_sdk::arrow_schema::TimeUnit;
use taxiway_sdk::far_time_text;
use taxiway_sdk::prelude::*;

use super::nulls::NullStyle;
use super::warnings::CsvWarnings;
use crate::dialect::Dialect;
use crate::settings::FileSettings;

pub struct LineWriter<'a> {
    settings: &'a FileSettings,
    nulls: &'a NullStyle,
    /// The lines that are not yet written out: at most the header and one batch.
    text: Vec<u8>,
    warnings: CsvWarnings,
}

/// Appends the value that one column has in a row. It is made once for each batch, so that the
/// column's type is not looked at again for each cell.
type ValueWriter<'a> = Box<dyn Fn(&mut LineWriter, usize) -> Result<()> + 'a>;

/// One column of the batch that is being written.
struct CsvColumn<'a> {
    nulls: Option<NullBuffer>,
    push_value: ValueWriter<'a>,
}

impl<'a> LineWriter<'a> {
    pub fn new(settings: &'a FileSettings, nulls: &'a NullStyle) -> Self {
        Self {
            settings,
            nulls,
            text: Vec::new(),
            warnings: CsvWarnings::default(),
        }
    }

    pub fn push_header(&mut self, schema: &Schema) {
        for (position, field) in schema.fields().iter().enumerate() {
            if position > 0 {
                self.text.push(self.settings.dialect.delimiter);
            }
            self.push_user_text(field.name(), field.name(), self.nulls.quotes_names);
        }
        self.text.push(b'\n');
    }

    pub fn write_batches(
        &mut self,
        sink: &mut impl Write,
        batches: impl Iterator<Item = Result<RecordBatch>>,
    ) -> Result<()> {
        for batch in batches {
            self.push_rows(&batch?)?;
            sink.write_all(&self.text)?;
            self.text.clear();
        }
        // If there was no batch, the header is still waiting.
        sink.write_all(&self.text)?;
        Ok(())
    }

    pub fn into_warnings(self) -> CsvWarnings {
        self.warnings
    }

    fn push_rows(&mut self, batch: &RecordBatch) -> Result<()> {
        let dialect = self.settings.dialect;
        let mut columns = Vec::new();
        for (position, array) in batch.columns().iter().enumerate() {
            let name = batch.schema_ref().field(position).name();
            let plain = value_writer(name, array, self.nulls.always_quotes(position))?;
            columns.push(CsvColumn {
                nulls: array.logical_nulls(),
                push_value: in_dialect(plain, array.data_type(), dialect, batch.num_columns()),
            });
        }

        for row in 0..batch.num_rows() {
            let line_start = self.text.len();
            for (position, column) in columns.iter().enumerate() {
                if position > 0 {
                    self.text.push(dialect.delimiter);
                }
                let nulls = column.nulls.as_ref();
                if nulls.is_none_or(|nulls| nulls.is_valid(row)) {
                    (column.push_value)(self, row)?;
                } else if self.nulls.writes_na(position) {
                    self.text.extend_from_slice(b"NA");
                }
            }
            let has_only_delimiters = self.text.len() - line_start + 1 == columns.len();
            if has_only_delimiters {
                self.mark_row_of_nulls(line_start);
            }
            self.text.push(b'\n');
        }
        Ok(())
    }

    fn mark_row_of_nulls(&mut self, line_start: usize) {
        // The line has one byte, its delimiter, for each column before the marked one.
        let at = line_start + self.nulls.marked_column;
        if self.nulls.mark_is_na {
            self.text.splice(at..at, *b"NA");
            self.warnings.add_na_row();
        } else {
            self.text.splice(at..at, *b"\"\"");
        }
    }

    /// Appends a text that came with the data, which a spreadsheet might run as a formula.
    fn push_user_text(&mut self, column: &str, text: &str, always_quoted: bool) {
        let starts_like_formula =
            text.starts_with(['\t', '\r']) || text.trim_start().starts_with(['=', '+', '-', '@']);
        if starts_like_formula && self.settings.spreadsheet {
            self.push_field(&format!("'{text}"), always_quoted);
            return;
        }
        // A number with a sign starts in the same way, and is harmless.
        if starts_like_formula && !text.trim().parse::<f64>().is_ok_and(f64::is_finite) {
            self.warnings.add_formula(column, text);
        }
        self.push_field(text, always_quoted);
    }

    /// Quotes where any reader might take the text for something else: a null, padding or two
    /// cells.
    fn push_field(&mut self, text: &str, always_quoted: bool) {
        // All usual delimiters count, and not only this file's, since a reader may have to guess.
        let delimiter = self.settings.dialect.delimiter;
        let is_special = |byte| {
            byte == delimiter || matches!(byte, b',' | b';' | b'\t' | b'|' | b'"' | b'\n' | b'\r')
        };
        let is_padded = text.trim_ascii().len() < text.len() || text.starts_with('\u{feff}');
        let looks_like_null = matches!(text, "" | "NA");
        if always_quoted || looks_like_null || is_padded || text.bytes().any(is_special) {
            let escaped = text.replace('"', "\"\"");
            self.text.push(b'"');
            self.text.extend_from_slice(escaped.as_bytes());
            self.text.push(b'"');
        } else {
            self.text.extend_from_slice(text.as_bytes());
        }
    }
}

fn value_writer<'a>(
    name: &'a str,
    array: &'a ArrayRef,
    always_quoted: bool,
) -> Result<ValueWriter<'a>> {
    Ok(match array.data_type() {
        DataType::Int8 => integer_writer::<Int8Type>(array),
        DataType::Int16 => integer_writer::<Int16Type>(array),
        DataType::Int32 => integer_writer::<Int32Type>(array),
        DataType::Int64 => integer_writer::<Int64Type>(array),
        DataType::Float32 => float_writer::<Float32Type>(array),
        DataType::Float64 => float_writer::<Float64Type>(array),
        DataType::Timestamp(TimeUnit::Microsecond, zone) => {
            let times = array.as_primitive::<TimestampMicrosecondType>();
            let is_instant = zone.is_some();
            Box::new(move |lines, row| write_time(&mut lines.text, times.value(row), is_instant))
        }
        DataType::Utf8 => {
            let texts = array.as_string::<i32>();
            Box::new(move |lines, row| {
                lines.push_user_text(name, texts.value(row), always_quoted);
                Ok(())
            })
        }
        other if other.is_numeric() => {
            let formatter = ArrayFormatter::try_new(array, &FormatOptions::new())?;
            Box::new(move |lines, row| {
                let digits = formatter.value(row).try_to_string()?;
                lines.text.extend_from_slice(digits.as_bytes());
                Ok(())
            })
        }
        _ => {
            let formatter = ArrayFormatter::try_new(array, &FormatOptions::new())?;
            Box::new(move |lines, row| {
                let text = formatter.value(row).try_to_string();
                let text = text.or_else(|error| far_time_text(array, row).ok_or(error))?;
                lines.push_field(&text, always_quoted);
                Ok(())
            })
        }
    })
}

/// Gives the numbers and times of `plain` the decimal mark and the quotes that a dialect needs. The
/// usual dialects need neither, and so pay nothing.
fn in_dialect<'a>(
    plain: ValueWriter<'a>,
    data_type: &DataType,
    dialect: Dialect,
    column_count: usize,
) -> ValueWriter<'a> {
    // All other values pass through `push_field`, which quotes them.
    let is_time = matches!(data_type, DataType::Timestamp(TimeUnit::Microsecond, _));
    let is_bare = data_type.is_numeric() || is_time;
    let byte_to_quote = dialect.byte_to_quote(column_count).filter(|_| is_bare);
    let has_fraction = data_type.is_numeric() && !data_type.is_integer();
    let respells = has_fraction && dialect.respells_numbers();
    if !respells && byte_to_quote.is_none() {
        return plain;
    }

    Box::new(move |lines, row| {
        let start = lines.text.len();
        plain(lines, row)?;
        if respells {
            dialect.respell_number(&mut lines.text, start);
        }
        if byte_to_quote.is_some_and(|byte| lines.text[start..].contains(&byte)) {
            lines.text.insert(start, b'"');
            lines.text.push(b'"');
        }
        Ok(())
    })
}

fn integer_writer<T: ArrowPrimitiveType<Native: itoa::Integer>>(
    array: &ArrayRef,
) -> ValueWriter<'_> {
    let values = array.as_primitive::<T>();
    Box::new(move |lines, row| {
        let mut buffer = itoa::Buffer::new();
        let digits = buffer.format(values.value(row));
        lines.text.extend_from_slice(digits.as_bytes());
        Ok(())
    })
}

/// Writes the shortest text that reads back as the same float.
fn float_writer<T: ArrowPrimitiveType<Native: zmij::Float>>(array: &ArrayRef) -> ValueWriter<'_> {
    let values = array.as_primitive::<T>();
    Box::new(move |lines, row| {
        let mut buffer = zmij::Buffer::new();
        let digits = buffer.format(values.value(row));
        lines.text.extend_from_slice(digits.as_bytes());
        Ok(())
    })
}
