//! Reading each row's time from the columns that hold it.

use arrow_array::types::{Date32Type, TimestampMicrosecondType};
use arrow_buffer::NullBuffer;
use jiff::civil::{Date, DateTime};
use jiff::{SignedDuration, Timestamp, tz::Offset};
use taxiway_sdk::arrow_schema::TimeUnit;
use taxiway_sdk::prelude::*;
use taxiway_sdk::{instant_type, type_name};

use crate::TzAdjust;
use crate::zone::Zone;

pub const SECOND: i64 = 1_000_000;
pub const HOUR: i64 = 3600 * SECOND;
pub const DAY: i64 = 24 * HOUR;
pub const WALL_CLOCK: DataType = DataType::Timestamp(TimeUnit::Microsecond, None);
const EPOCH: DateTime = DateTime::constant(1970, 1, 1, 0, 0, 0, 0);

/// One time for each row, in microseconds since 1970 on its own clock.
pub struct Times {
    pub values: Vec<i64>,
    pub nulls: Option<NullBuffer>,
}

/// The date and time that a value of [`Times`] stands for.
pub fn civil(time: i64) -> Result<DateTime> {
    let time = Timestamp::from_microsecond(time).map_err(|_| {
        Error::new("a time lies outside the years -9999 to 9999")
            .hint("set such values to null in a sql stage")
    })?;
    Ok(Offset::UTC.to_datetime(time))
}

/// The columns that hold the time.
pub enum Clock<'a> {
    Timestamp(&'a str),
    Date {
        date: &'a str,
        clock: &'a str,
    },
    Fields {
        date: &'a [String; 3],
        clock: &'a str,
    },
}

impl<'a> Clock<'a> {
    pub fn new(options: &'a TzAdjust) -> Result<Self> {
        let choice = "give either `timestamp`, or `date` with `clock`";
        match (&options.timestamp, &*options.date, &options.clock) {
            (Some(timestamp), [], None) => Ok(Self::Timestamp(timestamp)),
            (Some(_), ..) => Err(Error::new("the time is given in two ways").hint(choice).at_key("timestamp")),
            (None, [], None) => Err(Error::new("no column is named to take the time from").hint(choice)),
            (None, [], Some(_)) => Err(Error::new("`clock` needs a `date`").hint(choice).at_key("clock")),
            (None, _, None) => Err(Error::new("`date` needs a `clock`")
                .hint("name the column with the time of day; for midnight, give the date as `timestamp`")
                .at_key("date")),
            (None, [date], Some(clock)) => Ok(Self::Date { date, clock }),
            (None, date, Some(clock)) => date.try_into().map(|date| Self::Fields { date, clock }).map_err(|_| {
                Error::new(format!("`date` names {} columns", date.len()))
                    .hint("give one column of dates, or three: [year, month, day]")
                    .at("date")
            }),
        }
    }

    pub fn check(&self, input: &Schema, from: &Zone) -> Result<()> {
        let mut problems = Problems::default();
        let typed = |name: &str, wanted: &str, fits: &dyn Fn(&DataType) -> bool| {
            let found = column(input, name)?.data_type();
            if fits(found) {
                return Ok(found);
            }
            Err(Error::new(format!(
                "column `{name}` is of type {}, and {wanted} is needed",
                type_name(found)
            ))
            .hint("give it that type in the ingest stage, or cast it in a sql stage"))
        };
        let is_day = |found: &DataType| [DataType::Date32, WALL_CLOCK].contains(found);
        match *self {
            Self::Timestamp(name) => {
                let found = typed(name, "a timestamp", &|found| {
                    is_day(found) || *found == instant_type()
                });
                if problems.check(found.at("timestamp")) == Some(&instant_type()) && !from.is_zero()
                {
                    let error = Error::new(format!(
                        "column `{name}` holds instants, which are in UTC already"
                    ));
                    problems.push(error.hint("leave `from` out").at("from"));
                }
            }
            Self::Date { date, .. } => {
                drop(problems.check(typed(date, "a date", &is_day).at("date")))
            }
            Self::Fields { date, .. } => {
                for (index, name) in date.iter().enumerate() {
                    problems.check(numeric_column(input, name).at(index).at("date"));
                }
            }
        }
        if let Self::Date { clock, .. } | Self::Fields { clock, .. } = *self {
            let fits =
                |found: &DataType| *found == DataType::Utf8 || numeric_column(input, clock).is_ok();
            problems.check(typed(clock, "a number or a text", &fits).at("clock"));
        }
        problems.finish()
    }

    pub fn read(&self, batch: &RecordBatch) -> Result<Times> {
        let (mut days, clock) = match *self {
            Self::Timestamp(name) => return Ok(timestamps(&batch[name])),
            Self::Date { date, clock } => (midnights(&batch[date]), clock),
            Self::Fields { date, clock } => (from_fields(batch, date).at("date")?, clock),
        };
        let clock = times_of_day(batch, clock).at("clock")?;
        days.values
            .iter_mut()
            .zip(clock.values)
            .for_each(|(day, time)| *day = day.saturating_add(time));
        Ok(Times {
            values: days.values,
            nulls: NullBuffer::union(days.nulls.as_ref(), clock.nulls.as_ref()),
        })
    }
}

fn timestamps(array: &ArrayRef) -> Times {
    let values = match array.as_primitive_opt::<Date32Type>() {
        Some(dates) => dates
            .values()
            .iter()
            .map(|&days| i64::from(days).saturating_mul(DAY))
            .collect(),
        None => array
            .as_primitive::<TimestampMicrosecondType>()
            .values()
            .to_vec(),
    };
    Times {
        values,
        nulls: array.nulls().cloned(),
    }
}

fn midnights(array: &ArrayRef) -> Times {
    let mut times = timestamps(array);
    if *array.data_type() != DataType::Date32 {
        times
            .values
            .iter_mut()
            .for_each(|time| *time = time.saturating_sub(time.rem_euclid(DAY)));
    }
    times
}

fn from_fields(batch: &RecordBatch, names: &[String; 3]) -> Result<Times> {
    let [years, months, days] = [
        floats(batch, &names[0])?,
        floats(batch, &names[1])?,
        floats(batch, &names[2])?,
    ];
    let nulls = NullBuffer::union(
        NullBuffer::union(years.nulls(), months.nulls()).as_ref(),
        days.nulls(),
    );
    let mut values = vec![0; batch.num_rows()];
    // Neighbouring rows mostly share a date.
    let mut last = ([f64::NAN; 3], 0);
    for (row, value) in values.iter_mut().enumerate() {
        let fields @ [year, month, day] = [years.value(row), months.value(row), days.value(row)];
        if fields != last.0 && nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row)) {
            let whole = fields.iter().all(|&field| f64::from(field as i16) == field);
            let date = Date::new(year as i16, month as i8, day as i8).ok().filter(|_| whole).ok_or_else(|| {
                let [y, m, d] = names;
                Error::new(format!("{y} = {year}, {m} = {month}, {d} = {day} is not a date")).hint(
                    "check that the columns stand as [year, month, day], or set such values to null in a sql stage",
                )
            })?;
            let since: SignedDuration = date.duration_since(EPOCH.date());
            last = (fields, since.as_secs() * SECOND);
        }
        *value = last.1;
    }
    Ok(Times { values, nulls })
}

fn times_of_day(batch: &RecordBatch, name: &str) -> Result<Times> {
    let refuse = |value: String| {
        Error::new(format!("column `{name}` holds {value}, which is not a time of day"))
            .hint("a clock is HHMM or HH:MM, from 0000 to 2400; list the value under ingest's `nulls`, or mend it in a sql stage")
    };
    if let Some(texts) = batch[name].as_string_opt::<i32>() {
        let texts = texts
            .iter()
            .map(|text| text.map(str::trim).filter(|text| !text.is_empty()));
        let parse = |text: &str| parse_clock(text).ok_or_else(|| refuse(format!("{text:?}")));
        let times: Int64Array = texts
            .map(|text| text.map(parse).transpose())
            .collect::<Result<_>>()?;
        return Ok(Times {
            values: times.values().to_vec(),
            nulls: times.nulls().cloned(),
        });
    }
    let numbers = floats(batch, name)?;
    let mut values = vec![0; numbers.len()];
    for (row, (value, &number)) in values.iter_mut().zip(numbers.values()).enumerate() {
        let whole = number as u32;
        match time_of_day(whole / 100, whole % 100, 0).filter(|_| f64::from(whole) == number) {
            Some(time) => *value = time,
            None if numbers.is_null(row) => {}
            None => return Err(refuse(number.to_string())),
        }
    }
    Ok(Times {
        values,
        nulls: numbers.nulls().cloned(),
    })
}

fn parse_clock(text: &str) -> Option<i64> {
    let digits = |text: &str, fewest: usize, most: usize| {
        let plain =
            (fewest..=most).contains(&text.len()) && text.bytes().all(|byte| byte.is_ascii_digit());
        text.parse::<u32>().ok().filter(|_| plain)
    };
    let Some((hour, rest)) = text.split_once(':') else {
        return digits(text, 1, 4).and_then(|whole| time_of_day(whole / 100, whole % 100, 0));
    };
    let (minute, second) = rest.split_once(':').unwrap_or((rest, "00"));
    time_of_day(
        digits(hour, 1, 2)?,
        digits(minute, 2, 2)?,
        digits(second, 2, 2)?,
    )
}

fn time_of_day(hour: u32, minute: u32, second: u32) -> Option<i64> {
    let seconds = i64::from(hour) * 3600 + i64::from(minute * 60 + second);
    (minute < 60 && second < 60 && seconds <= DAY / SECOND).then(|| seconds * SECOND)
}
