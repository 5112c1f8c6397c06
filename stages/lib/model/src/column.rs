//! Arrow columns as a model sees them: their kind, their values as floats, and their gaps.

use serde::{Deserialize, Serialize};
use taxiway_sdk::arrow_array::cast::AsArray;
use taxiway_sdk::arrow_array::types::{
    Date32Type, Decimal128Type, Float32Type, Float64Type, TimestampMicrosecondType,
};
use taxiway_sdk::arrow_array::{Array, ArrayRef, Float64Array};
use taxiway_sdk::arrow_schema::{DataType, Field, TimeUnit};
use taxiway_sdk::{Error, Result, as_floats, type_name, widest};

/// What a column holds, whatever its width.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum ValueKind {
    /// Integers, floats or decimals.
    Number,
    /// Booleans.
    Bool,
    /// Texts.
    Text,
    /// Dates.
    Date,
    /// Timestamps or instants.
    Timestamp,
}

impl ValueKind {
    /// The kind of a column, or an error if no model can use it.
    pub fn of(field: &Field) -> Result<Self> {
        Ok(match field.data_type() {
            DataType::Boolean => Self::Bool,
            DataType::Utf8 => Self::Text,
            DataType::Date32 => Self::Date,
            DataType::Timestamp(TimeUnit::Microsecond, _) => Self::Timestamp,
            DataType::Float32 | DataType::Float64 | DataType::Decimal128(..) => Self::Number,
            other if other.is_integer() => Self::Number,
            other => {
                let context = format!("column `{}`", field.name());
                return Err(unsupported_type(other).context(context));
            }
        })
    }
}

fn unsupported_type(data_type: &DataType) -> Error {
    let name = type_name(data_type);
    Error::new(format!("values of type {name} cannot be used here"))
        .hint("cast the column to a number or a text in a sql stage")
}

/// Any column but text as floats. A date counts days since 1970, and a timestamp seconds.
pub fn numbers(array: &dyn Array) -> Result<Float64Array> {
    Ok(match array.data_type() {
        DataType::Date32 => array.as_primitive::<Date32Type>().unary(f64::from),
        DataType::Timestamp(TimeUnit::Microsecond, _) => {
            let times = array.as_primitive::<TimestampMicrosecondType>();
            times.unary(|micros| micros as f64 / 1e6)
        }
        DataType::Decimal128(_, scale) => {
            let unit = 10f64.powi(i32::from(*scale));
            let decimals = array.as_primitive::<Decimal128Type>();
            decimals.unary(|digits| digits as f64 / unit)
        }
        DataType::Boolean => {
            let truths = array.as_boolean().iter();
            truths.map(|truth| truth.map(f64::from)).collect()
        }
        other => as_floats(array).ok_or_else(|| unsupported_type(other))?,
    })
}

/// The rows in which no column is null or NaN. Adds each column's gaps to its count in `missing`.
pub fn complete_rows(columns: &[ArrayRef], missing: &mut [u64]) -> Vec<u32> {
    // A bit for each row. There is none until a column has gaps.
    let mut complete = None;
    for (array, missing) in columns.iter().zip(missing) {
        let without_nan = nan_to_null(array);
        let validity = match &without_nan {
            Some(floats) => floats.nulls(),
            None => array.nulls(),
        };
        let Some(validity) = validity else {
            continue;
        };
        *missing += validity.null_count() as u64;
        complete = Some(match complete {
            Some(so_far) => validity.inner() & &so_far,
            None => validity.inner().clone(),
        });
    }

    let length = columns.first().map_or(0, Array::len);
    let Some(complete) = complete else {
        return (0..length as u32).collect();
    };
    let mut rows = Vec::with_capacity(length);
    for (start, end) in complete.set_slices() {
        rows.extend(start as u32..end as u32);
    }
    rows
}

/// A copy of a column with nulls in place of its NaNs, or `None` if it has no NaN.
fn nan_to_null(array: &dyn Array) -> Option<Float64Array> {
    if !has_nan(array) {
        return None;
    }
    let floats = numbers(array).ok()?;
    Some(floats.unary_opt(|value| if value.is_nan() { None } else { Some(value) }))
}

fn has_nan(array: &dyn Array) -> bool {
    // A fold vectorises, where a search that stops early does not.
    widest(
        #[inline(always)]
        || match array.data_type() {
            DataType::Float64 => {
                let values = array.as_primitive::<Float64Type>().values();
                values.iter().fold(false, |any, value| any | value.is_nan())
            }
            DataType::Float32 => {
                let values = array.as_primitive::<Float32Type>().values();
                values.iter().fold(false, |any, value| any | value.is_nan())
            }
            _ => false,
        },
    )
}
