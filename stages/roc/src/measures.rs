//! The sums that are taken on the way down the scores. Ranges are measured apart and then joined.
//!
//! The AUC is the share of pairs of a positive and a negative row in which the positive one scores
//! higher: it *wins* the pair, and a tie counts half. Counts of pairs are doubled to stay whole.

use serde::{Deserialize, Serialize};

use crate::counts::{Counts, Totals};
use crate::ranges::MergedRange;
use crate::runs::score_of;

/// A probability is kept this far from 0 and 1 in the log loss.
const MIN_PROBABILITY: f64 = 1e-15;
/// The drawn curve gets a new point each time it has advanced by an axis divided by this.
const PLOT_STEPS: f64 = 300.0;

/// A tenth of the rows, by score.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Decile {
    pub counts: Counts,
    /// The sum of its rows' scores.
    scores: f64,
}

impl Decile {
    pub fn mean_score(&self) -> f64 {
        self.scores / self.counts.rows() as f64
    }

    pub fn positive_share(&self) -> f64 {
        self.counts.positive as f64 / self.counts.rows() as f64
    }
}

#[derive(Default, Serialize, Deserialize)]
pub struct Measures {
    /// Twice the pairs that are won, plus the tied pairs.
    pub wins: u64,
    /// For the positive and the negative rows, the sum of the squared shares of their pairs that
    /// are lost. These give DeLong's variance.
    pub squares: [f64; 2],
    /// The sum, over the positive rows, of the precision at their scores.
    pub precision: f64,
    /// These three are only for probabilities. The first two are sums over the rows.
    pub log_loss: f64,
    pub brier: f64,
    /// From the lowest scores up.
    pub deciles: [Decile; 10],
    /// The key of the best threshold, since JSON has no infinity, and the rows at or above it.
    pub best: Option<(u64, Counts)>,
    /// Enough of the curve to draw it.
    pub points: Vec<[f64; 2]>,
}

impl Measures {
    pub fn of(range: &MergedRange, totals: &Totals) -> Self {
        let all = totals.counts;
        // These turn a doubled count of rows into a share of their class.
        let per_negative = 0.5 / all.negative as f64;
        let per_positive = 0.5 / all.positive as f64;
        let plot_step = |called: Counts| {
            let mean_rate =
                called.negative as f64 * per_negative + called.positive as f64 * per_positive;
            (mean_rate * 2.0 * PLOT_STEPS) as u32
        };

        let mut sums = Self::default();
        let mut best_youden = i64::MIN;
        let mut deciles_passed = 0;
        let mut above = range.above;
        for entry in &range.entries {
            let tied = entry.counts();
            let mut called = above;
            called.add(tied);

            // A row above this score is counted twice here, and a row at it once.
            let positives_ahead = above.positive + called.positive;
            let negatives_ahead = above.negative + called.negative;
            sums.wins += tied.negative * positives_ahead;

            // The share of its pairs that are lost, for a positive and for a negative row.
            let positives_behind = 2 * all.positive - positives_ahead;
            let lost_with_positive = negatives_ahead as f64 * per_negative;
            let lost_with_negative = positives_behind as f64 * per_positive;
            sums.squares[0] += tied.positive as f64 * lost_with_positive.powi(2);
            sums.squares[1] += tied.negative as f64 * lost_with_negative.powi(2);

            sums.precision += tied.positive as f64 * called.positive as f64 / called.rows() as f64;

            let youden = totals.youden(called);
            if youden > best_youden {
                best_youden = youden;
                sums.best = Some((entry.key, called));
            }

            // Both ends are kept, because many tied rows make one long straight piece.
            if plot_step(called) != plot_step(above) {
                sums.points.push(totals.rates(above));
                sums.points.push(totals.rates(called));
            }

            if totals.probabilities {
                // Tied rows stay together, in the decile of their middle.
                let middle_times_ten = (above.rows() + called.rows()) * 5;
                while middle_times_ten > all.rows() * (deciles_passed + 1) {
                    deciles_passed += 1;
                }
                sums.add_probability(score_of(entry.key), tied, 9 - deciles_passed as usize);
            }
            above = called;
        }
        sums
    }

    fn add_probability(&mut self, probability: f64, rows: Counts, decile: usize) {
        // Each class, with the probability that its rows were given of being in it.
        for (count, of_own_class) in [
            (rows.positive, probability),
            (rows.negative, 1.0 - probability),
        ] {
            if count > 0 {
                self.log_loss -= count as f64 * libm::log(of_own_class.max(MIN_PROBABILITY));
                self.brier += count as f64 * (1.0 - of_own_class).powi(2);
            }
        }
        self.deciles[decile].counts.add(rows);
        self.deciles[decile].scores += probability * rows.rows() as f64;
    }

    /// Adds the range that follows.
    pub fn append(&mut self, next: Self, totals: &Totals) {
        self.wins += next.wins;
        self.squares[0] += next.squares[0];
        self.squares[1] += next.squares[1];
        self.precision += next.precision;
        self.log_loss += next.log_loss;
        self.brier += next.brier;
        for (decile, more) in self.deciles.iter_mut().zip(next.deciles) {
            decile.counts.add(more.counts);
            decile.scores += more.scores;
        }

        // As within a range, the higher of two equally good thresholds is kept.
        let youden = |best: Option<(u64, Counts)>| best.map(|(_, called)| totals.youden(called));
        if youden(next.best) > youden(self.best) {
            self.best = next.best;
        }
        self.points.extend(next.points);
    }
}
