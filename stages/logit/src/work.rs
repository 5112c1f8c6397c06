//! What the stage tells its tasks. A task may run in another process, so all of this is plain data.

use std::ops::Range;

use serde::{Deserialize, Serialize};
use taxiway_sdk::Blob;

use crate::encode::segment::StoredSegment;

/// What a task is to do.
#[derive(Deserialize, Serialize)]
pub enum Work {
    /// Encode the task's input.
    Encode,
    /// The first round of sorting by the large factor: write some rows as runs.
    Runs(RunTask),
    /// The second round: sort one range of levels.
    Range(RangeTask),
    /// Add up some of the rows for one iteration of IRLS.
    Pass(PassTask),
    /// Solve for some rows of a large Cholesky factor.
    Band(BandTask),
    /// Find the variances of some estimates.
    Variances(VarianceTask),
    /// Search for the estimates with L-BFGS, over all rows.
    Search(SearchTask),
}

#[derive(Serialize, Deserialize)]
pub struct RunTask {
    pub rows: EncodedRows,
    /// For each range, one past its last level.
    pub range_ends: Vec<usize>,
}

#[derive(Serialize, Deserialize)]
pub struct RangeTask {
    pub design: Blob,
    /// A JSON list of the files of all runs.
    pub runs: Blob,
    /// The range's position among the ranges.
    pub index: usize,
    pub levels: Range<usize>,
}

#[derive(Serialize, Deserialize)]
pub struct PassTask {
    pub rows: EncodedRows,
    /// A float for each column of the design.
    pub estimates: Blob,
    pub wanted: WantedSums,
    /// Present if the task has levels to eliminate.
    pub rules: Option<LevelRules>,
}

/// What eliminating a level needs besides its sums.
#[derive(Clone, Serialize, Deserialize)]
pub struct LevelRules {
    /// These two have a float for each column of the design.
    pub penalties: Blob,
    pub floors: Blob,
    pub noise: f64,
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
pub struct BandTask {
    /// The finished bands of the factor.
    pub factor: Vec<Blob>,
    /// The rows to solve for, with this many columns.
    pub strips: Blob,
    pub columns: usize,
}

#[derive(Serialize, Deserialize)]
pub struct VarianceTask {
    /// All bands of the factor, and the columns of its last strip.
    pub factor: Vec<Blob>,
    pub columns: usize,
    /// The combinations of estimates, as sparse vectors.
    pub vectors: Blob,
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
    pub design: Blob,
    pub segments: Vec<StoredSegment>,
}

impl EncodedRows {
    pub fn count(&self) -> usize {
        self.segments.iter().map(|segment| segment.rows).sum()
    }

    /// Cuts the rows, between segments, into groups of at least `min_rows`. The last may be short.
    pub fn split(&self, min_rows: usize) -> Vec<Self> {
        let mut groups: Vec<Self> = Vec::new();
        let mut rows_in_group = 0;
        for segment in &self.segments {
            match groups.last_mut() {
                Some(group) if rows_in_group < min_rows || segment.continues => {
                    group.segments.push(segment.clone());
                }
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
