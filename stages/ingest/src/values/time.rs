//! Dates and times in all their spellings.

use chrono::format::{Item, Parsed, StrftimeItems};
use chrono::{Datelike, Timelike};
use taxiway_sdk::prelude::*;

use super::{Bad, Votes};

pub const DAY_MICROS: i64 = 86_400_000_000;
const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];

/// Which comes first in a date such as `01/02/2020`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Order {
    DayFirst,
    MonthFirst,
    /// Nothing has shown it, so each date must be clear by itself.
    Unknown,
    /// The column has both, so none of its dates can be trusted.
    Mixed,
}

impl Order {
    pub fn of(votes: Votes) -> Self {
        match (votes.first, votes.second) {
            (0, 0) => Self::Unknown,
            (_, 0) => Self::DayFirst,
            (0, _) => Self::MonthFirst,
            _ => Self::Mixed,
        }
    }
}

/// Counts a date that is valid in one order only.
pub fn vote(text: &str, votes: &mut Votes) {
    let (day, month) = (
        parse(text, Order::DayFirst).is_ok(),
        parse(text, Order::MonthFirst).is_ok(),
    );
    votes.first += usize::from(day && !month);
    votes.second += usize::from(month && !day);
}

/// A date, perhaps with a time of day and an offset from UTC.
#[derive(Debug, Default, PartialEq)]
pub struct Moment {
    pub days: i32,
    pub nanos: Option<i64>,
    pub offset_seconds: Option<i32>,
}

/// The day's number, if there is such a day.
#[inline]
pub fn days_since_epoch(year: u32, month: u32, day: u32) -> Option<i32> {
    const BEFORE: [u32; 13] = [0, 31, 59, 90, 120, 151, 181, 212, 243, 273, 304, 334, 365];
    if !(1..=12).contains(&month) || !(1..=9999).contains(&year) {
        return None;
    }
    let is_leap = year.is_multiple_of(4) && (!year.is_multiple_of(100) || year.is_multiple_of(400));
    let before = |months: u32| BEFORE[months as usize] + u32::from(is_leap && months >= 2);
    let past = year - 1;
    let days = past * 365 + past / 4 - past / 100 + past / 400 + before(month - 1) + day;
    (day >= 1 && day <= before(month) - before(month - 1)).then_some(days as i32 - 719_163)
}

/// Reads a date or a timestamp in one of the usual spellings.
pub fn parse(text: &str, order: Order) -> Result<Moment, Bad> {
    let mut rest = Rest(text);
    let date = rest.date().ok_or(Bad::Time)?;
    let (nanos, offset_seconds) = if rest.0.is_empty() {
        (None, None)
    } else {
        rest.clock().ok_or(Bad::Time)?
    };
    let days = match date {
        Date::Clear(year, month, day) => days_since_epoch(year, month, day),
        Date::YearLast(first, second, year) => {
            match (
                order,
                days_since_epoch(year, second, first),
                days_since_epoch(year, first, second),
            ) {
                (Order::DayFirst, days, _) | (Order::MonthFirst, _, days) => days,
                (_, one, other) if one == other => one,
                (Order::Unknown, days, None) | (Order::Unknown, None, days) => days,
                _ => return Err(Bad::DayOrMonth),
            }
        }
    };
    Ok(Moment {
        days: days.ok_or(Bad::Time)?,
        nanos,
        offset_seconds,
    })
}

enum Date {
    Clear(u32, u32, u32),
    YearLast(u32, u32, u32),
}

/// The text that is yet to be read.
struct Rest<'a>(&'a str);

impl<'a> Rest<'a> {
    fn run(&mut self, belongs: impl Fn(&u8) -> bool) -> &'a str {
        let (run, rest) = self.0.split_at(self.0.bytes().take_while(belongs).count());
        self.0 = rest;
        run
    }

    fn number(&mut self, digits: std::ops::RangeInclusive<usize>) -> Option<u32> {
        Some(self.run(u8::is_ascii_digit))
            .filter(|run| digits.contains(&run.len()))?
            .parse()
            .ok()
    }

    fn take(&mut self, word: &str) -> bool {
        let found = self
            .0
            .get(..word.len())
            .is_some_and(|start| start.eq_ignore_ascii_case(word));
        self.0 = if found { &self.0[word.len()..] } else { self.0 };
        found
    }

    fn pass(&mut self, characters: &[u8]) {
        self.run(|byte| characters.contains(byte));
    }

    fn month_name(&mut self) -> Option<u32> {
        let name = self.run(u8::is_ascii_alphabetic).to_ascii_lowercase();
        self.pass(b" -/.,");
        MONTHS
            .iter()
            .position(|month| name.len() >= 3 && month.starts_with(&name))
            .map(|index| index as u32 + 1)
    }

    fn at_letter(&self) -> bool {
        self.0.starts_with(|c: char| c.is_ascii_alphabetic())
    }

    fn date(&mut self) -> Option<Date> {
        if ["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
            .iter()
            .any(|weekday| self.take(weekday))
        {
            self.run(u8::is_ascii_alphabetic);
            self.pass(b" ,");
        }
        if self.at_letter() {
            let (month, day) = (self.month_name()?, self.number(1..=2)?);
            self.pass(b" -/,");
            return Some(Date::Clear(self.number(4..=4)?, month, day));
        }
        let digits = self.run(u8::is_ascii_digit);
        let first: u32 = digits.parse().ok()?;
        if digits.len() == 8 {
            return Some(Date::Clear(first / 10_000, first / 100 % 100, first % 100));
        }
        let separator = ["-", "/", ".", " "]
            .into_iter()
            .find(|separator| self.take(separator));
        match (digits.len(), self.at_letter()) {
            (4, true) => Some(Date::Clear(first, self.month_name()?, self.number(1..=2)?)),
            (1 | 2, true) => self
                .month_name()
                .and_then(|month| Some(Date::Clear(self.number(4..=4)?, month, first))),
            (1 | 2 | 4, false) => {
                let second = self.number(1..=2)?;
                separator.filter(|separator| *separator != " " && self.take(separator))?;
                Some(match digits.len() {
                    4 => Date::Clear(first, second, self.number(1..=2)?),
                    _ => Date::YearLast(first, second, self.number(4..=4)?),
                })
            }
            _ => None,
        }
    }

    /// The nanoseconds since midnight and the offset, which must be all that is left.
    fn clock(&mut self) -> Option<(Option<i64>, Option<i32>)> {
        if !self.take("T") {
            self.pass(b" ,");
        }
        let digits = self.run(u8::is_ascii_digit);
        let first: u32 = digits.parse().ok()?;
        let (mut hour, minute, second) = match digits.len() {
            1 | 2 if self.take(":") => (
                first,
                self.number(2..=2)?,
                if self.take(":") {
                    self.number(2..=2)?
                } else {
                    0
                },
            ),
            6 => (first / 10_000, first / 100 % 100, first % 100),
            _ => return None,
        };
        let mut nanos = 0;
        if self.take(".") || self.take(",") {
            let fraction =
                Some(self.run(u8::is_ascii_digit)).filter(|run| (1..=9).contains(&run.len()))?;
            nanos = fraction.parse::<i64>().ok()? * 10_i64.pow(9 - fraction.len() as u32);
        }
        self.0 = self.0.trim_start();
        if let Some(half) = ["am", "pm"].iter().position(|half| self.take(half)) {
            hour = (1..=12)
                .contains(&hour)
                .then_some(hour % 12 + 12 * half as u32)?;
        }
        let nanos = i64::from(hour * 3600 + minute * 60 + second) * 1_000_000_000 + nanos;
        let offset = self.offset()?;
        (minute < 60 && second < 60 && nanos <= DAY_MICROS * 1000 && self.0.is_empty())
            .then_some((Some(nanos), offset))
    }

    fn offset(&mut self) -> Option<Option<i32>> {
        self.pass(b" ");
        let is_named = self.take("Z") || self.take("UTC") || self.take("GMT");
        let Some(sign) = ["-", "+"].iter().position(|sign| self.take(sign)) else {
            return Some(is_named.then_some(0));
        };
        let digits = self.run(u8::is_ascii_digit);
        let first: u32 = digits.parse().ok()?;
        let (hours, minutes) = match digits.len() {
            1 | 2 => (
                first,
                if self.take(":") {
                    self.number(2..=2)?
                } else {
                    0
                },
            ),
            4 => (first / 100, first % 100),
            _ => return None,
        };
        (hours < 24 && minutes < 60).then_some(Some(
            (hours * 3600 + minutes * 60) as i32 * (2 * sign as i32 - 1),
        ))
    }
}

/// A strftime pattern.
pub struct Format(Vec<Item<'static>>);

impl Format {
    pub fn new(pattern: &str) -> Result<Self> {
        // Python's `.%f` is a decimal fraction, where chrono would count nanoseconds.
        let items = StrftimeItems::new(&pattern.replace(".%f", "%.f"))
            .parse_to_owned()
            .ok()
            .filter(|_| pattern.contains('%'));
        items.map(Self).ok_or_else(|| {
            Error::new(format!("`{pattern}` is not a date or time format"))
                .hint("write it as for strftime, such as \"%d/%m/%Y\" or \"%m/%d/%Y %I:%M:%S %p\"")
        })
    }

    pub fn parse(&self, text: &str) -> Option<Moment> {
        let mut parsed = Parsed::new();
        chrono::format::parse(&mut parsed, text, self.0.iter()).ok()?;
        let is_unix_time = parsed.timestamp().is_some();
        let has_clock = parsed.hour_mod_12().is_some();
        // Each of these fails, and changes nothing, if the text has set the field already.
        if has_clock {
            parsed.set_minute(0).ok();
        }
        if parsed.month().is_some() {
            parsed.set_day(1).ok();
        }
        let (date, time) = if has_clock || is_unix_time {
            let moment = parsed
                .to_naive_datetime_with_offset(parsed.offset().unwrap_or(0))
                .ok()?;
            (moment.date(), Some(moment.time()))
        } else {
            (parsed.to_naive_date().ok()?, None)
        };
        // `%Y` would take the `20` of `1/2/20` for the year 20.
        let year = u32::try_from(date.year())
            .ok()
            .filter(|year| *year >= 100)?;
        Some(Moment {
            days: days_since_epoch(year, date.month(), date.day())?,
            nanos: time.map(|time| {
                i64::from(time.num_seconds_from_midnight()) * 1_000_000_000
                    + i64::from(time.nanosecond())
            }),
            offset_seconds: parsed.offset().or(is_unix_time.then_some(0)),
        })
    }
}
