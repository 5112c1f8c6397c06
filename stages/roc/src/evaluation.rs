//! The figures for one score column, from the sums over all its ranges.

use crate::counts::{Counts, Totals};
use crate::measures::{Decile, Measures};
use crate::runs::score_of;

/// The normal quantile of a 95% interval.
const Z_95: f64 = 1.959_963_984_540_054;

pub struct Evaluation {
    /// The column's name.
    pub name: String,
    pub totals: Totals,
    pub auc: f64,
    /// The ends of DeLong's 95% interval. It needs two rows of each class.
    pub auc_low: Option<f64>,
    pub auc_high: Option<f64>,
    pub average_precision: f64,
    /// These three are only for probabilities.
    pub log_loss: Option<f64>,
    pub brier: Option<f64>,
    /// Those that have rows, with their numbers from the lowest scores up.
    pub deciles: Vec<(usize, Decile)>,
    /// The score with the largest Youden's J.
    pub threshold: f64,
    /// The rows at or above the threshold.
    pub called: Counts,
    /// Enough points to draw the curve, each a false and a true positive rate.
    pub curve: Vec<[f64; 2]>,
}

impl Evaluation {
    pub fn new(name: &str, totals: Totals, measures: Measures) -> Self {
        let Counts { positive, negative } = totals.counts;
        let auc = measures.wins as f64 / (2 * positive * negative) as f64;
        let half_width =
            delong_variance(auc, &measures, totals.counts).map(|variance| Z_95 * variance.sqrt());

        let rows = totals.counts.rows() as f64;
        let mean = |sum: f64| totals.probabilities.then(|| sum / rows);
        let mut deciles: Vec<(usize, Decile)> = (1..).zip(measures.deciles).collect();
        deciles.retain(|(_, decile)| decile.counts.rows() > 0);

        let (threshold_key, called) = measures.best.unwrap_or_default();
        let mut curve = vec![[0.0, 0.0]];
        curve.extend(measures.points);
        curve.push([1.0, 1.0]);
        curve.dedup();

        Self {
            name: name.to_owned(),
            totals,
            auc,
            auc_low: half_width.map(|half_width| (auc - half_width).max(0.0)),
            auc_high: half_width.map(|half_width| (auc + half_width).min(1.0)),
            average_precision: measures.precision / positive as f64,
            log_loss: mean(measures.log_loss),
            brier: mean(measures.brier),
            deciles,
            threshold: score_of(threshold_key),
            called,
            curve,
        }
    }

    /// The rows below the threshold.
    pub fn not_called(&self) -> Counts {
        Counts {
            positive: self.totals.counts.positive - self.called.positive,
            negative: self.totals.counts.negative - self.called.negative,
        }
    }

    /// The gap between mean score and positive share, averaged over the deciles by their rows.
    pub fn calibration_error(&self) -> Option<f64> {
        if !self.totals.probabilities {
            return None;
        }
        let mut total = 0.0;
        for (_, decile) in &self.deciles {
            let gap = (decile.mean_score() - decile.positive_share()).abs();
            total += gap * decile.counts.rows() as f64;
        }
        Some(total / self.totals.counts.rows() as f64)
    }
}

/// The variance of the AUC. Each row has a share of its pairs that are lost, whose mean in either
/// class is 1 - AUC. This adds the variances of those two means.
fn delong_variance(auc: f64, measures: &Measures, counts: Counts) -> Option<f64> {
    if counts.positive.min(counts.negative) < 2 {
        return None;
    }
    let variance_of_mean = |squares: f64, rows: f64| {
        // Rounding can take this just below 0.
        let spread = squares / rows - (1.0 - auc).powi(2);
        spread.max(0.0) / (rows - 1.0)
    };
    let of_positives = variance_of_mean(measures.squares[0], counts.positive as f64);
    let of_negatives = variance_of_mean(measures.squares[1], counts.negative as f64);
    Some(of_positives + of_negatives)
}
