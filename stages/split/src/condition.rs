//! The `test` option: choosing rows by an SQL condition.

use taxiway_sdk::prelude::*;
use taxiway_sdk::{Layout, type_name};

/// The name of the table in the query.
const TABLE: &str = "input";

/// The text of the query before the condition.
const QUERY_START: &str = "SELECT (\n";

fn query(condition: &str) -> String {
    // The line break ends any comment in the user's text.
    format!("{QUERY_START}{condition}\n) AS is_test FROM {TABLE}")
}

/// Checks that the condition is true or false of each row alone, and the same at every run.
pub fn check(condition: &str, input: &Layout, planner: &Planner) -> Result<()> {
    let planned = planner.plan_sql(&query(condition), &[(TABLE, input)]);
    let plan = planned.map_err(|error| with_spans_in(condition, error))?;

    if plan.volatile {
        let hint = "use `fraction` and `seed` for a random split, or a param for a date";
        return Err(Error::new("the condition depends on the time or on chance").hint(hint));
    }
    if plan.row_wise.is_none() || plan.schema.fields().len() != 1 {
        let hint = "compute it as a column in a sql stage, and name that column here";
        return Err(Error::new("the condition must depend on one row at a time").hint(hint));
    }

    let found = plan.schema.field(0).data_type();
    if *found != DataType::Boolean {
        let found = type_name(found);
        let message = format!("the condition is of type {found}, not true or false");
        return Err(Error::new(message).hint("write a comparison, such as `year = 2012`"));
    }
    Ok(())
}

/// Makes an error's spans count from the start of the condition, which is all that the user wrote.
/// A span that reaches outside it is dropped.
fn with_spans_in(condition: &str, mut error: Error) -> Error {
    let offset = QUERY_START.len();
    let inside = offset..=offset + condition.len();
    for problem in &mut error.problems {
        problem.span = match problem.span {
            Some((start, end)) if inside.contains(&start) && inside.contains(&end) => {
                Some((start - offset, end - offset))
            }
            _ => None,
        };
    }
    error
}

/// The condition for each row of a part, with false in place of null, and the number of such nulls.
pub fn evaluate(condition: &str, part: &Table, job: &Job) -> Result<(BooleanArray, u64)> {
    let mut is_true = BooleanArray::builder(part.rows() as usize);
    let mut null_rows = 0;
    for batch in job.sql(&query(condition), &[(TABLE, part)])? {
        let batch = batch?;
        let answers = batch.column(0).as_boolean();
        null_rows += answers.null_count() as u64;

        // The bit beneath a null may be set.
        let bits = match answers.nulls() {
            Some(valid) => answers.values() & valid.inner(),
            None => answers.values().clone(),
        };
        is_true.append_array(&BooleanArray::new(bits, None));
    }
    Ok((is_true.finish(), null_rows))
}
