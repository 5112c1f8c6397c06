//! Writing the header and the rows into a sheet.

use rust_xlsxwriter::{Format, Worksheet};
use taxiway_sdk::prelude::*;

use super::cell::{Cell, cell_of, days};
use super::survey::ColumnSurvey;
use super::text::value_text;

pub struct SheetWriter<'a> {
    sheet: &'a mut Worksheet,
    /// For each column, whether all its values are written as text.
    all_text: Vec<bool>,
    /// The sheet's row that is being written. The header is row 0.
    row: u32,
    /// The rows in which no cell has a value.
    pub empty_rows: u64,
}

impl<'a> SheetWriter<'a> {
    /// Sets up the columns, and writes the header.
    pub fn new(
        sheet: &'a mut Worksheet,
        schema: &Schema,
        columns: &[ColumnSurvey],
    ) -> Result<Self> {
        // Cells take their column's format, which spares the writer a look-up for each.
        for (position, column) in (0..).zip(columns) {
            sheet.set_column_width(position, column.width() as f64)?;
            if let Some(format) = column.number_format() {
                sheet.set_column_format(position, &Format::new().set_num_format(format))?;
            }
        }

        let bold = text_format().set_bold();
        for (position, field) in (0..).zip(schema.fields()) {
            write_text(sheet, 0, position, field.name(), Some(&bold))?;
        }
        sheet.set_freeze_panes(1, 0)?;

        Ok(Self {
            sheet,
            all_text: columns.iter().map(ColumnSurvey::is_all_text).collect(),
            row: 0,
            empty_rows: 0,
        })
    }

    pub fn write_batch(&mut self, batch: &RecordBatch) -> Result<()> {
        let arrays = batch.columns();
        let nulls: Vec<_> = arrays.iter().map(|array| array.logical_nulls()).collect();
        for index in 0..batch.num_rows() {
            self.row += 1;
            let mut has_value = false;
            for (position, (array, nulls)) in (0..).zip(arrays.iter().zip(&nulls)) {
                if nulls.as_ref().is_none_or(|nulls| nulls.is_valid(index)) {
                    has_value |= self.write_value(position, array, index)?;
                }
            }

            // A row without any cell is not in the file, so those at the end would be lost.
            if !has_value {
                self.sheet.write_blank(self.row, 0, &text_format())?;
                self.empty_rows += 1;
            }
        }
        Ok(())
    }

    /// Returns whether that made a cell, which an empty text does not.
    fn write_value(&mut self, position: u16, array: &dyn Array, index: usize) -> Result<bool> {
        let cell = if self.all_text[usize::from(position)] {
            Cell::Text
        } else {
            cell_of(array, index)?
        };
        match cell {
            Cell::Bool(truth) => self.sheet.write_boolean(self.row, position, truth)?,
            Cell::Number(number) => self.sheet.write_number(self.row, position, number)?,
            Cell::Time { millis } => self.sheet.write_number(self.row, position, days(millis))?,
            Cell::Text | Cell::Misfit(_) => {
                let text = value_text(array, index)?;
                write_text(self.sheet, self.row, position, &text, None)?;
                return Ok(!text.is_empty());
            }
        };
        Ok(true)
    }
}

fn text_format() -> Format {
    Format::new().set_num_format("@")
}

fn write_text(
    sheet: &mut Worksheet,
    row: u32,
    position: u16,
    text: &str,
    format: Option<&Format>,
) -> Result<()> {
    let cuts = false_escape_ends(text);
    if cuts.is_empty() {
        match format {
            Some(format) => sheet.write_string_with_format(row, position, text, format)?,
            None => sheet.write_string(row, position, text)?,
        };
        return Ok(());
    }

    // The runs of a rich text are unescaped one by one.
    let plain = Format::new();
    let mut runs = Vec::new();
    let mut start = 0;
    for end in cuts.into_iter().chain([text.len()]) {
        runs.push((&plain, &text[start..end]));
        start = end;
    }
    sheet.write_rich_string(row, position, &runs)?;
    Ok(())
}

/// The places where a text such as `_x0041` meets a control character. The writer spells that as
/// `_x000D_`, and overlooks that its underscore completes an escape of the letter A.
fn false_escape_ends(text: &str) -> Vec<usize> {
    let is_escaped = |c: char| c < ' ' || matches!(c, '\u{fffe}' | '\u{ffff}');
    let mut ends = Vec::new();
    for (start, _) in text.match_indices('_') {
        let Some([b'x', digits @ ..]) = text.as_bytes().get(start + 1..start + 6) else {
            continue;
        };
        let end = start + 6;
        if digits.iter().all(u8::is_ascii_hexdigit) && text[end..].starts_with(is_escaped) {
            ends.push(end);
        }
    }
    ends
}
