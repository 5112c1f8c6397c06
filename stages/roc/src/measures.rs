//! Everything that is measured on the way down the scores. Ranges are measured apart and then joined.

use serde::{Deserialize, Serialize};

use crate::runs::{Counts, Entry, score};

/// A probability is kept this far from 0 and 1 in the log loss.
const CLIP: f64 = 1e-15;
/// The normal quantile of a 95% interval.
const Z_95: f64 = 1.959_963_984_540_054;
/// The drawn curve has a point for each this-manyth of an axis that it advances.
const PLOT_STEPS: f64 = 300.0;

/// What is known of all rows before any range is measured.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Whole {
    pub counts: Counts,
    pub probabilities: bool,
}

impl Whole {
    /// The false and the true positive rate when these rows are called positive.
    pub fn rates(&self, called: Counts) -> [f64; 2] {
        [
            called.negative as f64 / self.counts.negative as f64,
            called.positive as f64 / self.counts.positive as f64,
        ]
    }

    /// Youden's J, times the number of pairs.
    fn youden(&self, called: Counts) -> i64 {
        (called.positive * self.counts.negative) as i64
            - (called.negative * self.counts.positive) as i64
    }
}

/// A tenth of the rows, by score.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Decile {
    pub counts: Counts,
    scores: f64,
}

impl Decile {
    /// The mean score, and the share of positive rows.
    pub fn point(&self) -> [f64; 2] {
        [self.scores, self.counts.positive as f64].map(|sum| sum / self.counts.rows() as f64)
    }
}

#[derive(Default, Serialize, Deserialize)]
pub struct Measures {
    /// Twice the pairs in which the positive row scores higher, plus the tied pairs.
    wins: u64,
    /// For the positive and the negative rows, the sum of the squared shares of their pairs that are lost.
    squares: [f64; 2],
    precision: f64,
    log_loss: f64,
    brier: f64,
    deciles: [Decile; 10],
    /// The key of the best threshold, since JSON has no infinity, and the rows at or above it.
    best: Option<(u64, Counts)>,
    /// Enough of the curve to draw it.
    pub points: Vec<[f64; 2]>,
}

impl Measures {
    /// Measures a range, given the rows above it.
    pub fn of(entries: &[Entry], mut above: Counts, whole: &Whole) -> Self {
        let (mut sums, all) = (Self::default(), whole.counts);
        let halves = [0.5 / all.negative as f64, 0.5 / all.positive as f64];
        let step = |called: Counts| {
            ((called.negative as f64 * halves[0] + called.positive as f64 * halves[1])
                * 2.0
                * PLOT_STEPS) as u32
        };
        let (mut best, mut tenths) = (i64::MIN, 0);
        for entry in entries {
            let (here, mut through) = (entry.counts(), above);
            through.add(here);
            let (positive, negative) = (here.positive as f64, here.negative as f64);
            sums.wins += here.negative * (above.positive + through.positive);
            let lost = [
                above.negative + through.negative,
                2 * all.positive - above.positive - through.positive,
            ];
            sums.squares[0] += positive * (lost[0] as f64 * halves[0]).powi(2);
            sums.squares[1] += negative * (lost[1] as f64 * halves[1]).powi(2);
            sums.precision += positive * through.positive as f64 / through.rows() as f64;
            if whole.youden(through) > best {
                (best, sums.best) = (whole.youden(through), Some((entry.key, through)));
            }
            if step(through) != step(above) {
                sums.points
                    .extend([whole.rates(above), whole.rates(through)]);
            }
            if whole.probabilities {
                // Tied rows stay together, in the decile of their middle.
                while (above.rows() + through.rows()) * 5 > all.rows() * (tenths + 1) {
                    tenths += 1;
                }
                sums.add_probability(score(entry.key), here, 9 - tenths as usize);
            }
            above = through;
        }
        sums
    }

    fn add_probability(&mut self, probability: f64, rows: Counts, decile: usize) {
        for (count, given) in [
            (rows.positive, probability),
            (rows.negative, 1.0 - probability),
        ] {
            if count > 0 {
                self.log_loss -= count as f64 * libm::log(given.max(CLIP));
                self.brier += count as f64 * (1.0 - given).powi(2);
            }
        }
        self.deciles[decile].counts.add(rows);
        self.deciles[decile].scores += probability * rows.rows() as f64;
    }

    /// Adds the range that follows.
    pub fn join(&mut self, next: Self, whole: &Whole) {
        self.wins += next.wins;
        self.squares = [0, 1].map(|class| self.squares[class] + next.squares[class]);
        self.precision += next.precision;
        self.log_loss += next.log_loss;
        self.brier += next.brier;
        for (decile, more) in self.deciles.iter_mut().zip(next.deciles) {
            decile.counts.add(more.counts);
            decile.scores += more.scores;
        }
        let merit = |best: Option<(u64, Counts)>| best.map(|(_, called)| whole.youden(called));
        if merit(next.best) > merit(self.best) {
            self.best = next.best;
        }
        self.points.extend(next.points);
    }
}

/// The verdict on one score column.
pub struct Evaluation {
    pub name: String,
    pub whole: Whole,
    pub auc: f64,
    /// DeLong's 95% interval. It needs two rows of each class.
    pub interval: Option<[f64; 2]>,
    pub average_precision: f64,
    /// These three are only for probabilities. The deciles are numbered from the lowest scores up.
    pub log_loss: Option<f64>,
    pub brier: Option<f64>,
    pub deciles: Vec<(usize, Decile)>,
    pub threshold: f64,
    /// The rows at or above the threshold.
    pub called: Counts,
    pub curve: Vec<[f64; 2]>,
}

impl Evaluation {
    pub fn new(name: &str, whole: Whole, measures: Measures) -> Self {
        let Counts { positive, negative } = whole.counts;
        let auc = measures.wins as f64 / (2 * positive * negative) as f64;
        let variance = |squares: f64, rows: f64| {
            (squares / rows - (1.0 - auc).powi(2)).max(0.0) / (rows - 1.0)
        };
        let variance = variance(measures.squares[0], positive as f64)
            + variance(measures.squares[1], negative as f64);
        let reach = Z_95 * variance.sqrt();
        let mean = |sum: f64| {
            whole
                .probabilities
                .then(|| sum / whole.counts.rows() as f64)
        };
        let (threshold, called) = measures.best.unwrap_or_default();
        let mut curve = [&[[0.0; 2]], &measures.points[..], &[[1.0; 2]]].concat();
        curve.dedup();
        Self {
            name: name.to_owned(),
            whole,
            auc,
            interval: (positive.min(negative) > 1)
                .then(|| [(auc - reach).max(0.0), (auc + reach).min(1.0)]),
            average_precision: measures.precision / positive as f64,
            log_loss: mean(measures.log_loss),
            brier: mean(measures.brier),
            deciles: (1..)
                .zip(measures.deciles)
                .filter(|(_, decile)| decile.counts.rows() > 0)
                .collect(),
            threshold: score(threshold),
            called,
            curve,
        }
    }
}
