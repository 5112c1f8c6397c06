//! Sums and extremes that DataFusion gets right only in another type than their own.
//!
//! Each function converts the argument, has `call_with` make the call on that, and converts the
//! result back.

use std::sync::Arc;

use arrow_array::ArrayRef;
use arrow_array::cast::AsArray;
use arrow_array::types::{Decimal128Type, Float64Type, Int64Type};
use arrow_schema::DataType;
use datafusion::common::exec_err;
use datafusion::error::Result;
use datafusion::logical_expr::{Expr, cast};

use crate::functions::kernel;

/// No sum of fewer than 2^63 whole numbers overflows this.
pub(super) const WIDE_INTEGER: DataType = DataType::Decimal128(38, 0);

/// A sum in a wider type than its result's, where DataFusion's would wrap round.
pub(super) fn sum(
    argument: Expr,
    result_type: DataType,
    call_with: impl FnOnce(Expr) -> Expr,
) -> Expr {
    match result_type {
        DataType::Int64 => {
            let wide = kernel("widen", WIDE_INTEGER, vec![argument], widen);
            kernel("narrow", result_type, vec![call_with(wide)], narrow)
        }
        DataType::UInt64 => {
            let wide = cast(argument, WIDE_INTEGER);
            cast(call_with(wide), result_type)
        }
        DataType::Decimal128(38, scale) => {
            let wide = cast(argument, DataType::Decimal256(66, scale));
            cast(call_with(wide), result_type)
        }
        _ => call_with(argument),
    }
}

/// Arrow's cast would test each value against the precision, which none can exceed.
fn widen(arguments: &[ArrayRef]) -> Result<ArrayRef> {
    let numbers = arguments[0].as_primitive::<Int64Type>();
    let wide = numbers.unary::<_, Decimal128Type>(i128::from);
    Ok(Arc::new(wide.with_data_type(WIDE_INTEGER)))
}

fn narrow(arguments: &[ArrayRef]) -> Result<ArrayRef> {
    let wide = arguments[0].as_primitive::<Decimal128Type>();
    let sums = wide.try_unary::<_, Int64Type, _>(|sum| match i64::try_from(sum) {
        Ok(sum) => Ok(sum),
        Err(_) => exec_err!(
            "integer overflow: a sum of {sum} does not fit int; write sum(CAST(... AS DOUBLE))"
        ),
    })?;
    Ok(Arc::new(sums))
}

/// The `min` or `max` of floats, taken over integers that order as they do.
///
/// For groups, DataFusion starts from the largest finite float, and lets a NaN win until the next
/// value.
pub(super) fn float_extreme(
    argument: Expr,
    result_type: DataType,
    call_with: impl FnOnce(Expr) -> Expr,
) -> Expr {
    let doubles = vec![cast(argument, DataType::Float64)];
    let ordered = kernel("as_ordered", DataType::Int64, doubles, to_ordered);
    let extreme = vec![call_with(ordered)];
    let double = kernel("from_ordered", DataType::Float64, extreme, from_ordered);
    cast(double, result_type)
}

fn to_ordered(arguments: &[ArrayRef]) -> Result<ArrayRef> {
    let floats = arguments[0].as_primitive::<Float64Type>();
    let ordered = floats.unary::<_, Int64Type>(|float| flip_negative(float.to_bits() as i64));
    Ok(Arc::new(ordered))
}

fn from_ordered(arguments: &[ArrayRef]) -> Result<ArrayRef> {
    let ordered = arguments[0].as_primitive::<Int64Type>();
    let floats = ordered.unary::<_, Float64Type>(|bits| f64::from_bits(flip_negative(bits) as u64));
    Ok(Arc::new(floats))
}

/// Turns a float's bits into an integer that orders as the floats do, and back.
fn flip_negative(bits: i64) -> i64 {
    // The bits of a negative float grow as it falls, so all of them but the sign are inverted.
    let all_ones_if_negative = (bits >> 63) as u64;
    bits ^ (all_ones_if_negative >> 1) as i64
}
