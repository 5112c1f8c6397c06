//! Past runs of a pipeline file.

use std::io::{self, Write};
use std::path::PathBuf;

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use taxiway_sdk::Result;

use super::{Cache, Params, aside, entries, records};
use crate::execute::StageReport;
use crate::failure::OnFile;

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
        let mut numbers: Vec<u64> = entries(&self.history())
            .filter_map(|path| path.file_stem()?.to_str()?.parse().ok())
            .collect();
        numbers.sort_unstable();
        numbers
    }

    pub fn past_run(&self, number: u64) -> Result<Option<PastRun>> {
        records::read(&self.run_path(number))
    }

    /// The params of the run that gave a stage its last result.
    pub fn last_params(&self, stage: &str) -> Result<Option<Params>> {
        match self.head(stage)? {
            Some(head) if head.params.is_none() => {}
            head => return Ok(head.and_then(|head| head.params)),
        }
        for number in self.run_numbers().into_iter().rev() {
            if let Some(run) = self
                .past_run(number)?
                .filter(|run| run.options.contains_key(stage))
            {
                return Ok(Some(run.params));
            }
        }
        Ok(None)
    }

    pub fn record_run(&self, run: &PastRun) -> Result<()> {
        let mut file = aside(&self.history())?;
        file.as_file_mut()
            .write_all(records::encode(run)?.as_bytes())
            .cannot("write in", &self.history())?;
        let mut number = self.run_numbers().last().map_or(1, |last| last + 1);
        loop {
            match file.persist_noclobber(self.run_path(number)) {
                // Another run ended at the same moment.
                Err(taken) if taken.error.kind() == io::ErrorKind::AlreadyExists => {
                    (file, number) = (taken.file, number + 1)
                }
                saved => {
                    return saved
                        .map(drop)
                        .map_err(io::Error::from)
                        .cannot("write in", &self.history());
                }
            }
        }
    }

    fn history(&self) -> PathBuf {
        self.pipeline.join("history")
    }

    fn run_path(&self, number: u64) -> PathBuf {
        self.history().join(format!("{number}.json"))
    }
}
