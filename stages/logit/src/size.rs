//! Refusing a design that is too large, before any time is spent on fitting it.

use taxiway_sdk::{Error, Job, Result, counted, grouped};

use crate::design::{Design, DesignTerm};
use crate::limits::{MAX_COEFFICIENTS, MAX_SHARED, TOO_LARGE_HINT, mebibytes};
use crate::matrix::tile::LANES;
use crate::partition::choose_large_factor;
use crate::pass::layout::SumsLayout;

/// The model file holds an effect for every combination of a term's levels.
const MAX_COMBINATIONS: usize = 1 << 20;

/// What a fit on two threads holds for each coefficient, as measured at 150,000: its level in the
/// stage and in each task, its place in the basis, and its lines in the model file and the summary.
const BYTES_PER_COEFFICIENT: u64 = 1600;

/// Checks the design, and chooses its large factor, if any. `rows` is the number of rows in the
/// fit.
pub fn check(job: &Job, design: &mut Design, rows: u64, l2: f64) -> Result<()> {
    let Some(largest) = design.terms.iter().max_by_key(|term| term.combinations()) else {
        return Ok(());
    };
    let size = describe_size(design, largest);
    let refuse = |message: String, hint: &str| Err(Error::new(message).hint(hint).at("formula"));

    if design.width() > MAX_COEFFICIENTS || largest.combinations() > MAX_COMBINATIONS {
        let limit = grouped(MAX_COEFFICIENTS as u64);
        return refuse(format!("{size}, and the limit is {limit}"), TOO_LARGE_HINT);
    }
    if design.width() == 0 {
        return refuse(size, "add an intercept, or a column that varies");
    }

    // With weights or a penalty, even a level of one or two rows can be estimated.
    if !design.weighted && l2 == 0.0 && has_identifier(design, rows) {
        let rows = counted(rows, "row");
        let message = format!("{size} for {rows}, so a factor looks like an identifier");
        return refuse(message, TOO_LARGE_HINT);
    }

    design.large_factor = choose_large_factor(design, rows);
    let layout = SumsLayout::new(design);
    let shared = layout.partition.shared.len();
    if shared > MAX_SHARED {
        let limit = grouped(MAX_SHARED as u64);
        let message = match design.large_factor {
            Some(variable) => format!(
                "{size}, of which {} are in terms without `{}`, and the limit for those is {limit}",
                grouped(shared as u64),
                design.variables[variable].name,
            ),
            None => format!("{size}, and the limit without a large factor is {limit}"),
        };
        return refuse(message, TOO_LARGE_HINT);
    }

    let needed = memory_needed(job, design, &layout);
    if needed > job.memory() {
        let needed = mebibytes(needed);
        let budget = mebibytes(job.memory());
        let message = format!("{size} and needs {needed} of memory, but the budget is {budget}");
        return refuse(message, &format!("{TOO_LARGE_HINT}; or raise `--memory`"));
    }
    Ok(())
}

/// How each error begins.
fn describe_size(design: &Design, largest: &DesignTerm) -> String {
    let coefficients = counted(design.width() as u64, "coefficient");
    if largest.factors.is_empty() {
        return format!("the model has {coefficients}");
    }

    let mut names = Vec::new();
    for &variable in &largest.variables {
        names.push(design.variables[variable].name.as_str());
    }
    let term = names.join(":");
    let levels = counted(largest.combinations() as u64, "level");
    format!("the model has {coefficients} (`{term}` has {levels})")
}

/// Whether a factor has many levels, and fewer than two rows for each.
fn has_identifier(design: &Design, rows: u64) -> bool {
    let max_levels = (rows / 2).max(1000);
    let mut variables = design.variables.iter();
    variables.any(|variable| variable.levels.len() as u64 > max_levels)
}

/// The most bytes that the fit holds at once.
fn memory_needed(job: &Job, design: &Design, layout: &SumsLayout) -> u64 {
    let threads = job.memory() / job.task_memory().max(1);
    let sums = (layout.length + layout.sparse_by_dense_length()) as u64;
    let shared = layout.partition.shared.len() as u64;
    let triangle = shared.pow(2) / 2;

    let mut task = sums;
    if layout.partition.has_large_factor() {
        // Its reduction, and one level as sums and as solved.
        let slots = layout.partition.slots as u64;
        task += triangle + 4 * slots * (slots + shared + LANES as u64);
    }
    // The stage keeps the last Hessian while tasks run, and while it adds up their results.
    let floats = triangle + task * threads;
    8 * floats + BYTES_PER_COEFFICIENT * design.width() as u64
}
