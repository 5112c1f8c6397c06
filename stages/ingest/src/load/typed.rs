//! Loading a Parquet or Arrow file.

use taxiway_sdk::prelude::*;

use super::writer::{BadCell, BadValue, PresentColumn, TableWriter};
use crate::options::Ingest;
use crate::typed::convert::{Conversion, display_value};
use crate::typed::table::TypedTable;
use crate::values::number::Decimal;

/// Writes all rows of the table, and gives the warnings about its values.
pub fn load(
    options: &Ingest,
    table: &TypedTable,
    columns: &mut [PresentColumn],
    writer: &mut TableWriter,
) -> Result<Vec<String>> {
    let positions: Vec<usize> = columns.iter().map(|column| column.position).collect();
    let mut conversions = Vec::new();
    for column in columns.iter_mut() {
        let mut conversion = Conversion::new(options, column.field)?;
        if table.data_type(column.position) != DataType::Utf8 {
            // A stored number may pass through text, and is then written with a point.
            conversion.rules.decimal = Decimal::Point;
            column.is_guessed = false;
        } else {
            let conventions = column
                .conventions
                .get_or_insert(conversion.rules.conventions());
            conversion.rules.follow(*conventions);
        }
        if table.drops_nanoseconds(column.position)? {
            conversion.rules.note_dropped_nanoseconds();
        }
        conversions.push(conversion);
    }

    let mut first_row = table.first_row();
    table.each_batch(&positions, writer.batch_rows(), &mut |stored, rows| {
        let (arrays, bad_cells) = convert(&conversions, stored)?;
        for cell in bad_cells {
            // A row has no text of its own here, so it is shown as the values that were read.
            let mut texts: Vec<String> = stored
                .iter()
                .map(|array| display_value(array, cell.row))
                .collect();
            let value = BadValue {
                column: columns[cell.column],
                error: cell.error,
                line: first_row + cell.row as u64,
                row_text: texts.join(","),
                text: texts.swap_remove(cell.column),
                is_in_suspect_row: false,
            };
            writer.reject_value(cell.row, value)?;
        }

        first_row += rows as u64;
        writer.write(arrays, rows)
    })?;

    let mut warnings = Vec::new();
    for (conversion, column) in conversions.iter().zip(columns) {
        warnings.extend(conversion.rules.warnings(column.field.name()));
    }
    Ok(warnings)
}

/// Converts a batch's columns. Also gives the bad cells in them, in the order of their rows.
fn convert(
    conversions: &[Conversion],
    stored: &[ArrayRef],
) -> Result<(Vec<ArrayRef>, Vec<BadCell>)> {
    let mut arrays = Vec::with_capacity(stored.len());
    let mut bad_cells = Vec::new();
    for (column, (conversion, array)) in conversions.iter().zip(stored).enumerate() {
        let mut report = |row, error| bad_cells.push(BadCell { row, column, error });
        arrays.push(conversion.apply(array, &mut report)?);
    }
    bad_cells.sort_by_key(|cell| cell.row);
    Ok((arrays, bad_cells))
}
