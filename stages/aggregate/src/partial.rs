//! Summarising each part first, where the summaries can be merged into the same answer.
//!
//! This is what spreads a few large groups over all cores. It applies to plain calls of `count`,
//! `sum`, `min`, `max` and `avg`. Anything else sees all rows of its group in one task.

use taxiway_keys::partition::part_groups;
use taxiway_keys::{Numbering, keys_of};
use taxiway_sdk::Layout;
use taxiway_sdk::prelude::*;

use crate::partitions::MAX_PARTITION_ROWS;
use crate::query::{GroupQuery, aggregate_column, key_columns};
use crate::sql_text::plain_call;
use crate::task::AggregateTask;
use crate::window::KeyWindow;

/// A summary pays if it has at most one row for this many.
const MIN_REDUCTION: usize = 8;
/// The number of groups is judged by about this many rows, from the start of the table.
const SAMPLE_ROWS: usize = 1 << 17;
/// Neighbouring small parts are summarised together, up to this many rows.
const TASK_ROWS: u64 = MAX_PARTITION_ROWS / 4;

pub struct Summaries {
    pub table: Table,
    /// The query over `table` that gives the stage's result.
    pub merge: GroupQuery,
}

/// Summarises the input, if the query allows that and it pays.
pub fn run(job: &Job, input: &Table, query: &GroupQuery) -> Result<Option<Summaries>> {
    let Some((partial, merge)) = split(query, job.output(OUT)?) else {
        return Ok(None);
    };
    if input.rows() <= MAX_PARTITION_ROWS || !has_few_groups(job, input, &query.by)? {
        return Ok(None);
    }

    let schema = partial.schema(job, input)?;
    let state = AggregateTask::Query {
        query: partial,
        window: KeyWindow::default(),
    };
    let template = Task::new().state(&state)?.output(OUT, &schema);
    let task_for = |run| template.clone().input(IN, run);
    let done = job.run_tasks(part_groups(input, TASK_ROWS).into_iter().map(task_for))?;

    // `job.gather` would make the summaries the stage's output. Only their warnings are its own.
    let mut parts = Vec::new();
    for task in &done {
        parts.extend_from_slice(task.parts(OUT));
        for warning in &task.notes.warnings {
            job.warn(warning);
        }
    }
    let table = Table::new(Layout::new(&schema), parts);
    Ok(Some(Summaries { table, merge }))
}

fn has_few_groups(job: &Job, input: &Table, by: &[String]) -> Result<bool> {
    if by.is_empty() {
        return Ok(true);
    }

    let keys = key_columns(&input.schema, by)?;
    let mut numbering = Numbering::new(&keys, input, 0);
    let mut rows = 0;
    for batch in job.read_columns(input, by)? {
        let batch = batch?;
        numbering.insert(&keys_of(&batch, &keys)?, batch.num_rows())?;
        rows += batch.num_rows();
        if rows >= SAMPLE_ROWS {
            break;
        }
    }
    Ok(numbering.count() * MIN_REDUCTION <= rows)
}

/// The query for each part, and the one that merges their results.
fn split(query: &GroupQuery, output: &Schema) -> Option<(GroupQuery, GroupQuery)> {
    let mut partials = Vec::new();
    // Gives the name by which the merging query reads the new column.
    let mut add_partial = |sql: String| {
        partials.push(sql);
        aggregate_column(partials.len() - 1)
    };

    let mut merges = Vec::new();
    let fields = &output.fields()[query.by.len()..];
    for (aggregate, field) in query.aggregates.iter().zip(fields) {
        let (function, argument) = plain_call(aggregate)?;
        match function.as_str() {
            "count" => {
                let count = add_partial(aggregate.clone());
                merges.push(format!("sum({count})"));
            }
            "sum" | "min" | "max" => {
                let value = add_partial(aggregate.clone());
                merges.push(format!("{function}({value})"));
            }
            // The sum is taken in floats, which would not give the exact mean of decimals.
            "avg" | "mean" if *field.data_type() == DataType::Float64 => {
                let sum = add_partial(format!("sum(CAST({argument} AS DOUBLE))"));
                let count = add_partial(format!("count({argument})"));
                merges.push(format!("sum({sum}) / sum({count})"));
            }
            _ => return None,
        }
    }

    let with_aggregates = |aggregates| GroupQuery {
        by: query.by.clone(),
        aggregates,
    };
    Some((with_aggregates(partials), with_aggregates(merges)))
}
