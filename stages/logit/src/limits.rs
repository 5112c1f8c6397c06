//! Refusing a model that is too large, before any time is spent on it.

use taxiway_sdk::{Error, Job, Result, counted, grouped};

use crate::design::{Design, MAX_COEFFICIENTS};
use crate::pass::Layout;

const REMEDY: &str = "leave identifiers out of the formula, and merge rare levels in a sql stage";
/// The model file holds an effect for every combination of a term's levels.
const MAX_CELLS: usize = 1 << 20;

pub fn too_many_levels(name: &str) -> Error {
    let limit = grouped(MAX_COEFFICIENTS as u64);
    Error::new(format!(
        "the factor `{name}` has more than {limit} levels, and a model has at most {limit} coefficients"
    ))
    .hint(REMEDY)
    .at("formula")
}

pub fn mebibytes(bytes: u64) -> String {
    format!("{} MiB", grouped(bytes.div_ceil(1 << 20)))
}

/// `rows` is given where a level with a row or two cannot be estimated: with no weights and no penalty.
pub fn check(job: &Job, design: &Design, rows: Option<u64>) -> Result<()> {
    let Some(widest) = design.terms.iter().max_by_key(|term| term.cells()) else {
        return Ok(());
    };
    let names: Vec<&str> = widest
        .variables
        .iter()
        .map(|&at| design.variables[at].name.as_str())
        .collect();
    let mut size = format!(
        "the model has {}",
        counted(design.width() as u64, "coefficient")
    );
    if !widest.factors.is_empty() {
        size += &format!(
            " (`{}` has {})",
            names.join(":"),
            counted(widest.cells() as u64, "level")
        );
    }
    let refuse =
        |why: String, hint: &str| Err(Error::new(format!("{size}{why}")).hint(hint).at("formula"));
    if design.width() > MAX_COEFFICIENTS || widest.cells() > MAX_CELLS {
        return refuse(
            format!(", and the limit is {}", grouped(MAX_COEFFICIENTS as u64)),
            REMEDY,
        );
    }
    if design.width() == 0 {
        return refuse(String::new(), "add an intercept, or a column that varies");
    }
    let identifier = |rows: &u64| {
        design
            .variables
            .iter()
            .any(|it| it.levels.len() as u64 > (rows / 2).max(1000))
    };
    if let Some(rows) = rows.filter(identifier) {
        return refuse(
            format!(
                " for {}, so a factor looks like an identifier",
                counted(rows, "row")
            ),
            REMEDY,
        );
    }
    // Each running task holds its sums. Between passes there are the total, one task's sums, and the triangle.
    let (sums, threads) = (
        Layout::new(design).length as u64,
        job.memory() / job.task_memory().max(1),
    );
    let needed = 8 * (sums * threads).max(2 * sums + (design.width() as u64).pow(2) / 2);
    if needed > job.memory() {
        let why = format!(
            " and needs {} of memory, but the budget is {}",
            mebibytes(needed),
            mebibytes(job.memory())
        );
        return refuse(why, &format!("{REMEDY}; or raise `--memory`"));
    }
    Ok(())
}
