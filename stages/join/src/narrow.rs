//! Finding the build rows that each probe part needs, where ranges do not tell and they do not all fit.
//!
//! Both sides are cut into buckets by key, the probe side's keys alone. Each bucket then gives every
//! part its matching rows. The probe rows never move, so they keep their order.

use taxiway_keys::partition::{Scatter, buckets_for};
use taxiway_sdk::Layout;
use taxiway_sdk::prelude::*;

use crate::Work;
use crate::lookup::Lookup;
use crate::pass::{BUILD, Pass, Side, chunks, limit, table_cost};

/// For each of `probes`, the rows of `build` that it may match.
pub fn run(job: &Job, pass: &Pass, probes: &[Table], build: &Table) -> Result<Vec<Table>> {
    let buckets = buckets_for(table_cost(build, &pass.build_columns()), limit(job) / 2);
    let scatter = |side: &Side, columns, tables: &[Table]| {
        let scatter = Scatter {
            keys: side.keys.clone(),
            columns,
            buckets,
            round: 0,
        };
        scatter.run(job, tables, &Work::Scatter(scatter.clone()))
    };
    let builds = scatter(
        &pass.build,
        pass.build_columns(),
        std::slice::from_ref(build),
    )?
    .concat();
    let keys = scatter(&pass.probe, pass.probe.columns(), probes)?;

    let schema = Layout::new(
        &build
            .schema
            .project(&build.schema.positions(Some(&pass.build_columns()))?)?,
    );
    let template = Task::new()
        .state(&Work::Narrow(pass.clone()))?
        .output(OUT, &schema)
        .scratch();
    let tasks = builds.into_iter().enumerate().map(|(bucket, build)| {
        let keys = keys
            .iter()
            .enumerate()
            .map(|(probe, buckets)| (probe.to_string(), buckets[bucket].clone()));
        keys.fold(
            template.clone().input(BUILD, build),
            |task, (name, keys)| task.input(&name, keys),
        )
    });

    let mut narrowed = vec![Table::new(schema, Vec::new()); probes.len()];
    for done in job.run_tasks(tasks)? {
        let mut parts = done.parts(OUT).iter();
        for (probe, mut rows) in done.result::<Vec<(usize, u64)>>()? {
            while rows > 0
                && let Some(part) = parts.next()
            {
                rows -= part.rows;
                narrowed[probe].parts.push(part.clone());
            }
        }
    }
    Ok(narrowed)
}

/// Writes one bucket's rows for each probe in turn, each in parts of its own, and says how many went to which.
pub fn task(job: &Job, pass: &Pass) -> Result<()> {
    let build = job.input(BUILD)?;
    let mut written = Vec::new();
    for chunk in chunks(job.read_columns(build, &pass.build_columns())?, limit(job)) {
        let lookup = Lookup::new(pass, build, chunk?)?;
        for probe in 0..job.inputs().len() - 1 {
            let keys = job.read(job.input(&probe.to_string())?)?;
            let needed = lookup.needed_by(keys.map(|batch| pass.probe.read(&batch?)))?;
            job.write(OUT, &needed)?;
            job.refer(OUT, &[])?;
            written.push((probe, needed.num_rows()));
        }
    }
    job.set_result(&written)
}
