//! What the stage tells its tasks. A task may run in another process, so all of this is plain data.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use taxiway_sdk::{Blob, Job, Result, Shared};

use crate::design::Design;
use crate::encode::segment::StoredSegment;

/// What a task is to do.
#[derive(Deserialize, Serialize)]
pub enum Work {
    /// Encode the task's input.
    Encode,
    /// Add up some of the rows for one iteration of IRLS.
    Pass(PassTask),
    /// Search for the estimates with L-BFGS, over all rows.
    Search(SearchTask),
}

#[derive(Serialize, Deserialize)]
pub struct PassTask {
    pub rows: EncodedRows,
    /// A float for each column of the design.
    pub estimates: Blob,
    pub wanted: WantedSums,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum WantedSums {
    /// The normal equations of the first iteration, which needs no estimates.
    Start,
    /// The deviance, gradient and Hessian.
    All,
    /// The deviance alone, which is far cheaper.
    Deviance,
}

#[derive(Serialize, Deserialize)]
pub struct SearchTask {
    pub rows: EncodedRows,
    /// The design's columns that go into the matrix: all but the intercept and the aliased.
    pub columns: Vec<usize>,
    /// The rows of the matrix. linfa has no weights, so a row is repeated by its weight.
    pub height: usize,
}

/// Some encoded rows, and the design that turns them into rows of X.
#[derive(Clone, Serialize, Deserialize)]
pub struct EncodedRows {
    /// The design as JSON. It holds every level's name, which is too much for each task's state.
    pub design: Blob,
    pub segments: Vec<StoredSegment>,
}

impl EncodedRows {
    pub fn new(job: &Job, design: &Design, segments: &[StoredSegment]) -> Result<Self> {
        let json = serde_json::to_vec(design)?;
        Ok(Self {
            design: job.save_blob(&json)?,
            segments: segments.to_vec(),
        })
    }

    pub fn load_design(&self, job: &Job) -> Result<Arc<Design>> {
        // The tasks of one process parse it once between them.
        static DESIGN: Shared<Design> = Shared::new();

        DESIGN.get(&self.design.hash, || {
            let json = job.open_blob(&self.design)?.read_all()?;
            Ok(serde_json::from_slice(&json)?)
        })
    }

    pub fn count(&self) -> usize {
        self.segments.iter().map(|segment| segment.rows).sum()
    }

    /// Cuts the rows, between segments, into groups of at least `min_rows`. The last may be short.
    pub fn split(&self, min_rows: usize) -> Vec<Self> {
        let mut groups: Vec<Self> = Vec::new();
        let mut rows_in_group = 0;
        for segment in &self.segments {
            match groups.last_mut() {
                Some(group) if rows_in_group < min_rows => group.segments.push(segment.clone()),
                _ => {
                    groups.push(Self {
                        design: self.design.clone(),
                        segments: vec![segment.clone()],
                    });
                    rows_in_group = 0;
                }
            }
            rows_in_group += segment.rows;
        }
        groups
    }
}
