//! Rounding times, and converting them from one zone to another by way of UTC.

use arrow_buffer::{BooleanBufferBuilder, NullBuffer};
use jiff::civil::DateTime;
use taxiway_sdk::prelude::*;

use crate::rules::LocalOffset;
use crate::times::{HOUR, Times, civil, round_down};
use crate::zone::{ResolvedZone, RowZones, Zone};

#[derive(Clone, Copy, Default, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Round {
    #[default]
    None,
    Down,
    Up,
}

#[derive(Clone, Copy, Default, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Ambiguous {
    #[default]
    Earlier,
    Later,
    Null,
    Fail,
}

#[derive(Clone, Copy, Default, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Skipped {
    #[default]
    Forward,
    Null,
    Fail,
}

/// The stage's options of the same names.
#[derive(Clone, Copy)]
pub struct Policy {
    pub round: Round,
    pub ambiguous: Ambiguous,
    pub skipped: Skipped,
}

/// The rows that needed a decision, for the stage's metrics of the same names.
#[derive(Default)]
pub struct RowCounts {
    pub ambiguous: u64,
    pub skipped: u64,
    pub no_zone: u64,
}

/// Converts one task's batches.
pub struct Converter<'a> {
    from: ResolvedZone<'a>,
    to: ResolvedZone<'a>,
    policy: Policy,
    pub counts: RowCounts,
}

impl<'a> Converter<'a> {
    pub fn new(from: &'a Zone, to: &'a Zone, policy: Policy) -> Result<Self> {
        Ok(Self {
            from: from.resolve().at("from")?,
            to: to.resolve().at("to")?,
            policy,
            counts: RowCounts::default(),
        })
    }

    /// `batch` is where the times came from. It may hold each row's zones.
    pub fn convert(&mut self, times: Times, batch: &RecordBatch) -> Result<Times> {
        let Times { mut values, nulls } = times;
        self.policy.round(&mut values);

        let (from, from_nulls) = self.from.for_rows(batch).at("from")?;
        let (to, to_nulls) = self.to.for_rows(batch).at("to")?;
        let zone_nulls = NullBuffer::union(from_nulls.as_ref(), to_nulls.as_ref());
        let complete = NullBuffer::union(nulls.as_ref(), zone_nulls.as_ref())
            .unwrap_or_else(|| NullBuffer::new_valid(values.len()));
        let rows_without_time = nulls.map_or(0, |nulls| nulls.null_count());
        self.counts.no_zone += (complete.null_count() - rows_without_time) as u64;

        let valid = to_utc(&mut values, &complete, from, self.policy, &mut self.counts)?;
        from_utc(&mut values, &valid, to)?;

        // What lies beneath a null may be out of range, and `Times::part_columns` reads every row.
        for row in (!valid.inner()).set_indices() {
            values[row] = 0;
        }
        let nulls = (valid.null_count() > 0).then_some(valid);
        Ok(Times { values, nulls })
    }
}

/// Turns local times into instants. Gives the rows of `complete` that the policy did not make null.
fn to_utc(
    times: &mut [i64],
    complete: &NullBuffer,
    zones: RowZones,
    policy: Policy,
    counts: &mut RowCounts,
) -> Result<NullBuffer> {
    let mut valid = BooleanBufferBuilder::new(times.len());
    valid.append_buffer(complete.inner());

    match zones {
        RowZones::Offsets(offsets) => {
            // Null rows are shifted too, and may hold anything, so the arithmetic saturates.
            for (time, offset) in times.iter_mut().zip(offsets) {
                *time = time.saturating_sub(offset);
            }
        }
        RowZones::Rules { rules, of_row } => {
            for row in complete.valid_indices() {
                let rules = &mut rules[of_row[row]];
                let found = rules.offset_at_local_time(times[row])?;
                counts.ambiguous += u64::from(matches!(found, LocalOffset::Ambiguous { .. }));
                counts.skipped += u64::from(matches!(found, LocalOffset::Skipped { .. }));
                match policy.choose(found, times[row], &rules.name)? {
                    Some(offset) => times[row] -= offset,
                    None => valid.set_bit(row, false),
                }
            }
        }
    }
    Ok(NullBuffer::new(valid.finish()))
}

/// Turns instants into local times. Every instant has exactly one.
fn from_utc(times: &mut [i64], valid: &NullBuffer, zones: RowZones) -> Result<()> {
    match zones {
        RowZones::Offsets(offsets) => {
            for (time, offset) in times.iter_mut().zip(offsets) {
                *time = time.saturating_add(offset);
            }
        }
        RowZones::Rules { rules, of_row } => {
            for row in valid.valid_indices() {
                times[row] += rules[of_row[row]].offset_at_instant(times[row])?;
            }
        }
    }
    Ok(())
}

impl Policy {
    fn round(self, times: &mut [i64]) {
        match self.round {
            Round::None => {}
            Round::Down => {
                for time in times {
                    *time = round_down(*time, HOUR);
                }
            }
            Round::Up => {
                for time in times {
                    *time = round_down(time.saturating_add(HOUR - 1), HOUR);
                }
            }
        }
    }

    /// The offset to use for a local time, or `None` for a null.
    #[inline]
    fn choose(self, found: LocalOffset, time: i64, zone: &str) -> Result<Option<i64>> {
        match found {
            LocalOffset::Unique(offset) => Ok(Some(offset)),
            LocalOffset::Ambiguous { earlier, later } => match self.ambiguous {
                Ambiguous::Earlier => Ok(Some(earlier)),
                Ambiguous::Later => Ok(Some(later)),
                Ambiguous::Null => Ok(None),
                Ambiguous::Fail => Err(ambiguous_time(civil(time)?, zone)),
            },
            LocalOffset::Skipped { before } => match self.skipped {
                // Keeping the old offset moves the time on by the length of the gap.
                Skipped::Forward => Ok(Some(before)),
                Skipped::Null => Ok(None),
                Skipped::Fail => Err(skipped_time(civil(time)?, zone)),
            },
        }
    }
}

fn ambiguous_time(time: DateTime, zone: &str) -> Error {
    let message = format!("{time} is ambiguous in {zone}: the clocks went back");
    let hint = "set `ambiguous` to earlier, later or null";
    Error::new(message).hint(hint).at("ambiguous")
}

fn skipped_time(time: DateTime, zone: &str) -> Error {
    let message = format!("{time} was skipped in {zone}: the clocks went forward");
    let hint = "set `skipped` to forward or null; if the clock keeps standard time all year, give \
                `from` as an offset";
    Error::new(message).hint(hint).at("skipped")
}
