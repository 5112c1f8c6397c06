//! Iteratively reweighted least squares, with the start and the stopping rule of R's `glm`.
//!
//! Each iteration is a Newton step. One pass over the rows gives the deviance at the new estimates,
//! which judges that step, and also the gradient and the Hessian for the next. All estimates here
//! are those of the centred and scaled columns.

use std::cell::Cell;
use std::f64::consts::LN_2;

use taxiway_sdk::{Error, Job, Result};

use crate::aliasing;
use crate::centring::{Basis, Centring};
use crate::dense_solve::factorise;
use crate::design::{Design, DesignTerm};
use crate::elimination::Reduction;
use crate::encode::stats::InputStats;
use crate::float_blob::save_floats;
use crate::hessian::{Change, Hessian};
use crate::matrix::cholesky::{DropRule, dot};
use crate::pass::layout::SumsLayout;
use crate::pass::{Sums, sum_rows};
use crate::work::{EncodedRows, LevelRules, WantedSums};

/// The fit has converged when the deviance changes by less than this share of itself. It is the
/// default `epsilon` of R's `glm.control`.
const TOLERANCE: f64 = 1e-8;
/// A step that makes things worse is halved. After this many halvings the fit stops where it was.
const MAX_HALVINGS: u32 = 40;
/// The rounding error allowed for when columns are judged aliased, on the scale of their squares.
const ALIASING_NOISE: f64 = 1e-12;
/// The same once they are settled. Separation can leave a column with no weight to speak of, and it
/// then stays where it is.
const LATER_NOISE: f64 = 4.0 * f64::EPSILON;
/// The square of R's tolerance. A column that varies by less, relative to its size, is constant.
const CONSTANT_TOLERANCE: f64 = 1e-22;

/// A model that is ready to be fitted.
pub struct Irls<'a> {
    pub job: &'a Job,
    pub design: Design,
    pub basis: Basis,
    pub rows: EncodedRows,
    /// For each column, whether it is constant or a combination of earlier ones.
    pub aliased: Vec<bool>,
    pub layout: SumsLayout,
    /// What `l2` comes to for each column.
    penalties: Vec<f64>,
    /// These two say which columns a step leaves out, as in a [`DropRule`].
    floors: Vec<f64>,
    noise: f64,
    /// The passes over the rows so far, for the progress that the user sees.
    passes: Cell<u32>,
}

/// A Newton step from some estimates.
pub struct NewtonStep {
    from: Vec<f64>,
    /// The penalised deviance there.
    objective: f64,
    change: Change,
    /// How far the objective would fall if it were quadratic. R's start gives no such figure.
    expected_fall: Option<f64>,
    hessian: Hessian,
}

/// Where a step ended, once it was short enough to do no harm.
struct StepEnd {
    estimates: Vec<f64>,
    sums: Sums,
    objective: f64,
    halvings: u32,
}

pub struct Solution {
    pub estimates: Vec<f64>,
    /// The last full step. It stays large for an estimate that is on its way to infinity.
    pub change: Change,
    /// The Hessian from which that step was taken. As in R, it gives the standard errors.
    pub hessian: Hessian,
    pub deviance: f64,
    /// The rows whose fitted probability is all but 0 or 1.
    pub extreme_rows: u64,
    pub iterations: u32,
    pub converged: bool,
}

impl<'a> Irls<'a> {
    /// Makes the first pass, which settles the aliased columns and gives the first step.
    pub fn start(
        job: &'a Job,
        design: Design,
        stats: &InputStats,
        l2: f64,
    ) -> Result<(Self, NewtonStep)> {
        // A penalty is on the plain estimates, so centring must not mix any but the intercept.
        if l2 == 0.0 {
            let (irls, step) =
                Self::start_with(job, design.clone(), stats, l2, Centring::AllTerms)?;
            if irls.basis.preserves_aliasing(&irls.aliased) {
                return Ok((irls, step));
            }
        }
        Self::start_with(job, design, stats, l2, Centring::LoneNumbers)
    }

    fn start_with(
        job: &'a Job,
        mut design: Design,
        stats: &InputStats,
        l2: f64,
        centring: Centring,
    ) -> Result<(Self, NewtonStep)> {
        let basis = Basis::centre(&mut design, centring);
        let mut penalties = Vec::new();
        let mut floors = Vec::new();
        for (term, _) in design.columns() {
            penalties.push(penalty(&design, term, l2));
            floors.push(constant_floor(&design, term, stats.total_weight(), l2));
        }
        let mut irls = Self {
            job,
            rows: EncodedRows {
                design: design.save(job)?,
                segments: stats.segments.clone(),
            },
            layout: SumsLayout::new(&design),
            design,
            basis,
            aliased: Vec::new(),
            penalties,
            floors,
            noise: ALIASING_NOISE,
            passes: Cell::new(0),
        };

        let mut step = irls.first_step()?;
        irls.settle_aliased(&step)?;
        if step.change.dropped != irls.aliased {
            // The memory budget allows for one Hessian at a time.
            drop(step);
            step = irls.first_step()?;
        }

        // That pass took no deviance. With all estimates 0, each row has a probability of one half.
        step.objective = 2.0 * LN_2 * stats.total_weight();
        step.expected_fall = None;
        Ok((irls, step))
    }

    fn first_step(&self) -> Result<NewtonStep> {
        let zeros = vec![0.0; self.design.width()];
        let sums = self.pass(&zeros, WantedSums::Start)?;
        self.newton_step(sums, zeros)
    }

    /// Finds the aliased columns from the first step, and has all later steps leave them out.
    fn settle_aliased(&mut self, step: &NewtonStep) -> Result<()> {
        let partition = &self.layout.partition;
        let dropped = &step.change.dropped;
        self.aliased = if partition.has_large_factor() {
            let hessian = &step.hessian;
            aliasing::in_formula_order(
                self.job,
                partition,
                hessian,
                dropped,
                &self.floors,
                self.noise,
            )?
        } else {
            dropped.clone()
        };

        let floor = |&aliased: &bool| if aliased { f64::INFINITY } else { 0.0 };
        self.floors = self.aliased.iter().map(floor).collect();
        self.noise = LATER_NOISE;
        Ok(())
    }

    /// The step from any estimates, such as those that another solver found.
    pub fn step_from(&self, estimates: Vec<f64>) -> Result<NewtonStep> {
        let sums = self.pass(&estimates, WantedSums::All)?;
        self.newton_step(sums, estimates)
    }

    /// Takes steps until the objective settles.
    pub fn iterate(&self, mut step: NewtonStep, max_iterations: u32) -> Result<Solution> {
        let mut iterations = 0;
        loop {
            iterations += 1;
            let is_at_limit = iterations >= max_iterations;
            let is_small = |fall: f64| fall < 0.7 * negligible_change(step.objective);

            // What is likely the last pass needs no Hessian. A wrong guess costs one more pass.
            let wanted = if is_at_limit || step.expected_fall.is_some_and(is_small) {
                WantedSums::Deviance
            } else {
                WantedSums::All
            };
            let end = self.take_step(&step, wanted)?;

            // A small change proves nothing after a step that was halved or came from R's start.
            let is_full_step = end.halvings == 0 && step.expected_fall.is_some();
            let change = (end.objective - step.objective).abs();
            let converged = is_full_step && change < negligible_change(end.objective);
            if converged || is_at_limit || end.halvings == MAX_HALVINGS {
                return Ok(Solution {
                    estimates: end.estimates,
                    change: step.change,
                    hessian: step.hessian,
                    deviance: end.sums.deviance(),
                    extreme_rows: end.sums.extreme_rows(),
                    iterations,
                    converged,
                });
            }

            // The memory budget allows for one Hessian at a time.
            drop(step);
            step = match wanted {
                WantedSums::Deviance => self.step_from(end.estimates)?,
                _ => self.newton_step(end.sums, end.estimates)?,
            };
        }
    }

    /// Tries the full step, and then halves it until the objective does not rise.
    fn take_step(&self, step: &NewtonStep, wanted: WantedSums) -> Result<StepEnd> {
        let highest_objective = step.objective + negligible_change(step.objective);
        let mut halvings = 0;
        loop {
            let share = if halvings < MAX_HALVINGS {
                0.5f64.powi(halvings as i32)
            } else {
                0.0
            };
            let mut estimates = step.from.clone();
            for (estimate, change) in estimates.iter_mut().zip(&step.change.values) {
                *estimate += share * change;
            }

            let sums = self.pass(&estimates, wanted)?;
            let objective = self.objective(&sums, &estimates);
            // A NaN fails this test, and so is halved too.
            if objective <= highest_objective || halvings == MAX_HALVINGS {
                return Ok(StepEnd {
                    estimates,
                    sums,
                    objective,
                    halvings,
                });
            }
            halvings += 1;
        }
    }

    fn pass(&self, estimates: &[f64], wanted: WantedSums) -> Result<Sums> {
        self.passes.set(self.passes.get() + 1);
        self.job.begin_phase(&self.phase("summing the rows"), 0)?;
        let mut rules = None;
        if self.layout.partition.has_large_factor() {
            rules = Some(LevelRules {
                penalties: save_floats(self.job, &self.penalties)?,
                floors: save_floats(self.job, &self.floors)?,
                noise: self.noise,
            });
        }
        sum_rows(
            self.job,
            &self.rows,
            &self.layout,
            estimates,
            wanted,
            rules.as_ref(),
        )
    }

    fn phase(&self, work: &str) -> String {
        format!("{work}, pass {}", self.passes.get())
    }

    /// The deviance plus the penalty.
    fn objective(&self, sums: &Sums, estimates: &[f64]) -> f64 {
        let pairs = self.penalties.iter().zip(estimates);
        let penalty: f64 = pairs.map(|(penalty, b)| penalty * b * b).sum();
        sums.deviance() + penalty
    }

    fn newton_step(&self, sums: Sums, from: Vec<f64>) -> Result<NewtonStep> {
        let partition = &self.layout.partition;
        let objective = self.objective(&sums, &from);
        let Reduction {
            mut hessian,
            mut gradient,
            fall,
        } = sums
            .reduction
            .unwrap_or_else(|| Reduction::zero(partition.shared.len()));

        let mut values = sums.values.iter().chain(&self.penalties);
        if !fall.is_finite() || !values.all(|value| value.is_finite()) {
            let error = Error::new("the sums of the fit overflow");
            return Err(error.hint("rescale the largest columns in a sql stage"));
        }

        let mut squares =
            self.layout
                .assemble(&self.design, &sums.values, &mut gradient, &mut hessian);
        drop(sums.values);
        for (position, &column) in partition.shared.iter().enumerate() {
            let penalty = self.penalties[column];
            gradient[position] -= penalty * from[column];
            squares[position] += penalty;
            *hessian.at(position, position) += penalty;
        }

        let rule = DropRule {
            squares: &squares,
            floors: &partition.shared_part(&self.floors),
            noise: self.noise,
        };
        let hessian = Hessian {
            shared: factorise(self.job, hessian, &rule, &self.phase("solving"))?,
            squares,
            levels: sums.levels,
        };
        let shared_change = hessian.shared.solve(gradient.clone());
        Ok(NewtonStep {
            objective,
            change: hessian.whole_change(self.job, partition, &shared_change, from.len())?,
            from,
            expected_fall: Some(fall + dot(&gradient, &shared_change)),
            hessian,
        })
    }
}

/// R's test of convergence. The 0.1 serves a deviance that tends to 0.
fn negligible_change(objective: f64) -> f64 {
    TOLERANCE * (objective.abs() + 0.1)
}

/// `l2` is meant for the plain estimates, which are those of the fit times `shrink`.
fn penalty(design: &Design, term: &DesignTerm, l2: f64) -> f64 {
    if term.is_intercept() {
        return 0.0;
    }
    let shrink = design.shrink(term);
    l2 * shrink * shrink
}

/// The sum of squares at or below which a column counts as constant. R compares a column's
/// variation with its plain size, which centring has taken away.
fn constant_floor(design: &Design, term: &DesignTerm, total_weight: f64, l2: f64) -> f64 {
    match term.variables[..] {
        [number] if term.centred && l2 == 0.0 => {
            let size = design.scalings[number].centre * design.shrink(term);
            CONSTANT_TOLERANCE * total_weight * size.powi(2)
        }
        _ => 0.0,
    }
}
