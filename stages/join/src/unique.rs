//! The check that no right-hand key repeats. It reads the keys alone and does not depend on the
//! left side.

use taxiway_keys::partition::{Scatter, buckets_for, part_groups};
use taxiway_keys::{KeyColumn, Numbering, keys_of, show_key};
use taxiway_sdk::prelude::*;

use crate::key_ranges::disjoint_groups;
use crate::lookup::without_null_keys;
use crate::memory::{INDEX_BYTES_PER_ROW, lookup_budget, table_cost};
use crate::pass::column_names;
use crate::task::{JoinTask, scatter_table};

/// Small parts are checked together, up to this many rows.
const TASK_ROWS: u64 = 1 << 17;

/// Rows that share no key with any others, and so can be checked alone.
struct Partition {
    table: Table,
    /// How many times these rows have been cut into buckets.
    round: u64,
    /// Cutting them again may make them smaller.
    divisible: bool,
}

pub fn run(job: &Job, right: &Table, keys: &[KeyColumn]) -> Result<()> {
    let columns = column_names(keys);
    let budget = lookup_budget(job);
    let template = Task::new()
        .state(&JoinTask::Unique(keys.to_vec()))?
        .without_outputs()
        .auxiliary();

    // Ranges separate keys for free. The list is a stack, so the first group goes on last.
    let groups = disjoint_groups(&part_groups(right, TASK_ROWS), keys)?;
    let mut waiting = Vec::new();
    for table in groups.into_iter().rev() {
        waiting.push(Partition {
            table,
            round: 0,
            divisible: true,
        });
    }

    let mut tasks = Vec::new();
    while let Some(Partition {
        table,
        round,
        divisible,
    }) = waiting.pop()
    {
        let cost = table_cost(&table, &columns);
        if cost <= budget || !divisible {
            let task = template.clone().input(IN, table);
            // Buckets are deleted after the run, so there is no use in keeping their checks.
            tasks.push(if round > 0 { task.scratch() } else { task });
            continue;
        }

        let scatter = Scatter {
            keys: keys.to_vec(),
            columns: columns.clone(),
            buckets: buckets_for(cost, budget),
            round,
        };
        for bucket in scatter_table(job, &scatter, &table)? {
            // A bucket that hardly shrank is mostly one key, which takes no room in a numbering.
            let divisible = bucket.rows() < table.rows() * 3 / 4;
            waiting.push(Partition {
                table: bucket,
                round: round + 1,
                divisible,
            });
        }
    }

    job.run_tasks(tasks)?;
    Ok(())
}

pub fn task(job: &Job, keys: &[KeyColumn], is_asof: bool) -> Result<()> {
    let table = job.input(IN)?;
    let expected_keys = table.rows().min(lookup_budget(job) / INDEX_BYTES_PER_ROW);
    let mut numbering = Numbering::new(keys, table, expected_keys as usize);

    for batch in job.read_columns(table, &column_names(keys))? {
        let batch = without_null_keys(batch?, keys)?;
        let first_new = numbering.count() as u32;
        let numbers = numbering.insert(&keys_of(&batch, keys)?, batch.num_rows())?;

        // While every key is new, the rows get consecutive numbers.
        let mut found_and_new = numbers.iter().zip(first_new..);
        if let Some(row) = found_and_new.position(|(&found, new)| found != new) {
            return Err(repeated_key(&show_key(&batch, keys, row)?, is_asof));
        }
    }
    Ok(())
}

fn repeated_key(key: &str, is_asof: bool) -> Error {
    let error = Error::new(format!(
        "the join is many-to-one, but the right side has more than one row with {key}"
    ));
    if is_asof {
        let hint = "leave `expect` out to take the last of such rows, or aggregate the right side \
                    first";
        error.hint(hint).at("expect")
    } else {
        let hint = "aggregate the right side by its keys first, or set `expect: many-to-many` to \
                    get a row for each match";
        error.hint(hint).at("keys")
    }
}
