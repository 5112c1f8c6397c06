//! A first pass over the rows. A column's form and width must be known before its first cell is
//! written, and a text that is too long should be found before the slow work begins.

use taxiway_sdk::grouped;
use taxiway_sdk::prelude::*;

use super::cell::{Cell, Misfit, cell_of};
use super::limits::check_text;
use super::text::value_text;
use super::warnings::{Change, SheetWarnings};

/// Widths count characters. The least is about a spreadsheet's default.
const MIN_WIDTH: usize = 8;
const MAX_WIDTH: usize = 60;
/// Room for bold type and for letters that are wider than digits.
const PADDING: usize = 2;
/// The general format rounds a float to this many characters.
const FLOAT_WIDTH: usize = 11;
/// A number format takes no more decimals.
const MAX_DECIMALS: i8 = 30;
/// The most XML around a cell's value, with its share of that around the row.
const CELL_MARKUP_BYTES: usize = 100;

/// What all values of a column show together.
pub struct ColumnSurvey {
    field: Field,
    /// Each reason for which a value needs a text, once.
    misfits: Vec<Misfit>,
    has_empty_text: bool,
    has_times: bool,
    has_milliseconds: bool,
    longest_text: usize,
    /// The number that is farthest from 0, without its sign.
    largest: f64,
    /// At least the size of the column's XML.
    pub xml_bytes: u64,
}

/// `rows_before` is the number of the table's rows that went into earlier workbooks.
pub fn survey(
    schema: &Schema,
    batches: impl Iterator<Item = Result<RecordBatch>>,
    mut rows_before: u64,
) -> Result<Vec<ColumnSurvey>> {
    let fields = schema.fields().iter();
    let mut columns: Vec<ColumnSurvey> = fields.map(|field| ColumnSurvey::new(field)).collect();
    for batch in batches {
        let batch = batch?;
        for (column, array) in columns.iter_mut().zip(batch.columns()) {
            column.add_array(array, rows_before)?;
        }
        rows_before += batch.num_rows() as u64;
    }
    Ok(columns)
}

impl ColumnSurvey {
    fn new(field: &Field) -> Self {
        Self {
            field: field.clone(),
            misfits: Vec::new(),
            has_empty_text: false,
            has_times: false,
            has_milliseconds: false,
            longest_text: 0,
            largest: 0.0,
            xml_bytes: (CELL_MARKUP_BYTES + escaped_length(field.name())) as u64,
        }
    }

    fn add_array(&mut self, array: &dyn Array, rows_before: u64) -> Result<()> {
        let nulls = array.logical_nulls();
        for row in 0..array.len() {
            if nulls.as_ref().is_some_and(|nulls| nulls.is_null(row)) {
                continue;
            }
            if let Err(error) = self.add_value(array, row) {
                let number = grouped(rows_before + row as u64 + 1);
                let place = format!("row {number} of column `{}`", self.field.name());
                return Err(error.context(place));
            }
        }
        Ok(())
    }

    fn add_value(&mut self, array: &dyn Array, row: usize) -> Result<()> {
        self.xml_bytes += CELL_MARKUP_BYTES as u64;
        match cell_of(array, row)? {
            Cell::Bool(_) => {}
            Cell::Number(number) => {
                self.largest = self.largest.max(number.abs());
                // A number is stored without an exponent, so each power of ten is a digit.
                if number != 0.0 {
                    self.xml_bytes += number.abs().log10().abs() as u64;
                }
            }
            Cell::Time { millis } => {
                self.has_times = true;
                self.has_milliseconds |= millis % 1000 != 0;
            }
            Cell::Text => self.add_text(&value_text(array, row)?)?,
            Cell::Misfit(misfit) => {
                if !self.misfits.contains(&misfit) {
                    self.misfits.push(misfit);
                }
                self.add_text(&value_text(array, row)?)?;
            }
        }
        Ok(())
    }

    fn add_text(&mut self, text: &str) -> Result<()> {
        check_text(text)?;
        self.has_empty_text |= text.is_empty();
        self.longest_text = self.longest_text.max(text_width(text));
        self.xml_bytes += escaped_length(text) as u64;
        Ok(())
    }

    /// Whether even the values that a cell could hold are written as text.
    pub fn is_all_text(&self) -> bool {
        let is_text = self.field.data_type().is_string();
        is_text || self.misfits.iter().any(|misfit| misfit.covers_column())
    }

    /// The column's number format, or `None` for the general one.
    pub fn number_format(&self) -> Option<String> {
        use DataType::*;
        let clock = if self.has_milliseconds {
            "hh:mm:ss.000"
        } else {
            "hh:mm:ss"
        };
        Some(match self.field.data_type() {
            // Under any other format, a text such as 007 turns into a number once it is edited.
            _ if self.is_all_text() => "@".to_owned(),
            Date32 | Date64 => "yyyy-mm-dd".to_owned(),
            Timestamp(_, None) => format!("yyyy-mm-dd {clock}"),
            Timestamp(_, Some(_)) => format!("yyyy-mm-dd {clock} \"UTC\""),
            Time32(_) | Time64(_) => clock.to_owned(),
            Decimal32(_, scale @ 1..)
            | Decimal64(_, scale @ 1..)
            | Decimal128(_, scale @ 1..)
            | Decimal256(_, scale @ 1..) => {
                if *scale > MAX_DECIMALS {
                    return None;
                }
                format!("0.{}", "0".repeat(*scale as usize))
            }
            // The general format would show a whole number of 12 digits with an exponent.
            other if other.is_numeric() && !other.is_floating() => "0".to_owned(),
            _ => return None,
        })
    }

    /// A number or a date that is wider than its column shows as `####`.
    pub fn width(&self) -> usize {
        let data_type = self.field.data_type();
        let formatted = match self.number_format() {
            _ if data_type.is_floating() => FLOAT_WIDTH,
            Some(format) if data_type.is_numeric() => {
                let whole_digits = format!("{:.0}", self.largest).len();
                // The format's own first digit leaves room for a sign.
                whole_digits + format.len()
            }
            Some(format) => format.len(),
            None => 0,
        };
        let widest = formatted
            .max(self.longest_text)
            .max(text_width(self.field.name()));
        (widest + PADDING).clamp(MIN_WIDTH, MAX_WIDTH)
    }

    pub fn add_warnings(&self, warnings: &mut SheetWarnings) {
        let name = self.field.name();
        let is_all_text = self.is_all_text();
        for &misfit in &self.misfits {
            // Strays need no word where the whole column is text.
            if misfit.covers_column() || !is_all_text {
                warnings.add(Change::ToText(misfit), name);
            }
        }
        if self.has_empty_text {
            warnings.add(Change::EmptyText, name);
        }
        let is_instant = matches!(self.field.data_type(), DataType::Timestamp(_, Some(_)));
        if is_instant && self.has_times && !is_all_text {
            warnings.add(Change::ZoneDropped, name);
        }
    }
}

/// The scripts of East Asia begin at U+2E80, and take about two places for a character.
fn text_width(text: &str) -> usize {
    let characters = text.chars().take(MAX_WIDTH);
    characters.map(|c| 1 + usize::from(c >= '\u{2e80}')).sum()
}

/// At least the size of a text in XML, where an escape such as `_x000D_` takes up to 6 more bytes.
fn escaped_length(text: &str) -> usize {
    // 0xEF begins U+FFFE and U+FFFF.
    let may_be_escaped = |byte: &u8| matches!(byte, ..b' ' | b'&' | b'<' | b'>' | b'_' | 0xEF);
    text.len() + 6 * text.bytes().filter(may_be_escaped).count()
}
