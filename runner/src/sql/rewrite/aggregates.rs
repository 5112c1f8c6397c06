//! Aggregates and window functions that DataFusion gets wrong, or computes only with all rows in memory.
//!
//! Each is written as an expression over calls that it gets right. The step then computes those calls, and a
//! projection after it computes the expression.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::{Decimal128Type, Float64Type, Int64Type, UInt64Type};
use arrow_array::{ArrayRef, UInt64Array};
use arrow_schema::{ArrowError, DataType};
use datafusion::arrow::compute::binary;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode, TreeNodeRecursion};
use datafusion::common::{Column, DFSchema, ScalarValue, exec_datafusion_err, plan_err};
use datafusion::error::Result;
use datafusion::functions_aggregate::count::count_udaf;
use datafusion::functions_aggregate::first_last::{first_value_udaf, last_value_udaf};
use datafusion::functions_window::rank::rank_udwf;
use datafusion::functions_window::row_number::row_number_udwf;
use datafusion::logical_expr::expr::{AggregateFunction, WindowFunction};
use datafusion::logical_expr::{
    Aggregate, AggregateUDF, Expr, ExprSchemable, LogicalPlan, Projection, Window, WindowFrame,
    WindowFrameBound, WindowFrameUnits, WindowFunctionDefinition, cast, lit, when,
};
use indexmap::IndexSet;

use super::floats::as_one_nan;
use crate::sql::functions::{Mended, kernel, quantile};

/// No sum of fewer than 2^63 whole numbers overflows this.
const WIDE: DataType = DataType::Decimal128(38, 0);

pub(super) fn mend(step: LogicalPlan) -> Result<LogicalPlan> {
    let (input, calls) = match &step {
        LogicalPlan::Aggregate(aggregate) => (&aggregate.input, &aggregate.aggr_expr),
        LogicalPlan::Window(window) => (&window.input, &window.window_expr),
        _ => return Ok(step),
    };
    let (schema, mut inner, mut outer) = (input.schema(), IndexSet::new(), Vec::new());
    let mut calls: Vec<Expr> = calls
        .iter()
        .map(|call| call.clone().unalias_nested().data)
        .collect();
    widen_range_key(&mut calls, schema)?;
    for call in &calls {
        let mended = match call.clone() {
            Expr::AggregateFunction(call) => aggregate(call, schema)?,
            Expr::WindowFunction(call) => window(*call, schema)?,
            other => other,
        };
        let over_calls = as_one_nan(mended, schema).transform_down(|part| match part {
            Expr::AggregateFunction(_) | Expr::WindowFunction(_) => {
                let column = Column::from_name(call_name(inner.insert_full(part).0));
                Ok(Transformed::new(
                    Expr::Column(column),
                    true,
                    TreeNodeRecursion::Jump,
                ))
            }
            _ => Ok(Transformed::no(part)),
        });
        outer.push(over_calls.data()?);
    }

    let inner = inner
        .into_iter()
        .enumerate()
        .map(|(index, call)| call.alias(call_name(index)))
        .collect();
    let computing = match &step {
        LogicalPlan::Aggregate(old) => LogicalPlan::Aggregate(Aggregate::try_new(
            input.clone(),
            old.group_expr.clone(),
            inner,
        )?),
        _ => LogicalPlan::Window(Window::try_new(inner, input.clone())?),
    };
    // In both kinds of step, the calls are the last columns.
    let mut kept = step.schema().columns();
    let names = kept.split_off(kept.len() - calls.len());
    let results = outer
        .into_iter()
        .zip(names)
        .map(|(result, name)| result.alias_qualified(name.relation, name.name));
    let columns = kept.into_iter().map(Expr::Column).chain(results).collect();
    Projection::try_new(columns, Arc::new(computing)).map(LogicalPlan::Projection)
}

/// Where `key + 2` overflows in `RANGE 2 FOLLOWING`, DataFusion takes all later rows, those of null keys too.
/// The calls of one step share their order, so all get the wider key.
fn widen_range_key(calls: &mut [Expr], schema: &DFSchema) -> Result<()> {
    let is_distance =
        |bound: &WindowFrameBound| *bound != WindowFrameBound::CurrentRow && !bound.is_unbounded();
    let has_distance = |call: &Expr| {
        let Expr::WindowFunction(call) = call else {
            return false;
        };
        let frame = &call.params.window_frame;
        frame.units == WindowFrameUnits::Range
            && (is_distance(&frame.start_bound) || is_distance(&frame.end_bound))
    };
    if !calls.iter().any(has_distance) {
        return Ok(());
    }
    for call in calls {
        let Expr::WindowFunction(call) = call else {
            continue;
        };
        let Some(key) = call.params.order_by.first_mut().map(|sort| &mut sort.expr) else {
            continue;
        };
        if !key.get_type(schema)?.is_integer() || call.params.partition_by.contains(key) {
            continue;
        }
        *key = cast(key.clone(), WIDE);
        let frame = &mut call.params.window_frame;
        if frame.units != WindowFrameUnits::Range {
            continue;
        }
        for bound in [&mut frame.start_bound, &mut frame.end_bound] {
            if let WindowFrameBound::Preceding(distance) | WindowFrameBound::Following(distance) =
                bound
            {
                *distance = distance.cast_to(&WIDE)?;
            }
        }
    }
    Ok(())
}

fn call_name(index: usize) -> String {
    format!("#call {index}")
}

fn aggregate(mut call: AggregateFunction, schema: &DFSchema) -> Result<Expr> {
    if let Some(filter) = &call.params.filter {
        guard_arguments(&mut call.params.args, filter)?;
    }
    let (name, result) = (
        call.func.name().to_owned(),
        Expr::AggregateFunction(call.clone()).get_type(schema)?,
    );
    let Some(argument) = call.params.args.first().cloned() else {
        return Ok(Expr::AggregateFunction(call));
    };
    check_distinct(&name, call.params.distinct)?;
    if name == "corr" {
        call.func = Mended::of(call.func);
    }
    if name == "percentile_cont" {
        let is_descending = call.params.order_by.first().is_some_and(|sort| !sort.asc);
        (call.func, call.params.args) = as_quantile(&call.params.args, is_descending)?;
        call.params.order_by.clear();
        return Ok(cast(Expr::AggregateFunction(call), result));
    }
    let of = |argument| {
        call.params.args[0] = argument;
        Expr::AggregateFunction(call)
    };
    Ok(match (name.as_str(), &result) {
        ("sum", _) => exact_sum(argument, result, of),
        // For groups, DataFusion starts from the largest finite float, and lets a NaN win until the next value.
        ("min" | "max", DataType::Float32 | DataType::Float64) => {
            let double = cast(argument, DataType::Float64);
            let ordered = kernel("as_ordered", DataType::Int64, vec![double], |values| {
                let floats = values[0].as_primitive::<Float64Type>();
                Ok(Arc::new(floats.unary::<_, Int64Type>(|float| {
                    ordered_bits(float.to_bits() as i64)
                })))
            });
            let extreme = kernel(
                "from_ordered",
                DataType::Float64,
                vec![of(ordered)],
                |values| {
                    let ordered = values[0].as_primitive::<Int64Type>();
                    Ok(Arc::new(ordered.unary::<_, Float64Type>(|bits| {
                        f64::from_bits(ordered_bits(bits) as u64)
                    })))
                },
            );
            cast(extreme, result)
        }
        _ => of(argument),
    })
}

/// The aggregates of pairs would ignore `DISTINCT`.
fn check_distinct(name: &str, is_distinct: bool) -> Result<()> {
    if is_distinct
        && ["corr", "covar", "regr_"]
            .iter()
            .any(|stem| name.starts_with(stem))
    {
        return plan_err!("{name} cannot take DISTINCT\ntake its rows from a SELECT DISTINCT");
    }
    Ok(())
}

/// Our function and its arguments, for those of `percentile_cont`.
fn as_quantile(arguments: &[Expr], is_descending: bool) -> Result<(Arc<AggregateUDF>, Vec<Expr>)> {
    let share = arguments[1]
        .as_literal()
        .map(|share| share.cast_to(&DataType::Float64));
    let Some(Ok(ScalarValue::Float64(Some(share @ 0.0..=1.0)))) = share else {
        return plan_err!(
            "a percentile is a number from 0 to 1\nwrite it as a literal, such as 0.95"
        );
    };
    let function = quantile(if is_descending { 1.0 - share } else { share });
    Ok((
        function,
        vec![cast(arguments[0].clone(), DataType::Float64)],
    ))
}

/// Turns a float's bits into an integer that orders as the floats do, and back.
fn ordered_bits(bits: i64) -> i64 {
    bits ^ ((bits >> 63) as u64 >> 1) as i64
}

/// Computes the arguments only for the rows that `FILTER` lets through, as in `sum(a / b) FILTER (WHERE b <> 0)`.
fn guard_arguments(arguments: &mut [Expr], filter: &Expr) -> Result<()> {
    let is_computed =
        |argument: &&mut Expr| !matches!(argument, Expr::Column(_) | Expr::Literal(..));
    for argument in arguments
        .iter_mut()
        .filter(is_computed)
        .filter(|_| !filter.is_volatile())
    {
        *argument = when(filter.clone(), std::mem::take(argument)).end()?;
    }
    Ok(())
}

/// A sum in a wider type than its result's, where DataFusion's would wrap round.
fn exact_sum(argument: Expr, result: DataType, sum_of: impl FnOnce(Expr) -> Expr) -> Expr {
    match result {
        DataType::Int64 => {
            // Arrow's cast would test each value against the precision.
            let wide = kernel("widen", WIDE, vec![argument], |values| {
                let wide = values[0]
                    .as_primitive::<Int64Type>()
                    .unary::<_, Decimal128Type>(i128::from);
                Ok(Arc::new(wide.with_data_type(WIDE)))
            });
            kernel("narrow", DataType::Int64, vec![sum_of(wide)], narrow_sums)
        }
        DataType::UInt64 => cast(sum_of(cast(argument, WIDE)), result),
        DataType::Decimal128(38, scale) => cast(
            sum_of(cast(argument, DataType::Decimal256(66, scale))),
            result,
        ),
        _ => sum_of(argument),
    }
}

fn narrow_sums(values: &[ArrayRef]) -> Result<ArrayRef> {
    let sums = values[0].as_primitive::<Decimal128Type>().try_unary::<_, Int64Type, _>(|sum| {
        let overflow = |_| {
            exec_datafusion_err!("integer overflow: a sum of {sum} does not fit int; write sum(CAST(... AS DOUBLE))")
        };
        i64::try_from(sum).map_err(overflow)
    })?;
    Ok(Arc::new(sums))
}

fn window(mut call: WindowFunction, schema: &DFSchema) -> Result<Expr> {
    let name = call.fun.name().to_owned();
    let WindowFunctionDefinition::AggregateUDF(function) = call.fun.clone() else {
        return ranking(call, &name);
    };
    // All aggregates but this one pass over a row whose first argument is null.
    if let Some(filter) = call.params.filter.take_if(|_| name != "array_agg") {
        guard_arguments(&mut call.params.args[1..], &filter)?;
        call.params.args[0] = when(*filter, call.params.args[0].clone()).end()?;
    }
    check_distinct(&name, call.params.distinct)?;
    if name == "percentile_cont" {
        let result = Expr::from(call.clone()).get_type(schema)?;
        let (function, arguments) = as_quantile(&call.params.args, false)?;
        (call.fun, call.params.args) = (function.into(), arguments);
        return Ok(cast(call.into(), result));
    }
    // These subtract as a frame slides, or cannot slide at all. `sum` and `avg` are mended already.
    if ["var", "stddev", "covar", "corr", "regr_", "bool_", "bit_"]
        .iter()
        .any(|stem| name.starts_with(stem))
    {
        call.fun = Mended::of(function).into();
    }
    if name != "sum" {
        return Ok(call.into());
    }
    let (argument, result) = (
        call.params.args[0].clone(),
        Expr::from(call.clone()).get_type(schema)?,
    );
    Ok(exact_sum(argument, result, |argument| {
        call.params.args[0] = argument;
        call.into()
    }))
}

/// The functions that need to know how their partition ends are written with an aggregate over all of it,
/// which our window operator streams.
fn ranking(call: WindowFunction, name: &str) -> Result<Expr> {
    let sibling =
        |function: WindowFunctionDefinition, args: Vec<Expr>, window_frame: WindowFrame| -> Expr {
            let mut sibling = WindowFunction {
                fun: function,
                params: call.params.clone(),
            };
            (sibling.params.args, sibling.params.window_frame) = (args, window_frame);
            sibling.into()
        };
    let (frame, whole_partition) = (call.params.window_frame.clone(), WindowFrame::new(None));
    let is_whole = frame.start_bound.is_unbounded() && frame.end_bound.is_unbounded();
    let rows = sibling(
        count_udaf().into(),
        vec![lit(1_i64)],
        whole_partition.clone(),
    );
    let float = |count: Expr| cast(count, DataType::Float64);
    Ok(match name {
        "first_value" if is_whole => {
            sibling(first_value_udaf().into(), call.params.args.clone(), frame)
        }
        "last_value" if is_whole => {
            sibling(last_value_udaf().into(), call.params.args.clone(), frame)
        }
        "percent_rank" => {
            let rank = sibling(rank_udwf().into(), Vec::new(), frame);
            let share = (float(rank) - lit(1.0)) / (float(rows.clone()) - lit(1.0));
            when(rows.gt(lit(1_i64)), share).otherwise(lit(0.0))?
        }
        "cume_dist" if !call.params.order_by.is_empty() => {
            let up_to_last_peer = WindowFrame::new(Some(false));
            float(sibling(
                count_udaf().into(),
                vec![lit(1_i64)],
                up_to_last_peer,
            )) / float(rows)
        }
        "ntile" => {
            let tiles = call.params.args[0]
                .as_literal()
                .map(|tiles| tiles.cast_to(&DataType::UInt64));
            let Some(Ok(ScalarValue::UInt64(Some(tiles @ 1..)))) = tiles else {
                return plan_err!(
                    "ntile takes a whole number of 1 or more\nwrite it as a literal, such as ntile(10)"
                );
            };
            let position = sibling(row_number_udwf().into(), Vec::new(), frame);
            kernel(
                format!("tile of {tiles}"),
                DataType::UInt64,
                vec![position, rows],
                move |values| Ok(tile(values, tiles)?),
            )
        }
        _ => call.into(),
    })
}

/// The tile of each row, from its position and its partition's size. The first tiles take the rows left over.
fn tile(values: &[ArrayRef], tiles: u64) -> Result<ArrayRef, ArrowError> {
    let (positions, sizes) = (
        values[0].as_primitive::<UInt64Type>(),
        values[1].as_primitive::<Int64Type>(),
    );
    let found: UInt64Array = binary(positions, sizes, |position, rows| {
        let (index, size, larger) = (position - 1, rows as u64 / tiles, rows as u64 % tiles);
        match index.checked_sub(larger * (size + 1)) {
            None => index / (size + 1) + 1,
            Some(beyond) => larger + beyond / size + 1,
        }
    })?;
    Ok(Arc::new(found))
}
