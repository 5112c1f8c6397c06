//! The kinds of task that a join runs.

use taxiway_keys::KeyColumn;
use taxiway_keys::partition::Scatter;
use taxiway_sdk::prelude::*;

use crate::pass::JoinPass;

/// A task's state, which says what it is to do.
#[derive(Deserialize, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum JoinTask {
    /// Checks that no value of these keys repeats.
    Unique(Vec<KeyColumn>),
    /// Cuts rows into buckets by the hash of their keys.
    Scatter(Scatter),
    /// Finds the build rows of one bucket that each probe part needs.
    Narrow(JoinPass),
    /// Writes the output for one probe part.
    Probe { pass: JoinPass, sharing: Sharing },
}

/// Which other tasks have the same build rows as a probe task, and so can use the same lookup.
#[derive(Clone, Copy, PartialEq, Deserialize, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Sharing {
    /// It has the whole build side, as most others may.
    Whole,
    /// Its neighbours may, or it is too small to be worth trimming.
    Nearby,
    /// None, so its lookup need hold only what it matches.
    Alone,
}

/// Runs [`JoinTask::Scatter`] tasks over one table, and gives its buckets.
pub fn scatter_table(job: &Job, scatter: &Scatter, table: &Table) -> Result<Vec<Table>> {
    let buckets = scatter_tables(job, scatter, std::slice::from_ref(table))?;
    Ok(buckets.concat())
}

/// Like [`scatter_table`], with a list of buckets for each table.
pub fn scatter_tables(job: &Job, scatter: &Scatter, tables: &[Table]) -> Result<Vec<Vec<Table>>> {
    scatter.run(job, tables, &JoinTask::Scatter(scatter.clone()))
}
