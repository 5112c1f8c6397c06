//! One pass of a join: the probe side streams past the build side, which is held in memory.

use std::collections::HashSet;

use taxiway_keys::{Key, KeyColumn, keys_of};
use taxiway_sdk::prelude::*;

/// The names of a task's inputs.
pub const PROBE: &str = "probe";
pub const BUILD: &str = "build";

/// What a pass matches and what it writes. A join's main pass probes with the left side.
#[derive(Clone, Deserialize, Serialize)]
pub struct JoinPass {
    pub probe: JoinSide,
    pub build: JoinSide,
    /// The greatest age of an as-of match.
    pub within: Option<i64>,
    pub emit: Emit,
}

/// The columns that one side is matched by.
#[derive(Clone, Deserialize, Serialize)]
pub struct JoinSide {
    pub keys: Vec<KeyColumn>,
    /// The column of times, in an as-of join.
    pub time: Option<KeyColumn>,
}

/// What a pass writes.
#[derive(Clone, Deserialize, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Emit {
    /// Each probe row with the `added` columns of each match. If `outer`, a row without a match is
    /// written too, with nulls.
    Pairs { added: Vec<String>, outer: bool },
    /// For each probe row, only these columns of its one match, or nulls.
    Added(Vec<String>),
    /// The probe rows that have a match.
    Matched,
    /// Those that have none.
    Unmatched,
    /// Those that have none, with each output column taken from the named one, or null.
    Leftovers(Vec<Option<String>>),
}

/// The values that the rows of one batch are matched by.
pub struct BatchKeys {
    pub keys: Vec<Key>,
    pub times: Option<Int64Array>,
    /// An as-of join may have no keys to tell the number of rows from.
    pub rows: usize,
}

impl JoinSide {
    /// The keys, and then the time.
    pub fn keys_and_time(&self) -> Vec<KeyColumn> {
        self.keys.iter().chain(&self.time).cloned().collect()
    }

    /// The columns to read for [`read`](Self::read).
    pub fn columns(&self) -> Vec<String> {
        column_names(&self.keys_and_time())
    }

    pub fn read(&self, batch: &RecordBatch) -> Result<BatchKeys> {
        let mut times = None;
        if let Some(time) = &self.time
            && let Key::Words(words) = time.read(batch)?
        {
            times = Some(words);
        }
        Ok(BatchKeys {
            keys: keys_of(batch, &self.keys)?,
            times,
            rows: batch.num_rows(),
        })
    }
}

impl JoinPass {
    pub fn is_asof(&self) -> bool {
        self.build.time.is_some()
    }

    /// Whether a probe row needs all the build rows of its key. Otherwise one of them is enough.
    pub fn needs_all_matches(&self) -> bool {
        !self.is_asof() && matches!(self.emit, Emit::Pairs { .. })
    }

    /// The columns of the build side that go into the output.
    pub fn added(&self) -> &[String] {
        match &self.emit {
            Emit::Pairs { added, .. } | Emit::Added(added) => added,
            _ => &[],
        }
    }

    /// The columns of the build side that are read.
    pub fn build_columns(&self) -> Vec<String> {
        distinct(self.build.columns().iter().chain(self.added()))
    }
}

/// The names of these keys, each once: one column may be compared with several of the other side.
pub fn column_names(keys: &[KeyColumn]) -> Vec<String> {
    distinct(keys.iter().map(|key| &key.name))
}

fn distinct<'a>(names: impl Iterator<Item = &'a String>) -> Vec<String> {
    let mut seen = HashSet::new();
    names.filter(|name| seen.insert(*name)).cloned().collect()
}
