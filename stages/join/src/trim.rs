//! Leaving out the build rows that one probe part cannot match, before they are indexed.
//!
//! Ranges pick whole parts, and often too many: an as-of join needs the last hours of the month
//! before, and a part that spans New Year overlaps every month of two years.

use arrow_select::filter::filter_record_batch;
use taxiway_keys::{ABSENT, Numbering, keys_of};
use taxiway_sdk::prelude::*;

use crate::lookup::without_null_keys;
use crate::pass::JoinPass;

/// Indexing the probe's keys pays only if the build side has this many times its rows.
const MIN_RATIO: u64 = 4;

/// The build rows that `probe` may match, in order, and perhaps others.
pub fn read(job: &Job, pass: &JoinPass, probe: &Table, build: &Table) -> Result<Vec<RecordBatch>> {
    let times = times_in_reach(pass, probe);
    let mut probe_keys = None;
    if times.is_none() && !pass.probe.keys.is_empty() && build.rows() >= MIN_RATIO * probe.rows() {
        probe_keys = Some(number_keys(job, pass, probe)?);
    }

    let mut kept = Vec::new();
    for batch in job.read_columns(build, &pass.build_columns())? {
        let batch = batch?;
        let keep: Vec<bool> = if let Some((earliest, latest)) = times {
            // A row whose time is null matches nothing, so whatever lies beneath it may decide.
            let found = pass.build.read(&batch)?.times;
            let found = found.iter().flat_map(|times| times.values());
            found
                .map(|time| (earliest..=latest).contains(time))
                .collect()
        } else if let Some(numbering) = &probe_keys {
            let keys = keys_of(&batch, &pass.build.keys)?;
            let numbers = numbering.find(&keys, batch.num_rows());
            numbers.into_iter().map(|number| number != ABSENT).collect()
        } else {
            kept.push(batch);
            continue;
        };
        kept.push(filter_record_batch(&batch, &keep.into())?);
    }
    Ok(kept)
}

/// In an as-of join, the earliest and the latest time that can be a match, where those are known.
fn times_in_reach(pass: &JoinPass, probe: &Table) -> Option<(i64, i64)> {
    let (first, last) = pass.probe.time.as_ref()?.word_bounds(probe)?;
    let earliest = match pass.within {
        Some(within) => first.saturating_sub(within),
        None => i64::MIN,
    };
    Some((earliest, last))
}

fn number_keys(job: &Job, pass: &JoinPass, probe: &Table) -> Result<Numbering> {
    let keys = &pass.probe.keys;
    let mut numbering = Numbering::new(keys, probe, probe.rows() as usize);
    for batch in job.read_columns(probe, &pass.probe.columns())? {
        // A numbering that is searched must have had no null inserted.
        let batch = without_null_keys(batch?, keys)?;
        numbering.insert(&keys_of(&batch, keys)?, batch.num_rows())?;
    }
    Ok(numbering)
}
