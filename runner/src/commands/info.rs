//! `info`: an output's size, and each column's type, nulls, range and levels.

use arrow_schema::{DataType, Field, TimeUnit};
use chrono::{DateTime, SecondsFormat};
use serde_json::{Value, json};
use taxiway_sdk::{Query, Scalar, Table, counted, grouped, is_factor, quote_name, type_name};

use super::cached::Cached;
use super::look::run_query;
use crate::cache::Cache;
use crate::cli::Where;
use crate::failure::Outcome;
use crate::output::rows::{each_row, json_value, shortened};
use crate::output::{bytes, cells, columns, print, print_json, terminal};
use crate::pipeline::options::plain;

const MOST_LEVELS: u64 = 10_000;

pub fn info(at: &Where, output: &str, json: bool) -> Outcome {
    let cached = Cached::open(at)?;
    let table = cached.table(output)?;
    let size: u64 = table.parts.iter().map(|part| part.bytes).sum();
    let (mut described, mut rows, mut lists) = (
        Vec::new(),
        vec![cells(["column", "type", "nulls", "min", "max", "levels"])],
        String::new(),
    );
    for (position, field) in table.schema.fields().iter().enumerate() {
        let range = table.range(position);
        let (min, max) = match &range.bounds {
            Some((min, max)) => (bound(min, field), bound(max, field)),
            None if range.unbounded => {
                measured_bounds(&cached.cache, &table, field).unwrap_or_default()
            }
            None => Default::default(),
        };
        let (levels, more) = is_factor(field)
            .then(|| levels(&cached.cache, &table, field))
            .transpose()?
            .unzip();
        let count = levels.as_ref().map(|levels| {
            format!(
                "{}{}",
                grouped(levels.len() as u64),
                if more == Some(true) { "+" } else { "" }
            )
        });
        let [low, high] = [&min, &max].map(|end| {
            if end.is_null() {
                String::new()
            } else {
                shortened(&plain(end))
            }
        });
        let kind = type_name(field.data_type());
        rows.push(cells([
            field.name(),
            &kind,
            &grouped(range.nulls),
            &low,
            &high,
            &count.unwrap_or_default(),
        ]));
        if let Some(levels) = &levels {
            let list = levels
                .iter()
                .map(plain)
                .chain((more == Some(true)).then(|| "…".to_owned()))
                .collect::<Vec<_>>()
                .join(", ");
            lists += &format!(
                "\n{}",
                terminal::printable(&format!("Levels of {}: {list}", field.name()))
            );
        }
        described.push(json!({ "name": field.name(), "type": kind, "nulls": range.nulls, "min": min, "max": max, "levels": levels }));
    }
    if json {
        return Ok(print_json(
            &json!({ "rows": table.rows(), "parts": table.parts.len(), "bytes": size, "columns": described }),
        )?);
    }
    let heading = format!(
        "{output}: {} in {}, {}",
        counted(table.rows(), "row"),
        counted(table.parts.len() as u64, "part"),
        bytes(size)
    );
    Ok(print(&format!(
        "{heading}\n\n{}\n{lists}",
        columns(rows, &[2, 5])
    ))?)
}

fn bound(end: &Scalar, field: &Field) -> Value {
    let text = match (end, field.data_type()) {
        (Scalar::Int(days), DataType::Date32) => {
            DateTime::from_timestamp(days * 86_400, 0).map(|time| time.date_naive().to_string())
        }
        (Scalar::Int(micros), DataType::Timestamp(TimeUnit::Microsecond, zone)) => {
            DateTime::from_timestamp_micros(*micros).map(|time| {
                time.to_rfc3339_opts(SecondsFormat::AutoSi, true)
                    .trim_end_matches(if zone.is_some() { "" } else { "Z" })
                    .to_owned()
            })
        }
        (Scalar::Float(value), DataType::Float32) => {
            return json_value(field.data_type(), Some(&format!("{:?}", *value as f32)));
        }
        _ => None,
    };
    text.map_or_else(|| json!(end), Value::from)
}

/// The values that a query gives, row after row, and whether there were more.
fn values(cache: &Cache, table: &Table, field: &Field, sql: String) -> Outcome<(Vec<Value>, bool)> {
    let (query, mut values) = (
        Query {
            sql,
            tables: [("t".to_owned(), table.clone())].into(),
        },
        Vec::new(),
    );
    let more = each_row(
        run_query(cache, &query, None, Default::default())?,
        MOST_LEVELS,
        |row| {
            values.extend(
                row.iter()
                    .map(|cell| json_value(field.data_type(), cell.as_deref())),
            );
            Ok(())
        },
    )?;
    Ok((values, more))
}

fn levels(cache: &Cache, table: &Table, field: &Field) -> Outcome<(Vec<Value>, bool)> {
    let name = quote_name(field.name());
    values(
        cache,
        table,
        field,
        format!("SELECT DISTINCT {name} FROM t WHERE {name} IS NOT NULL ORDER BY 1"),
    )
}

/// For a column whose manifest has no bounds. Some types have no order, and give `None`.
fn measured_bounds(cache: &Cache, table: &Table, field: &Field) -> Option<(Value, Value)> {
    let name = quote_name(field.name());
    let [min, max] = values(
        cache,
        table,
        field,
        format!("SELECT min({name}), max({name}) FROM t"),
    )
    .ok()?
    .0
    .try_into()
    .ok()?;
    Some((min, max))
}
