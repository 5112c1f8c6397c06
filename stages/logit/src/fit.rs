//! A finished fit in the user's terms: the coefficient table, its figures and the model.

use taxiway_model::{Model, Term, Unseen};
use taxiway_sdk::prelude::*;

use crate::design::Design;
use crate::encode::census::Census;
use crate::irls::{Problem, Solution};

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

    pub fn p_value(&self) -> Option<f64> {
        Some(libm::erfc(
            self.z()?.abs() * std::f64::consts::FRAC_1_SQRT_2,
        ))
    }
}

/// The stage's metrics.
#[derive(Serialize)]
pub struct Figures {
    pub rows_used: u64,
    pub rows_dropped: u64,
    pub rank: usize,
    pub iterations: u32,
    pub converged: bool,
    pub deviance: f64,
    pub null_deviance: f64,
    pub aic: f64,
}

/// This is the `fit` of the model file.
#[derive(Serialize)]
pub struct Fit {
    #[serde(flatten)]
    pub figures: Figures,
    pub l2: f64,
    pub coefficients: Vec<Coefficient>,
}

pub fn schema() -> Schema {
    let floats = ["estimate", "std_error", "z", "p_value"]
        .map(|name| Field::new(name, DataType::Float64, true));
    Schema::new([&[Field::new("term", DataType::Utf8, true)], &floats[..]].concat())
}

impl Fit {
    pub fn new(problem: &Problem, solution: &Solution, census: &Census, l2: f64) -> Self {
        let (design, dropped) = (&problem.design, solution.factor.dropped());
        let mut coefficients = Vec::new();
        for (column, ((term, offset), pieces)) in
            design.columns().zip(problem.basis.back()).enumerate()
        {
            let mut combination = vec![0.0; design.width()];
            pieces
                .iter()
                .for_each(|&(piece, times)| combination[piece] += times);
            let estimate = pieces
                .iter()
                .map(|&(piece, times)| times * solution.estimates[piece])
                .sum();
            coefficients.push(Coefficient {
                term: design.name(term, offset),
                estimate: (!problem.aliased[column]).then_some(estimate),
                std_error: (!dropped[column]).then(|| solution.factor.variance(combination).sqrt()),
            });
        }
        let rank = problem.aliased.iter().filter(|&&aliased| !aliased).count();
        // With no intercept the null model has a probability of one half.
        let share = |class: f64| {
            if design.has_intercept() {
                class / census.weight()
            } else {
                0.5
            }
        };
        let figures = Figures {
            rows_used: census.used,
            rows_dropped: census.dropped,
            rank,
            iterations: solution.iterations,
            converged: solution.converged,
            deviance: solution.deviance,
            null_deviance: census
                .classes
                .iter()
                .map(|&class| -2.0 * class * libm::log(share(class)))
                .sum(),
            aic: solution.deviance + 2.0 * rank as f64,
        };
        Self {
            figures,
            l2,
            coefficients,
        }
    }

    /// The columns of [`schema`].
    pub fn table(&self) -> Vec<ArrayRef> {
        let floats = |of: fn(&Coefficient) -> Option<f64>| {
            Arc::new(Float64Array::from_iter(self.coefficients.iter().map(of)))
        };
        vec![
            Arc::new(StringArray::from_iter_values(
                self.coefficients.iter().map(|it| &it.term),
            )),
            floats(|it| it.estimate),
            floats(|it| it.std_error),
            floats(Coefficient::z),
            floats(Coefficient::p_value),
        ]
    }

    pub fn model(&self, design: &Design, formula: &str) -> Result<Model> {
        let estimate = |column: usize| self.coefficients[column].estimate.unwrap_or(0.0);
        let mut terms = Vec::new();
        for term in design
            .terms
            .iter()
            .filter(|term| !term.variables.is_empty())
        {
            let mut effects = vec![0.0; term.cells()];
            for offset in 0..term.width {
                let levels = term.levels(offset).into_iter().zip(&term.factors).rev();
                effects[levels.fold(0, |cell, (level, it)| cell * it.levels + level)] =
                    estimate(term.start + offset);
            }
            terms.push(Term {
                variables: term.variables.clone(),
                effects,
            });
        }
        Ok(Model {
            formula: formula
                .trim()
                .lines()
                .map(str::trim)
                .collect::<Vec<_>>()
                .join(" "),
            label: design.label.clone(),
            variables: design.variables.clone(),
            intercept: if design.has_intercept() {
                estimate(0)
            } else {
                0.0
            },
            terms,
            fit: serde_json::to_value(self)?,
            unseen: Unseen::default(),
        })
    }
}
