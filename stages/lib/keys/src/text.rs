//! Values as users read them, in messages and in text files.

use std::io::Write;

use arrow_array::cast::AsArray;
use arrow_array::temporal_conversions::{date32_to_datetime, timestamp_us_to_datetime};
use arrow_array::types::TimestampMicrosecondType;
use arrow_array::{Array, RecordBatch};
use arrow_cast::display::array_value_to_string;
use arrow_schema::{DataType, TimeUnit};
use taxiway_sdk::{Result, Scalar};

use crate::KeyColumn;

/// Appends a timestamp in ISO 8601, with `Z` if it is an instant and no more decimals than it needs.
pub fn write_time(text: &mut Vec<u8>, microseconds: i64, instant: bool) -> Result<()> {
    match timestamp_us_to_datetime(microseconds) {
        Some(time) => write!(text, "{time:?}{}", if instant { "Z" } else { "" })?,
        None => write!(text, "{microseconds}")?,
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
        (Scalar::Int(days), DataType::Date32) => date32_to_datetime(*days as i32)
            .map_or_else(|| days.to_string(), |time| time.date().to_string()),
        (Scalar::Float(number), DataType::Float32) => format!("{:?}", *number as f32),
        (Scalar::Float(number), _) => format!("{number:?}"),
        (Scalar::Int(number), _) => number.to_string(),
        (Scalar::Bool(truth), _) => truth.to_string(),
        (Scalar::Text(text), _) => text.clone(),
    })
}

/// One value that is not null.
pub fn show(array: &dyn Array, row: usize) -> Result<String> {
    match array.data_type() {
        // Arrow would need a zone database to print an instant.
        time @ DataType::Timestamp(TimeUnit::Microsecond, _) => show_scalar(
            &Scalar::Int(array.as_primitive::<TimestampMicrosecondType>().value(row)),
            time,
        ),
        _ => Ok(array_value_to_string(array, row)?),
    }
}

/// A row's key, such as `origin = "JFK", hour = 5`. Texts are quoted, so that stray spaces show.
pub fn show_key(batch: &RecordBatch, columns: &[KeyColumn], row: usize) -> Result<String> {
    const LONGEST: usize = 80;
    let pair = |column: &KeyColumn| {
        let array = batch.column(batch.schema_ref().index_of(&column.name)?);
        if array
            .logical_nulls()
            .is_some_and(|nulls| nulls.is_null(row))
        {
            return Ok(format!("{} = null", column.name));
        }
        let mut value = show(array, row)?;
        if let Some((end, _)) = value.char_indices().nth(LONGEST) {
            value.replace_range(end.., "...");
        }
        Ok(match array.data_type() {
            DataType::Utf8 => format!("{} = {value:?}", column.name),
            _ => format!("{} = {value}", column.name),
        })
    };
    Ok(columns
        .iter()
        .map(pair)
        .collect::<Result<Vec<_>>>()?
        .join(", "))
}
