//! Window functions that need to know how their partition ends.
//!
//! They are written with an aggregate over all of it, which our window operator streams.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::{Int64Type, UInt64Type};
use arrow_array::{ArrayRef, UInt64Array};
use arrow_schema::DataType;
use datafusion::arrow::compute::binary;
use datafusion::common::{ScalarValue, plan_err};
use datafusion::error::Result;
use datafusion::functions_aggregate::count::count_udaf;
use datafusion::functions_aggregate::first_last::{first_value_udaf, last_value_udaf};
use datafusion::functions_window::rank::rank_udwf;
use datafusion::functions_window::row_number::row_number_udwf;
use datafusion::logical_expr::expr::WindowFunction;
use datafusion::logical_expr::{Expr, WindowFrame, WindowFunctionDefinition, cast, lit, when};

use crate::functions::kernel;

pub(super) fn mend(call: WindowFunction) -> Result<Expr> {
    let params = &call.params;
    let frame = &params.window_frame;
    let is_whole = frame.start_bound.is_unbounded() && frame.end_bound.is_unbounded();

    match call.fun.name() {
        "first_value" if is_whole => Ok(same_window(&call, first_value_udaf(), &params.args)),
        "last_value" if is_whole => Ok(same_window(&call, last_value_udaf(), &params.args)),
        "percent_rank" => percent_rank(&call),
        "cume_dist" if !params.order_by.is_empty() => Ok(cumulative_distribution(&call)),
        "ntile" => ntile(&call),
        _ => Ok(call.into()),
    }
}

/// `(rank - 1) / (rows - 1)`, or 0 in a partition of one row.
fn percent_rank(call: &WindowFunction) -> Result<Expr> {
    let rank = same_window(call, rank_udwf(), &[]);
    let rows = partition_size(call);
    let share = (as_double(rank) - lit(1.0)) / (as_double(rows.clone()) - lit(1.0));
    when(rows.gt(lit(1_i64)), share).otherwise(lit(0.0))
}

/// The share of the partition's rows that come before a row or tie with it.
fn cumulative_distribution(call: &WindowFunction) -> Expr {
    let up_to_last_peer = WindowFrame::new(Some(false));
    as_double(count_over(call, up_to_last_peer)) / as_double(partition_size(call))
}

fn ntile(call: &WindowFunction) -> Result<Expr> {
    let literal = call.params.args[0].as_literal();
    let tiles = literal.and_then(|tiles| tiles.cast_to(&DataType::UInt64).ok());
    let Some(ScalarValue::UInt64(Some(tiles @ 1..))) = tiles else {
        return plan_err!(
            "ntile takes a whole number of 1 or more\nwrite it as a literal, such as ntile(10)"
        );
    };

    let compute = move |arguments: &[ArrayRef]| -> Result<ArrayRef> {
        let row_numbers = arguments[0].as_primitive::<UInt64Type>();
        let sizes = arguments[1].as_primitive::<Int64Type>();
        let found: UInt64Array = binary(row_numbers, sizes, |row_number, rows| {
            tile_of(row_number, rows as u64, tiles)
        })?;
        Ok(Arc::new(found))
    };

    let name = format!("tile of {tiles}");
    let row_number = same_window(call, row_number_udwf(), &[]);
    let arguments = vec![row_number, partition_size(call)];
    Ok(kernel(name, DataType::UInt64, arguments, compute))
}

/// The tile of a row in a partition of `rows`. Rows and tiles count from one, and the first tiles
/// take the rows left over.
fn tile_of(row_number: u64, rows: u64, tiles: u64) -> u64 {
    let small_size = rows / tiles;
    let large_size = small_size + 1;
    let large_tiles = rows % tiles;

    let rows_before = row_number - 1;
    match rows_before.checked_sub(large_tiles * large_size) {
        None => rows_before / large_size + 1,
        Some(beyond_large_tiles) => large_tiles + beyond_large_tiles / small_size + 1,
    }
}

/// Another function over the same partitions, order and frame as `call`.
fn same_window(
    call: &WindowFunction,
    function: impl Into<WindowFunctionDefinition>,
    arguments: &[Expr],
) -> Expr {
    let mut other = call.clone();
    other.fun = function.into();
    other.params.args = arguments.to_vec();
    other.into()
}

/// `count(*)` over the same partitions and order as `call`, in another frame.
fn count_over(call: &WindowFunction, frame: WindowFrame) -> Expr {
    let mut reframed = call.clone();
    reframed.params.window_frame = frame;
    same_window(&reframed, count_udaf(), &[lit(1_i64)])
}

fn partition_size(call: &WindowFunction) -> Expr {
    let whole_partition = WindowFrame::new(None);
    count_over(call, whole_partition)
}

fn as_double(count: Expr) -> Expr {
    cast(count, DataType::Float64)
}
