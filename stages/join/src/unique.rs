//! The check that no right-hand key repeats. It reads the keys alone and does not depend on the left side.

use taxiway_keys::partition::{Scatter, buckets_for, runs};
use taxiway_keys::{KeyColumn, Numbering, keys_of, show_key};
use taxiway_sdk::prelude::*;

use crate::Work;
use crate::extent::disjoint_groups;
use crate::lookup::without_null_keys;
use crate::pass::{distinct, limit, table_cost};

/// Small parts are checked together, up to this many rows.
const RUN_ROWS: u64 = 1 << 17;

pub fn run(job: &Job, right: &Table, keys: &[KeyColumn]) -> Result<()> {
    let columns = distinct(keys.iter().map(|key| &key.name));
    let template = Task::new().state(&Work::Unique(keys.to_vec()))?.auxiliary();
    let mut tasks = Vec::new();
    let mut waiting: Vec<_> = disjoint_groups(&runs(right, RUN_ROWS), keys)?
        .into_iter()
        .map(|table| (table, 0, true))
        .collect();
    waiting.reverse();
    while let Some((table, round, divisible)) = waiting.pop() {
        let cost = table_cost(&table, &columns);
        if cost <= limit(job) || !divisible {
            let task = template.clone().input(IN, table);
            tasks.push(if round > 0 { task.scratch() } else { task });
            continue;
        }
        let scatter = Scatter {
            keys: keys.to_vec(),
            columns: columns.clone(),
            buckets: buckets_for(cost, limit(job)),
            round,
        };
        for bucket in scatter
            .run(
                job,
                std::slice::from_ref(&table),
                &Work::Scatter(scatter.clone()),
            )?
            .concat()
        {
            // A bucket that hardly shrank is mostly one key, which takes no room in a numbering.
            let divisible = bucket.rows() < table.rows() * 3 / 4;
            waiting.push((bucket, round + 1, divisible));
        }
    }
    job.run_tasks(tasks).map(drop)
}

pub fn task(job: &Job, keys: &[KeyColumn], asof: bool) -> Result<()> {
    let table = job.input(IN)?;
    let mut numbering = Numbering::new(keys, table, table.rows().min(limit(job) / 64) as usize);
    for batch in job.read_columns(table, &distinct(keys.iter().map(|key| &key.name)))? {
        let batch = without_null_keys(batch?, keys)?;
        let first = numbering.count() as u32;
        let numbers = numbering.insert(&keys_of(&batch, keys)?, batch.num_rows())?;
        if let Some(row) = numbers
            .iter()
            .zip(first..)
            .position(|(&number, new)| number != new)
        {
            let hint = match asof {
                true => {
                    "leave `expect` out to take the last of such rows, or aggregate the right side first"
                }
                false => {
                    "aggregate the right side by its keys first, or set `expect: many-to-many` to get a row for each match"
                }
            };
            let key = show_key(&batch, keys, row)?;
            let message = format!(
                "the join is many-to-one, but the right side has more than one row with {key}"
            );
            return Err(Error::new(message)
                .hint(hint)
                .at(if asof { "expect" } else { "keys" }));
        }
    }
    Ok(())
}
