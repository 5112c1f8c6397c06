//! Finding the build rows that each probe part needs, where ranges do not tell and they do not all
//! fit.
//!
//! Both sides are cut into buckets by key, the probe side's keys alone. Each bucket then gives
//! every part its matching rows. The probe rows never move, so they keep their order.

use taxiway_keys::partition::{Scatter, buckets_for};
use taxiway_sdk::prelude::*;
use taxiway_sdk::{Done, Layout};

use crate::lookup::Lookup;
use crate::memory::{chunks, lookup_budget, table_cost};
use crate::pass::{BUILD, JoinPass};
use crate::task::{JoinTask, scatter_table, scatter_tables};

/// A task's result. For each run of its output rows: the probe part that it is for, and its length.
type OutputRuns = Vec<(usize, u64)>;

/// For each of `probes`, the rows of `build` that it may match.
pub fn run(job: &Job, pass: &JoinPass, probes: &[Table], build: &Table) -> Result<Vec<Table>> {
    let build_columns = pass.build_columns();
    let buckets = buckets_for(table_cost(build, &build_columns), lookup_budget(job) / 2);

    // With the same count and round, equal keys of the two sides land in the same bucket.
    let build_scatter = Scatter {
        keys: pass.build.keys.clone(),
        columns: build_columns.clone(),
        buckets,
        round: 0,
    };
    let probe_scatter = Scatter {
        keys: pass.probe.keys.clone(),
        columns: pass.probe.columns(),
        ..build_scatter
    };
    let build_buckets = scatter_table(job, &build_scatter, build)?;
    let buckets_by_probe = scatter_tables(job, &probe_scatter, probes)?;

    let positions = build.schema.positions(Some(&build_columns))?;
    let schema = Layout::new(&build.schema.project(&positions)?);
    let template = Task::new()
        .state(&JoinTask::Narrow(pass.clone()))?
        .output(OUT, &schema)
        .scratch();
    let task_for_bucket = |(bucket, build_rows): (usize, Table)| {
        let mut task = template.clone().input(BUILD, build_rows);
        for (probe, buckets) in buckets_by_probe.iter().enumerate() {
            task = task.input(&probe.to_string(), buckets[bucket].clone());
        }
        task
    };
    let tasks = build_buckets.into_iter().enumerate().map(task_for_bucket);

    let mut narrowed = vec![Table::new(schema, Vec::new()); probes.len()];
    for done in job.run_tasks(tasks)? {
        distribute_parts(&done, &mut narrowed)?;
    }
    Ok(narrowed)
}

/// Adds each part that a task wrote to the table of the probe part that it was written for.
fn distribute_parts(done: &Done, narrowed: &mut [Table]) -> Result<()> {
    let mut parts = done.parts(OUT).iter();
    for (probe, mut rows) in done.result::<OutputRuns>()? {
        // The runner decides where parts end, so one run may be several of them, or none.
        while rows > 0
            && let Some(part) = parts.next()
        {
            rows -= part.rows;
            narrowed[probe].parts.push(part.clone());
        }
    }
    Ok(())
}

/// Writes one bucket's rows for each probe part in turn.
pub fn task(job: &Job, pass: &JoinPass) -> Result<()> {
    let build = job.input(BUILD)?;
    // Every other input is the keys of one probe part, named by its number.
    let probes = job.inputs().len() - 1;

    let mut runs = OutputRuns::new();
    let build_rows = job.read_columns(build, &pass.build_columns())?;
    for chunk in chunks(build_rows, lookup_budget(job)) {
        let lookup = Lookup::new(pass, build, chunk?)?;
        for probe in 0..probes {
            let batches = job.read(job.input(&probe.to_string())?)?;
            let needed = lookup.needed_by(batches.map(|batch| pass.probe.read(&batch?)))?;
            job.write(OUT, &needed)?;
            // This ends the part, so that none holds the rows of two runs.
            job.refer(OUT, &[])?;
            runs.push((probe, needed.num_rows() as u64));
        }
    }
    job.set_result(&runs)
}
