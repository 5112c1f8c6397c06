//! `info`: an output's size, and each column's type, nulls, range and levels.

use arrow_schema::{DataType, Field, TimeUnit};
use chrono::{DateTime, SecondsFormat};
use serde::Serialize;
use serde_json::{Value, json};
use taxiway_engine::{Budget, Project, ProjectOptions, Results};
use taxiway_pipeline::options::as_text;
use taxiway_sdk::{Query, Scalar, Table, counted, grouped, is_factor, quote_name, type_name};

use crate::error::CommandResult;
use crate::output::events::print_message;
use crate::output::rows::{each_row, json_value};
use crate::output::terminal;
use crate::output::text::{bytes, cells, columns, print, print_json, shortened};

const MOST_LEVELS: u64 = 10_000;
const SECONDS_IN_DAY: i64 = 86_400;

/// One entry of `columns` in the JSON.
#[derive(Serialize)]
struct ColumnInfo {
    name: String,
    #[serde(rename = "type")]
    type_name: String,
    nulls: u64,
    min: Value,
    max: Value,
    /// Only a factor has them.
    levels: Option<Vec<Value>>,
    #[serde(skip)]
    has_more_levels: bool,
}

pub fn info(options: &ProjectOptions, output: &str, json: bool) -> CommandResult {
    let project = Project::open(options, print_message)?;
    let results = project.results()?;
    let table = results.table(output)?;
    let size: u64 = table.parts.iter().map(|part| part.bytes).sum();
    let mut infos = Vec::new();
    for position in 0..table.schema.fields().len() {
        infos.push(column_info(&results, &table, position)?);
    }

    if json {
        let (rows, parts) = (table.rows(), table.parts.len());
        let document = json!({ "rows": rows, "parts": parts, "bytes": size, "columns": infos });
        return Ok(print_json(&document)?);
    }
    let rows = counted(table.rows(), "row");
    let parts = counted(table.parts.len() as u64, "part");
    let heading = format!("{output}: {rows} in {parts}, {}", bytes(size));
    let text = format!(
        "{heading}\n\n{}\n{}",
        column_table(&infos),
        level_lists(&infos)
    );
    Ok(print(&text)?)
}

fn column_table(infos: &[ColumnInfo]) -> String {
    let bound = |value: &Value| match value {
        Value::Null => String::new(),
        _ => shortened(&as_text(value)),
    };
    let mut rows = vec![cells(["column", "type", "nulls", "min", "max", "levels"])];
    for info in infos {
        let mut level_count = String::new();
        if let Some(levels) = &info.levels {
            let more = if info.has_more_levels { "+" } else { "" };
            level_count = format!("{}{more}", grouped(levels.len() as u64));
        }
        rows.push(cells([
            &info.name,
            &info.type_name,
            &grouped(info.nulls),
            &bound(&info.min),
            &bound(&info.max),
            &level_count,
        ]));
    }
    columns(rows, &[2, 5])
}

fn level_lists(infos: &[ColumnInfo]) -> String {
    let mut text = String::new();
    for info in infos {
        let Some(levels) = &info.levels else {
            continue;
        };
        let mut names: Vec<String> = levels.iter().map(as_text).collect();
        if info.has_more_levels {
            names.push("…".to_owned());
        }
        let line = format!("Levels of {}: {}", info.name, names.join(", "));
        text += &format!("\n{}", terminal::printable(&line));
    }
    text
}

fn column_info(results: &Results, table: &Table, position: usize) -> CommandResult<ColumnInfo> {
    let field = table.schema.field(position);
    let range = table.range(position);
    let [min, max] = match &range.bounds {
        Some((min, max)) => [bound_as_json(min, field), bound_as_json(max, field)],
        None if range.unbounded => measured_bounds(results, table, field).unwrap_or_default(),
        None => [Value::Null, Value::Null],
    };
    let mut info = ColumnInfo {
        name: field.name().clone(),
        type_name: type_name(field.data_type()),
        nulls: range.nulls,
        min,
        max,
        levels: None,
        has_more_levels: false,
    };
    if is_factor(field) {
        let name = quote_name(field.name());
        let sql = format!("SELECT DISTINCT {name} FROM t WHERE {name} IS NOT NULL ORDER BY 1");
        let (levels, has_more) = query_values(results, table, field, sql)?;
        info.levels = Some(levels);
        info.has_more_levels = has_more;
    }
    Ok(info)
}

/// A manifest keeps dates and times as numbers, and every float with 64 bits.
fn bound_as_json(bound: &Scalar, field: &Field) -> Value {
    let text = match (bound, field.data_type()) {
        (Scalar::Int(days), DataType::Date32) => date_text(*days),
        (Scalar::Int(micros), DataType::Timestamp(TimeUnit::Microsecond, zone)) => {
            time_text(*micros, zone.is_some())
        }
        (Scalar::Float(value), DataType::Float32) => {
            let shortest = format!("{:?}", *value as f32);
            return json_value(field.data_type(), Some(&shortest));
        }
        _ => None,
    };
    text.map_or_else(|| json!(bound), Value::from)
}

fn date_text(days: i64) -> Option<String> {
    let midnight = DateTime::from_timestamp(days * SECONDS_IN_DAY, 0)?;
    Some(midnight.date_naive().to_string())
}

fn time_text(micros: i64, has_zone: bool) -> Option<String> {
    let time = DateTime::from_timestamp_micros(micros)?;
    let in_utc = time.to_rfc3339_opts(SecondsFormat::AutoSi, true);
    if has_zone {
        return Some(in_utc);
    }
    Some(in_utc.trim_end_matches('Z').to_owned())
}

/// For a column whose manifest has no bounds. Some types have no order, and give `None`.
fn measured_bounds(results: &Results, table: &Table, field: &Field) -> Option<[Value; 2]> {
    let name = quote_name(field.name());
    let sql = format!("SELECT min({name}), max({name}) FROM t");
    let (values, _) = query_values(results, table, field, sql).ok()?;
    values.try_into().ok()
}

/// The values that a query over the table `t` gives, row after row, and whether there were more.
fn query_values(
    results: &Results,
    table: &Table,
    field: &Field,
    sql: String,
) -> CommandResult<(Vec<Value>, bool)> {
    let tables = [("t".to_owned(), table.clone())].into();
    let result = results.query_tables(&Query { sql, tables }, Budget::default().memory)?;
    let mut values = Vec::new();
    let has_more = each_row(result.batches, MOST_LEVELS, |row| {
        for cell in row {
            values.push(json_value(field.data_type(), cell.as_deref()));
        }
        Ok(())
    })?;
    Ok((values, has_more))
}
