//! Checking an entry of `columns`: it must be one aggregate, of its own group alone.

use taxiway_sdk::Layout;
use taxiway_sdk::prelude::*;

use crate::query::{FIRST_AGGREGATE_OFFSET, GroupQuery, TABLE};
use crate::sql_text::bare_words;
use crate::window::KeyWindow;

/// Gives the type of the expression's values.
pub fn check(
    planner: &Planner,
    input: &Layout,
    by: &[String],
    expression: &str,
) -> Result<DataType> {
    let refuse = |reason: &str, hint: &str| {
        let message = format!("`{expression}` {reason}");
        Err(Error::new(message).hint(hint))
    };

    // A task sees one partition, so anything that looks across groups would depend on the cut.
    let words = bare_words(expression);
    if words.iter().any(|word| word == "select" || word == "over") {
        let hint = "an aggregate sees its own group alone; use a sql stage for this";
        return refuse("holds a subquery or a window", hint);
    }

    // A repeated key has an error of its own.
    let mut keys = by.to_vec();
    keys.sort_unstable();
    keys.dedup();
    let query = GroupQuery {
        by: keys,
        aggregates: vec![expression.to_owned()],
    };
    let planned = planner.plan_sql(&query.sql(&KeyWindow::default()), &[(TABLE, input)]);

    // Without keys there is no GROUP BY, so the engine accepts an expression of single rows.
    let may_be_row_wise = by.is_empty() || planned.is_err();
    if may_be_row_wise && is_row_wise(planner, input, expression) {
        let hint =
            "wrap it in one, such as min(...), sum(...) or count(...), or add the column to `by`";
        return refuse("is not an aggregate", hint);
    }

    let plan = planned.map_err(|error| with_spans_in(expression, error))?;
    if plan.volatile {
        let hint = "compute it in a sql stage, which reruns each time";
        return refuse("gives another result at each run", hint);
    }
    if plan.schema.fields().len() != query.by.len() + 1 {
        let hint = "give each aggregate a name of its own";
        return refuse("is more than one expression", hint);
    }
    Ok(plan.schema.field(0).data_type().clone())
}

fn is_row_wise(planner: &Planner, input: &Layout, expression: &str) -> bool {
    let sql = format!("SELECT ({expression}\n) FROM {TABLE}");
    let planned = planner.plan_sql(&sql, &[(TABLE, input)]);
    planned.is_ok_and(|plan| plan.row_wise.is_some())
}

/// Makes an error's spans count from the start of the expression, which is all that the user wrote.
/// A span that reaches outside it is dropped.
fn with_spans_in(expression: &str, mut error: Error) -> Error {
    let offset = FIRST_AGGREGATE_OFFSET;
    for problem in &mut error.problems {
        problem.span = match problem.span {
            Some((start, end)) if start >= offset && end <= offset + expression.len() => {
                Some((start - offset, end - offset))
            }
            _ => None,
        };
    }
    error
}
