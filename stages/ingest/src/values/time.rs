//! Dates and times in their usual spellings, for columns that have no `format`.

use std::ops::RangeInclusive;

use taxiway_sdk::prelude::*;

use super::error::ValueError;

pub const DAY_SECONDS: i64 = 86_400;
pub const SECOND_MICROS: i64 = 1_000_000;
pub const SECOND_NANOS: i64 = 1_000_000_000;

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
const WEEKDAYS: [&str; 7] = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"];

/// Which comes first in a date such as `01/02/2020`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize, Serialize)]
pub enum DateOrder {
    DayFirst,
    MonthFirst,
    /// Nothing has shown it, so each date must be clear by itself.
    #[default]
    Unknown,
    /// The column has both, so none of its dates can be trusted.
    Mixed,
}

/// A date, perhaps with a time of day and an offset from UTC.
#[derive(Debug, Default, PartialEq)]
pub struct ParsedTime {
    /// Since 1970.
    pub days: i32,
    /// Since midnight.
    pub nanos: Option<i64>,
    pub offset_seconds: Option<i32>,
}

/// The day's number from 1970, if there is such a day.
#[inline]
pub fn days_since_epoch(year: u32, month: u32, day: u32) -> Option<i32> {
    const DAYS_IN_FIRST_MONTHS: [u32; 13] =
        [0, 31, 59, 90, 120, 151, 181, 212, 243, 273, 304, 334, 365];
    /// The number of 1 January 1970, where 1 January of the year 1 is day 1.
    const EPOCH: i32 = 719_163;

    if !(1..=12).contains(&month) || !(1..=9999).contains(&year) {
        return None;
    }
    let is_leap = year.is_multiple_of(4) && (!year.is_multiple_of(100) || year.is_multiple_of(400));
    let days_in_first =
        |months: u32| DAYS_IN_FIRST_MONTHS[months as usize] + u32::from(is_leap && months >= 2);

    let past_years = year - 1;
    let days_before_year = past_years * 365 + past_years / 4 - past_years / 100 + past_years / 400;
    let days = days_before_year + days_in_first(month - 1) + day;

    let exists = day >= 1 && day <= days_in_first(month) - days_in_first(month - 1);
    exists.then_some(days as i32 - EPOCH)
}

/// Reads a date or a timestamp in one of the usual spellings.
pub fn parse(text: &str, order: DateOrder) -> Result<ParsedTime, ValueError> {
    let (date, mut parsed) = scan(text)?;
    // This comes last, so that only a value that is otherwise good is called ambiguous.
    parsed.days = date.days(order)?;
    Ok(parsed)
}

/// A time as it is read with the day first, and as it is read with the month first.
pub fn parse_both_ways(text: &str) -> [Option<ParsedTime>; 2] {
    let Ok((date, parsed)) = scan(text) else {
        return [None, None];
    };
    [DateOrder::DayFirst, DateOrder::MonthFirst].map(|order| {
        let days = date.days(order).ok()?;
        Some(ParsedTime { days, ..parsed })
    })
}

/// The date as it is written, and all else of the time.
fn scan(text: &str) -> Result<(WrittenDate, ParsedTime), ValueError> {
    let mut scanner = Scanner { rest: text };
    let date = scanner.date().ok_or(ValueError::NotTime)?;

    let mut parsed = ParsedTime::default();
    if !scanner.rest.is_empty() {
        parsed.nanos = Some(scanner.time_of_day().ok_or(ValueError::NotTime)?);
        parsed.offset_seconds = scanner.zone()?;
    }
    if !scanner.rest.is_empty() {
        return Err(ValueError::NotTime);
    }
    Ok((date, parsed))
}

/// The numbers of a date, which are not yet checked.
#[derive(Clone, Copy)]
enum WrittenDate {
    Clear {
        year: u32,
        month: u32,
        day: u32,
    },
    /// Either of the first two numbers may be the day.
    YearLast {
        first: u32,
        second: u32,
        year: u32,
    },
}

impl WrittenDate {
    fn days(self, order: DateOrder) -> Result<i32, ValueError> {
        let days = match self {
            Self::Clear { year, month, day } => days_since_epoch(year, month, day),
            Self::YearLast {
                first,
                second,
                year,
            } => {
                let day_first = days_since_epoch(year, second, first);
                let month_first = days_since_epoch(year, first, second);
                match (order, day_first, month_first) {
                    _ if day_first == month_first => day_first,
                    (DateOrder::DayFirst, Some(_), _) | (DateOrder::Unknown, _, None) => day_first,
                    (DateOrder::MonthFirst, _, Some(_)) | (DateOrder::Unknown, None, _) => {
                        month_first
                    }
                    (DateOrder::Unknown, ..) => return Err(ValueError::AmbiguousDate),
                    _ => return Err(ValueError::OtherOrder),
                }
            }
        };
        days.ok_or(ValueError::NotTime)
    }
}

/// Reads a text from left to right, and never goes back.
struct Scanner<'a> {
    rest: &'a str,
}

impl<'a> Scanner<'a> {
    fn date(&mut self) -> Option<WrittenDate> {
        if WEEKDAYS.iter().any(|weekday| self.take(weekday)) {
            self.take_while(u8::is_ascii_alphabetic);
            self.skip(b" ,");
        }

        // January 31, 2024
        if self.is_at_letter() {
            let month = self.month_name()?;
            let day = self.number(1..=2)?;
            self.skip(b" -/,");
            let year = self.number(4..=4)?;
            return Some(WrittenDate::Clear { year, month, day });
        }

        // 20240131
        let digits = self.take_while(u8::is_ascii_digit);
        let first: u32 = digits.parse().ok()?;
        if digits.len() == 8 {
            let (year, month, day) = (first / 10_000, first / 100 % 100, first % 100);
            return Some(WrittenDate::Clear { year, month, day });
        }

        let starts_with_year = match digits.len() {
            4 => true,
            1 | 2 => false,
            _ => return None,
        };
        let separator = ["-", "/", ".", " "]
            .into_iter()
            .find(|mark| self.take(mark));

        // 2024-Jan-31 or 31JAN2024
        if self.is_at_letter() {
            let month = self.month_name()?;
            let (year, day) = if starts_with_year {
                (first, self.number(1..=2)?)
            } else {
                (self.number(4..=4)?, first)
            };
            return Some(WrittenDate::Clear { year, month, day });
        }

        // 2024/1/31 or 31.1.2024, with the same separator twice
        let second = self.number(1..=2)?;
        let separator = separator?;
        if separator == " " || !self.take(separator) {
            return None;
        }
        if starts_with_year {
            let (year, month, day) = (first, second, self.number(1..=2)?);
            return Some(WrittenDate::Clear { year, month, day });
        }
        let year = self.number(4..=4)?;
        Some(WrittenDate::YearLast {
            first,
            second,
            year,
        })
    }

    /// The month that three or more letters begin, from 1.
    fn month_name(&mut self) -> Option<u32> {
        let name = self.take_while(u8::is_ascii_alphabetic);
        self.skip(b" -/.,");
        if name.len() < 3 {
            return None;
        }
        let name = name.to_ascii_lowercase();
        let index = MONTHS.iter().position(|month| month.starts_with(&name))?;
        Some(index as u32 + 1)
    }

    /// The nanoseconds since midnight.
    fn time_of_day(&mut self) -> Option<i64> {
        if !self.take("T") {
            self.skip(b" ,");
        }

        let digits = self.take_while(u8::is_ascii_digit);
        let first: u32 = digits.parse().ok()?;
        let (hour, minute, second) = match digits.len() {
            1 | 2 if self.take(":") => (first, self.number(2..=2)?, self.number_after_colon()?),
            6 => (first / 10_000, first / 100 % 100, first % 100),
            _ => return None,
        };
        let fraction_nanos = self.fraction_of_second()?;
        let hour = self.apply_am_or_pm(hour)?;

        let seconds = i64::from(hour * 3600 + minute * 60 + second);
        let nanos = seconds * SECOND_NANOS + fraction_nanos;
        // `24:00:00` is allowed, as the end of the day.
        let is_valid = minute < 60 && second < 60 && nanos <= DAY_SECONDS * SECOND_NANOS;
        is_valid.then_some(nanos)
    }

    /// In nanoseconds, and zero if there is none.
    fn fraction_of_second(&mut self) -> Option<i64> {
        if !self.take(".") && !self.take(",") {
            return Some(0);
        }
        let digits = self.take_while(u8::is_ascii_digit);
        if !(1..=9).contains(&digits.len()) {
            return None;
        }
        let value: i64 = digits.parse().ok()?;
        Some(value * 10_i64.pow(9 - digits.len() as u32))
    }

    /// The hour on a clock of 24.
    fn apply_am_or_pm(&mut self, hour: u32) -> Option<u32> {
        self.rest = self.rest.trim_start();
        let first_hour = if self.take("am") {
            0
        } else if self.take("pm") {
            12
        } else {
            return Some(hour);
        };
        (1..=12).contains(&hour).then_some(first_hour + hour % 12)
    }

    /// The offset from UTC in seconds, if the text gives one.
    fn zone(&mut self) -> Result<Option<i32>, ValueError> {
        self.skip(b" ");
        let names_utc = self.take("Z") || self.take("UTC") || self.take("GMT");
        let sign = if self.take("-") {
            -1
        } else if self.take("+") {
            1
        } else {
            return Ok(names_utc.then_some(0));
        };
        let seconds = self.unsigned_offset().ok_or(ValueError::NotTime)?;
        Ok(Some(sign * seconds))
    }

    /// `5`, `05:30` or `0530`, in seconds.
    fn unsigned_offset(&mut self) -> Option<i32> {
        let digits = self.take_while(u8::is_ascii_digit);
        let first: u32 = digits.parse().ok()?;
        let (hours, minutes) = match digits.len() {
            1 | 2 => (first, self.number_after_colon()?),
            4 => (first / 100, first % 100),
            _ => return None,
        };
        (hours < 24 && minutes < 60).then_some((hours * 3600 + minutes * 60) as i32)
    }

    /// Two digits after a colon, and zero if there is no colon.
    fn number_after_colon(&mut self) -> Option<u32> {
        if self.take(":") {
            self.number(2..=2)
        } else {
            Some(0)
        }
    }

    fn number(&mut self, lengths: RangeInclusive<usize>) -> Option<u32> {
        let digits = self.take_while(u8::is_ascii_digit);
        if !lengths.contains(&digits.len()) {
            return None;
        }
        digits.parse().ok()
    }

    /// Moves past `word`, in any case, if it comes next.
    fn take(&mut self, word: &str) -> bool {
        match self.rest.split_at_checked(word.len()) {
            Some((start, rest)) if start.eq_ignore_ascii_case(word) => {
                self.rest = rest;
                true
            }
            _ => false,
        }
    }

    fn take_while(&mut self, belongs: impl Fn(&u8) -> bool) -> &'a str {
        let length = self.rest.bytes().take_while(belongs).count();
        let (taken, rest) = self.rest.split_at(length);
        self.rest = rest;
        taken
    }

    fn skip(&mut self, characters: &[u8]) {
        self.take_while(|byte| characters.contains(byte));
    }

    fn is_at_letter(&self) -> bool {
        self.rest.starts_with(|c: char| c.is_ascii_alphabetic())
    }
}
