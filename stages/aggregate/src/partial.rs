//! Summarising each part first, where the summaries can be merged into the same answer.
//!
//! This is what spreads a few large groups over all cores. It applies to plain calls of `count`,
//! `sum`, `min`, `max` and `avg`. Anything else sees all rows of its group in one task.

use taxiway_keys::partition::runs;
use taxiway_keys::{KeyColumn, Numbering, keys_of};
use taxiway_sdk::Layout;
use taxiway_sdk::prelude::*;

use crate::Work;
use crate::cut::{PIECE_ROWS, Window};
use crate::query::{Query, bare_words, unquoted};

/// A summary pays if it has at most one row for this many.
const LEAST_REDUCTION: usize = 8;

/// The table of summaries and the query that merges them, if that way is open and pays.
pub fn run(job: &Job, input: &Table, query: &Query) -> Result<Option<(Table, Query)>> {
    let Some((first, merge)) = split(query, job.output(OUT)?) else {
        return Ok(None);
    };
    if input.rows() <= PIECE_ROWS || !has_few_groups(job, input, &query.by)? {
        return Ok(None);
    }
    let schema = first.schema(job, input)?;
    let template = Task::new()
        .state(&Work::Query {
            query: first,
            window: Window::default(),
        })?
        .output(OUT, &schema);
    let done = job.run_tasks(
        runs(input, PIECE_ROWS / 4)
            .into_iter()
            .map(|run| template.clone().input(IN, run)),
    )?;
    for warning in done.iter().flat_map(|task| &task.notes.warnings) {
        job.warn(warning);
    }
    let parts = done
        .iter()
        .flat_map(|task| task.parts(OUT))
        .cloned()
        .collect();
    Ok(Some((Table::new(Layout::new(&schema), parts), merge)))
}

/// Judges by the first few batches.
fn has_few_groups(job: &Job, input: &Table, by: &[String]) -> Result<bool> {
    const SAMPLE_ROWS: usize = 1 << 17;
    if by.is_empty() {
        return Ok(true);
    }
    let keys = by
        .iter()
        .map(|name| KeyColumn::new(&input.schema, name))
        .collect::<Result<Vec<_>>>()?;
    let (mut numbering, mut rows) = (Numbering::new(&keys, input, 0), 0);
    let mut batches = job.read_columns(input, by)?;
    while rows < SAMPLE_ROWS
        && let Some(batch) = batches.next().transpose()?
    {
        numbering.insert(&keys_of(&batch, &keys)?, batch.num_rows())?;
        rows += batch.num_rows();
    }
    Ok(numbering.count() * LEAST_REDUCTION <= rows)
}

/// The query for each part, and the one that merges their results.
fn split(query: &Query, output: &Schema) -> Option<(Query, Query)> {
    let (mut first, mut merge) = (Vec::new(), Vec::new());
    for (aggregate, field) in query
        .aggregates
        .iter()
        .zip(&output.fields()[query.by.len()..])
    {
        let (function, argument) = plain_call(aggregate)?;
        let mut partial = |sql: String| {
            first.push(sql);
            format!("\"#{}\"", first.len() - 1)
        };
        merge.push(match function.as_str() {
            "count" => format!("sum({})", partial(aggregate.clone())),
            "sum" | "min" | "max" => format!("{function}({})", partial(aggregate.clone())),
            "avg" | "mean" if *field.data_type() == DataType::Float64 => {
                let sum = partial(format!("sum(CAST({argument} AS DOUBLE))"));
                format!(
                    "sum({sum}) / sum({})",
                    partial(format!("count({argument})"))
                )
            }
            _ => return None,
        });
    }
    Some((
        Query {
            by: query.by.clone(),
            aggregates: first,
        },
        Query {
            by: query.by.clone(),
            aggregates: merge,
        },
    ))
}

/// The function and its argument, if the whole text is one call with no modifiers.
fn plain_call(sql: &str) -> Option<(String, &str)> {
    let (function, rest) = sql.trim().split_once('(')?;
    let argument = rest.strip_suffix(')')?;
    let bare = unquoted(argument);
    let balanced = bare.chars().try_fold(0_u32, |depth, c| match c {
        '(' => Some(depth + 1),
        ')' => depth.checked_sub(1),
        _ => Some(depth),
    });
    let modified = bare_words(argument)
        .iter()
        .any(|word| ["distinct", "all", "order"].contains(&word.as_str()));
    let commented = bare.contains("--") || bare.contains("/*");
    (balanced == Some(0) && !modified && !commented)
        .then(|| (function.trim().to_lowercase(), argument))
}

#[cfg(test)]
mod tests {
    use super::plain_call;

    #[test]
    fn only_a_lone_call_without_modifiers_is_plain() {
        assert_eq!(plain_call(" COUNT (*) "), Some(("count".to_owned(), "*")));
        assert_eq!(
            plain_call("sum(abs(\"a)\"))"),
            Some(("sum".to_owned(), "abs(\"a)\")"))
        );
        for sql in [
            "max(a) - min(a)",
            "count(DISTINCT a)",
            "count(distinct(a))",
            "sum(a) FILTER (WHERE b)",
            "sum(a) + 1",
        ] {
            assert_eq!(plain_call(sql), None, "{sql}");
        }
    }
}
