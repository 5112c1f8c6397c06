//! Cutting the runs of a score into ranges that each fit in memory, and merging one of them.

use std::io::{Read, Seek, SeekFrom};
use std::mem;
use std::ops::Range;

use serde::{Deserialize, Serialize};
use taxiway_model::Label;
use taxiway_sdk::{Blob, Job, Result};

use crate::counts::Counts;
use crate::runs::{END_KEY, ENTRY_BYTES, SAMPLE_STRIDE, ScoreEntry, SortedRun};

/// The entries in a range, 8 MiB of them. Each run can add up to a stride more.
const ENTRIES_PER_RANGE: usize = 1 << 19;

/// The keys in some interval, across all runs.
#[derive(Serialize, Deserialize)]
pub struct ScoreRange {
    keys: Range<u64>,
    slices: Vec<RunSlice>,
}

/// The entries of a run that may lie in a range. Unless they are the run's first, at least one
/// before the range is included, whose counts are the rows above it.
#[derive(Serialize, Deserialize)]
struct RunSlice {
    blob: Blob,
    entries: Range<usize>,
    /// See [`SortedRun::is_swapped`].
    swapped: bool,
}

/// A range in memory.
pub struct MergedRange {
    /// The rows with higher scores than any in the range.
    pub above: Counts,
    /// Each of its scores, from the highest down, with the rows at that score.
    pub entries: Vec<ScoreEntry>,
}

/// Cuts the runs of one score into ranges, from the highest scores down.
pub fn cut(runs: &[SortedRun], label: &Label) -> Vec<ScoreRange> {
    let mut samples = Vec::new();
    for run in runs {
        samples.extend_from_slice(&run.samples);
    }
    samples.sort_unstable();

    // Each sample stands for a stride of entries.
    let samples_per_range = ENTRIES_PER_RANGE / SAMPLE_STRIDE;
    let mut bounds: Vec<u64> = samples.into_iter().step_by(samples_per_range).collect();
    bounds.push(END_KEY);
    bounds.dedup();

    let mut ranges = Vec::new();
    for ends in bounds.windows(2) {
        let keys = ends[0]..ends[1];
        let slices = runs.iter().map(|run| RunSlice::new(run, &keys, label));
        let slices = slices.filter(|slice| !slice.entries.is_empty()).collect();
        ranges.push(ScoreRange { keys, slices });
    }
    ranges
}

impl ScoreRange {
    pub fn merge(&self, job: &Job) -> Result<MergedRange> {
        let capacity = self.slices.iter().map(|slice| slice.entries.len()).sum();
        let mut entries = Vec::with_capacity(capacity);
        let mut above = Counts::default();
        let mut buffer = Vec::new();
        for slice in &self.slices {
            slice.read(job, &mut buffer)?;
            above.add(self.append_slice(&buffer, slice.swapped, &mut entries));
        }

        // The stable sort finds the sorted slices and merges them.
        entries.sort_by_key(|entry| entry.key);
        entries.dedup_by(|next, kept| {
            let is_tied = next.key == kept.key;
            if is_tied {
                kept.positive += next.positive;
                kept.negative += next.negative;
            }
            is_tied
        });
        Ok(MergedRange { above, entries })
    }

    /// Appends those of a slice's entries that lie in the range, each with its own rows in place of
    /// the running counts. Gives the rows of that run above the range.
    fn append_slice(
        &self,
        slice: &[[u8; ENTRY_BYTES]],
        swapped: bool,
        entries: &mut Vec<ScoreEntry>,
    ) -> Counts {
        let mut last_above = ScoreEntry::default();
        let mut previous = ScoreEntry::default();
        for bytes in slice {
            let mut entry = ScoreEntry::from_bytes(bytes);
            if entry.key >= self.keys.end {
                break;
            }
            if swapped {
                mem::swap(&mut entry.positive, &mut entry.negative);
            }

            if entry.key < self.keys.start {
                last_above = entry;
            } else {
                entries.push(ScoreEntry {
                    key: entry.key,
                    positive: entry.positive - previous.positive,
                    negative: entry.negative - previous.negative,
                });
            }
            previous = entry;
        }
        last_above.counts()
    }
}

impl RunSlice {
    fn new(run: &SortedRun, keys: &Range<u64>, label: &Label) -> Self {
        let samples_before = |key: u64| run.samples.partition_point(|&sample| sample < key);
        let start = samples_before(keys.start).saturating_sub(1) * SAMPLE_STRIDE;
        let end = samples_before(keys.end) * SAMPLE_STRIDE;
        Self {
            blob: run.blob.clone(),
            entries: start..end.min(run.entry_count()),
            swapped: run.is_swapped(label),
        }
    }

    fn read(&self, job: &Job, buffer: &mut Vec<[u8; ENTRY_BYTES]>) -> Result<()> {
        let mut file = job.open_blob(&self.blob)?;
        file.seek(SeekFrom::Start((self.entries.start * ENTRY_BYTES) as u64))?;
        buffer.resize(self.entries.len(), [0; ENTRY_BYTES]);
        file.read_exact(buffer.as_flattened_mut())?;
        Ok(())
    }
}
