//! Loading a Parquet or Arrow file.

use taxiway_sdk::prelude::*;

use super::writer::{BadCell, BadValue, TableWriter};
use crate::options::Ingest;
use crate::typed::convert::{Conversion, display_value};
use crate::typed::table::TypedTable;

/// Writes all rows of the table, and gives the warnings about its values.
pub fn load(options: &Ingest, table: TypedTable, writer: &mut TableWriter) -> Result<Vec<String>> {
    let columns = writer.present_columns();
    let positions: Vec<usize> = columns.iter().map(|column| column.position).collect();
    let mut conversions = Vec::new();
    for column in &columns {
        conversions.push(Conversion::new(options, column.field)?);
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
                field: columns[cell.column].field,
                error: cell.error,
                line: first_row + cell.row as u64,
                row_text: texts.join(","),
                text: texts.swap_remove(cell.column),
            };
            writer.reject_value(cell.row, value)?;
        }

        first_row += rows as u64;
        writer.write(arrays, rows)
    })?;

    let warnings = conversions
        .iter()
        .flat_map(|conversion| conversion.rules.warnings());
    Ok(warnings.collect())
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
