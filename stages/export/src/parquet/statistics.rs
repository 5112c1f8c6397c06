//! A chunk's least and greatest value, by which readers skip row groups.

use parquet::basic::Type;
use parquet::data_type::ByteArray;
use parquet::file::statistics::{Statistics, ValueStatistics};
use taxiway_sdk::{Range, Scalar};

/// A range as the statistics of a column that is stored as this type.
pub fn of_range(range: &Range, stored_as: Type) -> Statistics {
    let (min, max) = match &range.bounds {
        Some((min, max)) => (Some(min), Some(max)),
        None => (None, None),
    };
    let nulls = range.nulls;
    match stored_as {
        Type::INT32 => {
            let narrow = |bound| as_integer(bound).map(|number| number as i32);
            Statistics::Int32(between(narrow(min), narrow(max), nulls))
        }
        Type::INT64 => Statistics::Int64(between(as_integer(min), as_integer(max), nulls)),
        Type::FLOAT => {
            let min = as_least_float(min).map(|number| number as f32);
            let max = as_float(max).map(|number| number as f32);
            Statistics::Float(between(min, max, nulls))
        }
        Type::DOUBLE => Statistics::Double(between(as_least_float(min), as_float(max), nulls)),
        _ => Statistics::ByteArray(between(as_bytes(min), as_bytes(max), nulls)),
    }
}

fn between<T>(min: Option<T>, max: Option<T>, nulls: u64) -> ValueStatistics<T> {
    let distinct_count = None;
    let in_deprecated_fields = false;
    ValueStatistics::new(min, max, distinct_count, Some(nulls), in_deprecated_fields)
}

fn as_integer(bound: Option<&Scalar>) -> Option<i64> {
    match bound? {
        Scalar::Int(number) => Some(*number),
        _ => None,
    }
}

fn as_float(bound: Option<&Scalar>) -> Option<f64> {
    match bound? {
        Scalar::Float(number) => Some(*number),
        _ => None,
    }
}

/// The format asks for -0 as the least and +0 as the greatest, as a zero may be either.
fn as_least_float(bound: Option<&Scalar>) -> Option<f64> {
    let number = as_float(bound)?;
    Some(if number == 0.0 { -0.0 } else { number })
}

fn as_bytes(bound: Option<&Scalar>) -> Option<ByteArray> {
    match bound? {
        Scalar::Text(text) => Some(text.as_str().into()),
        _ => None,
    }
}
