//! One pass of a join: the probe side streams past the build side, which is held in memory.

use taxiway_keys::partition::memory_of;
use taxiway_keys::{Key, KeyColumn, keys_of};
use taxiway_sdk::Batches;
use taxiway_sdk::prelude::*;

/// The names of a task's inputs.
pub const PROBE: &str = "probe";
pub const BUILD: &str = "build";

/// About what a row takes in the hash tables and orderings of a lookup.
const INDEX_BYTES: u64 = 64;

#[derive(Clone, Deserialize, Serialize)]
pub struct Pass {
    pub probe: Side,
    pub build: Side,
    /// The greatest age of an as-of match.
    pub within: Option<i64>,
    pub emit: Emit,
}

/// The columns that one side is matched by.
#[derive(Clone, Deserialize, Serialize)]
pub struct Side {
    pub keys: Vec<KeyColumn>,
    pub time: Option<KeyColumn>,
}

/// What a pass writes.
#[derive(Clone, Deserialize, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Emit {
    /// Each probe row with the `added` columns of each match, and if `outer` with nulls where it has none.
    Pairs { added: Vec<String>, outer: bool },
    /// The probe rows that have a match.
    Matched,
    /// Those that have none.
    Unmatched,
    /// Those that have none, with each output column taken from the named one, or null.
    Leftovers(Vec<Option<String>>),
}

/// A batch as a [`Side`] sees it.
pub struct Keyed {
    pub keys: Vec<Key>,
    pub times: Option<Int64Array>,
    pub rows: usize,
}

impl Side {
    /// The keys, and then the time.
    pub fn compared(&self) -> Vec<KeyColumn> {
        self.keys.iter().chain(&self.time).cloned().collect()
    }

    pub fn columns(&self) -> Vec<String> {
        distinct(self.keys.iter().chain(&self.time).map(|key| &key.name))
    }

    pub fn read(&self, batch: &RecordBatch) -> Result<Keyed> {
        let times = match self
            .time
            .as_ref()
            .map(|time| time.read(batch))
            .transpose()?
        {
            Some(Key::Words(times)) => Some(times),
            _ => None,
        };
        Ok(Keyed {
            keys: keys_of(batch, &self.keys)?,
            times,
            rows: batch.num_rows(),
        })
    }
}

impl Pass {
    pub fn added(&self) -> &[String] {
        if let Emit::Pairs { added, .. } = &self.emit {
            added
        } else {
            &[]
        }
    }

    /// The columns of the build side that are read.
    pub fn build_columns(&self) -> Vec<String> {
        distinct(self.build.columns().iter().chain(self.added()))
    }

    /// Whether a lookup of this table fits a task's share of memory, or if it is `shared` by all tasks,
    /// its share of the whole.
    pub fn fits(&self, job: &Job, build: &Table, shared: bool) -> bool {
        let limit = if shared {
            limit(job).max((job.memory() / 3).min(MOST_BYTES))
        } else {
            limit(job)
        };
        table_cost(build, &self.build_columns()) <= limit
    }
}

/// A text column in one batch holds at most 2 GiB.
const MOST_BYTES: u64 = 2 << 30;

/// The memory that one task may spend on a lookup.
pub fn limit(job: &Job) -> u64 {
    (job.task_memory() / 2).min(MOST_BYTES)
}

/// The memory needed to look rows up. They are held twice while they are put into one batch.
pub fn table_cost(table: &Table, columns: &[String]) -> u64 {
    2 * memory_of(table, columns) + INDEX_BYTES * table.rows()
}

/// Like [`table_cost`], for rows that have been read.
pub fn cost(batch: &RecordBatch) -> u64 {
    let size = |array: &ArrayRef| {
        array
            .to_data()
            .get_slice_memory_size()
            .unwrap_or(array.get_buffer_memory_size())
    };
    2 * batch.columns().iter().map(size).sum::<usize>() as u64
        + INDEX_BYTES * batch.num_rows() as u64
}

/// Gathers a stream into lists of batches that each [`cost`] about `limit`.
pub fn chunks(mut batches: Batches, limit: u64) -> impl Iterator<Item = Result<Vec<RecordBatch>>> {
    let mut next = move || {
        let (mut chunk, mut held) = (Vec::new(), 0);
        while held <= limit
            && let Some(batch) = batches.next().transpose()?
        {
            held += cost(&batch);
            chunk.push(batch);
        }
        Ok((!chunk.is_empty()).then_some(chunk))
    };
    std::iter::from_fn(move || next().transpose())
}

pub fn distinct<'a>(names: impl Iterator<Item = &'a String>) -> Vec<String> {
    let mut seen = std::collections::HashSet::new();
    names.filter(|name| seen.insert(*name)).cloned().collect()
}
