//! Times in microseconds, as tables hold them.
//!
//! DataFusion's `TIMESTAMP`, and the type in which it compares a date with a time, count nanoseconds, and so
//! end in 2262. An open-ended date is commonly written 9999-12-31.

use std::sync::Arc;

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

use super::{each_part, rewrite_steps};
use crate::sql::functions::kernel;

/// A query that can see the unit, such as one that casts a timestamp to a number, is left as it is.
pub(super) fn in_microseconds(plan: LogicalPlan) -> Result<LogicalPlan> {
    let (mut has_nanoseconds, mut sees_unit) = (false, false);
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
    rewrite_steps(plan, |step| match each_part(step, narrow)? {
        // These two do not find their types anew by themselves.
        LogicalPlan::Values(values) => LogicalPlanBuilder::values(values.values)?.build(),
        LogicalPlan::Union(union) => {
            Union::try_new_with_loose_types(union.inputs).map(LogicalPlan::Union)
        }
        other => Ok(other),
    })
}

fn counts_nanoseconds(data_type: &DataType) -> bool {
    matches!(
        data_type,
        DataType::Timestamp(TimeUnit::Nanosecond, _) | DataType::Duration(TimeUnit::Nanosecond)
    )
}

fn is_in_nanoseconds(expression: &Expr, schema: &DFSchema) -> bool {
    expression
        .get_type(schema)
        .is_ok_and(|found| counts_nanoseconds(&found))
}

fn shows_unit(expression: &Expr, schema: &DFSchema) -> bool {
    let operands = match expression {
        Expr::Cast(Cast { expr, .. }) | Expr::TryCast(TryCast { expr, .. }) => {
            [&**expr, expression]
        }
        Expr::ScalarFunction(call) if call.name() == "to_timestamp_nanos" => return true,
        Expr::ScalarFunction(call) if call.name().starts_with("arrow_") => {
            return call
                .args
                .iter()
                .chain([expression])
                .any(|part| is_in_nanoseconds(part, schema));
        }
        _ => return false,
    };
    let is_number = |operand: &&Expr| {
        operand
            .get_type(schema)
            .is_ok_and(|found| found.is_numeric())
    };
    operands.iter().any(is_number)
        && operands
            .iter()
            .any(|operand| is_in_nanoseconds(operand, schema))
}

/// Operands are narrowed first, so only what makes nanoseconds of its own still has them.
fn narrow(expression: Expr, schema: &DFSchema) -> Result<Expr> {
    let Ok(DataType::Timestamp(TimeUnit::Nanosecond, zone)) = expression.get_type(schema) else {
        return Ok(expression);
    };
    let narrower = DataType::Timestamp(TimeUnit::Microsecond, zone);
    Ok(match expression {
        Expr::Cast(wider) => cast(*wider.expr, narrower),
        Expr::TryCast(wider) => try_cast(*wider.expr, narrower),
        Expr::ScalarFunction(call)
            if call.name() == "to_timestamp" && call.args[0].get_type(schema)?.is_string() =>
        {
            to_timestamp_micros(SessionConfig::new().options()).call(call.args)
        }
        Expr::OuterReferenceColumn(field, column) => Expr::OuterReferenceColumn(
            field.as_ref().clone().with_data_type(narrower).into(),
            column,
        ),
        Expr::ScalarFunction(_) | Expr::BinaryExpr(_) | Expr::Literal(..) => {
            cast(expression, narrower)
        }
        other => other,
    })
}

/// DataFusion's `date_trunc` works in nanoseconds whatever it is given. The calendar repeats itself every 400
/// years, so a far time is moved into range by such cycles, and moved back afterwards.
pub(super) fn truncate_any_year(expression: Expr, schema: &DFSchema) -> Result<Expr> {
    const CYCLE: i64 = 146_097 * 86_400_000_000;
    /// Nanoseconds reach 292 years either way from 1970.
    const REACH: i64 = CYCLE / 400 * 290;

    let Expr::ScalarFunction(mut call) = expression else {
        return Ok(expression);
    };
    let is_in_microseconds = |time: &Expr| {
        matches!(
            time.get_type(schema),
            Ok(DataType::Timestamp(TimeUnit::Microsecond, _))
        )
    };
    if call.name() != "date_trunc"
        || !call.args.last().is_some_and(is_in_microseconds)
        || call.args[1].is_volatile()
    {
        return Ok(Expr::ScalarFunction(call));
    }
    let time = call.args[1].clone();
    let cycles = kernel(
        "cycles",
        DataType::Duration(TimeUnit::Microsecond),
        vec![time.clone()],
        |times| {
            let whole_cycles = |time: i64| {
                if (-REACH..REACH).contains(&time) {
                    0
                } else {
                    time.saturating_add(CYCLE / 2).div_euclid(CYCLE)
                }
            };
            let times = times[0].as_primitive::<TimestampMicrosecondType>();
            Ok(Arc::new(times.unary::<_, DurationMicrosecondType>(
                |time| whole_cycles(time).saturating_mul(CYCLE),
            )))
        },
    );
    call.args[1] = time - cycles.clone();
    Ok(Expr::ScalarFunction(call) + cycles)
}

/// `date_bin` works in nanoseconds too, and gives null beyond their range.
pub(super) fn bin_or_fail(expression: Expr, schema: &DFSchema) -> Result<Expr> {
    let Expr::ScalarFunction(call) = &expression else {
        return Ok(expression);
    };
    if call.name() != "date_bin" || expression.is_volatile() {
        return Ok(expression);
    }
    let (time, result) = (call.args[1].clone(), expression.get_type(schema)?);
    Ok(kernel("binned", result, vec![expression, time], |values| {
        if values[0].logical_null_count() > values[1].logical_null_count() {
            return exec_err!("date_bin takes only times from 1678 to 2261; date_trunc takes any");
        }
        Ok(values[0].clone())
    }))
}

/// Has a cast from a time in a zone to `TIMESTAMP` give that zone's clock, as one to `DATE` does. Arrow's gives UTC.
pub(super) fn local_clock(mut expression: Expr, schema: &DFSchema) -> Result<Expr> {
    let has_no_zone = matches!(
        expression.get_type(schema),
        Ok(DataType::Timestamp(_, None))
    );
    if let Expr::Cast(Cast { expr: time, .. }) | Expr::TryCast(TryCast { expr: time, .. }) =
        &mut expression
        && has_no_zone
        && matches!(time.get_type(schema)?, DataType::Timestamp(_, Some(zone)) if &*zone != "UTC")
    {
        **time = to_local_time().call(vec![std::mem::take(time)]);
    }
    Ok(expression)
}
