//! Time zones for SQL, from the database that the `tz-adjust` stage uses.
//!
//! Arrow and DataFusion ask a crate named `chrono-tz` for a zone's offsets. The published one
//! carries its own copy of the IANA database, which lags: in release 0.10.4 Vancouver still leaves
//! summer time in November 2026, and no zone has summer time after 2099. This crate takes its
//! place, so that one database answers every question. It has only the items that those two
//! libraries name.

use std::collections::BTreeMap;
use std::fmt;
use std::str::FromStr;
use std::sync::{Mutex, PoisonError};

use chrono::{
    Datelike, FixedOffset, MappedLocalTime, NaiveDate, NaiveDateTime, NaiveTime, Timelike,
};
use jiff::tz::{AmbiguousOffset, TimeZoneDatabase};
use jiff::{Timestamp, civil};

/// The calendar repeats itself, weekdays included, after this many years.
const YEARS_IN_CYCLE: i32 = 400;
/// 400 years of 365 days, and 97 leap days.
const SECONDS_IN_CYCLE: i64 = 146_097 * 86_400;
/// jiff's times end within the year 9999. Later ones are moved back to before this year, by whole
/// cycles.
const LAST_YEAR: i32 = 9000;

/// A zone of the IANA database.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Tz(&'static jiff::tz::TimeZone);

/// A name that the database does not have.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ParseError;

impl fmt::Display for ParseError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("give an IANA name such as America/New_York, or an offset such as +05:30")
    }
}

impl std::error::Error for ParseError {}

impl FromStr for Tz {
    type Err = ParseError;

    fn from_str(name: &str) -> Result<Self, ParseError> {
        // Arrow needs a zone to be `Copy`, so each is loaded once and never freed. There are some
        // 600.
        static LOADED: Mutex<BTreeMap<String, Tz>> = Mutex::new(BTreeMap::new());

        let mut loaded = LOADED.lock().unwrap_or_else(PoisonError::into_inner);
        // The database ignores case, and each spelling should not leak a copy of its own.
        let key = name.to_ascii_lowercase();
        if let Some(zone) = loaded.get(&key) {
            return Ok(*zone);
        }

        let database = TimeZoneDatabase::bundled();
        let rules = database.get(name).map_err(|_| ParseError)?;
        // jiff answers `Etc/Unknown` with a zone that acts as UTC.
        if rules.is_unknown() {
            return Err(ParseError);
        }
        let zone = Self(Box::leak(Box::new(rules)));
        loaded.insert(key, zone);
        Ok(zone)
    }
}

impl fmt::Display for Tz {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.0.iana_name().unwrap_or("UTC"))
    }
}

/// A zone's offset from UTC at one time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TzOffset {
    zone: Tz,
    offset: FixedOffset,
}

impl fmt::Display for TzOffset {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.offset.fmt(f)
    }
}

impl chrono::Offset for TzOffset {
    fn fix(&self) -> FixedOffset {
        self.offset
    }
}

impl Tz {
    fn with_offset(self, offset: jiff::tz::Offset) -> TzOffset {
        let offset =
            FixedOffset::east_opt(offset.seconds()).expect("no zone is a whole day from UTC");
        TzOffset { zone: self, offset }
    }
}

/// How many cycles a year must be moved back to lie within jiff's range.
fn cycles_beyond_range(year: i32) -> i32 {
    if year < LAST_YEAR {
        0
    } else {
        (year - LAST_YEAR) / YEARS_IN_CYCLE + 1
    }
}

/// The same date and time, in a year that jiff knows and that has the same rules.
fn wall_clock(local: &NaiveDateTime) -> civil::DateTime {
    let year = local.year() - cycles_beyond_range(local.year()) * YEARS_IN_CYCLE;

    // The year may still be too early for jiff. Any early time will do then, because a zone has one
    // offset for all the time before its first transition.
    let Ok(year) = i16::try_from(year) else {
        return civil::DateTime::MIN;
    };
    let month = local.month() as i8;
    let day = local.day() as i8;
    let hour = local.hour() as i8;
    let minute = local.minute() as i8;
    let second = local.second() as i8;
    civil::DateTime::new(year, month, day, hour, minute, second, 0).unwrap_or(civil::DateTime::MIN)
}

impl chrono::TimeZone for Tz {
    type Offset = TzOffset;

    fn from_offset(offset: &TzOffset) -> Self {
        offset.zone
    }

    fn offset_from_local_date(&self, local: &NaiveDate) -> MappedLocalTime<TzOffset> {
        self.offset_from_local_datetime(&local.and_time(NaiveTime::MIN))
    }

    fn offset_from_local_datetime(&self, local: &NaiveDateTime) -> MappedLocalTime<TzOffset> {
        match self.0.to_ambiguous_timestamp(wall_clock(local)).offset() {
            AmbiguousOffset::Unambiguous { offset } => {
                MappedLocalTime::Single(self.with_offset(offset))
            }
            AmbiguousOffset::Fold { before, after } => {
                MappedLocalTime::Ambiguous(self.with_offset(before), self.with_offset(after))
            }
            AmbiguousOffset::Gap { .. } => MappedLocalTime::None,
        }
    }

    fn offset_from_utc_date(&self, utc: &NaiveDate) -> TzOffset {
        self.offset_from_utc_datetime(&utc.and_time(NaiveTime::MIN))
    }

    fn offset_from_utc_datetime(&self, utc: &NaiveDateTime) -> TzOffset {
        let moved_back = i64::from(cycles_beyond_range(utc.year())) * SECONDS_IN_CYCLE;
        let seconds = utc.and_utc().timestamp() - moved_back;
        let instant = Timestamp::from_second(seconds).unwrap_or(Timestamp::MIN);
        self.with_offset(self.0.to_offset(instant))
    }
}
