//! Rounding and converting times, and making columns of them.

use arrow_array::{Int8Array, Int16Array, TimestampMicrosecondArray};
use arrow_buffer::{BooleanBufferBuilder, NullBuffer};
use taxiway_sdk::prelude::*;

use crate::clock::{DAY, HOUR, Times, civil};
use crate::zone::{Reading, RowZones, Rules, Zones};
use crate::{Ambiguous, Round, Skipped, TzAdjust};

/// The columns that [`Times::parts`] makes.
pub const PARTS: [(&str, DataType); 4] = [
    ("Year", DataType::Int16),
    ("Month", DataType::Int8),
    ("Day", DataType::Int8),
    ("Hour", DataType::Int8),
];

/// Converts one task's batches, and counts the rows that needed a decision.
pub struct Converter<'a> {
    options: &'a TzAdjust,
    from: Zones<'a>,
    to: Zones<'a>,
    pub ambiguous: u64,
    pub skipped: u64,
    pub no_zone: u64,
}

impl<'a> Converter<'a> {
    pub fn new(options: &'a TzAdjust) -> Result<Self> {
        let (from, to) = (
            Zones::new(&options.from).at("from")?,
            Zones::new(&options.to).at("to")?,
        );
        Ok(Self {
            options,
            from,
            to,
            ambiguous: 0,
            skipped: 0,
            no_zone: 0,
        })
    }

    pub fn convert(
        &mut self,
        Times { mut values, nulls }: Times,
        batch: &RecordBatch,
    ) -> Result<Times> {
        let down = |time: i64| time.saturating_sub(time.rem_euclid(HOUR));
        match self.options.round {
            Round::None => {}
            Round::Down => values.iter_mut().for_each(|time| *time = down(*time)),
            Round::Up => values
                .iter_mut()
                .for_each(|time| *time = down(time.saturating_add(HOUR - 1))),
        }

        let (from, from_nulls) = self.from.of(batch).at("from")?;
        let (to, to_nulls) = self.to.of(batch).at("to")?;
        let complete = NullBuffer::union(
            NullBuffer::union(nulls.as_ref(), from_nulls.as_ref()).as_ref(),
            to_nulls.as_ref(),
        )
        .unwrap_or_else(|| NullBuffer::new_valid(values.len()));
        self.no_zone +=
            (complete.null_count() - nulls.map_or(0, |nulls| nulls.null_count())) as u64;
        let mut valid = BooleanBufferBuilder::new(values.len());
        valid.append_buffer(complete.inner());

        match from {
            RowZones::Offsets(offsets) => {
                values
                    .iter_mut()
                    .zip(offsets)
                    .for_each(|(time, offset)| *time = time.saturating_sub(offset));
            }
            RowZones::Rules { rules, of_row } => {
                for row in complete.valid_indices() {
                    let rules = &mut rules[of_row[row]];
                    let reading = rules.at_reading(values[row])?;
                    self.ambiguous += u64::from(matches!(reading, Reading::Twice { .. }));
                    self.skipped += u64::from(matches!(reading, Reading::Never { .. }));
                    match choose(self.options, reading, values[row], rules)? {
                        Some(offset) => values[row] -= offset,
                        None => valid.set_bit(row, false),
                    }
                }
            }
        }
        let valid = NullBuffer::new(valid.finish());
        match to {
            RowZones::Offsets(offsets) => {
                values
                    .iter_mut()
                    .zip(offsets)
                    .for_each(|(time, offset)| *time = time.saturating_add(offset));
            }
            RowZones::Rules { rules, of_row } => {
                for row in valid.valid_indices() {
                    values[row] += rules[of_row[row]].at_instant(values[row])?;
                }
            }
        }
        (!valid.inner())
            .set_indices()
            .for_each(|row| values[row] = 0);
        Ok(Times {
            values,
            nulls: Some(valid).filter(|valid| valid.null_count() > 0),
        })
    }
}

/// The offset that the options choose for a reading, or `None` for a null.
#[inline]
fn choose(options: &TzAdjust, reading: Reading, time: i64, rules: &Rules) -> Result<Option<i64>> {
    match (reading, options.ambiguous, options.skipped) {
        (Reading::Once(offset), ..)
        | (Reading::Twice { earlier: offset, .. }, Ambiguous::Earlier, _)
        | (Reading::Twice { later: offset, .. }, Ambiguous::Later, _)
        | (Reading::Never { before: offset }, _, Skipped::Forward) => Ok(Some(offset)),
        (Reading::Twice { .. }, Ambiguous::Null, _) | (Reading::Never { .. }, _, Skipped::Null) => Ok(None),
        (Reading::Twice { .. }, Ambiguous::Fail, _) => {
            Err(Error::new(format!("{} is ambiguous in {}: the clocks went back", civil(time)?, rules.name))
                .hint("set `ambiguous` to earlier, later or null")
                .at("ambiguous"))
        }
        (Reading::Never { .. }, _, Skipped::Fail) => Err(Error::new(format!(
            "{} was skipped in {}: the clocks went forward",
            civil(time)?,
            rules.name
        ))
        .hint("set `skipped` to forward or null; if the clock keeps standard time all year, give `from` as an offset")
        .at("skipped")),
    }
}

impl Times {
    pub fn column(&self, instant: bool) -> ArrayRef {
        let times = TimestampMicrosecondArray::new(self.values.clone().into(), self.nulls.clone());
        Arc::new(times.with_timezone_opt(instant.then_some("UTC")))
    }

    pub fn parts(&self) -> Result<[ArrayRef; 4]> {
        let rows = self.values.len();
        let (mut years, mut months, mut days, mut hours) =
            (vec![0; rows], vec![0; rows], vec![0; rows], vec![0; rows]);
        // Neighbouring rows mostly share a date.
        let (mut today, mut date) = (0..0, (0, 0, 0));
        for (row, &time) in self.values.iter().enumerate() {
            if !today.contains(&time) {
                let (civil, midnight) = (civil(time)?, time - time.rem_euclid(DAY));
                (today, date) = (
                    midnight..midnight + DAY,
                    (civil.year(), civil.month(), civil.day()),
                );
            }
            (years[row], months[row], days[row]) = date;
            hours[row] = ((time - today.start) as u64 / HOUR as u64) as i8;
        }
        let small = |values: Vec<i8>| {
            Arc::new(Int8Array::new(values.into(), self.nulls.clone())) as ArrayRef
        };
        Ok([
            Arc::new(Int16Array::new(years.into(), self.nulls.clone())),
            small(months),
            small(days),
            small(hours),
        ])
    }
}
