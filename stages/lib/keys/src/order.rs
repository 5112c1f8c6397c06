//! Sorting rows by their keys.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::{Float32Type, Float64Type};
use arrow_array::{Array, ArrayRef, UInt32Array};
use arrow_row::{RowConverter, SortField};
use arrow_schema::{DataType, SortOptions};
use taxiway_sdk::Result;

use crate::key::{canonical_f32, canonical_f64};

/// The rows of these columns in ascending order, with NaN above all numbers and nulls last.
pub fn sorted_order(columns: &[ArrayRef]) -> Result<UInt32Array> {
    let options = SortOptions {
        descending: false,
        nulls_first: false,
    };
    let fields: Vec<SortField> = columns
        .iter()
        .map(|column| SortField::new_with_options(column.data_type().clone(), options))
        .collect();
    // The row encoding would put a NaN with a minus sign below all numbers.
    let columns: Vec<ArrayRef> = columns.iter().map(with_canonical_floats).collect();
    let rows = RowConverter::new(fields)?.convert_columns(&columns)?;

    let mut order: Vec<u32> = (0..rows.num_rows() as u32).collect();
    order.sort_by_key(|&row| rows.row(row as usize));
    Ok(order.into())
}

fn with_canonical_floats(column: &ArrayRef) -> ArrayRef {
    match column.data_type() {
        DataType::Float64 => {
            let numbers = column.as_primitive::<Float64Type>();
            Arc::new(numbers.unary::<_, Float64Type>(canonical_f64))
        }
        DataType::Float32 => {
            let numbers = column.as_primitive::<Float32Type>();
            Arc::new(numbers.unary::<_, Float32Type>(canonical_f32))
        }
        _ => column.clone(),
    }
}
