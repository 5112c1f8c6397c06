//! Sorted runs of scores, and cutting them into ranges that each fit in memory.
//!
//! A run holds each distinct score once, from the highest down, with the rows counted so far. So ties
//! take no room, and any slice of a run tells how many rows came before it.

use std::io::{Read, Seek, SeekFrom, Write};

use taxiway_model::{Distinct, Label, Value, complete_rows, numbers};
use taxiway_sdk::prelude::*;
use taxiway_sdk::{Blob, FileReader};

/// A run reports every this-manyth of its keys.
const STRIDE: usize = 2048;
/// The entries in a range. Each run can add up to a stride more.
const RANGE: usize = 1 << 19;
const ENTRY_BYTES: usize = 16;
const SIGN: u64 = 1 << 63;

/// Rows in each class.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Counts {
    pub positive: u64,
    pub negative: u64,
}

impl Counts {
    pub fn add(&mut self, other: Self) {
        self.positive += other.positive;
        self.negative += other.negative;
    }

    pub fn rows(self) -> u64 {
        self.positive + self.negative
    }
}

/// An integer that rises as the score falls.
fn key(score: f64) -> u64 {
    // Adding zero turns -0 into 0.
    let bits = (score + 0.0).to_bits();
    if bits >= SIGN { bits } else { !bits ^ SIGN }
}

pub fn score(key: u64) -> f64 {
    f64::from_bits(if key >= SIGN { key } else { !key ^ SIGN })
}

/// A key and rows of each class: in a file all up to the key, and in a range those at it.
#[derive(Clone, Copy, Default)]
pub struct Entry {
    pub key: u64,
    pub positive: u32,
    pub negative: u32,
}

impl Entry {
    fn to_bytes(self) -> [u8; ENTRY_BYTES] {
        (u128::from(self.key) | u128::from(self.positive) << 64 | u128::from(self.negative) << 96)
            .to_le_bytes()
    }

    fn from_bytes(bytes: &[u8; ENTRY_BYTES]) -> Self {
        let bits = u128::from_le_bytes(*bytes);
        Self {
            key: bits as u64,
            positive: (bits >> 64) as u32,
            negative: (bits >> 96) as u32,
        }
    }

    pub fn counts(self) -> Counts {
        Counts {
            positive: self.positive.into(),
            negative: self.negative.into(),
        }
    }
}

#[derive(Serialize, Deserialize)]
pub struct Run {
    blob: Blob,
    /// The keys of entries 0, [`STRIDE`], 2 * [`STRIDE`] and so on.
    samples: Vec<u64>,
    /// The label's values. The first is counted as positive here, whatever it proves to be.
    pub labels: Vec<String>,
    pub counts: Counts,
    /// Gaps in the label and in each score column.
    pub missing: Vec<u64>,
    /// Every score is from 0 to 1.
    pub probabilities: bool,
}

impl Run {
    /// Sorts one score of a task's input. `columns` are the label and all scores, so that every score
    /// is judged on the same rows.
    pub fn sort(job: &Job, columns: &[&str], score: &str) -> Result<Self> {
        let (mut labels, mut ids, mut missing) =
            (Distinct::default(), Vec::new(), vec![0; columns.len()]);
        let mut keys = [Vec::new(), Vec::new()];
        for batch in job.read_columns(job.input(IN)?, columns)? {
            let batch = batch?;
            let rows = complete_rows(batch.columns(), &mut missing);
            ids.clear();
            labels.extend(batch.column(0), &rows, &mut ids)?;
            if labels.values().len() > 2 {
                return Err(Label::not_two(columns[0], labels.values()).at("label"));
            }
            let scores = numbers(&batch[score])?;
            rows.iter()
                .zip(&ids)
                .for_each(|(&row, &id)| keys[id as usize].push(key(scores.value(row as usize))));
        }
        keys.iter_mut().for_each(|keys| keys.sort_unstable());
        let probabilities = keys
            .iter()
            .flatten()
            .all(|found| (key(1.0)..=key(0.0)).contains(found));

        let (mut file, mut samples) = (job.create_blob()?, Vec::new());
        let mut buffer: Vec<[u8; ENTRY_BYTES]> = Vec::new();
        // No score has the largest key, which is a NaN's.
        let head =
            |class: usize, at: u32| keys[class].get(at as usize).copied().unwrap_or(u64::MAX);
        let mut entry = Entry::default();
        loop {
            entry.key = head(0, entry.positive).min(head(1, entry.negative));
            if entry.key == u64::MAX {
                break;
            }
            while head(0, entry.positive).min(head(1, entry.negative)) == entry.key {
                entry.positive += u32::from(head(0, entry.positive) == entry.key);
                entry.negative += u32::from(head(1, entry.negative) == entry.key);
            }
            if buffer.len().is_multiple_of(STRIDE) {
                file.write_all(buffer.as_flattened())?;
                buffer.clear();
                samples.push(entry.key);
            }
            buffer.push(entry.to_bytes());
        }
        file.write_all(buffer.as_flattened())?;
        let labels = labels.values().iter().map(Value::to_string).collect();
        Ok(Self {
            blob: file.finish()?,
            samples,
            labels,
            counts: entry.counts(),
            missing,
            probabilities,
        })
    }

    fn swapped(&self, label: &Label) -> bool {
        self.labels.first() != Some(&label.positive)
    }

    /// Its rows in each class.
    pub fn classes(&self, label: &Label) -> Counts {
        let Counts { positive, negative } = self.counts;
        if self.swapped(label) {
            Counts {
                positive: negative,
                negative: positive,
            }
        } else {
            self.counts
        }
    }
}

/// The entries of a run that may lie in a range, and at least one before them unless they are its first.
#[derive(Serialize, Deserialize)]
struct Slice {
    blob: Blob,
    entries: std::ops::Range<usize>,
    swapped: bool,
}

/// The keys in some interval, across all runs.
#[derive(Serialize, Deserialize)]
pub struct Range {
    keys: std::ops::Range<u64>,
    slices: Vec<Slice>,
}

/// Cuts the runs of one score into ranges, from the highest scores down.
pub fn ranges(runs: &[Run], label: &Label) -> Vec<Range> {
    let mut samples: Vec<u64> = runs
        .iter()
        .flat_map(|run| run.samples.iter().copied())
        .collect();
    samples.sort_unstable();
    let mut cuts: Vec<u64> = samples
        .into_iter()
        .step_by(RANGE / STRIDE)
        .chain([u64::MAX])
        .collect();
    cuts.dedup();
    let range = |cut: &[u64]| {
        let slices = runs.iter().map(|run| {
            let [from, to] =
                [cut[0], cut[1]].map(|cut| run.samples.partition_point(|&sample| sample < cut));
            let entries = from.saturating_sub(1) * STRIDE
                ..(to * STRIDE).min(run.blob.bytes as usize / ENTRY_BYTES);
            Slice {
                blob: run.blob.clone(),
                entries,
                swapped: run.swapped(label),
            }
        });
        Range {
            keys: cut[0]..cut[1],
            slices: slices.filter(|slice| !slice.entries.is_empty()).collect(),
        }
    };
    cuts.windows(2).map(range).collect()
}

impl Range {
    /// The rows above the range, and each of its scores with the rows at it.
    pub fn merge(&self, job: &Job) -> Result<(Counts, Vec<Entry>)> {
        let mut entries =
            Vec::with_capacity(self.slices.iter().map(|slice| slice.entries.len()).sum());
        let (mut above, mut buffer) = (Counts::default(), Vec::new());
        for slice in &self.slices {
            let (mut before, mut last) = (Entry::default(), Entry::default());
            slice.read(job.open_blob(&slice.blob)?, &mut buffer)?;
            for mut entry in buffer
                .iter()
                .map(Entry::from_bytes)
                .take_while(|entry| entry.key < self.keys.end)
            {
                if slice.swapped {
                    (entry.positive, entry.negative) = (entry.negative, entry.positive);
                }
                if entry.key < self.keys.start {
                    before = entry;
                } else {
                    let (positive, negative) = (
                        entry.positive - last.positive,
                        entry.negative - last.negative,
                    );
                    entries.push(Entry {
                        key: entry.key,
                        positive,
                        negative,
                    });
                }
                last = entry;
            }
            above.add(before.counts());
        }
        // The stable sort finds the sorted slices and merges them.
        entries.sort_by_key(|entry| entry.key);
        entries.dedup_by(|next, kept| {
            let tied = next.key == kept.key;
            if tied {
                (kept.positive, kept.negative) =
                    (kept.positive + next.positive, kept.negative + next.negative);
            }
            tied
        });
        Ok((above, entries))
    }
}

impl Slice {
    fn read(&self, mut file: FileReader, buffer: &mut Vec<[u8; ENTRY_BYTES]>) -> Result<()> {
        buffer.resize(self.entries.len(), [0; ENTRY_BYTES]);
        file.seek(SeekFrom::Start((self.entries.start * ENTRY_BYTES) as u64))?;
        Ok(file.read_exact(buffer.as_flattened_mut())?)
    }
}
