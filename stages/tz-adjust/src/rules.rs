//! A zone's offset from UTC at any time. Offsets are in microseconds east of UTC.

use std::ops::Range;

use jiff::Timestamp;
use jiff::tz::{AmbiguousOffset, Offset, TimeZone, TimeZoneDatabase};
use taxiway_sdk::nearest;
use taxiway_sdk::prelude::*;

use crate::times::{DAY, HOUR, SECOND, civil};

/// No zone is further from UTC. A larger number is more likely minutes, or HHMM.
const MAX_OFFSET_HOURS: f64 = 18.0;

/// How far a [`Period`] stops short of its transitions. That is more than any offset, so the period
/// holds on the local clock as well as in UTC.
const MARGIN: i64 = 2 * DAY;

/// The offset of a local time.
pub enum LocalOffset {
    Unique(i64),
    /// The clocks went back, and showed this time twice.
    Ambiguous {
        earlier: i64,
        later: i64,
    },
    /// The clocks went forward, past this time.
    Skipped {
        before: i64,
    },
}

/// One zone's offsets.
///
/// Asking jiff takes a conversion and a search of the transitions. But an offset lasts for months,
/// so nearly every row is answered by two comparisons with the period of the row before.
pub struct ZoneRules {
    pub name: String,
    zone: TimeZone,
    /// The periods that have been met so far, in order of time.
    periods: Vec<Period>,
    /// The position of the one that was used last.
    current: usize,
}

/// The time between two transitions, less [`MARGIN`] at each end.
struct Period {
    times: Range<i64>,
    offset: i64,
}

impl ZoneRules {
    /// `name` is an IANA name or an offset.
    pub fn named(name: &str) -> Result<Self> {
        let zone = match parse_hours(name) {
            Some(hours) => {
                let seconds = offset_from_hours(hours)? / SECOND;
                TimeZone::fixed(Offset::from_seconds(seconds as i32)?)
            }
            None => find_zone(name)?,
        };
        Ok(Self {
            name: name.to_owned(),
            zone,
            periods: Vec::new(),
            current: 0,
        })
    }

    #[inline]
    pub fn offset_at_instant(&mut self, time: i64) -> Result<i64> {
        if let Some(offset) = self.period_offset(time) {
            return Ok(offset);
        }
        let instant = Offset::UTC.to_timestamp(civil(time)?)?;
        Ok(microseconds(self.zone.to_offset(instant)))
    }

    /// The offset when the zone's clocks show this time.
    #[inline]
    pub fn offset_at_local_time(&mut self, time: i64) -> Result<LocalOffset> {
        if let Some(offset) = self.period_offset(time) {
            return Ok(LocalOffset::Unique(offset));
        }
        let found = self.zone.to_ambiguous_timestamp(civil(time)?);
        Ok(match found.offset() {
            AmbiguousOffset::Unambiguous { offset } => LocalOffset::Unique(microseconds(offset)),
            AmbiguousOffset::Gap { before, .. } => LocalOffset::Skipped {
                before: microseconds(before),
            },
            AmbiguousOffset::Fold { before, after } => LocalOffset::Ambiguous {
                earlier: microseconds(before),
                later: microseconds(after),
            },
        })
    }

    /// The offset at a time that is far from any transition.
    #[inline]
    fn period_offset(&mut self, time: i64) -> Option<i64> {
        match self.periods.get(self.current) {
            Some(period) if period.times.contains(&time) => Some(period.offset),
            _ => self.switch_period(time),
        }
    }

    /// Makes the period around `time` the current one, and gives its offset if it holds `time`.
    fn switch_period(&mut self, time: i64) -> Option<i64> {
        // The search counts the margins in, so that a time within one adds no second copy.
        let has_ended = |period: &Period| period.times.end + MARGIN <= time;
        let has_begun = |period: &Period| period.times.start - MARGIN <= time;
        let index = self.periods.partition_point(has_ended);
        if !self.periods.get(index).is_some_and(has_begun) {
            let period = self.period_around(time)?;
            self.periods.insert(index, period);
        }

        self.current = index;
        let period = &self.periods[index];
        period.times.contains(&time).then_some(period.offset)
    }

    /// `None` if the time is out of jiff's range.
    fn period_around(&self, time: i64) -> Option<Period> {
        let instant = Timestamp::from_microsecond(time).ok()?;
        // `preceding` leaves out a transition at the very instant that it is given.
        let just_after = Timestamp::from_second(time.div_euclid(SECOND) + 1).ok()?;
        let previous = self.zone.preceding(just_after).next();
        let next = self.zone.following(instant).next();

        let start = previous.map_or(Timestamp::MIN, |transition| transition.timestamp());
        let end = next.map_or(Timestamp::MAX, |transition| transition.timestamp());
        Some(Period {
            times: start.as_microsecond() + MARGIN..end.as_microsecond() - MARGIN,
            offset: microseconds(self.zone.to_offset(instant)),
        })
    }
}

fn find_zone(name: &str) -> Result<TimeZone> {
    let database = TimeZoneDatabase::bundled();
    // jiff answers `Etc/Unknown` with a zone that acts as UTC.
    if let Ok(zone) = database.get(name)
        && !zone.is_unknown()
    {
        return Ok(zone);
    }

    // A city alone, such as `New York`, is too far from its zone's name to count as a typo.
    let known: Vec<String> = database.available().map(|name| name.to_string()).collect();
    let city = format!("/{}", name.replace(' ', "_").to_lowercase());
    let is_of_city = |zone: &&String| zone.to_lowercase().ends_with(&city);
    let suggestion = known.iter().find(is_of_city).or(nearest(name, &known));

    let error = Error::new(format!("there is no time zone `{name}`"));
    Err(match suggestion {
        Some(zone) => error.hint(format!("did you mean `{zone}`?")),
        None => error
            .hint("give an IANA name such as America/New_York, or an offset in hours such as -5"),
    })
}

fn microseconds(offset: Offset) -> i64 {
    i64::from(offset.seconds()) * SECOND
}

/// The offset, to the nearest second.
pub fn offset_from_hours(hours: f64) -> Result<i64> {
    // Written this way round, the test refuses NaN too.
    if hours.abs() <= MAX_OFFSET_HOURS {
        let seconds = hours * (HOUR / SECOND) as f64;
        return Ok(seconds.round() as i64 * SECOND);
    }
    let hint = "an offset is in hours, from -18 to 18: -5 for New York in winter, 5.5 for India";
    Err(Error::new(format!("{hours} is not an offset from UTC")).hint(hint))
}

/// The hours in `-5`, `5.5` or `+05:30`.
pub fn parse_hours(text: &str) -> Option<f64> {
    let Some((hours_text, minutes_text)) = text.split_once(':') else {
        return text.parse().ok();
    };
    let hours: i8 = hours_text.parse().ok()?;
    let minutes: u8 = minutes_text.parse().ok()?;
    if minutes >= 60 || minutes_text.len() != 2 {
        return None;
    }

    // The sign is read from the text, because the hours of `-00:30` have none as a number.
    let size = f64::from(hours.unsigned_abs()) + f64::from(minutes) / 60.0;
    let is_west = hours_text.starts_with('-');
    Some(if is_west { -size } else { size })
}
