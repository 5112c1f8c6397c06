//! A batch's times as plain integers, and the columns that are made of them.

use arrow_array::{Int8Array, Int16Array, TimestampMicrosecondArray};
use arrow_buffer::NullBuffer;
use jiff::Timestamp;
use jiff::civil::{Date, DateTime};
use jiff::tz::Offset;
use taxiway_sdk::arrow_schema::TimeUnit;
use taxiway_sdk::prelude::*;

/// Times and offsets are in microseconds, the unit of Taxiway's timestamps.
pub const SECOND: i64 = 1_000_000;
pub const HOUR: i64 = 3600 * SECOND;
pub const DAY: i64 = 24 * HOUR;

/// The type of a time that has no zone.
pub const WALL_CLOCK: DataType = DataType::Timestamp(TimeUnit::Microsecond, None);

/// What [`Times::part_columns`] makes: the end of each column's name, and its type.
pub const PART_COLUMNS: [(&str, DataType); 4] = [
    ("Year", DataType::Int16),
    ("Month", DataType::Int8),
    ("Day", DataType::Int8),
    ("Hour", DataType::Int8),
];

/// One time for each row, in microseconds since 1970 on its own clock.
pub struct Times {
    pub values: Vec<i64>,
    pub nulls: Option<NullBuffer>,
}

impl Times {
    /// The times as instants if `is_utc`, and otherwise as wall-clock timestamps.
    pub fn column(&self, is_utc: bool) -> ArrayRef {
        let times = TimestampMicrosecondArray::new(self.values.clone().into(), self.nulls.clone());
        Arc::new(times.with_timezone_opt(is_utc.then_some("UTC")))
    }

    pub fn part_columns(&self) -> Result<[ArrayRef; 4]> {
        let rows = self.values.len();
        let mut years = vec![0; rows];
        let mut months = vec![0; rows];
        let mut days = vec![0; rows];
        let mut hours = vec![0; rows];

        // Neighbouring rows mostly share a date, so the calendar is asked only when it changes.
        let mut date = Date::ZERO;
        let mut times_of_date = 0..0;
        for (row, &time) in self.values.iter().enumerate() {
            if !times_of_date.contains(&time) {
                date = civil(time)?.date();
                let midnight = round_down(time, DAY);
                times_of_date = midnight..midnight + DAY;
            }
            years[row] = date.year();
            months[row] = date.month();
            days[row] = date.day();
            let since_midnight = (time - times_of_date.start) as u64;
            hours[row] = (since_midnight / HOUR as u64) as i8;
        }

        Ok([
            Arc::new(Int16Array::new(years.into(), self.nulls.clone())),
            Arc::new(Int8Array::new(months.into(), self.nulls.clone())),
            Arc::new(Int8Array::new(days.into(), self.nulls.clone())),
            Arc::new(Int8Array::new(hours.into(), self.nulls.clone())),
        ])
    }
}

/// The date and time that a value of [`Times`] stands for.
pub fn civil(time: i64) -> Result<DateTime> {
    let Ok(timestamp) = Timestamp::from_microsecond(time) else {
        let error = Error::new("a time lies outside the years -9999 to 9999");
        return Err(error.hint("set such values to null in a sql stage"));
    };
    Ok(Offset::UTC.to_datetime(timestamp))
}

/// The last multiple of `unit` at or before `time`, before 1970 too.
#[inline]
pub fn round_down(time: i64, unit: i64) -> i64 {
    time.saturating_sub(time.rem_euclid(unit))
}
