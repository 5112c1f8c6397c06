//! Times in microseconds, as tables hold them.
//!
//! DataFusion's `TIMESTAMP`, and the type in which it compares a date with a time, count
//! nanoseconds, and so end in 2262. An open-ended date is commonly written 9999-12-31.

use std::mem::take;
use std::sync::Arc;

use arrow_array::ArrayRef;
use arrow_array::cast::AsArray;
use arrow_array::types::{DurationMicrosecondType, TimestampMicrosecondType};
use arrow_schema::{DataType, TimeUnit};
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::common::{DFSchema, exec_err};
use datafusion::error::Result;
use datafusion::functions::datetime::{to_local_time, to_timestamp_micros};
use datafusion::logical_expr::utils::merge_schema;
use datafusion::logical_expr::{
    Cast, Expr, ExprSchemable, LogicalPlan, LogicalPlanBuilder, TryCast, Union, cast, try_cast,
};
use datafusion::prelude::SessionConfig;

use super::walk::{each_part, rewrite_steps};
use crate::functions::kernel;

/// The calendar repeats itself every 400 years, which have 146,097 days. In microseconds.
const CALENDAR_CYCLE: i64 = 146_097 * 86_400_000_000;
/// 290 years in microseconds. Nanoseconds reach 292 years either way from 1970.
const NANOSECOND_REACH: i64 = CALENDAR_CYCLE / 400 * 290;

/// A query that can see the unit, such as one that casts a timestamp to a number, is left as it is.
pub(super) fn in_microseconds(plan: LogicalPlan) -> Result<LogicalPlan> {
    let mut has_nanoseconds = false;
    let mut sees_unit = false;
    plan.apply_with_subqueries(|step| {
        // The table that a recursive query reads back has its types fixed.
        sees_unit |= matches!(step, LogicalPlan::RecursiveQuery(_));

        let schema = merge_schema(&step.inputs());
        step.apply_expressions(|expression| {
            expression.apply(|part| {
                has_nanoseconds |= is_in_nanoseconds(part, &schema);
                sees_unit |= shows_unit(part, &schema);
                Ok(TreeNodeRecursion::Continue)
            })
        })
    })?;

    if sees_unit || !has_nanoseconds {
        return Ok(plan);
    }
    rewrite_steps(plan, step_in_microseconds)
}

fn is_in_nanoseconds(expression: &Expr, schema: &DFSchema) -> bool {
    matches!(
        expression.get_type(schema),
        Ok(DataType::Timestamp(TimeUnit::Nanosecond, _) | DataType::Duration(TimeUnit::Nanosecond))
    )
}

/// Whether the expression would give another value if nanoseconds were microseconds.
fn shows_unit(expression: &Expr, schema: &DFSchema) -> bool {
    let has_nanoseconds = |part: &Expr| is_in_nanoseconds(part, schema);
    let is_number = |part: &Expr| part.get_type(schema).is_ok_and(|found| found.is_numeric());

    match expression {
        Expr::Cast(Cast { expr: operand, .. }) | Expr::TryCast(TryCast { expr: operand, .. }) => {
            (is_number(operand) || is_number(expression))
                && (has_nanoseconds(operand) || has_nanoseconds(expression))
        }
        Expr::ScalarFunction(call) if call.name() == "to_timestamp_nanos" => true,
        Expr::ScalarFunction(call) if call.name().starts_with("arrow_") => {
            call.args.iter().any(has_nanoseconds) || has_nanoseconds(expression)
        }
        _ => false,
    }
}

fn step_in_microseconds(step: LogicalPlan) -> Result<LogicalPlan> {
    match each_part(step, part_in_microseconds)? {
        // These two do not find their types anew by themselves.
        LogicalPlan::Values(values) => LogicalPlanBuilder::values(values.values)?.build(),
        LogicalPlan::Union(union) => {
            Union::try_new_with_loose_types(union.inputs).map(LogicalPlan::Union)
        }
        other => Ok(other),
    }
}

/// Operands are converted first, so only what makes nanoseconds of its own still has them.
fn part_in_microseconds(expression: Expr, schema: &DFSchema) -> Result<Expr> {
    let Ok(DataType::Timestamp(TimeUnit::Nanosecond, zone)) = expression.get_type(schema) else {
        return Ok(expression);
    };
    let wanted = DataType::Timestamp(TimeUnit::Microsecond, zone);

    Ok(match expression {
        Expr::Cast(old) => cast(*old.expr, wanted),
        Expr::TryCast(old) => try_cast(*old.expr, wanted),
        Expr::ScalarFunction(call)
            if call.name() == "to_timestamp" && call.args[0].get_type(schema)?.is_string() =>
        {
            to_timestamp_micros(SessionConfig::new().options()).call(call.args)
        }
        Expr::OuterReferenceColumn(field, column) => {
            let field = field.as_ref().clone().with_data_type(wanted);
            Expr::OuterReferenceColumn(field.into(), column)
        }
        Expr::ScalarFunction(_) | Expr::BinaryExpr(_) | Expr::Literal(..) => {
            cast(expression, wanted)
        }
        other => other,
    })
}

/// DataFusion's `date_trunc` works in nanoseconds whatever it is given. So a far time is moved into
/// range by whole cycles of the calendar, and moved back afterwards.
pub(super) fn truncate_any_year(expression: Expr, schema: &DFSchema) -> Result<Expr> {
    let Expr::ScalarFunction(mut call) = expression else {
        return Ok(expression);
    };
    let is_in_microseconds = |time: &Expr| {
        let found = time.get_type(schema);
        matches!(found, Ok(DataType::Timestamp(TimeUnit::Microsecond, _)))
    };
    // The time is computed more than once, so it must give the same value each time.
    let can_be_moved = call.name() == "date_trunc"
        && call.args.last().is_some_and(is_in_microseconds)
        && !call.args[1].is_volatile();
    if !can_be_moved {
        return Ok(Expr::ScalarFunction(call));
    }

    let time = call.args[1].clone();
    let duration = DataType::Duration(TimeUnit::Microsecond);
    let shift = kernel("cycles", duration, vec![time.clone()], shifts_into_reach);
    call.args[1] = time - shift.clone();
    Ok(Expr::ScalarFunction(call) + shift)
}

/// For each time that nanoseconds cannot reach, the whole cycles that bring it nearest to 1970.
fn shifts_into_reach(arguments: &[ArrayRef]) -> Result<ArrayRef> {
    let shift_of = |time: i64| {
        if (-NANOSECOND_REACH..NANOSECOND_REACH).contains(&time) {
            return 0;
        }
        let rounded_up = time.saturating_add(CALENDAR_CYCLE / 2);
        let cycles = rounded_up.div_euclid(CALENDAR_CYCLE);
        cycles.saturating_mul(CALENDAR_CYCLE)
    };

    let times = arguments[0].as_primitive::<TimestampMicrosecondType>();
    let shifts = times.unary::<_, DurationMicrosecondType>(shift_of);
    Ok(Arc::new(shifts))
}

/// `date_bin` works in nanoseconds too, and gives null beyond their range.
pub(super) fn bin_or_fail(expression: Expr, schema: &DFSchema) -> Result<Expr> {
    let Expr::ScalarFunction(call) = &expression else {
        return Ok(expression);
    };
    if call.name() != "date_bin" || expression.is_volatile() {
        return Ok(expression);
    }

    let time = call.args[1].clone();
    let result_type = expression.get_type(schema)?;
    let arguments = vec![expression, time];
    Ok(kernel("binned", result_type, arguments, refuse_lost_bins))
}

fn refuse_lost_bins(arguments: &[ArrayRef]) -> Result<ArrayRef> {
    let (bins, times) = (&arguments[0], &arguments[1]);
    if bins.logical_null_count() > times.logical_null_count() {
        return exec_err!("date_bin takes only times from 1678 to 2261; date_trunc takes any");
    }
    Ok(bins.clone())
}

/// Has a cast from a time in a zone to `TIMESTAMP` give that zone's clock, as one to `DATE` does.
/// Arrow's gives UTC.
pub(super) fn local_clock(mut expression: Expr, schema: &DFSchema) -> Result<Expr> {
    let Ok(DataType::Timestamp(_, None)) = expression.get_type(schema) else {
        return Ok(expression);
    };
    let (Expr::Cast(Cast { expr: time, .. }) | Expr::TryCast(TryCast { expr: time, .. })) =
        &mut expression
    else {
        return Ok(expression);
    };

    if let DataType::Timestamp(_, Some(zone)) = time.get_type(schema)?
        && &*zone != "UTC"
    {
        **time = to_local_time().call(vec![take(time)]);
    }
    Ok(expression)
}
