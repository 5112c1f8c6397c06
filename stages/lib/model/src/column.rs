//! What a model can make of an Arrow column.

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
pub enum Kind {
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

impl Kind {
    /// The kind of a column, or an error if no model can use it.
    pub fn of(field: &Field) -> Result<Self> {
        Ok(match field.data_type() {
            DataType::Boolean => Self::Bool,
            DataType::Utf8 => Self::Text,
            DataType::Date32 => Self::Date,
            DataType::Timestamp(TimeUnit::Microsecond, _) => Self::Timestamp,
            DataType::Float32 | DataType::Float64 | DataType::Decimal128(..) => Self::Number,
            other if other.is_integer() => Self::Number,
            other => return Err(unusable(other).context(format!("column `{}`", field.name()))),
        })
    }
}

pub(crate) fn unusable(data_type: &DataType) -> Error {
    Error::new(format!(
        "values of type {} cannot be used here",
        type_name(data_type)
    ))
    .hint("cast the column to a number or a text in a sql stage")
}

/// Any column but text as floats. A date counts days since 1970, and a timestamp seconds.
pub fn numbers(array: &dyn Array) -> Result<Float64Array> {
    Ok(match array.data_type() {
        DataType::Date32 => array.as_primitive::<Date32Type>().unary(f64::from),
        DataType::Timestamp(TimeUnit::Microsecond, _) => array
            .as_primitive::<TimestampMicrosecondType>()
            .unary(|micros| micros as f64 / 1e6),
        DataType::Decimal128(_, scale) => {
            let unit = 10f64.powi(i32::from(*scale));
            array
                .as_primitive::<Decimal128Type>()
                .unary(|digits| digits as f64 / unit)
        }
        DataType::Boolean => array
            .as_boolean()
            .iter()
            .map(|truth| truth.map(f64::from))
            .collect(),
        other => as_floats(array).ok_or_else(|| unusable(other))?,
    })
}

/// The rows in which no column is null or NaN. Adds each column's own gaps to its count in `missing`.
pub fn complete_rows(columns: &[ArrayRef], missing: &mut [u64]) -> Vec<u32> {
    let mut complete = None;
    for (array, missing) in columns.iter().zip(missing) {
        let without_nan = has_nan(array).then(|| numbers(array).ok()).flatten();
        let without_nan =
            without_nan.map(|all| all.unary_opt::<_, Float64Type>(|x| (!x.is_nan()).then_some(x)));
        let Some(present) = without_nan.as_ref().map_or(array.nulls(), Array::nulls) else {
            continue;
        };
        *missing += present.null_count() as u64;
        complete = Some(complete.map_or_else(
            || present.inner().clone(),
            |so_far| present.inner() & &so_far,
        ));
    }
    let length = columns.first().map_or(0, Array::len);
    let Some(complete) = complete else {
        return (0..length as u32).collect();
    };
    let mut rows = Vec::with_capacity(length);
    complete
        .set_slices()
        .for_each(|(start, end)| rows.extend(start as u32..end as u32));
    rows
}

/// Folds rather than stops early, so that it vectorises.
fn has_nan(array: &dyn Array) -> bool {
    let [doubles, singles] =
        [DataType::Float64, DataType::Float32].map(|float| *array.data_type() == float);
    widest(
        #[inline(always)]
        || {
            (doubles
                && array
                    .as_primitive::<Float64Type>()
                    .values()
                    .iter()
                    .fold(false, |any, x| any | x.is_nan()))
                || (singles
                    && array
                        .as_primitive::<Float32Type>()
                        .values()
                        .iter()
                        .fold(false, |any, x| any | x.is_nan()))
        },
    )
}
