//! A value of any type as a text that loses nothing of it.

use std::borrow::Cow;

use arrow_array::make_array;
use arrow_cast::display::{ArrayFormatter, FormatOptions};
use taxiway_sdk::prelude::*;

/// The value in `row`, which is not null. Lists, structs and maps become JSON.
pub fn value_text(array: &dyn Array, row: usize) -> Result<Cow<'_, str>> {
    let text = match array.data_type() {
        DataType::Utf8 => return Ok(array.as_string::<i32>().value(row).into()),
        DataType::Timestamp(unit, Some(_)) => {
            // Arrow would need a zone database to print an instant, and its ticks are UTC's anyway.
            let builder = array.slice(row, 1).into_data().into_builder();
            let clock = builder
                .data_type(DataType::Timestamp(*unit, None))
                .build()?;
            arrow_text(&make_array(clock), 0)? + "Z"
        }
        other if has_json_form(other) => json(array, row)?,
        _ => arrow_text(array, row)?,
    };
    Ok(text.into())
}

/// Fails for a date beyond the year 262,142, which some programs store to mean infinity. Left to
/// itself, Arrow would give the words of that error as the text.
fn arrow_text(array: &dyn Array, row: usize) -> Result<String> {
    let options = FormatOptions::new().with_display_error(false);
    let formatter = ArrayFormatter::try_new(array, &options)?;
    formatter.value(row).try_to_string().map_err(|cause| {
        Error::new(format!("the value cannot be written as text ({cause})"))
            .hint("make such values null in a sql stage, or export as Parquet")
    })
}

pub fn has_json_form(data_type: &DataType) -> bool {
    use DataType::*;
    matches!(
        data_type,
        List(_) | LargeList(_) | FixedSizeList(..) | Struct(_) | Map(..)
    )
}

fn json(array: &dyn Array, row: usize) -> Result<String> {
    if array.is_null(row) {
        return Ok("null".to_owned());
    }
    match array.data_type() {
        DataType::Null => Ok("null".to_owned()),
        DataType::List(_) => json_array(&array.as_list::<i32>().value(row)),
        DataType::LargeList(_) => json_array(&array.as_list::<i64>().value(row)),
        DataType::FixedSizeList(..) => json_array(&array.as_fixed_size_list().value(row)),
        DataType::Struct(fields) => {
            let mut members = Vec::new();
            for (field, column) in fields.iter().zip(array.as_struct().columns()) {
                members.push(json_member(field.name(), column, row)?);
            }
            Ok(format!("{{{}}}", members.join(",")))
        }
        DataType::Map(..) => {
            let entries = array.as_map().value(row);
            let mut members = Vec::new();
            for entry in 0..entries.len() {
                let key = value_text(entries.column(0), entry)?;
                members.push(json_member(&key, entries.column(1), entry)?);
            }
            Ok(format!("{{{}}}", members.join(",")))
        }
        other => {
            let text = value_text(array, row)?;
            // JSON has no NaN and no infinity, so they stand in quotes.
            let is_number = other.is_numeric() && text.parse().is_ok_and(f64::is_finite);
            if is_number || *other == DataType::Boolean {
                Ok(text.into_owned())
            } else {
                Ok(serde_json::to_string(&text)?)
            }
        }
    }
}

fn json_array(items: &dyn Array) -> Result<String> {
    let mut texts = Vec::new();
    for row in 0..items.len() {
        texts.push(json(items, row)?);
    }
    Ok(format!("[{}]", texts.join(",")))
}

fn json_member(name: &str, values: &dyn Array, row: usize) -> Result<String> {
    let name = serde_json::to_string(name)?;
    Ok(format!("{name}:{}", json(values, row)?))
}
