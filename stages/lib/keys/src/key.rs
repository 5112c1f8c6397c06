//! Key columns of any type, brought to one of two forms: words or byte strings.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::{
    Date32Type, Float32Type, Float64Type, Int8Type, Int16Type, Int32Type, Int64Type,
};
use arrow_array::{Array, ArrayRef, BinaryArray, Int64Array, RecordBatch, UInt32Array};
use arrow_buffer::NullBuffer;
use arrow_cast::cast;
use arrow_row::{RowConverter, SortField};
use arrow_schema::{DataType, Schema, SortOptions, TimeUnit};
use serde::{Deserialize, Serialize};
use taxiway_sdk::{Error, Range, Result, Scalar, Table, column, type_name};

const DAY: i64 = 86_400_000_000;

/// How a column's values are compared. Columns of different types match when they are read as one kind.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Kind {
    /// As 64-bit integers. A float that is no such integer is like a null.
    Whole,
    /// As microseconds. A date is its midnight.
    Time,
    /// As 64-bit floats, where both zeros are one value and so are all NaNs.
    Real,
    /// As decimals with this many places.
    Decimal(i8),
    /// As texts.
    Text,
    /// By Arrow's row encoding, which needs equal types.
    Other,
}

impl Kind {
    /// The kind that keeps all values of a type apart.
    pub fn of(data_type: &DataType) -> Self {
        match data_type {
            DataType::UInt64 => Self::Decimal(0),
            DataType::Boolean | DataType::Date32 | DataType::Null => Self::Whole,
            DataType::Timestamp(TimeUnit::Microsecond, _) => Self::Time,
            DataType::Decimal32(_, scale)
            | DataType::Decimal64(_, scale)
            | DataType::Decimal128(_, scale) => Self::Decimal(*scale),
            DataType::Utf8 => Self::Text,
            other if other.is_integer() => Self::Whole,
            other if other.is_floating() => Self::Real,
            _ => Self::Other,
        }
    }
}

/// A column that is part of a key.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct KeyColumn {
    /// Its name.
    pub name: String,
    /// How it is compared.
    pub kind: Kind,
}

impl KeyColumn {
    /// The named column, compared as its own type.
    pub fn new(schema: &Schema, name: &str) -> Result<Self> {
        let data_type = column(schema, name)?.data_type();
        if !RowConverter::supports_fields(&[SortField::new(data_type.clone())]) {
            let message = format!(
                "column `{name}` is of type {}, which cannot be compared",
                type_name(data_type)
            );
            return Err(Error::new(message).hint("cast it in a sql stage"));
        }
        Ok(Self {
            name: name.to_owned(),
            kind: Kind::of(data_type),
        })
    }

    /// The least and the greatest word in a table, where its parts' ranges tell them.
    pub fn word_bounds(&self, table: &Table) -> Option<(i64, i64)> {
        let position = table.schema.index_of(&self.name).ok()?;
        match self.bounds(
            table.schema.field(position).data_type(),
            &table.range(position),
        )? {
            (Scalar::Int(min), Scalar::Int(max)) => Some((min, max)),
            _ => None,
        }
    }

    /// A range of this column in terms of its kind, or `None` where that is not known.
    pub fn bounds(&self, data_type: &DataType, range: &Range) -> Option<(Scalar, Scalar)> {
        let convert = |end: &Scalar| match (self.kind, end) {
            (Kind::Time, Scalar::Int(days)) if *data_type == DataType::Date32 => {
                days.checked_mul(DAY).map(Scalar::Int)
            }
            (Kind::Whole, Scalar::Bool(truth)) => Some(Scalar::Int(i64::from(*truth))),
            (Kind::Whole, Scalar::Float(number)) => Some(Scalar::Int(*number as i64)),
            (Kind::Whole | Kind::Time, Scalar::Int(_)) | (Kind::Real, Scalar::Float(_)) => {
                Some(end.clone())
            }
            (Kind::Text, Scalar::Text(_)) => Some(end.clone()),
            _ => None,
        };
        let (min, max) = range.bounds.as_ref()?;
        convert(min).zip(convert(max))
    }

    /// This column of a batch.
    pub fn read(&self, batch: &RecordBatch) -> Result<Key> {
        let array = batch.column(batch.schema_ref().index_of(&self.name)?);
        Ok(match self.kind {
            Kind::Time if *array.data_type() == DataType::Date32 => Key::Words(
                array
                    .as_primitive::<Date32Type>()
                    .unary(|days| i64::from(days).saturating_mul(DAY)),
            ),
            Kind::Whole | Kind::Time => Key::Words(integers(array)?),
            Kind::Real => Key::Words(
                cast(array, &DataType::Float64)?
                    .as_primitive::<Float64Type>()
                    .unary(float_bits),
            ),
            Kind::Decimal(scale) => encoded(&cast(array, &DataType::Decimal128(38, scale))?)?,
            Kind::Text => Key::Bytes(
                cast(array, &DataType::Utf8)?
                    .as_string::<i32>()
                    .clone()
                    .into(),
            ),
            Kind::Other => encoded(array)?,
        })
    }
}

/// One key column of a batch.
#[derive(Clone, Debug)]
pub enum Key {
    /// Values that fit 64 bits.
    Words(Int64Array),
    /// All others.
    Bytes(BinaryArray),
}

impl Key {
    /// Which rows have a value, if some have none.
    pub fn nulls(&self) -> Option<&NullBuffer> {
        let nulls = match self {
            Self::Words(words) => words.nulls(),
            Self::Bytes(bytes) => bytes.nulls(),
        };
        nulls.filter(|nulls| nulls.null_count() > 0)
    }
}

/// These key columns of a batch.
pub fn keys_of(batch: &RecordBatch, columns: &[KeyColumn]) -> Result<Vec<Key>> {
    columns.iter().map(|column| column.read(batch)).collect()
}

/// Which rows have a value in every key, if some do not.
pub fn valid_rows(keys: &[Key]) -> Option<NullBuffer> {
    keys.iter().fold(None, |valid, key| {
        NullBuffer::union(valid.as_ref(), key.nulls())
    })
}

/// The rows of these columns in ascending order, with NaN above all numbers and nulls last.
pub fn sorted_order(columns: &[ArrayRef]) -> Result<UInt32Array> {
    let options = SortOptions {
        descending: false,
        nulls_first: false,
    };
    let fields = columns
        .iter()
        .map(|column| SortField::new_with_options(column.data_type().clone(), options));
    // The row encoding would put a NaN with a minus sign below all numbers.
    let columns: Vec<ArrayRef> = columns.iter().map(with_one_nan).collect();
    let rows = RowConverter::new(fields.collect())?.convert_columns(&columns)?;
    let mut order: Vec<u32> = (0..rows.num_rows() as u32).collect();
    order.sort_by_key(|&row| rows.row(row as usize));
    Ok(order.into())
}

fn with_one_nan(column: &ArrayRef) -> ArrayRef {
    match column.data_type() {
        DataType::Float64 => {
            let numbers = column.as_primitive::<Float64Type>();
            Arc::new(numbers.unary::<_, Float64Type>(|number| {
                if number.is_nan() {
                    f64::NAN
                } else {
                    number + 0.0
                }
            }))
        }
        DataType::Float32 => {
            let numbers = column.as_primitive::<Float32Type>();
            Arc::new(numbers.unary::<_, Float32Type>(|number| {
                if number.is_nan() {
                    f32::NAN
                } else {
                    number + 0.0
                }
            }))
        }
        _ => column.clone(),
    }
}

fn integers(array: &ArrayRef) -> Result<Int64Array> {
    Ok(match array.data_type() {
        // Arrow's cast tests each value for overflow, which keeps it from being vectorised.
        DataType::Int8 => array.as_primitive::<Int8Type>().unary(i64::from),
        DataType::Int16 => array.as_primitive::<Int16Type>().unary(i64::from),
        DataType::Int32 => array.as_primitive::<Int32Type>().unary(i64::from),
        other if other.is_floating() => {
            let exact = |number: f64| {
                i64::try_from(number as i128)
                    .ok()
                    .filter(|&whole| whole as f64 == number)
            };
            cast(array, &DataType::Float64)?
                .as_primitive::<Float64Type>()
                .unary_opt(exact)
        }
        _ => cast(array, &DataType::Int64)?
            .as_primitive::<Int64Type>()
            .clone(),
    })
}

fn float_bits(number: f64) -> i64 {
    (if number.is_nan() {
        f64::NAN
    } else {
        number + 0.0
    })
    .to_bits() as i64
}

fn encoded(array: &ArrayRef) -> Result<Key> {
    let converter = RowConverter::new(vec![SortField::new(array.data_type().clone())])?;
    let (offsets, bytes, _) = converter
        .convert_columns(std::slice::from_ref(array))?
        .try_into_binary()?
        .into_parts();
    Ok(Key::Bytes(BinaryArray::try_new(
        offsets,
        bytes,
        array.logical_nulls(),
    )?))
}
