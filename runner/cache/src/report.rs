//! What a run did at each stage: the entries of the history, and of `run --json`.

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};
use serde_json::Value;

/// What became of a stage in a run.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum RunState {
    Ran,
    Cached,
    Failed,
    #[default]
    Skipped,
}

impl RunState {
    pub fn word(self) -> &'static str {
        match self {
            Self::Ran => "ran",
            Self::Cached => "cached",
            Self::Failed => "failed",
            Self::Skipped => "skipped",
        }
    }
}

/// How many of a stage's parts were computed, and how many came from the cache. It counts the
/// tasks that are not auxiliary, which is one for each part in most stages.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct PartCounts {
    pub ran: u64,
    pub cached: u64,
}

/// What a run did at one stage.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct StageReport {
    pub name: String,
    pub uses: String,
    pub state: RunState,
    pub seconds: f64,
    pub rows: Option<u64>,
    pub parts: PartCounts,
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
