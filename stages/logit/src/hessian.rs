//! The factorised Hessian X'WX, and what it gives: a Newton step, and the variances.

use std::collections::BTreeMap;

use taxiway_sdk::{Blob, Job, Result};

use crate::centring::Combination;
use crate::dense_solve::{SparseVector, VarianceQueue};
use crate::elimination::{SolvedLevel, each_level};
use crate::matrix::cholesky::Cholesky;
use crate::partition::{Home, Partition};

pub struct Hessian {
    /// Of the shared columns, once the level columns are eliminated.
    pub shared: Cholesky,
    /// The shared columns' sums of squares.
    pub squares: Vec<f64>,
    /// The files of the large factor's solved levels.
    pub levels: Vec<Blob>,
}

/// Both have an entry for each column of the design.
pub struct Change {
    pub values: Vec<f64>,
    /// The factorisation left the column out, so its value is 0.
    pub dropped: Vec<bool>,
}

impl Hessian {
    /// Extends a change of the shared columns to all `width` columns of the design.
    pub fn whole_change(
        &self,
        job: &Job,
        partition: &Partition,
        shared_change: &[f64],
        width: usize,
    ) -> Result<Change> {
        let mut values = vec![0.0; width];
        let mut dropped = vec![true; width];
        for (position, is_dropped) in self.shared.dropped().into_iter().enumerate() {
            let column = partition.shared[position];
            values[column] = shared_change[position];
            dropped[column] = is_dropped;
        }

        each_level(job, &self.levels, |solved| {
            for (slot, column) in partition.level_columns(solved.level).enumerate() {
                if let Some(column) = column {
                    values[column] = solved.change(slot, shared_change);
                    dropped[column] = solved.is_dropped(slot);
                }
            }
            Ok(())
        })?;
        Ok(Change { values, dropped })
    }

    /// The variance of each combination of the estimates. There is one for each column of the
    /// design, as there is of `homes`.
    ///
    /// A combination with the part a in a level's slots and b in the shared columns has the
    /// variance a'B⁻¹a + u'S⁻¹u, where S is the shared columns' reduced Hessian and u is b -
    /// C'B⁻¹a.
    pub fn variances(
        &self,
        job: &Job,
        partition: &Partition,
        homes: &[Home],
        combinations: &[Combination],
    ) -> Result<Vec<f64>> {
        let borrowed = self.borrowed_levels(job, homes, combinations)?;
        let mut variances = vec![0.0; combinations.len()];
        let mut queue = VarianceQueue::new(job, &self.shared)?;
        let mut queued_columns = Vec::new();
        let mut add = |column: usize, own: Option<&SolvedLevel>| {
            let (mut shared, by_level) = split(&combinations[column], homes);
            for (level, slots) in by_level {
                let own = own.filter(|own| own.level == level);
                if let Some(solved) = own.or(borrowed.get(&level)) {
                    variances[column] += eliminate_slots(solved, &slots, &mut shared);
                }
            }
            queued_columns.push(column);
            queue.push(&shared)
        };

        for &column in &partition.shared {
            add(column, None)?;
        }
        each_level(job, &self.levels, |solved| {
            for column in partition.level_columns(solved.level).flatten() {
                add(column, Some(solved))?;
            }
            Ok(())
        })?;

        for (column, variance) in queued_columns.into_iter().zip(queue.finish()?) {
            variances[column] += variance;
        }
        Ok(variances)
    }

    /// The levels that come up in the combination of a column that is not their own. Centring does
    /// that only to the reference level, so there is one at most.
    fn borrowed_levels(
        &self,
        job: &Job,
        homes: &[Home],
        combinations: &[Combination],
    ) -> Result<BTreeMap<usize, SolvedLevel>> {
        let level_of = |column: usize| match homes[column] {
            Home::Level { level, .. } => Some(level),
            Home::Shared(_) => None,
        };
        let mut borrowed = BTreeMap::new();
        for (column, combination) in combinations.iter().enumerate() {
            for level in combination.iter().filter_map(|&(other, _)| level_of(other)) {
                if Some(level) != level_of(column) {
                    borrowed.entry(level).or_insert_with(SolvedLevel::default);
                }
            }
        }

        if !borrowed.is_empty() {
            each_level(job, &self.levels, |solved| {
                if let Some(copy) = borrowed.get_mut(&solved.level) {
                    copy.clone_from(solved);
                }
                Ok(())
            })?;
        }
        Ok(borrowed)
    }
}

/// A combination's part in the shared columns, and its part in the slots of each level.
fn split(
    combination: &Combination,
    homes: &[Home],
) -> (SparseVector, BTreeMap<usize, Combination>) {
    let mut shared = SparseVector::default();
    let mut by_level: BTreeMap<usize, Combination> = BTreeMap::new();
    for &(column, multiplier) in combination {
        match homes[column] {
            Home::Shared(position) => shared.push(position, multiplier),
            Home::Level { level, slot } => {
                by_level.entry(level).or_default().push((slot, multiplier));
            }
        }
    }
    (shared, by_level)
}

/// With a for `slots`, subtracts C'B⁻¹a from `shared` and gives a'B⁻¹a.
fn eliminate_slots(solved: &SolvedLevel, slots: &Combination, shared: &mut SparseVector) -> f64 {
    let mut variance = 0.0;
    for &(slot, times) in slots {
        for &(other, other_times) in slots {
            variance += times * other_times * solved.inverse(slot, other);
        }
        for (column, multiplier) in solved.multipliers(slot) {
            shared.push(column, -times * multiplier);
        }
    }
    variance
}
