//! What each call of an aggregate becomes, in a grouping and over a window.

use std::mem::take;
use std::sync::Arc;

use arrow_schema::DataType;
use datafusion::common::{DFSchema, ScalarValue, plan_err};
use datafusion::error::Result;
use datafusion::logical_expr::expr::{AggregateFunction, WindowFunction};
use datafusion::logical_expr::{
    AggregateUDF, Expr, ExprSchemable, WindowFunctionDefinition, cast, when,
};

use super::{exact, rankings};
use crate::functions::{MendedAggregate, quantile};

/// How the names begin of the aggregates of pairs.
const OF_PAIRS: [&str; 3] = ["corr", "covar", "regr_"];
/// How the names begin of the aggregates that subtract as a frame slides, or cannot slide at all.
/// `sum` and `avg` are mended already.
const SLIDING_WRONGLY: [&str; 7] = ["var", "stddev", "covar", "corr", "regr_", "bool_", "bit_"];

pub(super) fn mend_aggregate(mut call: AggregateFunction, schema: &DFSchema) -> Result<Expr> {
    if let Some(filter) = &call.params.filter {
        guard_arguments(&mut call.params.args, filter)?;
    }

    let name = call.func.name().to_owned();
    let result_type = Expr::AggregateFunction(call.clone()).get_type(schema)?;
    let Some(argument) = call.params.args.first().cloned() else {
        return Ok(Expr::AggregateFunction(call));
    };
    check_distinct(&name, call.params.distinct)?;

    if name == "percentile_cont" {
        let is_descending = call.params.order_by.first().is_some_and(|sort| !sort.asc);
        (call.func, call.params.args) = as_quantile(&call.params.args, is_descending)?;
        call.params.order_by.clear();
        return Ok(cast(Expr::AggregateFunction(call), result_type));
    }
    if name == "corr" {
        call.func = MendedAggregate::of(call.func);
    }

    let call_with = |argument| {
        call.params.args[0] = argument;
        Expr::AggregateFunction(call)
    };
    Ok(match (name.as_str(), &result_type) {
        ("sum", _) => exact::sum(argument, result_type, call_with),
        ("min" | "max", DataType::Float32 | DataType::Float64) => {
            exact::float_extreme(argument, result_type, call_with)
        }
        _ => call_with(argument),
    })
}

pub(super) fn mend_window(mut call: WindowFunction, schema: &DFSchema) -> Result<Expr> {
    let WindowFunctionDefinition::AggregateUDF(function) = call.fun.clone() else {
        return rankings::mend(call);
    };
    let name = function.name();

    // All aggregates but `array_agg` pass over a row whose first argument is null, so a null there
    // does the work of a FILTER.
    if name != "array_agg"
        && let Some(filter) = call.params.filter.take()
    {
        guard_arguments(&mut call.params.args[1..], &filter)?;
        call.params.args[0] = when(*filter, call.params.args[0].clone()).end()?;
    }
    check_distinct(name, call.params.distinct)?;

    match name {
        "percentile_cont" => {
            let result_type = Expr::from(call.clone()).get_type(schema)?;
            let (quantile, arguments) = as_quantile(&call.params.args, false)?;
            call.fun = quantile.into();
            call.params.args = arguments;
            Ok(cast(call.into(), result_type))
        }
        "sum" => {
            let argument = call.params.args[0].clone();
            let result_type = Expr::from(call.clone()).get_type(schema)?;
            Ok(exact::sum(argument, result_type, |argument| {
                call.params.args[0] = argument;
                call.into()
            }))
        }
        _ if starts_with_any(name, &SLIDING_WRONGLY) => {
            call.fun = MendedAggregate::of(function).into();
            Ok(call.into())
        }
        _ => Ok(call.into()),
    }
}

fn starts_with_any(name: &str, prefixes: &[&str]) -> bool {
    prefixes.iter().any(|prefix| name.starts_with(prefix))
}

/// Computes the arguments only for the rows that `FILTER` lets through, as in
/// `sum(a / b) FILTER (WHERE b <> 0)`.
fn guard_arguments(arguments: &mut [Expr], filter: &Expr) -> Result<()> {
    // Computed once more, such a filter would choose other rows.
    if filter.is_volatile() {
        return Ok(());
    }
    for argument in arguments {
        if !matches!(argument, Expr::Column(_) | Expr::Literal(..)) {
            *argument = when(filter.clone(), take(argument)).end()?;
        }
    }
    Ok(())
}

/// The aggregates of pairs would ignore `DISTINCT`.
fn check_distinct(name: &str, is_distinct: bool) -> Result<()> {
    if is_distinct && starts_with_any(name, &OF_PAIRS) {
        return plan_err!("{name} cannot take DISTINCT\ntake its rows from a SELECT DISTINCT");
    }
    Ok(())
}

/// Our function and its arguments, for those of `percentile_cont`.
fn as_quantile(arguments: &[Expr], is_descending: bool) -> Result<(Arc<AggregateUDF>, Vec<Expr>)> {
    let literal = arguments[1].as_literal();
    let share = literal.and_then(|share| share.cast_to(&DataType::Float64).ok());
    let Some(ScalarValue::Float64(Some(share @ 0.0..=1.0))) = share else {
        return plan_err!(
            "a percentile is a number from 0 to 1\nwrite it as a literal, such as 0.95"
        );
    };

    let function = quantile(if is_descending { 1.0 - share } else { share });
    let values = cast(arguments[0].clone(), DataType::Float64);
    Ok((function, vec![values]))
}
