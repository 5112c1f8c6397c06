//! Dates and times as a column's `format` spells them.

use chrono::format::{Item, Parsed, StrftimeItems};
use chrono::{Datelike, NaiveTime, Timelike};
use taxiway_sdk::prelude::*;

use super::time::{ParsedTime, SECOND_NANOS, days_since_epoch};

/// A strftime pattern.
pub struct TimeFormat(Vec<Item<'static>>);

impl TimeFormat {
    pub fn new(pattern: &str) -> Result<Self> {
        // Python's `.%f` is a decimal fraction, where chrono would count nanoseconds.
        let for_chrono = pattern.replace(".%f", "%.f");
        match StrftimeItems::new(&for_chrono).parse_to_owned() {
            // chrono would take a pattern such as `dd/MM/yyyy` for literal text.
            Ok(items) if pattern.contains('%') => Ok(Self(items)),
            _ => {
                let message = format!("`{pattern}` is not a date or time format");
                let hint = "write it as for strftime, \
                            such as \"%d/%m/%Y\" or \"%m/%d/%Y %I:%M:%S %p\"";
                Err(Error::new(message).hint(hint))
            }
        }
    }

    pub fn parse(&self, text: &str) -> Option<ParsedTime> {
        let mut parsed = Parsed::new();
        chrono::format::parse(&mut parsed, text, self.0.iter()).ok()?;
        let is_unix_time = parsed.timestamp().is_some();
        let has_clock = parsed.hour_mod_12().is_some();

        // A format may end at the hour or the month. Each of these fails, and changes nothing, if
        // the text has set the field already.
        if has_clock {
            parsed.set_minute(0).ok();
        }
        if parsed.month().is_some() {
            parsed.set_day(1).ok();
        }

        let (date, time) = if has_clock || is_unix_time {
            let offset = parsed.offset().unwrap_or(0);
            let local = parsed.to_naive_datetime_with_offset(offset).ok()?;
            (local.date(), Some(local.time()))
        } else {
            (parsed.to_naive_date().ok()?, None)
        };

        // `%Y` would take the `20` of `1/2/20` for the year 20.
        if date.year() < 100 {
            return None;
        }
        Some(ParsedTime {
            days: days_since_epoch(date.year() as u32, date.month(), date.day())?,
            nanos: time.map(nanos_since_midnight),
            offset_seconds: parsed.offset().or(is_unix_time.then_some(0)),
        })
    }
}

fn nanos_since_midnight(time: NaiveTime) -> i64 {
    i64::from(time.num_seconds_from_midnight()) * SECOND_NANOS + i64::from(time.nanosecond())
}
