//! Time zones: how the user names them, and their offsets at any time.

use std::collections::HashMap;
use std::fmt;

use arrow_buffer::NullBuffer;
use jiff::Timestamp;
use jiff::tz::{AmbiguousOffset, Offset, TimeZone, TimeZoneDatabase};
use taxiway_sdk::prelude::*;
use taxiway_sdk::{nearest, type_name};

use crate::clock::{DAY, HOUR, SECOND, civil};

/// No zone is further from UTC. A larger number is more likely minutes, or HHMM.
const FURTHEST_HOURS: f64 = 18.0;

#[derive(Deserialize, Serialize, JsonSchema)]
#[serde(untagged, deny_unknown_fields)]
pub enum Zone {
    Name(String),
    Hours(f64),
    Column { column: String },
}

impl Default for Zone {
    fn default() -> Self {
        Self::Name("UTC".to_owned())
    }
}

impl fmt::Display for Zone {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Name(name) => f.write_str(name),
            Self::Hours(hours) => write!(f, "UTC{hours:+}"),
            Self::Column { column } => write!(f, "each row's {column}"),
        }
    }
}

impl Zone {
    pub fn is_utc(&self) -> bool {
        matches!(self, Self::Name(name) if ["UTC", "Etc/UTC"].iter().any(|utc| name.trim().eq_ignore_ascii_case(utc)))
    }

    /// Whether its clock always reads as UTC does.
    pub fn is_zero(&self) -> bool {
        self.is_utc() || matches!(Zones::new(self), Ok(Zones::Fixed(0)))
    }

    pub fn check(&self, input: &Schema) -> Result<()> {
        let Self::Column { column: name } = self else {
            return Zones::new(self).map(drop);
        };
        let found = column(input, name).at("column")?.data_type();
        if *found == DataType::Utf8 || numeric_column(input, name).is_ok() {
            return Ok(());
        }
        Err(Error::new(format!(
            "column `{name}` is of type {}, so it holds no zones",
            type_name(found)
        ))
        .hint("a zone is a text such as America/Chicago, or a number of hours such as -6")
        .at("column"))
    }
}

/// What a reading of a wall clock means. Offsets are microseconds east of UTC.
pub enum Reading {
    Once(i64),
    Twice { earlier: i64, later: i64 },
    Never { before: i64 },
}

/// One zone's offsets, with the stretches between its transitions that have been met so far.
pub struct Rules {
    pub name: String,
    zone: TimeZone,
    /// Each stops two days short of the transitions, so it holds on the local clock as well as in UTC.
    steady: Vec<(std::ops::Range<i64>, i64)>,
    latest: usize,
}

fn microseconds(offset: Offset) -> i64 {
    i64::from(offset.seconds()) * SECOND
}

fn offset_of(hours: f64) -> Result<i64> {
    if hours.abs() <= FURTHEST_HOURS {
        return Ok((hours * (HOUR / SECOND) as f64).round() as i64 * SECOND);
    }
    Err(Error::new(format!("{hours} is not an offset from UTC"))
        .hint("an offset is in hours, from -18 to 18: -5 for New York in winter, 5.5 for India"))
}

/// The hours in `-5`, `5.5` or `+05:30`.
fn parse_hours(text: &str) -> Option<f64> {
    let Some((hours, minutes)) = text.split_once(':') else {
        return text.parse().ok();
    };
    let minutes = minutes
        .parse::<u8>()
        .ok()
        .filter(|&number| number < 60 && minutes.len() == 2)?;
    let size = f64::from(hours.parse::<i8>().ok()?.unsigned_abs()) + f64::from(minutes) / 60.0;
    Some(if hours.starts_with('-') { -size } else { size })
}

impl Rules {
    fn named(name: &str) -> Result<Self> {
        let database = TimeZoneDatabase::bundled();
        let zone = match parse_hours(name) {
            Some(hours) => TimeZone::fixed(Offset::from_seconds((offset_of(hours)? / SECOND) as i32)?),
            None => database.get(name).ok().filter(|zone| !zone.is_unknown()).ok_or_else(|| {
                let known: Vec<String> = database.available().map(|name| name.to_string()).collect();
                let city = format!("/{}", name.replace(' ', "_").to_lowercase());
                let near = known.iter().find(|zone| zone.to_lowercase().ends_with(&city));
                Error::new(format!("there is no time zone `{name}`")).hint(match near.or(nearest(name, &known)) {
                    Some(near) => format!("did you mean `{near}`?"),
                    None => "give an IANA name such as America/New_York, or an offset in hours such as -5".to_owned(),
                })
            })?,
        };
        Ok(Self {
            name: name.to_owned(),
            zone,
            steady: Vec::new(),
            latest: 0,
        })
    }

    /// The offset at a time that is far from any transition.
    #[inline]
    fn steady(&mut self, time: i64) -> Option<i64> {
        match self.steady.get(self.latest) {
            Some((stretch, offset)) if stretch.contains(&time) => Some(*offset),
            _ => self.find_steady(time),
        }
    }

    fn find_steady(&mut self, time: i64) -> Option<i64> {
        const MARGIN: i64 = 2 * DAY;
        let index = self
            .steady
            .partition_point(|(stretch, _)| stretch.end + MARGIN <= time);
        if self
            .steady
            .get(index)
            .is_none_or(|(stretch, _)| time < stretch.start - MARGIN)
        {
            let instant = Timestamp::from_microsecond(time).ok()?;
            // `preceding` leaves out a transition at the very instant that it is given.
            let just_after = Timestamp::from_second(time.div_euclid(SECOND) + 1).ok()?;
            let start = self
                .zone
                .preceding(just_after)
                .next()
                .map_or(Timestamp::MIN, |change| change.timestamp());
            let end = self
                .zone
                .following(instant)
                .next()
                .map_or(Timestamp::MAX, |change| change.timestamp());
            let stretch = start.as_microsecond() + MARGIN..end.as_microsecond() - MARGIN;
            self.steady
                .insert(index, (stretch, microseconds(self.zone.to_offset(instant))));
        }
        self.latest = index;
        let (stretch, offset) = &self.steady[index];
        stretch.contains(&time).then_some(*offset)
    }

    /// The offset at an instant.
    #[inline]
    pub fn at_instant(&mut self, time: i64) -> Result<i64> {
        match self.steady(time) {
            Some(offset) => Ok(offset),
            None => Ok(microseconds(
                self.zone.to_offset(Offset::UTC.to_timestamp(civil(time)?)?),
            )),
        }
    }

    /// The offset when the zone's clocks show this time.
    #[inline]
    pub fn at_reading(&mut self, time: i64) -> Result<Reading> {
        if let Some(offset) = self.steady(time) {
            return Ok(Reading::Once(offset));
        }
        Ok(
            match self.zone.to_ambiguous_timestamp(civil(time)?).offset() {
                AmbiguousOffset::Unambiguous { offset } => Reading::Once(microseconds(offset)),
                AmbiguousOffset::Gap { before, .. } => Reading::Never {
                    before: microseconds(before),
                },
                AmbiguousOffset::Fold { before, after } => Reading::Twice {
                    earlier: microseconds(before),
                    later: microseconds(after),
                },
            },
        )
    }
}

/// A [`Zone`] option, ready to be applied to batches.
pub enum Zones<'a> {
    Fixed(i64),
    Named(Rules),
    Column {
        name: &'a str,
        numbers: HashMap<String, usize>,
        rules: Vec<Rules>,
    },
}

/// The zone of each row of one batch.
pub enum RowZones<'a> {
    Offsets(Vec<i64>),
    Rules {
        rules: &'a mut [Rules],
        of_row: Vec<usize>,
    },
}

impl<'a> Zones<'a> {
    pub fn new(zone: &'a Zone) -> Result<Self> {
        Ok(match zone {
            Zone::Hours(hours) => Self::Fixed(offset_of(*hours)?),
            Zone::Name(_) if zone.is_utc() => Self::Fixed(0),
            Zone::Name(name) => match parse_hours(name.trim()) {
                Some(hours) => Self::Fixed(offset_of(hours)?),
                None => Self::Named(Rules::named(name.trim())?),
            },
            Zone::Column { column } => Self::Column {
                name: column,
                numbers: HashMap::new(),
                rules: Vec::new(),
            },
        })
    }

    /// The zones of a batch, and which rows have one.
    pub fn of(&mut self, batch: &RecordBatch) -> Result<(RowZones<'_>, Option<NullBuffer>)> {
        let rows = batch.num_rows();
        let (name, numbers, rules) = match self {
            Self::Fixed(offset) => return Ok((RowZones::Offsets(vec![*offset; rows]), None)),
            Self::Named(rules) => {
                return Ok((
                    RowZones::Rules {
                        rules: std::slice::from_mut(rules),
                        of_row: vec![0; rows],
                    },
                    None,
                ));
            }
            Self::Column {
                name,
                numbers,
                rules,
            } => (*name, numbers, rules),
        };
        let in_column = |error: Error| error.context(format!("in column `{name}`"));
        let Some(texts) = batch[name].as_string_opt::<i32>() else {
            let hours = floats(batch, name)?;
            return Ok((
                RowZones::Offsets(offsets_of(&hours).map_err(in_column)?),
                hours.nulls().cloned(),
            ));
        };
        let (mut of_row, mut valid) = (vec![0; rows], vec![false; rows]);
        let mut last = ("", 0);
        for (row, text) in texts.iter().enumerate() {
            let Some(text) = text.map(str::trim).filter(|text| !text.is_empty()) else {
                continue;
            };
            if text != last.0 {
                last = (text, numbers.get(text).copied().unwrap_or(rules.len()));
            }
            if last.1 == rules.len() {
                rules.push(Rules::named(text).map_err(in_column)?);
                numbers.insert(text.to_owned(), last.1);
            }
            (of_row[row], valid[row]) = (last.1, true);
        }
        Ok((RowZones::Rules { rules, of_row }, Some(valid.into())))
    }
}

fn offsets_of(hours: &Float64Array) -> Result<Vec<i64>> {
    let mut offsets = vec![0; hours.len()];
    let mut last = (0.0, 0);
    for (row, (offset, &number)) in offsets.iter_mut().zip(hours.values()).enumerate() {
        if number != last.0 && hours.is_valid(row) {
            last = (number, offset_of(number)?);
        }
        *offset = last.1;
    }
    Ok(offsets)
}
