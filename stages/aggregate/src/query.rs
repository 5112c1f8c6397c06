//! Aggregates as SQL for the host.

use arrow_cast::{CastOptions, cast_with_options};
use taxiway_keys::KeyColumn;
use taxiway_sdk::prelude::*;
use taxiway_sdk::quote_name;

use crate::window::KeyWindow;

/// The name of the table in a query.
pub const TABLE: &str = "input";

/// Where the first aggregate starts in the text of a query.
pub const FIRST_AGGREGATE_OFFSET: usize = "SELECT (".len();

/// The result has the columns of `by`, and then one for each aggregate.
#[derive(Clone, Deserialize, Serialize)]
pub struct GroupQuery {
    pub by: Vec<String>,
    pub aggregates: Vec<String>,
}

impl GroupQuery {
    /// The text. It selects the aggregates before the keys, which puts the first one at
    /// [`FIRST_AGGREGATE_OFFSET`].
    pub fn sql(&self, window: &KeyWindow) -> String {
        let keys: Vec<String> = self.by.iter().map(|name| quote_name(name)).collect();

        let mut selected = Vec::new();
        for (index, aggregate) in self.aggregates.iter().enumerate() {
            // The line break ends any comment in the user's text.
            selected.push(format!("({aggregate}\n) AS {}", aggregate_column(index)));
        }
        selected.extend_from_slice(&keys);

        let mut sql = format!("SELECT {} FROM {TABLE}", selected.join(", "));
        if let Some(condition) = window.sql() {
            sql += &format!(" WHERE {condition}");
        }
        if !keys.is_empty() {
            // Unsorted, the order of the rows would depend on whether the engine spilled.
            let keys = keys.join(", ");
            sql += &format!(" GROUP BY {keys} ORDER BY {keys}");
        }
        sql
    }

    /// The columns of the result.
    pub fn schema(&self, job: &Job, table: &Table) -> Result<Schema> {
        let sql = self.sql(&KeyWindow::default());
        let plan = job.plan_sql(&sql, &[(TABLE, &table.with_parts([]))])?;

        let mut fields = plan.schema.fields().to_vec();
        self.move_keys_first(&mut fields);
        Ok(Schema::new(fields))
    }

    /// The columns that the query may read. A name that merely occurs in its text counts.
    pub fn columns(&self, input: &Schema) -> Vec<String> {
        // A quote that is part of a name is doubled in SQL.
        let text = self.aggregates.join(" ");
        let text = text.replace("\"\"", "\"").replace("``", "`");

        let mut names = Vec::new();
        for field in input.fields() {
            let name = field.name();
            if self.by.contains(name) || text.contains(name) {
                names.push(name.clone());
            }
        }
        names
    }

    pub fn task(&self, job: &Job, window: &KeyWindow) -> Result<()> {
        // A value that does not fit is an error and not a null.
        let exact = CastOptions {
            safe: false,
            ..CastOptions::default()
        };

        for batch in job.sql(&self.sql(window), &[(TABLE, job.input(IN)?)])? {
            let mut columns = batch?.columns().to_vec();
            self.move_keys_first(&mut columns);
            // A query that merges summaries may give another type than the planned one did.
            for (column, field) in columns.iter_mut().zip(job.output(OUT)?.fields()) {
                *column = cast_with_options(column, field.data_type(), &exact)?;
            }
            job.write_columns(OUT, columns)?;
        }
        Ok(())
    }

    /// From the order of the text to that of the result.
    fn move_keys_first<T>(&self, columns: &mut [T]) {
        columns.rotate_left(self.aggregates.len());
    }
}

/// The quoted name of an aggregate's column in a query's result.
pub fn aggregate_column(index: usize) -> String {
    format!("\"#{index}\"")
}

pub fn key_columns(schema: &Schema, by: &[String]) -> Result<Vec<KeyColumn>> {
    by.iter().map(|name| KeyColumn::new(schema, name)).collect()
}
