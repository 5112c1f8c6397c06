//! The cell that holds a value exactly, or the reason why there is none.

use std::ops::RangeInclusive;

use arrow_array::types::*;
use taxiway_sdk::arrow_schema::TimeUnit;
use taxiway_sdk::prelude::*;

use super::text::{has_json_form, value_text};

/// Excel keeps this many digits of a number, and puts zeros for the rest.
const MAX_DIGITS: usize = 15;
const MILLIS_PER_DAY: i64 = 86_400_000;
/// A sheet counts days, and 1970-01-01 is this one.
const UNIX_EPOCH_DAY: i64 = 25_569;
/// From 1900-03-01 to 9999-12-31. Excel has a 29 February 1900 and other programs do not, so they
/// disagree on earlier days.
const SHEET_DAYS: RangeInclusive<i64> = 61..=2_958_465;

pub enum Cell {
    Bool(bool),
    Number(f64),
    /// A date or a time, as the sheet counts it.
    Time {
        millis: i64,
    },
    /// The value is a text.
    Text,
    /// The value is not a text, and only a text can hold it.
    Misfit(Misfit),
}

/// Why a sheet has no cell of its own for a value.
#[derive(Clone, Copy, PartialEq, Deserialize, Serialize)]
pub enum Misfit {
    TooManyDigits,
    FloatOutOfRange,
    DateOutOfRange,
    TooFineTime,
    Nested,
    OtherType,
}

impl Misfit {
    /// Whether the whole column becomes text. Such values are the column's usual ones, and half a
    /// column of text would neither sort nor match. A NaN or a year 1 is only a stray.
    pub fn covers_column(self) -> bool {
        !matches!(self, Self::FloatOutOfRange | Self::DateOutOfRange)
    }
}

/// The cell for the value in `row`, which is not null.
pub fn cell_of(array: &dyn Array, row: usize) -> Result<Cell> {
    use TimeUnit::*;
    Ok(match array.data_type() {
        DataType::Utf8 | DataType::LargeUtf8 | DataType::Utf8View => Cell::Text,
        DataType::Boolean => Cell::Bool(array.as_boolean().value(row)),
        DataType::Int8 => whole_cell(value::<Int8Type>(array, row).into()),
        DataType::Int16 => whole_cell(value::<Int16Type>(array, row).into()),
        DataType::Int32 => whole_cell(value::<Int32Type>(array, row).into()),
        DataType::Int64 => whole_cell(value::<Int64Type>(array, row)),
        DataType::Float64 => float_cell(value::<Float64Type>(array, row)),
        // Widened as it is, 0.1 would show as 0.100000001490116.
        DataType::Float16 | DataType::Float32 => float_cell(value_text(array, row)?.parse()?),
        other if other.is_numeric() => decimal_cell(&value_text(array, row)?)?,

        DataType::Date32 => {
            let days = i64::from(value::<Date32Type>(array, row));
            date_cell(days * MILLIS_PER_DAY)
        }
        DataType::Date64 => date_cell(value::<Date64Type>(array, row)),
        DataType::Timestamp(unit, _) => {
            let ticks = match unit {
                Second => value::<TimestampSecondType>(array, row),
                Millisecond => value::<TimestampMillisecondType>(array, row),
                Microsecond => value::<TimestampMicrosecondType>(array, row),
                Nanosecond => value::<TimestampNanosecondType>(array, row),
            };
            whole_millis(ticks, *unit).map_or(Cell::Misfit(Misfit::TooFineTime), date_cell)
        }
        DataType::Time32(unit) | DataType::Time64(unit) => {
            let ticks = match unit {
                Second => value::<Time32SecondType>(array, row).into(),
                Millisecond => value::<Time32MillisecondType>(array, row).into(),
                Microsecond => value::<Time64MicrosecondType>(array, row),
                Nanosecond => value::<Time64NanosecondType>(array, row),
            };
            match whole_millis(ticks, *unit) {
                Some(millis) => Cell::Time { millis },
                None => Cell::Misfit(Misfit::TooFineTime),
            }
        }

        other if has_json_form(other) => Cell::Misfit(Misfit::Nested),
        _ => Cell::Misfit(Misfit::OtherType),
    })
}

/// The number that a sheet stores for a [`Cell::Time`].
pub fn days(millis: i64) -> f64 {
    millis as f64 / MILLIS_PER_DAY as f64
}

fn value<T: ArrowPrimitiveType>(array: &dyn Array, row: usize) -> T::Native {
    array.as_primitive::<T>().value(row)
}

fn whole_cell(number: i64) -> Cell {
    if number.unsigned_abs() < 10_u64.pow(MAX_DIGITS as u32) {
        Cell::Number(number as f64)
    } else {
        Cell::Misfit(Misfit::TooManyDigits)
    }
}

fn float_cell(number: f64) -> Cell {
    // Excel has no NaN and no infinity, and reads a subnormal number as 0.
    if number.is_normal() || number == 0.0 {
        Cell::Number(number)
    } else {
        Cell::Misfit(Misfit::FloatOutOfRange)
    }
}

fn decimal_cell(text: &str) -> Result<Cell> {
    let (whole, fraction) = text.split_once('.').unwrap_or((text, ""));
    let digits = [whole, fraction.trim_end_matches('0')].concat();
    if digits.trim_start_matches(['-', '0']).len() > MAX_DIGITS {
        return Ok(Cell::Misfit(Misfit::TooManyDigits));
    }
    Ok(Cell::Number(text.parse()?))
}

/// `None` if that would drop a digit. A spreadsheet rounds times to the millisecond.
fn whole_millis(ticks: i64, unit: TimeUnit) -> Option<i64> {
    let ticks_per_milli = match unit {
        TimeUnit::Second => return Some(ticks.saturating_mul(1000)),
        TimeUnit::Millisecond => 1,
        TimeUnit::Microsecond => 1000,
        TimeUnit::Nanosecond => 1_000_000,
    };
    (ticks % ticks_per_milli == 0).then_some(ticks / ticks_per_milli)
}

fn date_cell(unix_millis: i64) -> Cell {
    let millis = unix_millis.saturating_add(UNIX_EPOCH_DAY * MILLIS_PER_DAY);
    if SHEET_DAYS.contains(&millis.div_euclid(MILLIS_PER_DAY)) {
        Cell::Time { millis }
    } else {
        Cell::Misfit(Misfit::DateOutOfRange)
    }
}
