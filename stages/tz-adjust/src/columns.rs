//! Reading each row's time from the columns that hold it.

use arrow_array::types::{Date32Type, TimestampMicrosecondType};
use arrow_buffer::NullBuffer;
use jiff::civil::Date;
use taxiway_sdk::prelude::*;
use taxiway_sdk::{instant_type, type_name};

use crate::clock::times_of_day;
use crate::times::{DAY, SECOND, Times, WALL_CLOCK, round_down};
use crate::zone::Zone;

const EPOCH: Date = Date::constant(1970, 1, 1);

/// The options `timestamp`, `date` and `clock`, in one of the ways that they go together.
pub enum TimeColumns<'a> {
    Timestamp(&'a str),
    Date {
        date: &'a str,
        clock: &'a str,
    },
    YearMonthDay {
        date: &'a [String; 3],
        clock: &'a str,
    },
}

impl<'a> TimeColumns<'a> {
    pub fn new(
        timestamp: Option<&'a str>,
        date: &'a [String],
        clock: Option<&'a str>,
    ) -> Result<Self> {
        let refuse =
            |message| Error::new(message).hint("give either `timestamp`, or `date` with `clock`");
        match (timestamp, date, clock) {
            (Some(timestamp), [], None) => Ok(Self::Timestamp(timestamp)),
            (Some(_), ..) => Err(refuse("the time is given in two ways").at_key("timestamp")),
            (None, [], None) => Err(refuse("no column is named to take the time from")),
            (None, [], Some(_)) => Err(refuse("`clock` needs a `date`").at_key("clock")),
            (None, _, None) => {
                let hint = "name the column with the time of day; for midnight, give the date as \
                            `timestamp`";
                let error = Error::new("`date` needs a `clock`").hint(hint);
                Err(error.at_key("date"))
            }
            (None, date, Some(clock)) => Self::with_clock(date, clock).at("date"),
        }
    }

    fn with_clock(date: &'a [String], clock: &'a str) -> Result<Self> {
        if let [date] = date {
            return Ok(Self::Date { date, clock });
        }
        if let Ok(date) = date.try_into() {
            return Ok(Self::YearMonthDay { date, clock });
        }
        let error = Error::new(format!("`date` names {} columns", date.len()));
        Err(error.hint("give one column of dates, or three: [year, month, day]"))
    }

    /// Checks that the input has these columns, in types that can be read.
    pub fn check(&self, input: &Schema, from: &Zone) -> Result<()> {
        let mut problems = Problems::default();
        match *self {
            Self::Timestamp(name) => {
                problems.check(check_timestamp(input, name, from));
            }
            Self::Date { date, clock } => {
                problems.check(check_date(input, date).at("date"));
                problems.check(check_clock(input, clock).at("clock"));
            }
            Self::YearMonthDay { date, clock } => {
                for (index, name) in date.iter().enumerate() {
                    problems.check(numeric_column(input, name).at(index).at("date"));
                }
                problems.check(check_clock(input, clock).at("clock"));
            }
        }
        problems.finish()
    }

    pub fn read(&self, batch: &RecordBatch) -> Result<Times> {
        let (mut times, clock) = match *self {
            Self::Timestamp(name) => return Ok(timestamps(&batch[name])),
            Self::Date { date, clock } => (midnights(&batch[date]), clock),
            Self::YearMonthDay { date, clock } => {
                (midnights_from_numbers(batch, date).at("date")?, clock)
            }
        };

        let clock = times_of_day(batch, clock).at("clock")?;
        for (time, since_midnight) in times.values.iter_mut().zip(clock.values) {
            *time = time.saturating_add(since_midnight);
        }
        times.nulls = NullBuffer::union(times.nulls.as_ref(), clock.nulls.as_ref());
        Ok(times)
    }
}

fn check_timestamp(input: &Schema, name: &str, from: &Zone) -> Result<()> {
    let found = column(input, name).at("timestamp")?.data_type();
    let holds_instants = *found == instant_type();
    if !holds_instants && !is_local(found) {
        return Err(wrong_type(name, found, "a timestamp").at("timestamp"));
    }
    if holds_instants && !from.has_zero_offset() {
        let message = format!("column `{name}` holds instants, which are in UTC already");
        return Err(Error::new(message).hint("leave `from` out").at("from"));
    }
    Ok(())
}

fn check_date(input: &Schema, name: &str) -> Result<()> {
    let found = column(input, name)?.data_type();
    if is_local(found) {
        return Ok(());
    }
    Err(wrong_type(name, found, "a date"))
}

fn check_clock(input: &Schema, name: &str) -> Result<()> {
    let found = column(input, name)?.data_type();
    if *found == DataType::Utf8 || numeric_column(input, name).is_ok() {
        return Ok(());
    }
    Err(wrong_type(name, found, "a number or a text"))
}

/// Whether it is a date or a time that belongs to no zone.
fn is_local(data_type: &DataType) -> bool {
    [DataType::Date32, WALL_CLOCK].contains(data_type)
}

fn wrong_type(name: &str, found: &DataType, wanted: &str) -> Error {
    let found = type_name(found);
    let message = format!("column `{name}` is of type {found}, and {wanted} is needed");
    Error::new(message).hint("give it that type in the ingest stage, or cast it in a sql stage")
}

/// Reads timestamps, or dates as their midnights.
fn timestamps(array: &ArrayRef) -> Times {
    let values = if let Some(dates) = array.as_primitive_opt::<Date32Type>() {
        let midnight = |&days: &i32| i64::from(days).saturating_mul(DAY);
        dates.values().iter().map(midnight).collect()
    } else {
        let times = array.as_primitive::<TimestampMicrosecondType>();
        times.values().to_vec()
    };
    Times {
        values,
        nulls: array.nulls().cloned(),
    }
}

/// Like [`timestamps`], without any time of day.
fn midnights(array: &ArrayRef) -> Times {
    let mut times = timestamps(array);
    if *array.data_type() != DataType::Date32 {
        for time in &mut times.values {
            *time = round_down(*time, DAY);
        }
    }
    times
}

/// Reads the columns of the year, the month and the day.
fn midnights_from_numbers(batch: &RecordBatch, names: &[String; 3]) -> Result<Times> {
    let years = floats(batch, &names[0])?;
    let months = floats(batch, &names[1])?;
    let days = floats(batch, &names[2])?;
    let nulls = NullBuffer::union(years.nulls(), months.nulls());
    let nulls = NullBuffer::union(nulls.as_ref(), days.nulls());
    let is_valid = |row| nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row));

    // Neighbouring rows mostly share a date, so the calendar is asked only when it changes.
    // NaN equals nothing, so the first row counts as a change.
    let mut last_numbers = [f64::NAN; 3];
    let mut last_midnight = 0;
    let mut values = vec![0; batch.num_rows()];
    for (row, value) in values.iter_mut().enumerate() {
        let numbers = [years.value(row), months.value(row), days.value(row)];
        if numbers != last_numbers && is_valid(row) {
            let date = date_of(numbers).ok_or_else(|| not_a_date(names, numbers))?;
            last_midnight = date.duration_since(EPOCH).as_secs() * SECOND;
            last_numbers = numbers;
        }
        *value = last_midnight;
    }
    Ok(Times { values, nulls })
}

fn date_of(numbers: [f64; 3]) -> Option<Date> {
    // A cast drops a fraction and saturates, so it must give the same number back.
    let is_whole = |number: f64| f64::from(number as i16) == number;
    if !numbers.into_iter().all(is_whole) {
        return None;
    }
    let [year, month, day] = numbers;
    Date::new(year as i16, month as i8, day as i8).ok()
}

fn not_a_date(names: &[String; 3], numbers: [f64; 3]) -> Error {
    let [year_name, month_name, day_name] = names;
    let [year, month, day] = numbers;
    let message =
        format!("{year_name} = {year}, {month_name} = {month}, {day_name} = {day} is not a date");
    let hint = "check that the columns stand as [year, month, day], or set such values to null in \
                a sql stage";
    Error::new(message).hint(hint)
}
