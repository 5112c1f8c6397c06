//! Past runs of a pipeline file.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use taxiway_sdk::Result;
use taxiway_system::{OnFile, aside, entries};

use crate::cache::Cache;
use crate::envelope;
use crate::layout::HISTORY;
use crate::records::Params;
use crate::report::StageReport;

#[derive(Debug, Serialize, Deserialize)]
pub struct PastRun {
    /// In UTC, as RFC 3339.
    pub started: String,
    pub seconds: f64,
    pub ok: bool,
    pub params: Params,
    pub stages: Vec<StageReport>,
    /// Each finished stage's options.
    pub options: IndexMap<String, Value>,
}

impl Cache {
    /// The numbers of the recorded runs, oldest first.
    pub fn run_numbers(&self) -> Vec<u64> {
        let paths = entries(&self.history_folder());
        let mut numbers: Vec<u64> = paths.iter().filter_map(|path| run_number(path)).collect();
        numbers.sort_unstable();
        numbers
    }

    pub fn past_run(&self, number: u64) -> Result<Option<PastRun>> {
        envelope::read(&self.run_path(number))
    }

    /// The params of the run that gave a stage its last result.
    pub fn last_params(&self, stage: &str) -> Result<Option<Params>> {
        let Some(head) = self.head(stage)? else {
            return Ok(None);
        };
        if head.params.is_some() {
            return Ok(head.params);
        }
        // A head from the first release has none.
        for number in self.run_numbers().into_iter().rev() {
            if let Some(run) = self.past_run(number)?
                && run.options.contains_key(stage)
            {
                return Ok(Some(run.params));
            }
        }
        Ok(None)
    }

    pub fn record_run(&self, run: &PastRun) -> Result<()> {
        let folder = self.history_folder();
        let text = envelope::encode(run)?;
        let mut file = aside(&folder)?;
        let written = file.as_file_mut().write_all(text.as_bytes());
        written.cannot("write in", &folder)?;

        let mut number = self.run_numbers().last().map_or(1, |last| last + 1);
        while let Err(refused) = file.persist_noclobber(self.run_path(number)) {
            if refused.error.kind() != io::ErrorKind::AlreadyExists {
                return Err(refused.error).cannot("write in", &folder);
            }
            // Another run ended at the same moment, and took this number.
            file = refused.file;
            number += 1;
        }
        Ok(())
    }

    fn history_folder(&self) -> PathBuf {
        self.pipeline_folder.join(HISTORY)
    }

    fn run_path(&self, number: u64) -> PathBuf {
        self.history_folder().join(format!("{number}.json"))
    }
}

fn run_number(path: &Path) -> Option<u64> {
    path.file_stem()?.to_str()?.parse().ok()
}
