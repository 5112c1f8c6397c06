//! The binomial family with the logit link: from a row's log-odds to its share of the deviance, its
//! working weight and its residual.
//!
//! With a probability p and a label y of 0 or 1, the weight is p(1 - p) and the residual is y - p.
//! Both come from e^-|log-odds|, which cannot overflow and keeps its precision where 1 - p would
//! round to 0.

use super::block::{Block, BlockColumn, ROWS, WorkingValues};
use super::exp::exp_of_minus;
use super::vector::{fold_in_lanes, sum_column};

/// Past these log-odds a probability is within ten epsilons of 0 or 1, which is where R warns.
const EXTREME_LOG_ODDS: f64 = 33.7;

pub struct Binomial {
    /// Whether the user gave weights.
    weighted: bool,
    /// Those of the latest block.
    pub working: WorkingValues,
    /// These two are totals over all blocks so far.
    pub deviance: f64,
    pub extreme_rows: usize,
}

impl Binomial {
    pub fn new(weighted: bool) -> Self {
        Self {
            weighted,
            working: WorkingValues {
                weight: [0.0; ROWS],
                residual: [0.0; ROWS],
            },
            deviance: 0.0,
            extreme_rows: 0,
        }
    }

    /// R's start: each row is given a probability of 3/4 for its own class.
    #[inline(always)]
    pub fn start(&mut self, block: &Block) {
        const WEIGHT: f64 = 0.75 * 0.25;
        // No estimates give these log-odds of ln 3, so the step is taken from 0. In place of the
        // residual it needs the whole weighted working response: weight * log-odds + residual.
        let response = WEIGHT * libm::log(3.0) + 0.25;
        for row in 0..ROWS {
            self.working.weight[row] = block.weight[row] * WEIGHT;
            self.working.residual[row] = block.weight[row] * block.sign[row] * response;
        }
    }

    /// Adds to the totals, and sets the working values.
    #[inline(always)]
    pub fn evaluate(&mut self, block: &Block, log_odds: &BlockColumn) {
        // A row's loss, its negative log-likelihood, is ln(1 + odds) plus a linear part.
        let mut lesser_odds = [0.0; ROWS];
        let mut linear_loss = [0.0; ROWS];
        for row in 0..ROWS {
            // The log-odds of the row's own class.
            let margin = log_odds[row] * block.sign[row];
            // The odds of the less likely class, and the probability of each.
            let odds = exp_of_minus(margin.abs());
            let greater = 1.0 / (1.0 + odds);
            let lesser = odds * greater;

            // R too keeps this from falling below an epsilon.
            let variance = lesser * greater;
            let variance = if variance > f64::EPSILON {
                variance
            } else {
                f64::EPSILON
            };
            self.working.weight[row] = block.weight[row] * variance;

            let other_class = if margin >= 0.0 { lesser } else { greater };
            self.working.residual[row] = block.weight[row] * block.sign[row] * other_class;

            // A NaN must reach the deviance, and `max` would drop it.
            let shortfall = if margin >= 0.0 { 0.0 } else { -margin };
            linear_loss[row] = block.weight[row] * shortfall;
            lesser_odds[row] = odds;
        }
        lesser_odds[block.rows..].fill(0.0);

        let loss = self.sum_of_logs(block, &lesser_odds) + sum_column(&linear_loss);
        self.deviance += 2.0 * loss;

        let is_extreme = |log_odds: &&f64| log_odds.abs() > EXTREME_LOG_ODDS;
        self.extreme_rows += log_odds[..block.rows].iter().filter(is_extreme).count();
    }

    /// The weighted sum of ln(1 + odds) over the rows.
    #[inline(always)]
    fn sum_of_logs(&self, block: &Block, odds: &BlockColumn) -> f64 {
        if self.weighted {
            let rows = odds.iter().zip(&block.weight);
            return rows.map(|(&odds, weight)| weight * libm::log1p(odds)).sum();
        }

        // A logarithm is slow and does not vectorise, so one of a product serves the whole block.
        let products = fold_in_lanes(odds, 1.0, |product, odds| product * (1.0 + odds));
        libm::log(products.iter().product())
    }
}
