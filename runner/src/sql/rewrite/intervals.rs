//! Lengths of time, and dates that meet them.
//!
//! An interval has months, days and nanoseconds, and Arrow compares it field by field. The difference of two
//! times has only nanoseconds, so it would be less than one day however long it was.

use std::mem::take;
use std::sync::Arc;

use arrow_array::ArrayRef;
use arrow_array::cast::AsArray;
use arrow_array::types::{
    DurationMicrosecondType, Float64Type, IntervalMonthDayNano, IntervalMonthDayNanoType,
};
use arrow_schema::{DataType, IntervalUnit, TimeUnit};
use datafusion::common::{DFSchema, ScalarValue, exec_err, plan_datafusion_err};
use datafusion::error::{DataFusionError, Result};
use datafusion::logical_expr::expr::WindowFunctionParams;
use datafusion::logical_expr::planner::{ExprPlanner, PlannerResult, RawBinaryExpr};
use datafusion::logical_expr::{
    Cast, Expr, ExprSchemable, Operator, WindowFrameBound, WindowFrameUnits, cast,
};
use datafusion::sql::sqlparser::ast::BinaryOperator;

use super::floats::compared;
use crate::sql::functions::kernel;

const INTERVAL: DataType = DataType::Interval(IntervalUnit::MonthDayNano);
const DURATION: DataType = DataType::Duration(TimeUnit::Microsecond);
const NANOSECONDS_IN_DAY: i64 = 86_400_000_000_000;

/// Makes a date its midnight where it is given hours, or is subtracted with a time. That changes the type of the
/// result, so it is done while the query is read.
#[derive(Debug)]
pub(in crate::sql) struct DateAsMidnight;

impl ExprPlanner for DateAsMidnight {
    fn plan_binary_op(
        &self,
        mut sum: RawBinaryExpr,
        schema: &DFSchema,
    ) -> Result<PlannerResult<RawBinaryExpr>> {
        let has_time_of_day = |side: &Expr| match side.as_literal() {
            Some(ScalarValue::IntervalMonthDayNano(Some(length))) => {
                length.nanoseconds % NANOSECONDS_IN_DAY != 0
            }
            _ => matches!(
                side.get_type(schema),
                Ok(DataType::Timestamp(..) | DataType::Duration(_))
            ),
        };
        let is_sum = matches!(sum.op, BinaryOperator::Plus | BinaryOperator::Minus);
        if is_sum && (has_time_of_day(&sum.left) || has_time_of_day(&sum.right)) {
            for side in [&mut sum.left, &mut sum.right] {
                if matches!(side.get_type(schema), Ok(DataType::Date32)) {
                    *side = cast(take(side), DataType::Timestamp(TimeUnit::Microsecond, None));
                }
            }
        }
        Ok(PlannerResult::Original(sum))
    }
}

/// DataFusion would read the 7 of `RANGE 7 PRECEDING` as months. Here it counts days, as in `day + 7`.
/// This runs before type coercion, while a frame's bounds are text.
pub(super) fn give_range_a_unit(mut expression: Expr, schema: &DFSchema) -> Result<Expr> {
    let Expr::WindowFunction(call) = &mut expression else {
        return Ok(expression);
    };
    let WindowFunctionParams {
        order_by,
        window_frame: frame,
        ..
    } = &mut call.params;
    let Some(key) = order_by
        .first()
        .filter(|_| frame.units == WindowFrameUnits::Range)
    else {
        return Ok(expression);
    };
    let key_type = key.expr.get_type(schema)?;
    for bound in [&mut frame.start_bound, &mut frame.end_bound] {
        let (WindowFrameBound::Preceding(distance) | WindowFrameBound::Following(distance)) = bound
        else {
            continue;
        };
        let Some(number) = bare_number(distance).filter(|_| key_type.is_temporal()) else {
            continue;
        };
        if key_type != DataType::Date32 && number != 0.0 {
            return Err(lacks_unit(number));
        }
        *distance = format!("{number} days").into();
    }
    Ok(expression)
}

fn bare_number(text: &ScalarValue) -> Option<f64> {
    text.try_as_str()??.trim().parse().ok()
}

fn lacks_unit(number: f64) -> DataFusionError {
    plan_datafusion_err!(
        "{number} is a length of time with no unit\nwrite one, as in INTERVAL '{number} days'"
    )
}

/// This runs after type coercion, and before constants are computed.
pub(super) fn mend(mut expression: Expr, schema: &DFSchema) -> Result<Expr> {
    let has_type =
        |part: &Expr, wanted: &DataType| part.get_type(schema).is_ok_and(|found| found == *wanted);
    for operand in compared(&mut expression)
        .into_iter()
        .filter(|operand| has_type(operand, &INTERVAL))
    {
        *operand = match take(operand) {
            // Cast to an interval, the way from here to 9999 would overflow.
            Expr::Cast(length) if has_type(&length.expr, &DURATION) => kernel(
                "duration_in_days",
                INTERVAL,
                vec![*length.expr],
                durations_in_days,
            ),
            length => kernel(
                "interval_in_days",
                INTERVAL,
                vec![length],
                intervals_in_days,
            ),
        };
    }
    let is_date = has_type(&expression, &DataType::Date32);
    match &mut expression {
        Expr::BinaryExpr(sum) if is_date && matches!(sum.op, Operator::Plus | Operator::Minus) => {
            for side in [&mut sum.left, &mut sum.right]
                .into_iter()
                .filter(|side| has_type(side, &INTERVAL))
            {
                **side = kernel("whole_days", INTERVAL, vec![take(side)], whole_days);
            }
        }
        // Arrow would count months.
        Expr::Cast(Cast {
            expr: length,
            field,
        }) if *field.data_type() == INTERVAL => {
            if let Some(number) = length
                .as_literal()
                .and_then(bare_number)
                .filter(|number| *number != 0.0)
            {
                return Err(lacks_unit(number));
            }
        }
        // DataFusion gives the whole seconds.
        Expr::ScalarFunction(call) if call.name() == "date_part" && is_epoch(&call.args[0]) => {
            if matches!(call.args[1].get_type(schema)?, DataType::Duration(_)) {
                let length = cast(call.args[1].clone(), DURATION);
                return Ok(kernel(
                    "seconds",
                    DataType::Float64,
                    vec![length],
                    |lengths| {
                        let lengths = lengths[0].as_primitive::<DurationMicrosecondType>();
                        Ok(Arc::new(lengths.unary::<_, Float64Type>(|microseconds| {
                            microseconds as f64 / 1e6
                        })))
                    },
                ));
            }
        }
        _ => {}
    }
    Ok(expression)
}

fn is_epoch(part: &Expr) -> bool {
    part.as_literal()
        .is_some_and(|name| name.to_string().eq_ignore_ascii_case("epoch"))
}

/// The one spelling of a length that has no months and less than a day of nanoseconds.
fn in_days(nanoseconds: i128) -> IntervalMonthDayNano {
    let day = i128::from(NANOSECONDS_IN_DAY);
    let days = nanoseconds
        .div_euclid(day)
        .clamp(i32::MIN.into(), i32::MAX.into());
    IntervalMonthDayNano::new(0, days as i32, nanoseconds.rem_euclid(day) as i64)
}

fn durations_in_days(lengths: &[ArrayRef]) -> Result<ArrayRef> {
    let lengths = lengths[0].as_primitive::<DurationMicrosecondType>();
    Ok(Arc::new(lengths.unary::<_, IntervalMonthDayNanoType>(
        |microseconds| in_days(i128::from(microseconds) * 1000),
    )))
}

/// A month counts 30 days, as in PostgreSQL and DuckDB.
fn intervals_in_days(lengths: &[ArrayRef]) -> Result<ArrayRef> {
    let lengths = lengths[0].as_primitive::<IntervalMonthDayNanoType>();
    Ok(Arc::new(lengths.unary::<_, IntervalMonthDayNanoType>(
        |length| {
            let days = i128::from(length.months) * 30 + i128::from(length.days);
            in_days(days * i128::from(NANOSECONDS_IN_DAY) + i128::from(length.nanoseconds))
        },
    )))
}

fn whole_days(lengths: &[ArrayRef]) -> Result<ArrayRef> {
    let mut each = lengths[0]
        .as_primitive::<IntervalMonthDayNanoType>()
        .iter()
        .flatten();
    if each.any(|length| length.nanoseconds % NANOSECONDS_IN_DAY != 0) {
        return exec_err!(
            "part of a day cannot be added to a date; write CAST(the date AS TIMESTAMP)"
        );
    }
    Ok(lengths[0].clone())
}
