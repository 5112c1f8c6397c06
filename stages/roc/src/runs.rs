//! Sorted runs of scores.
//!
//! A run holds each distinct score once, from the highest down, with the rows counted so far. So
//! ties take no room, and any slice of a run tells how many rows came before it.

use std::io::Write;

use taxiway_model::{Distinct, Label, Value, complete_rows, numbers};
use taxiway_sdk::Blob;
use taxiway_sdk::prelude::*;

use crate::counts::Counts;

/// A run reports one key in this many, which is enough to cut it without reading it.
pub const SAMPLE_STRIDE: usize = 2048;
pub const ENTRY_BYTES: usize = 16;
/// Greater than any score's key. It would be that of a NaN.
pub const END_KEY: u64 = u64::MAX;

const SIGN_BIT: u64 = 1 << 63;

/// An integer that rises as the score falls. Integers sort faster than floats, and JSON keeps them
/// exactly, even for an infinite score.
fn key_of(score: f64) -> u64 {
    // Adding zero turns -0 into 0.
    let bits = (score + 0.0).to_bits();
    flip_unless_negative(bits)
}

pub fn score_of(key: u64) -> f64 {
    f64::from_bits(flip_unless_negative(key))
}

/// The bits of negative floats rise as they fall already, and come after all others. Those of the
/// others need reversing.
fn flip_unless_negative(bits: u64) -> u64 {
    if bits >= SIGN_BIT {
        bits
    } else {
        !bits ^ SIGN_BIT
    }
}

/// A key and rows of each class: in a run all up to the key, and in a merged range those at it.
#[derive(Clone, Copy, Default)]
pub struct ScoreEntry {
    pub key: u64,
    pub positive: u32,
    pub negative: u32,
}

impl ScoreEntry {
    fn to_bytes(self) -> [u8; ENTRY_BYTES] {
        let key = u128::from(self.key);
        let positive = u128::from(self.positive);
        let negative = u128::from(self.negative);
        (key | positive << 64 | negative << 96).to_le_bytes()
    }

    pub fn from_bytes(bytes: &[u8; ENTRY_BYTES]) -> Self {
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
pub struct SortedRun {
    /// The entries.
    pub blob: Blob,
    /// The keys of entries 0, [`SAMPLE_STRIDE`], 2 * [`SAMPLE_STRIDE`] and so on.
    pub samples: Vec<u64>,
    /// The label's values. One task cannot know which is positive, so it counts the first as that.
    pub labels: Vec<String>,
    pub counts: Counts,
    /// Gaps in the label and in each score column.
    pub missing: Vec<u64>,
    /// Every score is from 0 to 1.
    pub probabilities: bool,
}

impl SortedRun {
    /// Sorts one score of a task's input. `columns` are the label and all scores, so that every
    /// score is judged on the same rows.
    pub fn write(job: &Job, columns: &[&str], score: &str) -> Result<Self> {
        let mut labels = Distinct::default();
        let mut label_ids = Vec::new();
        let mut missing = vec![0; columns.len()];
        // With a list for each class, the sort moves bare keys.
        let mut keys = [Vec::new(), Vec::new()];
        for batch in job.read_columns(job.input(IN)?, columns)? {
            let batch = batch?;
            let rows = complete_rows(batch.columns(), &mut missing);

            label_ids.clear();
            labels.extend(batch.column(0), &rows, &mut label_ids)?;
            if labels.values().len() > 2 {
                return Err(Label::class_count_error(columns[0], labels.values()).at("label"));
            }

            let scores = numbers(&batch[score])?;
            for (&row, &class) in rows.iter().zip(&label_ids) {
                keys[class as usize].push(key_of(scores.value(row as usize)));
            }
        }
        for class_keys in &mut keys {
            class_keys.sort_unstable();
        }

        let [positive, negative] = &keys;
        let (blob, samples) = write_entries(job, positive, negative)?;
        let zero_to_one = key_of(1.0)..=key_of(0.0);
        Ok(Self {
            blob,
            samples,
            labels: labels.values().iter().map(Value::to_string).collect(),
            counts: Counts {
                positive: positive.len() as u64,
                negative: negative.len() as u64,
            },
            missing,
            probabilities: keys.iter().flatten().all(|key| zero_to_one.contains(key)),
        })
    }

    pub fn entry_count(&self) -> usize {
        self.blob.bytes as usize / ENTRY_BYTES
    }

    /// Whether the rows that it counts as positive have proved to be the negative ones.
    pub fn is_swapped(&self, label: &Label) -> bool {
        self.labels.first() != Some(&label.positive)
    }

    /// Its rows in each of the label's classes.
    pub fn class_counts(&self, label: &Label) -> Counts {
        if !self.is_swapped(label) {
            return self.counts;
        }
        Counts {
            positive: self.counts.negative,
            negative: self.counts.positive,
        }
    }
}

/// Merges the sorted keys of the two classes into a file of entries. Gives that and its samples.
fn write_entries(job: &Job, positive: &[u64], negative: &[u64]) -> Result<(Blob, Vec<u64>)> {
    // The rows counted so far are also the positions of the next keys.
    let key_at = |keys: &[u64], taken: u32| keys.get(taken as usize).copied().unwrap_or(END_KEY);
    let next_key =
        |entry: &ScoreEntry| key_at(positive, entry.positive).min(key_at(negative, entry.negative));

    let mut file = job.create_blob()?;
    let mut samples = Vec::new();
    let mut buffer: Vec<[u8; ENTRY_BYTES]> = Vec::new();
    let mut entry = ScoreEntry::default();
    loop {
        entry.key = next_key(&entry);
        if entry.key == END_KEY {
            break;
        }
        // Which class comes next cannot be predicted, so neither count has a branch of its own.
        while next_key(&entry) == entry.key {
            entry.positive += u32::from(key_at(positive, entry.positive) == entry.key);
            entry.negative += u32::from(key_at(negative, entry.negative) == entry.key);
        }

        if buffer.len().is_multiple_of(SAMPLE_STRIDE) {
            file.write_all(buffer.as_flattened())?;
            buffer.clear();
            samples.push(entry.key);
        }
        buffer.push(entry.to_bytes());
    }
    file.write_all(buffer.as_flattened())?;
    Ok((file.finish()?, samples))
}
