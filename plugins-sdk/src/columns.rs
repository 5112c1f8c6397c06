//! Finding columns by name, with errors that suggest the one meant.

use arrow_array::cast::AsArray;
use arrow_array::types::{
    Float32Type, Float64Type, Int8Type, Int16Type, Int32Type, Int64Type, UInt8Type, UInt16Type,
    UInt32Type, UInt64Type,
};
use arrow_array::{Array, Float64Array, RecordBatch};
use arrow_schema::{DataType, Field, Schema};

use crate::error::{Error, Result};
use crate::type_names::type_name;
use crate::words::did_you_mean;

/// The column of this name.
pub fn column<'a>(schema: &'a Schema, name: &str) -> Result<&'a Field> {
    if let Ok(field) = schema.field_with_name(name) {
        return Ok(field);
    }

    let names = schema.fields().iter().map(|field| field.name());
    let hint = did_you_mean(name, "columns", names);
    Err(Error::new(format!("there is no column `{name}`")).hint(hint))
}

/// The column of this name, which must hold integers or floats.
pub fn numeric_column<'a>(schema: &'a Schema, name: &str) -> Result<&'a Field> {
    let field = column(schema, name)?;
    let data_type = field.data_type();
    if data_type.is_integer() || matches!(data_type, DataType::Float32 | DataType::Float64) {
        Ok(field)
    } else {
        Err(not_numeric(field))
    }
}

/// A column of integers or floats, as 64-bit floats.
pub fn floats(batch: &RecordBatch, name: &str) -> Result<Float64Array> {
    let field = column(batch.schema_ref(), name)?;
    as_floats(&batch[name]).ok_or_else(|| not_numeric(field))
}

/// Like [`floats`], for an array. `None` unless it holds integers or floats.
pub fn as_floats(array: &dyn Array) -> Option<Float64Array> {
    Some(match array.data_type() {
        DataType::Float64 => array.as_primitive::<Float64Type>().clone(),
        DataType::Float32 => array.as_primitive::<Float32Type>().unary(f64::from),
        DataType::Int8 => array.as_primitive::<Int8Type>().unary(f64::from),
        DataType::Int16 => array.as_primitive::<Int16Type>().unary(f64::from),
        DataType::Int32 => array.as_primitive::<Int32Type>().unary(f64::from),
        // `f64::from` is not offered for 64-bit integers, which round beyond 2^53.
        DataType::Int64 => array
            .as_primitive::<Int64Type>()
            .unary(|value| value as f64),
        DataType::UInt8 => array.as_primitive::<UInt8Type>().unary(f64::from),
        DataType::UInt16 => array.as_primitive::<UInt16Type>().unary(f64::from),
        DataType::UInt32 => array.as_primitive::<UInt32Type>().unary(f64::from),
        DataType::UInt64 => array
            .as_primitive::<UInt64Type>()
            .unary(|value| value as f64),
        _ => return None,
    })
}

fn not_numeric(field: &Field) -> Error {
    let name = field.name();
    let found = type_name(field.data_type());
    Error::new(format!(
        "column `{name}` is of type {found}, and numbers are needed"
    ))
    .hint("read it as `float` in the ingest stage, or cast it in a sql stage")
}
