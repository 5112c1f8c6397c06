//! A finished fit in the user's terms: the coefficient table, its metrics and the model.

use std::f64::consts::FRAC_1_SQRT_2;

use taxiway_model::{Model, Term, Unseen};
use taxiway_sdk::prelude::*;

use crate::design::{Design, DesignTerm};
use crate::encode::stats::InputStats;
use crate::irls::{Irls, Solution};

/// This is the `fit` of the model file.
#[derive(Serialize)]
pub struct Fit {
    #[serde(flatten)]
    pub metrics: Metrics,
    pub l2: f64,
    /// One for each column of the design.
    pub coefficients: Vec<Coefficient>,
}

/// Each field is reported as a metric of the stage, under its name.
#[derive(Serialize)]
pub struct Metrics {
    pub rows_used: u64,
    pub rows_dropped: u64,
    pub rank: usize,
    pub iterations: u32,
    pub converged: bool,
    pub deviance: f64,
    pub null_deviance: f64,
    pub aic: f64,
}

#[derive(Serialize)]
pub struct Coefficient {
    pub term: String,
    /// An aliased term has none.
    pub estimate: Option<f64>,
    pub std_error: Option<f64>,
}

impl Coefficient {
    pub fn z(&self) -> Option<f64> {
        Some(self.estimate? / self.std_error?)
    }

    /// The two-sided tail of the normal distribution.
    pub fn p_value(&self) -> Option<f64> {
        let z = self.z()?;
        Some(libm::erfc(z.abs() * FRAC_1_SQRT_2))
    }
}

/// The schema of the stage's output.
pub fn schema() -> Schema {
    let mut fields = vec![Field::new("term", DataType::Utf8, true)];
    for name in ["estimate", "std_error", "z", "p_value"] {
        fields.push(Field::new(name, DataType::Float64, true));
    }
    Schema::new(fields)
}

impl Fit {
    pub fn new(irls: &Irls, solution: &Solution, stats: &InputStats, l2: f64) -> Result<Self> {
        let rank = irls.aliased.iter().filter(|&&aliased| !aliased).count();
        let metrics = Metrics {
            rows_used: stats.rows_used,
            rows_dropped: stats.rows_dropped,
            rank,
            iterations: solution.iterations,
            converged: solution.converged,
            deviance: solution.deviance,
            null_deviance: null_deviance(stats, irls.design.has_intercept()),
            aic: solution.deviance + 2.0 * rank as f64,
        };
        Ok(Self {
            metrics,
            l2,
            coefficients: plain_coefficients(irls, solution)?,
        })
    }

    /// The columns of [`schema`].
    pub fn table(&self) -> Vec<ArrayRef> {
        let terms = self.coefficients.iter().map(|row| &row.term);
        let floats = |value_of: fn(&Coefficient) -> Option<f64>| {
            let values = self.coefficients.iter().map(value_of);
            Arc::new(Float64Array::from_iter(values))
        };
        vec![
            Arc::new(StringArray::from_iter_values(terms)),
            floats(|row| row.estimate),
            floats(|row| row.std_error),
            floats(Coefficient::z),
            floats(Coefficient::p_value),
        ]
    }

    pub fn model(&self, design: &Design, formula: &str) -> Model {
        let mut intercept = 0.0;
        let mut terms = Vec::new();
        for term in &design.terms {
            let effects = self.effects(term);
            if term.is_intercept() {
                intercept = effects[0];
            } else {
                let variables = term.variables.clone();
                terms.push(Term { variables, effects });
            }
        }

        let formula_lines: Vec<&str> = formula.trim().lines().map(str::trim).collect();
        Model {
            formula: formula_lines.join(" "),
            label: design.label.clone(),
            variables: design.variables.clone(),
            intercept,
            terms,
            unseen: Unseen::default(),
        }
    }

    /// An effect for every combination of a term's levels. It is 0 where the combination has no
    /// column or an aliased one, so that scoring need know nothing of contrasts.
    fn effects(&self, term: &DesignTerm) -> Vec<f64> {
        let mut effects = vec![0.0; term.combinations()];
        for offset in 0..term.width {
            let mut position = 0;
            for (coding, level) in term.factors.iter().zip(term.levels(offset)).rev() {
                position = position * coding.levels + level;
            }
            let coefficient = &self.coefficients[term.start + offset];
            effects[position] = coefficient.estimate.unwrap_or(0.0);
        }
        effects
    }
}

/// Undoes the centring and scaling of the estimates and their standard errors.
fn plain_coefficients(irls: &Irls, solution: &Solution) -> Result<Vec<Coefficient>> {
    let design = &irls.design;
    let combinations = irls.basis.transposed();
    let partition = &irls.layout.partition;
    let homes = partition.homes(design);
    let variances = solution
        .hessian
        .variances(irls.job, partition, &homes, &combinations)?;
    // Besides the aliased columns, these are any that separation has left with no weight.
    let dropped = &solution.change.dropped;

    let mut coefficients = Vec::new();
    for (column, (term, offset)) in design.columns().enumerate() {
        let combination = &combinations[column];
        let addends = combination
            .iter()
            .map(|&(fitted, multiplier)| multiplier * solution.estimates[fitted]);
        let estimate: f64 = addends.sum();

        coefficients.push(Coefficient {
            term: design.column_name(term, offset),
            estimate: (!irls.aliased[column]).then_some(estimate),
            std_error: (!dropped[column]).then(|| variances[column].sqrt()),
        });
    }
    Ok(coefficients)
}

fn null_deviance(stats: &InputStats, has_intercept: bool) -> f64 {
    let [negative, positive] = stats.classes.map(|weight| {
        // With no intercept the null model has a probability of one half.
        let probability = if has_intercept {
            weight / stats.total_weight()
        } else {
            0.5
        };
        -2.0 * weight * libm::log(probability)
    });
    negative + positive
}
