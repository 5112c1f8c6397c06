//! Counts of rows by class. At a threshold, the rows at or above it are *called* positive.

use serde::{Deserialize, Serialize};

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

/// What is known of all rows before any range is measured.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Totals {
    pub counts: Counts,
    /// Every score is from 0 to 1.
    pub probabilities: bool,
}

impl Totals {
    /// The false and the true positive rate when these rows are called positive.
    pub fn rates(&self, called: Counts) -> [f64; 2] {
        [
            called.negative as f64 / self.counts.negative as f64,
            called.positive as f64 / self.counts.positive as f64,
        ]
    }

    /// Youden's J, the true less the false positive rate. It is multiplied by the number of pairs,
    /// so that thresholds are compared exactly.
    pub fn youden(&self, called: Counts) -> i64 {
        let true_part = called.positive * self.counts.negative;
        let false_part = called.negative * self.counts.positive;
        true_part as i64 - false_part as i64
    }
}
