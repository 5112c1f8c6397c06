//! Lengths of time, and dates that meet them.
//!
//! An interval has months, days and nanoseconds, and Arrow compares it field by field. The
//! difference of two times has only nanoseconds, so it would be less than one day however long it
//! was.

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
use datafusion::logical_expr::planner::{ExprPlanner, PlannerResult, RawBinaryExpr};
use datafusion::logical_expr::{
    Expr, ExprSchemable, Operator, WindowFrameBound, WindowFrameUnits, cast,
};
use datafusion::sql::sqlparser::ast::BinaryOperator;

use super::comparisons::compared_operands;
use crate::functions::kernel;

const INTERVAL: DataType = DataType::Interval(IntervalUnit::MonthDayNano);
const DURATION: DataType = DataType::Duration(TimeUnit::Microsecond);
const NANOSECONDS_IN_DAY: i64 = 86_400_000_000_000;
/// As in PostgreSQL and DuckDB, when intervals are compared.
const DAYS_IN_MONTH: i128 = 30;

/// Makes a date its midnight where it is given hours, or is subtracted with a time. That changes
/// the type of the result, so it is done while the query is read.
#[derive(Debug)]
pub(crate) struct DateAsMidnight;

impl ExprPlanner for DateAsMidnight {
    fn plan_binary_op(
        &self,
        mut sum: RawBinaryExpr,
        schema: &DFSchema,
    ) -> Result<PlannerResult<RawBinaryExpr>> {
        let is_sum = matches!(sum.op, BinaryOperator::Plus | BinaryOperator::Minus);
        if is_sum && (has_time_of_day(&sum.left, schema) || has_time_of_day(&sum.right, schema)) {
            for side in [&mut sum.left, &mut sum.right] {
                if has_type(side, &DataType::Date32, schema) {
                    *side = cast(take(side), DataType::Timestamp(TimeUnit::Microsecond, None));
                }
            }
        }
        Ok(PlannerResult::Original(sum))
    }
}

fn has_time_of_day(expression: &Expr, schema: &DFSchema) -> bool {
    if let Some(ScalarValue::IntervalMonthDayNano(Some(length))) = expression.as_literal() {
        return has_part_of_day(*length);
    }
    let found = expression.get_type(schema);
    matches!(found, Ok(DataType::Timestamp(..) | DataType::Duration(_)))
}

fn has_part_of_day(length: IntervalMonthDayNano) -> bool {
    length.nanoseconds % NANOSECONDS_IN_DAY != 0
}

fn has_type(expression: &Expr, wanted: &DataType, schema: &DFSchema) -> bool {
    let found = expression.get_type(schema);
    found.is_ok_and(|found| found == *wanted)
}

/// DataFusion would read the 7 of `RANGE 7 PRECEDING` as months. Here it counts days, as in
/// `day + 7`. This runs before type coercion, while a frame's bounds are text.
pub(super) fn give_range_a_unit(mut expression: Expr, schema: &DFSchema) -> Result<Expr> {
    if let Expr::WindowFunction(call) = &mut expression
        && call.params.window_frame.units == WindowFrameUnits::Range
        && let Some(key) = call.params.order_by.first()
    {
        let key_type = key.expr.get_type(schema)?;
        if key_type.is_temporal() {
            let frame = &mut call.params.window_frame;
            count_in_days(&mut frame.start_bound, &key_type)?;
            count_in_days(&mut frame.end_bound, &key_type)?;
        }
    }
    Ok(expression)
}

fn count_in_days(bound: &mut WindowFrameBound, key_type: &DataType) -> Result<()> {
    let (WindowFrameBound::Preceding(distance) | WindowFrameBound::Following(distance)) = bound
    else {
        return Ok(());
    };
    let Some(number) = bare_number(distance) else {
        return Ok(());
    };

    // Only a date has an obvious unit, but zero is the same in all.
    if *key_type != DataType::Date32 && number != 0.0 {
        return Err(lacks_unit(number));
    }
    *distance = format!("{number} days").into();
    Ok(())
}

fn bare_number(value: &ScalarValue) -> Option<f64> {
    let text = value.try_as_str().flatten()?;
    text.trim().parse().ok()
}

fn lacks_unit(number: f64) -> DataFusionError {
    plan_datafusion_err!(
        "{number} is a length of time with no unit\nwrite one, as in INTERVAL '{number} days'"
    )
}

/// This runs after type coercion, and before constants are computed.
pub(super) fn mend(mut expression: Expr, schema: &DFSchema) -> Result<Expr> {
    compare_in_days(&mut expression, schema);
    add_only_whole_days(&mut expression, schema);
    check_cast_has_unit(&expression)?;
    epoch_with_fraction(expression, schema)
}

/// Brings each interval that is compared into the one form in which its fields order it rightly.
fn compare_in_days(expression: &mut Expr, schema: &DFSchema) {
    for operand in compared_operands(expression) {
        if !has_type(operand, &INTERVAL, schema) {
            continue;
        }
        *operand = match take(operand) {
            // Cast to an interval, the way from here to 9999 would overflow.
            Expr::Cast(length) if has_type(&length.expr, &DURATION, schema) => {
                let arguments = vec![*length.expr];
                kernel("duration_in_days", INTERVAL, arguments, durations_in_days)
            }
            length => {
                let arguments = vec![length];
                kernel("interval_in_days", INTERVAL, arguments, intervals_in_days)
            }
        };
    }
}

fn durations_in_days(arguments: &[ArrayRef]) -> Result<ArrayRef> {
    let durations = arguments[0].as_primitive::<DurationMicrosecondType>();
    let converted = durations.unary::<_, IntervalMonthDayNanoType>(|microseconds| {
        in_days(i128::from(microseconds) * 1000)
    });
    Ok(Arc::new(converted))
}

fn intervals_in_days(arguments: &[ArrayRef]) -> Result<ArrayRef> {
    let intervals = arguments[0].as_primitive::<IntervalMonthDayNanoType>();
    let converted = intervals.unary::<_, IntervalMonthDayNanoType>(|length| {
        let days = i128::from(length.months) * DAYS_IN_MONTH + i128::from(length.days);
        in_days(days * i128::from(NANOSECONDS_IN_DAY) + i128::from(length.nanoseconds))
    });
    Ok(Arc::new(converted))
}

/// The one form of a length that has no months and less than a day of nanoseconds.
fn in_days(nanoseconds: i128) -> IntervalMonthDayNano {
    let day = i128::from(NANOSECONDS_IN_DAY);
    let days = nanoseconds.div_euclid(day);
    let rest = nanoseconds.rem_euclid(day);

    let days = days.clamp(i32::MIN.into(), i32::MAX.into());
    IntervalMonthDayNano::new(0, days as i32, rest as i64)
}

/// A sum that gives a date has no room for hours. [`DateAsMidnight`] sees only those in literals.
fn add_only_whole_days(expression: &mut Expr, schema: &DFSchema) {
    if has_type(expression, &DataType::Date32, schema)
        && let Expr::BinaryExpr(sum) = expression
        && matches!(sum.op, Operator::Plus | Operator::Minus)
    {
        for side in [&mut sum.left, &mut sum.right] {
            if has_type(side, &INTERVAL, schema) {
                **side = kernel("whole_days", INTERVAL, vec![take(side)], refuse_part_of_day);
            }
        }
    }
}

fn refuse_part_of_day(arguments: &[ArrayRef]) -> Result<ArrayRef> {
    let intervals = arguments[0].as_primitive::<IntervalMonthDayNanoType>();
    if intervals.iter().flatten().any(has_part_of_day) {
        return exec_err!(
            "part of a day cannot be added to a date; write CAST(the date AS TIMESTAMP)"
        );
    }
    Ok(arguments[0].clone())
}

/// In `CAST('7' AS INTERVAL)`, Arrow would count months.
fn check_cast_has_unit(expression: &Expr) -> Result<()> {
    if let Expr::Cast(cast) = expression
        && *cast.field.data_type() == INTERVAL
        && let Some(number) = cast.expr.as_literal().and_then(bare_number)
        && number != 0.0
    {
        return Err(lacks_unit(number));
    }
    Ok(())
}

/// As the `epoch` of a duration, DataFusion gives only the whole seconds.
fn epoch_with_fraction(expression: Expr, schema: &DFSchema) -> Result<Expr> {
    if let Expr::ScalarFunction(call) = &expression
        && call.name() == "date_part"
        && is_epoch(&call.args[0])
        && let DataType::Duration(_) = call.args[1].get_type(schema)?
    {
        let arguments = vec![cast(call.args[1].clone(), DURATION)];
        return Ok(kernel("seconds", DataType::Float64, arguments, in_seconds));
    }
    Ok(expression)
}

fn is_epoch(part: &Expr) -> bool {
    part.as_literal()
        .is_some_and(|name| name.to_string().eq_ignore_ascii_case("epoch"))
}

fn in_seconds(arguments: &[ArrayRef]) -> Result<ArrayRef> {
    let durations = arguments[0].as_primitive::<DurationMicrosecondType>();
    let seconds = durations.unary::<_, Float64Type>(|microseconds| microseconds as f64 / 1e6);
    Ok(Arc::new(seconds))
}
