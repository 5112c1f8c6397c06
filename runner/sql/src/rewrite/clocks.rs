//! Quicker forms of the commonest steps on times. They change no result.
//!
//! Arrow takes each time apart into a calendar date for these, at some 15 ns a row. On a clock
//! without summer time they are a sum or a division.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::{Date32Type, Int32Type, TimestampMicrosecondType};
use arrow_array::{ArrayRef, TimestampMicrosecondArray};
use arrow_schema::{DataType, TimeUnit};
use datafusion::arrow::compute::kernels::numeric::{add_wrapping, sub_wrapping};
use datafusion::arrow::compute::{CastOptions, DatePart, cast_with_options, date_part};
use datafusion::common::{DFSchema, ScalarValue};
use datafusion::error::Result;
use datafusion::logical_expr::{BinaryExpr, Expr, ExprSchemable, Operator};

use crate::functions::kernel;

const MINUTE: i64 = 60_000_000;
const HOUR: i64 = 60 * MINUTE;
const DAY: i64 = 24 * HOUR;
/// About 73,000 years. Arrow's calendar reaches more than twice as far, so it takes any such time,
/// also when it is moved by such a length. What it does beyond is left to it.
const NEAR: i64 = 1 << 61;

pub(super) fn without_calendar(expression: Expr, schema: &DFSchema) -> Result<Expr> {
    let quicker = match &expression {
        Expr::BinaryExpr(sum) if has_plain_clock(&sum.left, schema) => {
            moved(sum, expression.get_type(schema)?)
        }
        Expr::ScalarFunction(call) if call.name() == "date_part" => match &call.args[..] {
            [part, time] if has_plain_clock(time, schema) => part_of_day(part, time),
            _ => None,
        },
        Expr::Cast(cast) if has_plain_clock(&cast.expr, schema) => {
            let arguments = vec![*cast.expr.clone()];
            let is_to_date = *cast.field.data_type() == DataType::Date32;
            is_to_date.then(|| kernel("date_of", DataType::Date32, arguments, dates))
        }
        _ => None,
    };
    Ok(quicker.unwrap_or(expression))
}

/// Whether it is a time in microseconds whose days all have 24 hours.
fn has_plain_clock(time: &Expr, schema: &DFSchema) -> bool {
    match time.get_type(schema) {
        Ok(DataType::Timestamp(TimeUnit::Microsecond, zone)) => {
            zone.is_none_or(|zone| &*zone == "UTC")
        }
        _ => false,
    }
}

/// The times, unless one is far. That includes what lies beneath the nulls.
fn near_times(array: &ArrayRef) -> Option<&TimestampMicrosecondArray> {
    let times = array.as_primitive::<TimestampMicrosecondType>();
    let is_far = |time: &i64| !(-NEAR..NEAR).contains(time);
    // With no early exit, this is vectorised.
    let far_times = times.values().iter().filter(|time| is_far(time)).count();
    (far_times == 0).then_some(times)
}

/// A time plus or minus a constant length that has no months.
fn moved(sum: &BinaryExpr, result: DataType) -> Option<Expr> {
    let constant = sum.right.as_literal()?.clone();
    let ScalarValue::IntervalMonthDayNano(Some(length)) = constant else {
        return None;
    };
    if length.months != 0 || length.nanoseconds % 1000 != 0 {
        return None;
    }
    let days = i64::from(length.days).checked_mul(DAY)?;
    let microseconds = days.checked_add(length.nanoseconds / 1000)?;
    let is_sum = matches!(sum.op, Operator::Plus | Operator::Minus);
    if !is_sum || !(-NEAR..NEAR).contains(&microseconds) {
        return None;
    }
    let is_plus = sum.op == Operator::Plus;
    let shift = if is_plus { microseconds } else { -microseconds };
    let by_calendar = if is_plus { add_wrapping } else { sub_wrapping };

    let compute = move |arguments: &[ArrayRef]| -> Result<ArrayRef> {
        let Some(times) = near_times(&arguments[0]) else {
            return Ok(by_calendar(&arguments[0], &constant.to_scalar()?)?);
        };
        let moved = times.unary::<_, TimestampMicrosecondType>(|time| time + shift);
        Ok(Arc::new(
            moved.with_data_type(arguments[0].data_type().clone()),
        ))
    };
    let name = format!("moved_by({shift})");
    Some(kernel(name, result, vec![*sum.left.clone()], compute))
}

fn part_of_day(part: &Expr, time: &Expr) -> Option<Expr> {
    let name = part.as_literal()?.try_as_str()??.to_ascii_lowercase();
    let arguments = vec![time.clone()];
    Some(match name.as_str() {
        "hour" => kernel("hour_of", DataType::Int32, arguments, |arguments| {
            counts::<DAY, HOUR>(&arguments[0], DatePart::Hour)
        }),
        "minute" => kernel("minute_of", DataType::Int32, arguments, |arguments| {
            counts::<HOUR, MINUTE>(&arguments[0], DatePart::Minute)
        }),
        _ => return None,
    })
}

/// The whole `UNIT`s since each time's `PERIOD` began.
fn counts<const PERIOD: i64, const UNIT: i64>(
    array: &ArrayRef,
    part: DatePart,
) -> Result<ArrayRef> {
    let Some(times) = near_times(array) else {
        return Ok(date_part(array, part)?);
    };
    let count = |time: i64| (time.rem_euclid(PERIOD) / UNIT) as i32;
    Ok(Arc::new(times.unary::<_, Int32Type>(count)))
}

fn dates(arguments: &[ArrayRef]) -> Result<ArrayRef> {
    let Some(times) = near_times(&arguments[0]) else {
        let exact = CastOptions {
            safe: false,
            ..CastOptions::default()
        };
        return Ok(cast_with_options(&arguments[0], &DataType::Date32, &exact)?);
    };
    let day = |time: i64| time.div_euclid(DAY) as i32;
    Ok(Arc::new(times.unary::<_, Date32Type>(day)))
}
