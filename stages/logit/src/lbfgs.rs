//! Finding the estimates in memory with linfa's L-BFGS.
//!
//! linfa gives no standard errors and does not say whether it converged. So its answer is handed to
//! IRLS, whose first step both tests it and gives the Hessian.

use linfa::Dataset;
use linfa::traits::Fit;
use linfa_logistic::LogisticRegression;
use ndarray::{Array1, Array2};
use taxiway_sdk::Blob;
use taxiway_sdk::prelude::*;

use crate::Work;
use crate::design::Design;
use crate::irls::Problem;
use crate::limits::mebibytes;
use crate::pass::{Layout, Rows, read_floats, save_floats};

/// L-BFGS steps allowed for each of `max_iterations`. They are far cheaper and shorter than Newton's.
const STEPS: u64 = 40;

#[derive(Serialize, Deserialize)]
pub struct Search {
    rows: Rows,
    /// The design's columns that go into the matrix: all but the intercept and the aliased.
    columns: Vec<usize>,
    /// The rows of the matrix. linfa has no weights, so a row is repeated as often as its weight says.
    height: usize,
}

/// Refuses a matrix that would pass the memory budget.
pub fn check(job: &Job, design: &Design, weight: f64) -> Result<()> {
    // linfa keeps about six vectors as long as a column.
    let needed = (8.0 * weight * (design.width() + 6) as f64) as u64;
    if needed <= job.memory() {
        return Ok(());
    }
    let (needed, budget) = (mebibytes(needed), mebibytes(job.memory()));
    Err(Error::new(format!(
        "lbfgs needs {needed} of memory for a dense matrix, and the budget is {budget}"
    ))
    .hint("use `solver: irls`, which streams the rows, or raise `--memory`")
    .at("solver"))
}

/// The estimates, or `None` if the line search broke down.
pub fn solve(job: &Job, problem: &Problem, weight: f64) -> Result<Option<Vec<f64>>> {
    let first = usize::from(problem.design.has_intercept());
    let columns = (first..problem.aliased.len())
        .filter(|&column| !problem.aliased[column])
        .collect();
    let search = Search {
        rows: problem.rows.clone(),
        columns,
        height: weight.ceil() as usize,
    };
    let done = job.run_tasks([Task::new().scratch().state(&Work::Search(search))?])?;
    done[0]
        .result::<Option<Blob>>()?
        .map(|blob| read_floats(job, &blob))
        .transpose()
}

impl Search {
    pub fn run(&self, job: &Job, l2: f64, max_iterations: u32) -> Result<Option<Blob>> {
        let design = self.rows.design(job)?;
        let (mut matrix, labels) = self.matrix(job, &design)?;
        // L-BFGS wants columns of one size. But linfa's penalty is the same for all, which needs the plain scale.
        let shrinks: Vec<f64> = design
            .columns()
            .map(|(term, _)| design.shrink(term))
            .collect();
        let mut squares = Array1::<f64>::zeros(self.columns.len());
        matrix
            .rows()
            .into_iter()
            .for_each(|row| squares.zip_mut_with(&row, |sum, value| *sum += value * value));
        let stretch = |(&column, squares): (&usize, f64)| {
            if l2 > 0.0 {
                1.0 / shrinks[column]
            } else {
                (self.height as f64 / squares).sqrt()
            }
        };
        let stretches: Array1<f64> = self.columns.iter().zip(squares).map(stretch).collect();
        matrix *= &stretches;

        let solver = LogisticRegression::new()
            .alpha(l2)
            .with_intercept(design.has_intercept())
            .max_iterations(STEPS * u64::from(max_iterations))
            .gradient_tolerance(1e-8 * self.height as f64);
        let Ok(fitted) = solver.fit(&Dataset::new(matrix, labels)) else {
            return Ok(None);
        };
        // linfa takes the more frequent class as the positive one.
        let sign = if fitted.labels().pos.class { 1.0 } else { -1.0 };
        let mut estimates = vec![0.0; design.width()];
        if design.has_intercept() {
            estimates[0] = sign * fitted.intercept();
        }
        for ((&column, estimate), stretch) in
            self.columns.iter().zip(fitted.params()).zip(stretches)
        {
            estimates[column] = sign * estimate * stretch;
        }
        estimates
            .iter()
            .all(|estimate| estimate.is_finite())
            .then(|| save_floats(job, &estimates))
            .transpose()
    }

    fn matrix(&self, job: &Job, design: &Design) -> Result<(Array2<f64>, Array1<bool>)> {
        let layout = Layout::new(design);
        let (mut entries, mut labels) = (
            Vec::with_capacity(self.height * self.columns.len()),
            Vec::new(),
        );
        let (mut full, mut fractional) = (vec![0.0; design.width()], false);
        self.rows.each_block(job, design, &layout, |block| {
            for row in 0..block.rows {
                full.fill(0.0);
                for &(position, term) in &layout.dense {
                    full[design.terms[term].start] = block.value(position, row);
                }
                for (slot, place) in block.slots.iter().zip(&layout.slots) {
                    let (term, cell) = (&design.terms[place.term], usize::from(slot.cells[row]));
                    if cell < term.width {
                        full[term.start + cell] =
                            slot.values.as_ref().map_or(1.0, |values| values[row]);
                    }
                }
                fractional |= block.weight[row].fract() != 0.0;
                for _ in 0..block.weight[row] as usize {
                    entries.extend(self.columns.iter().map(|&column| full[column]));
                    labels.push(block.sign[row] > 0.0);
                }
            }
        })?;
        if fractional {
            return Err(Error::new("lbfgs takes only whole-number weights")
                .hint("use `solver: irls`")
                .at("weights"));
        }
        Ok((
            Array2::from_shape_vec((labels.len(), self.columns.len()), entries)?,
            labels.into(),
        ))
    }
}
