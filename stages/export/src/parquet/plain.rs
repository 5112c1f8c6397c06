//! Parquet's plain encoding: numbers in little-endian order, and each text behind its length.

use arrow_array::ArrowPrimitiveType;
use arrow_array::types::{
    Date32Type, Float32Type, Float64Type, Int8Type, Int16Type, Int32Type, Int64Type,
    TimestampMicrosecondType,
};
use taxiway_sdk::prelude::*;

/// Appends values, of which none is null.
pub fn append(out: &mut Vec<u8>, array: &ArrayRef) {
    match array.data_type() {
        // Parquet has no integer of fewer than 32 bits.
        DataType::Int8 => append_numbers::<Int8Type, 4>(out, array, widened),
        DataType::Int16 => append_numbers::<Int16Type, 4>(out, array, widened),
        DataType::Int32 => append_numbers::<Int32Type, 4>(out, array, i32::to_le_bytes),
        DataType::Int64 => append_numbers::<Int64Type, 8>(out, array, i64::to_le_bytes),
        DataType::Date32 => append_numbers::<Date32Type, 4>(out, array, i32::to_le_bytes),
        DataType::Float32 => append_numbers::<Float32Type, 4>(out, array, f32::to_le_bytes),
        DataType::Float64 => append_numbers::<Float64Type, 8>(out, array, f64::to_le_bytes),
        DataType::Timestamp(..) => {
            append_numbers::<TimestampMicrosecondType, 8>(out, array, i64::to_le_bytes);
        }
        _ => {
            for text in array.as_string::<i32>().iter().flatten() {
                out.extend((text.len() as u32).to_le_bytes());
                out.extend_from_slice(text.as_bytes());
            }
        }
    }
}

fn widened(value: impl Into<i32>) -> [u8; 4] {
    value.into().to_le_bytes()
}

fn append_numbers<T: ArrowPrimitiveType, const WIDTH: usize>(
    out: &mut Vec<u8>,
    array: &ArrayRef,
    to_bytes: impl Fn(T::Native) -> [u8; WIDTH],
) {
    let values = array.as_primitive::<T>().values();
    out.extend(values.iter().flat_map(|&value| to_bytes(value)));
}
