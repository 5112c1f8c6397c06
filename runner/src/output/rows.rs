//! Rows as a table, CSV or JSON.

use std::collections::HashSet;
use std::io::{self, BufWriter, Write};

use arrow_array::{Array, RecordBatch};
use arrow_cast::display::{ArrayFormatter, FormatOptions};
use arrow_schema::{DataType, Schema};
use serde_json::Value;
use taxiway_sdk::{Batches, Error, Result, counted, far_time_text, grouped};

use super::terminal;
use super::text::{columns, shortened};
use crate::cli::{Listing, RowFormat};
use crate::error::CommandResult;

/// The rows of a table, unless `--limit` is given.
const TABLE_ROWS: u64 = 20;

/// A value as text, or `None` for null.
type Cell = Option<String>;

/// `total` is the number of rows, where that is known without reading them.
pub fn print(batches: Batches, listing: &Listing, total: Option<u64>) -> CommandResult {
    let mut out = BufWriter::new(io::stdout().lock());
    let limit = listing.limit;
    match listing.format {
        RowFormat::Csv => write_csv(&mut out, batches, limit.unwrap_or(u64::MAX))?,
        RowFormat::Json => write_json(&mut out, batches, limit.unwrap_or(u64::MAX))?,
        RowFormat::Table => write_table(&mut out, batches, limit.unwrap_or(TABLE_ROWS), total)?,
    }
    Ok(out.flush()?)
}

/// Calls `on_row` with every row as text, up to `limit`, and says whether rows were left.
/// Times are ISO 8601, and floats have the fewest digits that read back the same.
pub fn each_row(
    batches: Batches,
    limit: u64,
    mut on_row: impl FnMut(&[Cell]) -> CommandResult,
) -> CommandResult<bool> {
    // A value that cannot be shown is an error, and not a text that says so.
    let options = FormatOptions::new().with_display_error(false);
    let mut rows_given = 0;
    for batch in batches {
        let batch = batch.map_err(Error::from)?;
        let formatters = formatters(&batch, &options)?;
        let nulls: Vec<_> = batch.columns().iter().map(Array::logical_nulls).collect();
        // The strings are used again for each row.
        let mut cells: Vec<Cell> = vec![None; formatters.len()];

        for row in 0..batch.num_rows() {
            if rows_given == limit {
                return Ok(true);
            }
            for (column, cell) in cells.iter_mut().enumerate() {
                if nulls[column]
                    .as_ref()
                    .is_some_and(|nulls| nulls.is_null(row))
                {
                    *cell = None;
                    continue;
                }
                let text = cell.get_or_insert_default();
                text.clear();
                let value = formatters[column].value(row);
                if let Err(error) = value.write(text) {
                    *text = far_time_text(batch.column(column), row).ok_or(Error::from(error))?;
                }
            }
            on_row(&cells)?;
            rows_given += 1;
        }
    }
    Ok(false)
}

fn formatters<'a>(
    batch: &'a RecordBatch,
    options: &FormatOptions<'a>,
) -> Result<Vec<ArrayFormatter<'a>>> {
    let mut formatters = Vec::new();
    for column in batch.columns() {
        formatters.push(ArrayFormatter::try_new(column, options)?);
    }
    Ok(formatters)
}

fn column_names(schema: &Schema) -> Vec<String> {
    let fields = schema.fields().iter();
    fields.map(|field| field.name().clone()).collect()
}

fn write_table(
    out: &mut impl Write,
    batches: Batches,
    limit: u64,
    total: Option<u64>,
) -> CommandResult {
    let schema = batches.schema();
    let mut rows = vec![column_names(&schema)];
    let shown_cell = |cell: &Cell| shortened(cell.as_deref().unwrap_or("null"));
    let has_more = each_row(batches, limit, |cells| {
        rows.push(cells.iter().map(shown_cell).collect());
        Ok(())
    })?;

    let shown = rows.len() as u64 - 1;
    let is_numeric = |&column: &usize| schema.field(column).data_type().is_numeric();
    let numeric: Vec<usize> = (0..schema.fields().len()).filter(is_numeric).collect();
    writeln!(out, "{}", columns(rows, &numeric))?;

    let count = match total {
        _ if !has_more => counted(shown, "row"),
        Some(total) => format!("{} of {}", grouped(shown), counted(total, "row")),
        None => format!("the first {}", counted(shown, "row")),
    };
    let remedy = if has_more { "; --limit shows more" } else { "" };
    Ok(writeln!(out, "({count}{remedy})")?)
}

fn write_csv(out: &mut impl Write, batches: Batches, limit: u64) -> CommandResult {
    let header: Vec<Cell> = column_names(&batches.schema())
        .into_iter()
        .map(Some)
        .collect();
    write_csv_line(out, &header)?;
    each_row(batches, limit, |cells| Ok(write_csv_line(out, cells)?))?;
    Ok(())
}

fn write_csv_line(out: &mut impl Write, cells: &[Cell]) -> io::Result<()> {
    for (index, cell) in cells.iter().enumerate() {
        if index > 0 {
            out.write_all(b",")?;
        }
        match cell {
            // Quotes tell an empty text from null.
            Some(text) if text.is_empty() || text.contains([',', '"', '\n', '\r']) => {
                write!(out, "\"{}\"", text.replace('"', "\"\""))?;
            }
            Some(text) => out.write_all(text.as_bytes())?,
            // Readers skip a blank line, and would lose the row.
            None if cells.len() == 1 => out.write_all(b"\"\"")?,
            None => {}
        }
    }
    out.write_all(b"\n")
}

fn write_json(out: &mut impl Write, batches: Batches, limit: u64) -> CommandResult {
    let schema = batches.schema();
    warn_of_shared_name(&column_names(&schema));
    write!(out, "[")?;
    let mut separator = "\n";
    each_row(batches, limit, |cells| {
        write!(out, "{separator}{}", json_object(&schema, cells))?;
        separator = ",\n";
        Ok(())
    })?;
    Ok(writeln!(out, "\n]")?)
}

/// A query's result may have two columns of one name, as after `SELECT a.id, b.id`.
fn warn_of_shared_name(names: &[String]) {
    let mut seen = HashSet::new();
    if let Some(name) = names.iter().find(|name| !seen.insert(*name)) {
        terminal::warn(&format!(
            "two columns are named `{name}`, and a reader of JSON keeps only one; \
             rename one with AS"
        ));
    }
}

/// Written by hand, because a map would drop the second column of a name.
fn json_object(schema: &Schema, cells: &[Cell]) -> String {
    let mut pairs = Vec::new();
    for (field, cell) in schema.fields().iter().zip(cells) {
        let name = Value::from(field.name().as_str());
        let value = json_value(field.data_type(), cell.as_deref());
        pairs.push(format!("{name}:{value}"));
    }
    format!("{{{}}}", pairs.join(","))
}

/// A cell as JSON. That has no NaN or infinity, so those are text.
pub fn json_value(data_type: &DataType, cell: Option<&str>) -> Value {
    let Some(text) = cell else {
        return Value::Null;
    };
    let is_number = data_type.is_integer() || data_type.is_floating();
    if (is_number || *data_type == DataType::Boolean)
        && let Ok(value) = text.parse()
    {
        return value;
    }
    text.into()
}
