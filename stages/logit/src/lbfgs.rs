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

use crate::design::Design;
use crate::float_blob::{read_floats, save_floats};
use crate::irls::Irls;
use crate::limits::mebibytes;
use crate::pass::decode::each_block;
use crate::pass::layout::SumsLayout;
use crate::work::{SearchTask, Work};

/// L-BFGS steps for each of `max_iterations`. They are far cheaper and shorter than Newton's.
const STEPS_PER_ITERATION: u64 = 40;

/// Refuses a matrix that would pass the memory budget.
pub fn check_memory(job: &Job, design: &Design, total_weight: f64) -> Result<()> {
    // linfa keeps about six vectors as long as a column.
    let needed = (8.0 * total_weight * (design.width() + 6) as f64) as u64;
    if needed <= job.memory() {
        return Ok(());
    }

    let needed = mebibytes(needed);
    let budget = mebibytes(job.memory());
    let message =
        format!("lbfgs needs {needed} of memory for a dense matrix, and the budget is {budget}");
    let hint = "use `solver: irls`, which streams the rows, or raise `--memory`";
    Err(Error::new(message).hint(hint).at("solver"))
}

/// The estimates, or `None` if the line search broke down.
pub fn solve(job: &Job, irls: &Irls, total_weight: f64) -> Result<Option<Vec<f64>>> {
    // linfa adds an intercept of its own.
    let first = usize::from(irls.design.has_intercept());
    let columns = (first..irls.aliased.len()).filter(|&column| !irls.aliased[column]);
    let search = SearchTask {
        rows: irls.rows.clone(),
        columns: columns.collect(),
        height: total_weight.ceil() as usize,
    };

    let task = Task::new().scratch().state(&Work::Search(search))?;
    let done = job.run_tasks([task])?;
    match done[0].result::<Option<Blob>>()? {
        Some(estimates) => Ok(Some(read_floats(job, &estimates)?)),
        None => Ok(None),
    }
}

/// Does the task that [`solve`] makes, and gives the file of its estimates.
pub fn run_task(
    job: &Job,
    task: &SearchTask,
    l2: f64,
    max_iterations: u32,
) -> Result<Option<Blob>> {
    let design = Design::load(job, &task.rows.design)?;
    let (mut matrix, labels) = dense_matrix(job, task, &design)?;
    let scales = column_scales(task, &design, &matrix, l2);
    matrix *= &scales;

    let solver = LogisticRegression::new()
        .alpha(l2)
        .with_intercept(design.has_intercept())
        .max_iterations(STEPS_PER_ITERATION * u64::from(max_iterations))
        .gradient_tolerance(1e-8 * task.height as f64);
    let Ok(fitted) = solver.fit(&Dataset::new(matrix, labels)) else {
        return Ok(None);
    };

    // linfa takes the more frequent class as the positive one.
    let sign = if fitted.labels().pos.class { 1.0 } else { -1.0 };
    let mut estimates = vec![0.0; design.width()];
    if design.has_intercept() {
        estimates[0] = sign * fitted.intercept();
    }
    for (index, &column) in task.columns.iter().enumerate() {
        estimates[column] = sign * fitted.params()[index] * scales[index];
    }

    if !estimates.iter().all(|estimate| estimate.is_finite()) {
        return Ok(None);
    }
    Ok(Some(save_floats(job, &estimates)?))
}

/// The task's columns of X, and whether each row is positive.
fn dense_matrix(
    job: &Job,
    task: &SearchTask,
    design: &Design,
) -> Result<(Array2<f64>, Array1<bool>)> {
    let layout = SumsLayout::new(design);
    let mut entries = Vec::with_capacity(task.height * task.columns.len());
    let mut labels = Vec::new();
    let mut full_row = vec![0.0; design.width()];
    let mut has_fractional_weight = false;
    each_block(job, &task.rows, design, &layout, |block| {
        for row in 0..block.rows {
            block.copy_row(design, &layout, row, &mut full_row);
            let weight = block.weight[row];
            has_fractional_weight |= weight.fract() != 0.0;
            for _ in 0..weight as usize {
                entries.extend(task.columns.iter().map(|&column| full_row[column]));
                labels.push(block.sign[row] > 0.0);
            }
        }
        Ok(())
    })?;

    if has_fractional_weight {
        let error = Error::new("lbfgs takes only whole-number weights");
        return Err(error.hint("use `solver: irls`").at("weights"));
    }
    let matrix = Array2::from_shape_vec((labels.len(), task.columns.len()), entries)?;
    Ok((matrix, labels.into()))
}

/// What to multiply each column of the matrix by.
fn column_scales(task: &SearchTask, design: &Design, matrix: &Array2<f64>, l2: f64) -> Array1<f64> {
    // linfa's penalty is the same for all columns, which needs their plain scale.
    if l2 > 0.0 {
        let columns = design.columns();
        let shrinks: Vec<f64> = columns.map(|(term, _)| design.shrink(term)).collect();
        let scales = task.columns.iter().map(|&column| 1.0 / shrinks[column]);
        return scales.collect();
    }

    // Otherwise L-BFGS wants columns of one size, so each gets a mean square of 1.
    let mut squares = Array1::<f64>::zeros(task.columns.len());
    for row in matrix.rows() {
        squares.zip_mut_with(&row, |sum, value| *sum += value * value);
    }
    squares.mapv(|sum| (task.height as f64 / sum).sqrt())
}
