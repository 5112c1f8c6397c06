//! What a run did at each stage: the entries of `run --json` and of the history.

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::cache::StageRecord;
use crate::worker::Parts;

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Fate {
    Ran,
    Cached,
    Failed,
    #[default]
    Skipped,
}

impl Fate {
    pub fn word(self) -> &'static str {
        match self {
            Self::Ran => "ran",
            Self::Cached => "cached",
            Self::Failed => "failed",
            Self::Skipped => "skipped",
        }
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct StageReport {
    pub name: String,
    pub uses: String,
    pub state: Fate,
    pub seconds: f64,
    pub rows: Option<u64>,
    pub parts: Parts,
    pub metrics: IndexMap<String, Value>,
    pub warnings: Vec<String>,
    /// The rows of each output.
    pub outputs: IndexMap<String, u64>,
    pub files: Vec<PublishedFile>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub headline: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error: Option<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PublishedFile {
    pub path: String,
    /// It was not already there as it should be.
    pub written: bool,
}

impl StageReport {
    /// Fills in a result. `computed` is `None` if it came from the cache.
    pub(super) fn describe(&mut self, record: &StageRecord, computed: Option<Parts>) {
        self.state = if computed.is_some() {
            Fate::Ran
        } else {
            Fate::Cached
        };
        self.parts = computed.unwrap_or(Parts {
            ran: 0,
            cached: record.parts,
        });
        self.rows = Some(record.rows());
        self.outputs = record
            .outputs
            .iter()
            .map(|(port, table)| (port.clone(), table.rows()))
            .collect();
        self.metrics = record.notes.metrics.clone();
        self.warnings.extend(record.warnings(&self.name));
        self.headline = record.notes.headline.clone();
    }
}
