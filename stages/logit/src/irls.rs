//! Iteratively reweighted least squares, with the start and the stopping rule of R's `glm`.

use taxiway_sdk::{Error, Job, Result};

use crate::centring::{Basis, Reach};
use crate::cholesky::{Cholesky, dot};
use crate::design::Design;
use crate::encode::census::Census;
use crate::pass::{Layout, Rows, Sums, Wanted};

/// The fit has converged when the deviance changes by less than this share of itself.
const TOLERANCE: f64 = 1e-8;
const MAX_HALVINGS: u32 = 40;
/// The rounding error allowed for when columns are judged aliased, on the scale of their squares.
const ALIASING: f64 = 1e-12;
/// The square of R's tolerance. A column that varies by less, relative to its size, is constant.
const CONSTANT: f64 = 1e-22;

/// A model that is ready to be fitted. Estimates here are those of the centred and scaled columns.
pub struct Problem<'a> {
    job: &'a Job,
    pub design: Design,
    pub basis: Basis,
    pub rows: Rows,
    pub aliased: Vec<bool>,
    layout: Layout,
    /// What `l2` comes to for each column.
    penalties: Vec<f64>,
    weight: f64,
}

/// A Newton step from some estimates.
pub struct Step {
    from: Vec<f64>,
    /// The penalised deviance there.
    objective: f64,
    change: Vec<f64>,
    /// The fall in the objective that it promises. The first step makes no promise.
    promise: Option<f64>,
    factor: Cholesky,
}

pub struct Solution {
    pub estimates: Vec<f64>,
    /// The last full step. It stays large for an estimate that is on its way to infinity.
    pub change: Vec<f64>,
    /// Of the Hessian from which that step was taken, as in R.
    pub factor: Cholesky,
    pub deviance: f64,
    pub extreme: u64,
    pub iterations: u32,
    pub converged: bool,
}

impl<'a> Problem<'a> {
    /// Makes the first pass, which settles the aliased columns and gives the first step.
    pub fn start(job: &'a Job, design: Design, census: &Census, l2: f64) -> Result<(Self, Step)> {
        // A penalty is on the plain estimates, so centring must not mix any but the intercept.
        if l2 == 0.0 {
            let (problem, step) = Self::start_with(job, design.clone(), census, l2, Reach::All)?;
            if problem.basis.allows(&problem.aliased) {
                return Ok((problem, step));
            }
        }
        Self::start_with(job, design, census, l2, Reach::Intercept)
    }

    fn start_with(
        job: &'a Job,
        mut design: Design,
        census: &Census,
        l2: f64,
        reach: Reach,
    ) -> Result<(Self, Step)> {
        let basis = Basis::centre(&mut design, reach);
        let (mut penalties, mut floors) = (Vec::new(), Vec::new());
        for (term, _) in design.columns() {
            let shrink = design.shrink(term);
            penalties.push(if term.variables.is_empty() {
                0.0
            } else {
                l2 * shrink * shrink
            });
            floors.push(match term.variables[..] {
                [number] if term.centred && l2 == 0.0 => {
                    CONSTANT * census.weight() * (design.scalings[number].centre * shrink).powi(2)
                }
                _ => 0.0,
            });
        }
        let (rows, layout) = (
            Rows::new(job, &design, &census.segments)?,
            Layout::new(&design),
        );
        let weight = census.weight();
        let mut problem = Self {
            job,
            design,
            basis,
            rows,
            aliased: Vec::new(),
            layout,
            penalties,
            weight,
        };
        let zero = vec![0.0; floors.len()];
        let step = problem.step(
            &problem.pass(&zero, Wanted::Start)?,
            zero,
            &floors,
            ALIASING,
        )?;
        problem.aliased = step.factor.dropped();
        let objective = 2.0 * std::f64::consts::LN_2 * problem.weight;
        Ok((
            problem,
            Step {
                objective,
                promise: None,
                ..step
            },
        ))
    }

    /// The step from estimates that another solver found.
    pub fn step_from(&self, estimates: Vec<f64>) -> Result<Step> {
        self.later_step(&self.pass(&estimates, Wanted::All)?, estimates)
    }

    pub fn iterate(&self, mut step: Step, max_iterations: u32) -> Result<Solution> {
        let mut iterations = 0;
        loop {
            iterations += 1;
            let slack = TOLERANCE * (step.objective.abs() + 0.1);
            // What is likely the last pass needs no Hessian.
            let last = iterations >= max_iterations
                || step.promise.is_some_and(|promise| promise < 0.7 * slack);
            let wanted = if last { Wanted::Deviance } else { Wanted::All };
            let mut halvings = 0;
            let (estimates, sums, objective) = loop {
                let share = if halvings < MAX_HALVINGS {
                    0.5f64.powi(halvings as i32)
                } else {
                    0.0
                };
                let estimates: Vec<f64> = step
                    .from
                    .iter()
                    .zip(&step.change)
                    .map(|(b, by)| b + share * by)
                    .collect();
                let sums = self.pass(&estimates, wanted)?;
                let objective = self.objective(&sums, &estimates);
                if objective <= step.objective + slack || halvings == MAX_HALVINGS {
                    break (estimates, sums, objective);
                }
                halvings += 1;
            };
            let settled = (objective - step.objective).abs() < TOLERANCE * (objective.abs() + 0.1);
            let converged = settled && halvings == 0 && step.promise.is_some();
            if converged || iterations >= max_iterations || halvings == MAX_HALVINGS {
                let (Step { change, factor, .. }, deviance, extreme) =
                    (step, sums.deviance(), sums.extreme());
                return Ok(Solution {
                    estimates,
                    change,
                    factor,
                    deviance,
                    extreme,
                    iterations,
                    converged,
                });
            }
            drop(step);
            step = if last {
                self.step_from(estimates)?
            } else {
                self.later_step(&sums, estimates)?
            };
        }
    }

    fn pass(&self, estimates: &[f64], wanted: Wanted) -> Result<Sums> {
        self.rows.pass(self.job, &self.layout, estimates, wanted)
    }

    fn objective(&self, sums: &Sums, estimates: &[f64]) -> f64 {
        sums.deviance()
            + self
                .penalties
                .iter()
                .zip(estimates)
                .map(|(penalty, b)| penalty * b * b)
                .sum::<f64>()
    }

    /// Separation can leave a column with no weight to speak of. It then stays where it is.
    fn later_step(&self, sums: &Sums, from: Vec<f64>) -> Result<Step> {
        let floors: Vec<f64> = self
            .aliased
            .iter()
            .map(|&aliased| if aliased { f64::INFINITY } else { 0.0 })
            .collect();
        self.step(sums, from, &floors, 4.0 * f64::EPSILON)
    }

    fn step(&self, sums: &Sums, from: Vec<f64>, floors: &[f64], noise: f64) -> Result<Step> {
        if !sums
            .0
            .iter()
            .chain(&self.penalties)
            .all(|sum| sum.is_finite())
        {
            return Err(Error::new("the sums of the fit overflow")
                .hint("rescale the largest columns in a sql stage"));
        }
        let (mut gradient, mut hessian) = self.layout.assemble(&self.design, &sums.0);
        for (column, penalty) in self.penalties.iter().enumerate() {
            gradient[column] -= penalty * from[column];
            *hessian.at(column, column) += penalty;
        }
        let factor = Cholesky::new(hessian, floors, noise);
        let change = factor.solve(gradient.clone());
        Ok(Step {
            objective: self.objective(sums, &from),
            from,
            promise: Some(dot(&gradient, &change)),
            change,
            factor,
        })
    }
}
