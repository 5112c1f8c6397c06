//! Key columns of any type, brought to one of two forms: words or byte strings.

use arrow_array::cast::AsArray;
use arrow_array::types::{Date32Type, Float64Type, Int8Type, Int16Type, Int32Type, Int64Type};
use arrow_array::{Array, ArrayRef, BinaryArray, Int64Array, RecordBatch};
use arrow_buffer::NullBuffer;
use arrow_cast::cast;
use arrow_row::{RowConverter, SortField};
use arrow_schema::{DataType, Schema, TimeUnit};
use serde::{Deserialize, Serialize};
use taxiway_sdk::{Error, Range, Result, Scalar, Table, column, type_name};

const MICROSECONDS_PER_DAY: i64 = 86_400_000_000;

/// How a column's values are compared. Columns of different types match when they are read as one
/// kind.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum KeyKind {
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

impl KeyKind {
    /// The kind that keeps all values of a type apart.
    pub fn of(data_type: &DataType) -> Self {
        match data_type {
            // Its upper half does not fit a signed word.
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

    /// A column as a key of this kind.
    pub fn read(self, array: &ArrayRef) -> Result<Key> {
        Ok(match self {
            Self::Time if *array.data_type() == DataType::Date32 => Key::Words(midnights(array)),
            Self::Whole | Self::Time => Key::Words(integers(array)?),
            Self::Real => Key::Words(float_bits(array)?),
            Self::Decimal(scale) => {
                // Decimals of different precisions must have one type to be encoded alike.
                let decimals = cast(array, &DataType::Decimal128(38, scale))?;
                Key::Bytes(row_encoding(&decimals)?)
            }
            Self::Text => {
                let texts = cast(array, &DataType::Utf8)?;
                Key::Bytes(texts.as_string::<i32>().clone().into())
            }
            Self::Other => Key::Bytes(row_encoding(array)?),
        })
    }
}

/// A column that is part of a key.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct KeyColumn {
    /// Its name.
    pub name: String,
    /// How it is compared.
    pub kind: KeyKind,
}

impl KeyColumn {
    /// The named column, compared as its own type.
    pub fn new(schema: &Schema, name: &str) -> Result<Self> {
        let data_type = column(schema, name)?.data_type();
        // The row encoding is the last resort of `read`, so what it lacks cannot be a key.
        if !RowConverter::supports_fields(&[SortField::new(data_type.clone())]) {
            let found = type_name(data_type);
            let message = format!("column `{name}` is of type {found}, which cannot be compared");
            return Err(Error::new(message).hint("cast it in a sql stage"));
        }
        Ok(Self {
            name: name.to_owned(),
            kind: KeyKind::of(data_type),
        })
    }

    /// The least and the greatest word in a table, where its parts' ranges tell them.
    pub fn word_bounds(&self, table: &Table) -> Option<(i64, i64)> {
        let position = table.schema.index_of(&self.name).ok()?;
        let data_type = table.schema.field(position).data_type();
        match self.bounds(data_type, &table.range(position))? {
            (Scalar::Int(min), Scalar::Int(max)) => Some((min, max)),
            _ => None,
        }
    }

    /// A range of this column in terms of its kind, or `None` where that is not known.
    pub fn bounds(&self, data_type: &DataType, range: &Range) -> Option<(Scalar, Scalar)> {
        let (min, max) = range.bounds.as_ref()?;
        let min = self.convert_bound(data_type, min)?;
        let max = self.convert_bound(data_type, max)?;
        Some((min, max))
    }

    fn convert_bound(&self, data_type: &DataType, bound: &Scalar) -> Option<Scalar> {
        match (self.kind, bound) {
            (KeyKind::Time, Scalar::Int(days)) if *data_type == DataType::Date32 => {
                days.checked_mul(MICROSECONDS_PER_DAY).map(Scalar::Int)
            }
            (KeyKind::Whole, Scalar::Bool(truth)) => Some(Scalar::Int(i64::from(*truth))),
            // Dropping the fraction leaves every whole number of the range within it.
            (KeyKind::Whole, Scalar::Float(number)) => Some(Scalar::Int(*number as i64)),
            (KeyKind::Whole | KeyKind::Time, Scalar::Int(_))
            | (KeyKind::Real, Scalar::Float(_))
            | (KeyKind::Text, Scalar::Text(_)) => Some(bound.clone()),
            _ => None,
        }
    }

    /// This column of a batch.
    pub fn read(&self, batch: &RecordBatch) -> Result<Key> {
        let position = batch.schema_ref().index_of(&self.name)?;
        self.kind.read(batch.column(position))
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
    let mut valid = None;
    for key in keys {
        valid = NullBuffer::union(valid.as_ref(), key.nulls());
    }
    valid
}

fn midnights(dates: &ArrayRef) -> Int64Array {
    let days = dates.as_primitive::<Date32Type>();
    days.unary(|days| i64::from(days).saturating_mul(MICROSECONDS_PER_DAY))
}

fn integers(array: &ArrayRef) -> Result<Int64Array> {
    Ok(match array.data_type() {
        // Arrow's cast tests each value for overflow, which keeps it from being vectorised.
        DataType::Int8 => array.as_primitive::<Int8Type>().unary(i64::from),
        DataType::Int16 => array.as_primitive::<Int16Type>().unary(i64::from),
        DataType::Int32 => array.as_primitive::<Int32Type>().unary(i64::from),
        other if other.is_floating() => {
            let floats = cast(array, &DataType::Float64)?;
            floats
                .as_primitive::<Float64Type>()
                .unary_opt(exact_integer)
        }
        _ => {
            let integers = cast(array, &DataType::Int64)?;
            integers.as_primitive::<Int64Type>().clone()
        }
    })
}

fn exact_integer(number: f64) -> Option<i64> {
    // A direct cast would turn 2^63 into `i64::MAX`, which converts back to 2^63 and would pass.
    let whole = i64::try_from(number as i128).ok()?;
    if whole as f64 == number {
        Some(whole)
    } else {
        None
    }
}

fn float_bits(array: &ArrayRef) -> Result<Int64Array> {
    let floats = cast(array, &DataType::Float64)?;
    let floats = floats.as_primitive::<Float64Type>();
    Ok(floats.unary(|number| canonical_f64(number).to_bits() as i64))
}

/// Makes all NaNs one NaN. Adding zero turns -0 into 0 and changes nothing else.
#[inline]
pub(crate) fn canonical_f64(number: f64) -> f64 {
    if number.is_nan() {
        f64::NAN
    } else {
        number + 0.0
    }
}

/// Like [`canonical_f64`].
#[inline]
pub(crate) fn canonical_f32(number: f32) -> f32 {
    if number.is_nan() {
        f32::NAN
    } else {
        number + 0.0
    }
}

fn row_encoding(array: &ArrayRef) -> Result<BinaryArray> {
    let converter = RowConverter::new(vec![SortField::new(array.data_type().clone())])?;
    let rows = converter.convert_columns(std::slice::from_ref(array))?;
    // The encoding gives a null some bytes like any value, so the nulls are put back.
    let (offsets, bytes, _) = rows.try_into_binary()?.into_parts();
    Ok(BinaryArray::try_new(offsets, bytes, array.logical_nulls())?)
}
