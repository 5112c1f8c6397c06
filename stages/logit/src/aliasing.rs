//! Which columns R calls aliased, when the large factor was eliminated out of turn.
//!
//! R drops a column that is a combination of those before it in the formula. The elimination puts
//! the level columns first, so it drops as many, but maybe others: in `y ~ size + shop`, with one
//! size for each shop, it drops `size` where R drops the last shop.
//!
//! Each shared column that was dropped gives a *dependency*: a combination of columns that is 0.
//! Subtracting them from one another until no two end in the same column leaves them ending in R's
//! aliased columns. A slot that was dropped within its level depends on earlier ones, and stands.

use std::collections::BTreeMap;

use taxiway_sdk::{Error, Job, Result};

use crate::elimination::each_level;
use crate::hessian::Hessian;
use crate::limits::mebibytes;
use crate::matrix::cholesky::dot;
use crate::partition::Partition;

/// An entry below this share of its dependency's size is rounding error, and is not kept. That is a
/// thousandth of what could change the outcome.
const NEGLIGIBLE: f64 = 1e-9;

/// Columns of the design, each with its multiplier times its length. So an entry says how much the
/// column matters, whatever its scale.
type Dependency = Vec<(usize, f64)>;

/// For each column of the design, whether it is aliased in the formula's order. `dropped` says
/// which the factorisation dropped, by these `floors` and this `noise`.
pub fn in_formula_order(
    job: &Job,
    partition: &Partition,
    hessian: &Hessian,
    dropped: &[bool],
    floors: &[f64],
    noise: f64,
) -> Result<Vec<bool>> {
    let mut aliased = dropped.to_vec();
    let mut dependencies = Dependencies::new(partition, hessian);
    for (position, &column) in partition.shared.iter().enumerate() {
        // A column that is constant by itself is aliased in any order.
        if dropped[column] && hessian.squares[position] > floors[column] {
            aliased[column] = false;
            // What the floor let pass as nothing must not count as something here.
            dependencies.add(position, (floors[column] / noise).sqrt());
        }
    }

    for column in last_columns(dependencies.with_levels(job)?, noise) {
        aliased[column] = true;
    }
    Ok(aliased)
}

/// Dependencies whose level columns are still to be found. Each is scaled to a size of about 1.
struct Dependencies<'a> {
    partition: &'a Partition,
    hessian: &'a Hessian,
    list: Vec<Dependency>,
    /// For each shared column, the dependencies that have it, and its multiplier there.
    by_column: Vec<Vec<(usize, f64)>>,
}

impl<'a> Dependencies<'a> {
    fn new(partition: &'a Partition, hessian: &'a Hessian) -> Self {
        Self {
            partition,
            hessian,
            list: Vec::new(),
            by_column: vec![Vec::new(); partition.shared.len()],
        }
    }

    /// Adds the dependency of the dropped shared column at `position`.
    fn add(&mut self, position: usize, least_size: f64) {
        let Hessian {
            shared, squares, ..
        } = self.hessian;

        // The levels alone explain each column of a nested factor, which saves thousands of solves.
        let row = shared.row(position);
        let mut multipliers = if dot(&row, &row) <= NEGLIGIBLE * NEGLIGIBLE * squares[position] {
            vec![0.0; position]
        } else {
            shared.multipliers(position)
        };
        multipliers.push(-1.0);

        let pairs = multipliers.iter().zip(squares);
        let entries: Vec<f64> = pairs.map(|(times, square)| times * square.sqrt()).collect();
        let size = dot(&entries, &entries).sqrt().max(least_size);

        let mut dependency = Vec::new();
        for (at, entry) in entries.into_iter().enumerate() {
            if entry.abs() > NEGLIGIBLE * size {
                dependency.push((self.partition.shared[at], entry / size));
                self.by_column[at].push((self.list.len(), multipliers[at] / size));
            }
        }
        self.list.push(dependency);
    }

    /// Completes each dependency v with -B⁻¹Cv for every level, and sorts it by column.
    fn with_levels(mut self, job: &Job) -> Result<Vec<Dependency>> {
        if self.list.is_empty() {
            return Ok(self.list);
        }

        let mut entries = 0;
        let mut sums: BTreeMap<usize, f64> = BTreeMap::new();
        each_level(job, &self.hessian.levels, |solved| {
            for (slot, column) in self.partition.level_columns(solved.level).enumerate() {
                let Some(column) = column else {
                    continue;
                };
                for (shared, multiplier) in solved.multipliers(slot) {
                    for &(index, times) in &self.by_column[shared] {
                        *sums.entry(index).or_default() -= multiplier * times;
                    }
                }
                while let Some((index, sum)) = sums.pop_first() {
                    let entry = sum * solved.squares[slot].sqrt();
                    if entry.abs() > NEGLIGIBLE {
                        self.list[index].push((column, entry));
                        entries += 1;
                    }
                }
            }
            check_memory(job, entries)
        })?;

        for dependency in &mut self.list {
            dependency.sort_by_key(|&(column, _)| column);
        }
        Ok(self.list)
    }
}

fn check_memory(job: &Job, entries: usize) -> Result<()> {
    if (entries * size_of::<(usize, f64)>()) as u64 <= job.memory() / 2 {
        return Ok(());
    }
    let budget = mebibytes(job.memory());
    let message = format!(
        "so many terms are aliased with the largest factor that sorting them out passes the budget \
         of {budget}"
    );
    let hint = "leave out the columns that are constant within its levels, or raise `--memory`";
    Err(Error::new(message).hint(hint).at("formula"))
}

/// Gaussian elimination from the last column backwards. It gives the column of each pivot.
fn last_columns(dependencies: Vec<Dependency>, noise: f64) -> Vec<usize> {
    let mut by_last_column = BTreeMap::new();
    for dependency in dependencies {
        file_by_last_column(&mut by_last_column, dependency, noise);
    }

    let mut columns = Vec::new();
    while let Some((column, mut rivals)) = by_last_column.pop_last() {
        columns.push(column);
        // With the largest as the pivot, no rounding error grows.
        rivals.sort_by(|a, b| last_entry(a).abs().total_cmp(&last_entry(b).abs()));
        let pivot = rivals.pop().unwrap_or_default();
        for rival in rivals {
            let shorter = cancel_last_column(&rival, &pivot);
            file_by_last_column(&mut by_last_column, shorter, noise);
        }
    }
    columns
}

/// A dependency ends where all that follows is within the noise, as in the factorisation.
fn file_by_last_column(
    by_last_column: &mut BTreeMap<usize, Vec<Dependency>>,
    mut dependency: Dependency,
    noise: f64,
) {
    let mut tail = 0.0;
    while let Some(&(column, entry)) = dependency.last() {
        tail += entry * entry;
        if tail > noise {
            by_last_column.entry(column).or_default().push(dependency);
            return;
        }
        dependency.pop();
    }
}

fn last_entry(dependency: &Dependency) -> f64 {
    dependency.last().map_or(0.0, |&(_, entry)| entry)
}

/// `dependency` less the multiple of `pivot` that cancels the column in which both end.
fn cancel_last_column(dependency: &Dependency, pivot: &Dependency) -> Dependency {
    let times = last_entry(dependency) / last_entry(pivot);
    let mut entries = dependency.clone();
    entries.extend(pivot.iter().map(|&(at, entry)| (at, -times * entry)));
    // This sort merges two sorted runs in one sweep.
    entries.sort_by_key(|&(column, _)| column);

    let mut difference = Vec::new();
    for same_column in entries.chunk_by(|a, b| a.0 == b.0) {
        let entry: f64 = same_column.iter().map(|&(_, entry)| entry).sum();
        if entry.abs() > NEGLIGIBLE {
            difference.push((same_column[0].0, entry));
        }
    }
    difference
}
