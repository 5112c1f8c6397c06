//! Aggregates as SQL for the host.

use arrow_cast::{CastOptions, cast_with_options};
use taxiway_sdk::prelude::*;
use taxiway_sdk::{Layout, quote_name};

use crate::cut::Window;

const TABLE: &str = "input";

/// The result has the columns of `by`, and then one for each aggregate.
#[derive(Clone, Deserialize, Serialize)]
pub struct Query {
    pub by: Vec<String>,
    pub aggregates: Vec<String>,
}

impl Query {
    /// The text. Rows are sorted, because otherwise their order would depend on whether the engine spilled.
    pub fn sql(&self, window: &Window) -> String {
        let by: Vec<String> = self.by.iter().map(|name| quote_name(name)).collect();
        // The line break ends any comment in the user's text.
        let aggregates = self
            .aggregates
            .iter()
            .enumerate()
            .map(|(index, text)| format!("({text}\n) AS \"#{index}\""));
        let mut sql = format!(
            "SELECT {} FROM {TABLE}",
            aggregates.chain(by.clone()).collect::<Vec<_>>().join(", ")
        );
        if let Some(condition) = window.sql() {
            sql += &format!(" WHERE {condition}");
        }
        if !by.is_empty() {
            sql += &format!(" GROUP BY {0} ORDER BY {0}", by.join(", "));
        }
        sql
    }

    /// The columns of the result.
    pub fn schema(&self, job: &Job, table: &Table) -> Result<Schema> {
        let plan = job.plan_sql(
            &self.sql(&Window::default()),
            &[(TABLE, &table.with_parts([]))],
        )?;
        let mut fields = plan.schema.fields().to_vec();
        fields.rotate_left(self.aggregates.len());
        Ok(Schema::new(fields))
    }

    pub fn task(&self, job: &Job, window: &Window) -> Result<()> {
        let exact = CastOptions {
            safe: false,
            ..CastOptions::default()
        };
        for batch in job.sql(&self.sql(window), &[(TABLE, job.input(IN)?)])? {
            let mut columns = batch?.columns().to_vec();
            columns.rotate_left(self.aggregates.len());
            for (column, field) in columns.iter_mut().zip(job.output(OUT)?.fields()) {
                *column = cast_with_options(column, field.data_type(), &exact)?;
            }
            job.write_columns(OUT, columns)?;
        }
        Ok(())
    }

    /// The columns that the query may read. A name that merely occurs in its text counts.
    pub fn columns(&self, input: &Schema) -> Vec<String> {
        let text = self
            .aggregates
            .join(" ")
            .replace("\"\"", "\"")
            .replace("``", "`");
        let names = input.fields().iter().map(|field| field.name());
        names
            .filter(|name| self.by.contains(name) || text.contains(*name))
            .cloned()
            .collect()
    }
}

/// Checks one entry of `columns`, and gives its column.
pub fn plan(
    planner: &Planner,
    input: &Layout,
    by: &[String],
    name: &str,
    expression: &str,
) -> Result<Field> {
    // The expression comes first in the text, after this.
    const BEFORE: usize = "SELECT (".len();
    let refuse =
        |message: &str, hint: &str| Err(Error::new(format!("`{expression}` {message}")).hint(hint));
    let words = bare_words(expression);
    if words.iter().any(|word| word == "select" || word == "over") {
        let hint = "an aggregate sees its own group alone; use a sql stage for this";
        return refuse("holds a subquery or a window", hint);
    }
    let mut distinct = by.to_vec();
    distinct.sort_unstable();
    distinct.dedup();
    let query = Query {
        by: distinct,
        aggregates: vec![expression.to_owned()],
    };
    let planned = planner
        .plan_sql(&query.sql(&Window::default()), &[(TABLE, input)])
        .map_err(|mut error| {
            for problem in &mut error.problems {
                let inside = |&(start, end): &(usize, usize)| {
                    start >= BEFORE && end <= BEFORE + expression.len()
                };
                problem.span = problem
                    .span
                    .filter(inside)
                    .map(|(start, end)| (start - BEFORE, end - BEFORE));
            }
            error
        });
    let row_wise = || {
        planner.plan_sql(
            &format!("SELECT ({expression}\n) FROM {TABLE}"),
            &[(TABLE, input)],
        )
    };
    if (by.is_empty() || planned.is_err()) && row_wise().is_ok_and(|plan| plan.row_wise.is_some()) {
        return refuse(
            "is not an aggregate",
            "wrap it in one, such as min(...), sum(...) or count(...), or add the column to `by`",
        );
    }
    let planned = planned?;
    if planned.volatile {
        return refuse(
            "gives another result at each run",
            "compute it in a sql stage, which reruns each time",
        );
    }
    if planned.schema.fields().len() != query.by.len() + 1 {
        return refuse(
            "is more than one expression",
            "give each aggregate a name of its own",
        );
    }
    Ok(Field::new(
        name,
        planned.schema.field(0).data_type().clone(),
        true,
    ))
}

/// The text with all that is quoted blanked out, byte for byte.
pub fn unquoted(sql: &str) -> String {
    let mut open = None;
    let blank = |c: char| {
        let quoted = open.is_some() || matches!(c, '\'' | '"' | '`');
        open = if open == Some(c) {
            None
        } else {
            open.or(quoted.then_some(c))
        };
        if quoted {
            " ".repeat(c.len_utf8())
        } else {
            c.to_string()
        }
    };
    sql.chars().map(blank).collect()
}

/// The keywords and unquoted names in a text, in lower case.
pub fn bare_words(sql: &str) -> Vec<String> {
    let text = unquoted(sql);
    text.split(|c: char| !c.is_alphanumeric() && c != '_')
        .filter(|word| !word.is_empty())
        .map(str::to_lowercase)
        .collect()
}
