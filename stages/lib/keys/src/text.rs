//! Values as users read them, in messages and in text files.

use std::io::Write;

use arrow_array::cast::AsArray;
use arrow_array::temporal_conversions::{date32_to_datetime, timestamp_us_to_datetime};
use arrow_array::types::TimestampMicrosecondType;
use arrow_array::{Array, RecordBatch, TimestampMicrosecondArray};
use arrow_cast::display::array_value_to_string;
use arrow_schema::{DataType, TimeUnit};
use taxiway_sdk::{Result, Scalar, far_time_text};

use crate::key::KeyColumn;

/// A message shows this many characters of a key's value.
const SHOWN_CHARS: usize = 80;

/// Appends a timestamp in ISO 8601, with `Z` if it is an instant and no more decimals than it
/// needs.
pub fn write_time(text: &mut Vec<u8>, microseconds: i64, instant: bool) -> Result<()> {
    let zone = if instant { "Z" } else { "" };
    match timestamp_us_to_datetime(microseconds) {
        // Chrono's `Debug` puts a `T` between date and time, where its `Display` puts a space.
        Some(time) => write!(text, "{time:?}{zone}")?,
        // It lies beyond the years that chrono has.
        None => {
            let far = far_time_text(&TimestampMicrosecondArray::from(vec![microseconds]), 0);
            write!(text, "{}{zone}", far.unwrap_or_default())?;
        }
    }
    Ok(())
}

/// One end of the range of a column of this type.
pub fn show_scalar(value: &Scalar, data_type: &DataType) -> Result<String> {
    Ok(match (value, data_type) {
        (Scalar::Int(time), DataType::Timestamp(_, zone)) => {
            let mut text = Vec::new();
            write_time(&mut text, *time, zone.is_some())?;
            String::from_utf8(text)?
        }
        (Scalar::Int(days), DataType::Date32) => match date32_to_datetime(*days as i32) {
            Some(midnight) => midnight.date().to_string(),
            None => days.to_string(),
        },
        // Printed as a 64-bit float, 0.1 would be 0.10000000149011612.
        (Scalar::Float(number), DataType::Float32) => format!("{:?}", *number as f32),
        (Scalar::Float(number), _) => format!("{number:?}"),
        (Scalar::Int(number), _) => number.to_string(),
        (Scalar::Bool(truth), _) => truth.to_string(),
        (Scalar::Text(text), _) => text.clone(),
    })
}

/// One value that is not null.
pub fn show(array: &dyn Array, row: usize) -> Result<String> {
    // Arrow would need a zone database to print an instant.
    if let DataType::Timestamp(TimeUnit::Microsecond, _) = array.data_type() {
        let time = array.as_primitive::<TimestampMicrosecondType>().value(row);
        return show_scalar(&Scalar::Int(time), array.data_type());
    }
    Ok(array_value_to_string(array, row)?)
}

/// A row's key, such as `origin = "JFK", hour = 5`.
pub fn show_key(batch: &RecordBatch, columns: &[KeyColumn], row: usize) -> Result<String> {
    let mut pairs = Vec::new();
    for column in columns {
        let position = batch.schema_ref().index_of(&column.name)?;
        let value = show_in_message(batch.column(position), row)?;
        pairs.push(format!("{} = {value}", column.name));
    }
    Ok(pairs.join(", "))
}

fn show_in_message(array: &dyn Array, row: usize) -> Result<String> {
    let nulls = array.logical_nulls();
    if nulls.is_some_and(|nulls| nulls.is_null(row)) {
        return Ok("null".to_owned());
    }

    let mut value = show(array, row)?;
    if let Some((end, _)) = value.char_indices().nth(SHOWN_CHARS) {
        value.replace_range(end.., "...");
    }
    // Texts are quoted, so that stray spaces show.
    if *array.data_type() == DataType::Utf8 {
        value = format!("{value:?}");
    }
    Ok(value)
}
