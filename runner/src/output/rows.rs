//! Rows as a table, CSV or JSON.

use std::collections::HashSet;
use std::io::{self, BufWriter, Write};

use arrow_array::{Array, RecordBatch};
use arrow_cast::display::{ArrayFormatter, FormatOptions};
use arrow_schema::{DataType, Schema};
use serde_json::Value;
use taxiway_sdk::{Batches, Error, Result, counted, grouped};

use super::{columns, terminal};
use crate::cli::{Listing, RowFormat};
use crate::failure::Outcome;

const TABLE_ROWS: u64 = 20;
const WIDEST_CELL: usize = 80;

/// Calls `each` with every row as text, up to `limit`, and says whether rows were left.
/// Times are ISO 8601, and floats have the fewest digits that read back the same.
pub fn each_row(
    batches: Batches,
    limit: u64,
    mut each: impl FnMut(&[Option<String>]) -> Outcome,
) -> Outcome<bool> {
    let (mut left, options) = (limit, FormatOptions::new().with_display_error(false));
    for batch in batches {
        let batch: RecordBatch = batch.map_err(Error::from)?;
        let formatters = batch.columns().iter().map(|column| {
            Ok((
                ArrayFormatter::try_new(column, &options)?,
                column.logical_nulls(),
            ))
        });
        let formatters = formatters.collect::<Result<Vec<_>>>()?;
        let mut cells = vec![None::<String>; formatters.len()];
        for row in 0..batch.num_rows() {
            if left == 0 {
                return Ok(true);
            }
            left -= 1;
            for (cell, (formatter, nulls)) in cells.iter_mut().zip(&formatters) {
                if nulls.as_ref().is_some_and(|nulls| nulls.is_null(row)) {
                    *cell = None;
                } else {
                    let text = cell.get_or_insert_default();
                    text.clear();
                    formatter.value(row).write(text).map_err(Error::from)?;
                }
            }
            each(&cells)?;
        }
    }
    Ok(false)
}

/// `total` is the number of rows, where that is known without reading them.
pub fn print(batches: Batches, listing: &Listing, total: Option<u64>) -> Outcome {
    let (schema, mut out) = (batches.schema(), BufWriter::new(io::stdout().lock()));
    let names: Vec<String> = schema
        .fields()
        .iter()
        .map(|field| field.name().clone())
        .collect();
    let limit = listing
        .limit
        .unwrap_or(if listing.format == RowFormat::Table {
            TABLE_ROWS
        } else {
            u64::MAX
        });
    match listing.format {
        RowFormat::Csv => {
            csv_line(&mut out, &names.into_iter().map(Some).collect::<Vec<_>>())?;
            each_row(batches, limit, |cells| Ok(csv_line(&mut out, cells)?))?;
        }
        RowFormat::Json => {
            warn_of_shared_name(&names);
            let mut separator = "\n";
            write!(out, "[")?;
            each_row(batches, limit, |cells| {
                Ok(write!(
                    out,
                    "{}{}",
                    std::mem::replace(&mut separator, ",\n"),
                    json_object(&schema, cells)
                )?)
            })?;
            writeln!(out, "\n]")?;
        }
        RowFormat::Table => {
            let mut rows = vec![names];
            let more = each_row(batches, limit, |cells| {
                rows.push(
                    cells
                        .iter()
                        .map(|cell| cell.as_deref().map_or("null".to_owned(), shortened))
                        .collect(),
                );
                Ok(())
            })?;
            let shown = rows.len() as u64 - 1;
            let numeric: Vec<usize> = (0..schema.fields().len())
                .filter(|&index| schema.field(index).data_type().is_numeric())
                .collect();
            writeln!(out, "{}", columns(rows, &numeric))?;
            match total.filter(|_| more) {
                Some(total) => writeln!(
                    out,
                    "({} of {}; --limit shows more)",
                    grouped(shown),
                    counted(total, "row")
                )?,
                None if more => writeln!(
                    out,
                    "(the first {}; --limit shows more)",
                    counted(shown, "row")
                )?,
                None => writeln!(out, "({})", counted(shown, "row"))?,
            }
        }
    }
    Ok(out.flush()?)
}

/// A query's result may have two columns of one name, as after `SELECT a.id, b.id`.
fn warn_of_shared_name(names: &[String]) {
    let mut seen = HashSet::new();
    if let Some(name) = names.iter().find(|name| !seen.insert(*name)) {
        terminal::warn(&format!(
            "two columns are named `{name}`, and a reader of JSON keeps only one; rename one with AS"
        ));
    }
}

pub fn shortened(text: &str) -> String {
    text.char_indices()
        .nth(WIDEST_CELL)
        .map_or_else(|| text.to_owned(), |(end, _)| format!("{}…", &text[..end]))
}

fn csv_line(out: &mut impl Write, cells: &[Option<String>]) -> io::Result<()> {
    for (index, cell) in cells.iter().enumerate() {
        out.write_all(if index > 0 { b"," } else { b"" })?;
        match cell {
            Some(text) if text.is_empty() || text.contains([',', '"', '\n', '\r']) => {
                write!(out, "\"{}\"", text.replace('"', "\"\""))?
            }
            Some(text) => out.write_all(text.as_bytes())?,
            // Readers skip a blank line, and would lose the row.
            None if cells.len() == 1 => out.write_all(b"\"\"")?,
            None => {}
        }
    }
    out.write_all(b"\n")
}

/// A cell as JSON. It has no NaN or infinity, so those are text.
pub fn json_value(data_type: &DataType, cell: Option<&str>) -> Value {
    let is_bare =
        data_type.is_integer() || data_type.is_floating() || data_type == &DataType::Boolean;
    cell.map_or(Value::Null, |text| {
        is_bare
            .then(|| text.parse().ok())
            .flatten()
            .unwrap_or_else(|| text.into())
    })
}

fn json_object(schema: &Schema, cells: &[Option<String>]) -> String {
    let pair = |(field, cell): (&arrow_schema::FieldRef, &Option<String>)| {
        format!(
            "{}:{}",
            Value::from(field.name().as_str()),
            json_value(field.data_type(), cell.as_deref())
        )
    };
    format!(
        "{{{}}}",
        schema
            .fields()
            .iter()
            .zip(cells)
            .map(pair)
            .collect::<Vec<_>>()
            .join(",")
    )
}
