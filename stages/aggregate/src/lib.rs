//! The `aggregate` stage.
//!
//! The input is cut into [`partitions`] that share no group, and each of those is one task. Where
//! groups are few and every aggregate can be put together from [`partial`] ones, each part is
//! summarised first.

// Planning.
mod expression;
mod query;
mod sql_text;

// Running.
mod cells;
mod grid;
mod mean;
mod partial;
mod partitions;
mod task;
mod window;

use taxiway_keys::KeyColumn;
use taxiway_sdk::indexmap::IndexMap;
use taxiway_sdk::prelude::*;
use taxiway_sdk::{OneOrMany, counted, quote_name, type_name};

use partitions::Partition;
use query::{GroupQuery, TABLE};
use task::AggregateTask;
use window::KeyWindow;

/// Gives one row for each group of rows.
///
/// The result has the columns of `by`, then those of `mean`, then those of `columns`. Rows with a
/// null key form a group like any other. Without `by`, the result is one row.
///
/// ```yaml
/// uses: aggregate
/// inputs: readings
/// with:
///   by: [station, hour]
///   mean: [temp, wind_speed]
///   columns:
///     readings: count(*)
///     typical_visibility: median(visib)
/// ```
#[derive(Default, Deserialize, Serialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
struct Aggregate {
    /// The columns whose values make a group.
    by: OneOrMany<String>,
    /// Columns to average, under their own names. Nulls are left out, and the mean of none is null.
    mean: OneOrMany<String>,
    /// Further columns, as `name: SQL aggregate`.
    columns: IndexMap<String, String>,
}

impl Stage for Aggregate {
    fn describe() -> Description {
        Description::new::<Self>("aggregate")
    }

    fn plan(&self, planner: &Planner) -> Result<Plan> {
        let input = planner.input(IN)?;
        let mut problems = Problems::default();
        let mut fields = Vec::new();

        for (index, name) in self.by.iter().enumerate() {
            let added = add_field(&mut fields, key_field(input, name));
            problems.check(added.at(index).at("by"));
        }
        for (index, name) in self.mean.iter().enumerate() {
            let added = add_field(&mut fields, mean_field(input, name));
            problems.check(added.at(index).at("mean"));
        }

        // An unknown key has been reported above, and should not fail every expression too.
        let mut known_keys = self.by.to_vec();
        known_keys.retain(|name| input.index_of(name).is_ok());
        for (name, sql) in &self.columns {
            let data_type = expression::check(planner, input, &known_keys, sql);
            let field = data_type.map(|data_type| Field::new(name, data_type, true));
            problems.check(add_field(&mut fields, field).at(name).at("columns"));
        }
        problems.finish()?;

        if fields.is_empty() {
            let error = Error::new("there is nothing to compute");
            return Err(error.hint("give `by`, `mean` or `columns`"));
        }
        Ok(Plan::new(&Schema::new(fields)))
    }

    fn reads(&self, planner: &Planner) -> Result<Reads> {
        let sql = self.query().sql(&KeyWindow::default());
        let needed = planner.sql_columns(&sql, &[(TABLE, planner.input(IN)?)])?;
        Ok(Reads::all().only(IN, &needed.reads[TABLE]))
    }

    fn run(&self, job: &Job) -> Result<()> {
        let input = job.input(IN)?;
        let query = self.query();

        let tasks = match partial::run(job, input, &query)? {
            Some(summaries) => query_tasks(job, &summaries.table, &summaries.merge)?,
            None if self.has_only_grouped_means() => mean_tasks(job, input, &query)?,
            None => query_tasks(job, input, &query)?,
        };
        let done = job.run_tasks(tasks)?;

        job.headline(format!("from {}", counted(input.rows(), "row")));
        job.gather(&done)
    }

    fn task(&self, job: &Job) -> Result<()> {
        match job.state()? {
            AggregateTask::Survey(axes) => cells::task(job, &axes),
            AggregateTask::Scatter(scatter) => scatter.task(job),
            AggregateTask::Mean { window, sorted } => {
                mean::task(job, &self.by, &self.mean, &window, sorted)
            }
            AggregateTask::Query { query, window } => query.task(job, &window),
        }
    }
}

/// Adds a column to the result, unless it has an error or its name is taken.
fn add_field(fields: &mut Vec<Field>, field: Result<Field>) -> Result<()> {
    let field = field?;
    let name = field.name();
    if fields.iter().any(|known| known.name() == name) {
        let error = Error::new(format!("the result would have two columns `{name}`"));
        return Err(error.hint("name each column once among `by`, `mean` and `columns`"));
    }
    fields.push(field);
    Ok(())
}

fn key_field(input: &Schema, name: &str) -> Result<Field> {
    // This refuses the types that cannot be keys.
    KeyColumn::new(input, name)?;
    column(input, name).cloned()
}

fn mean_field(input: &Schema, name: &str) -> Result<Field> {
    let found = column(input, name)?.data_type();
    if found.is_numeric() || matches!(found, DataType::Boolean | DataType::Null) {
        return Ok(Field::new(name, DataType::Float64, true));
    }

    let found = type_name(found);
    let message = format!("column `{name}` is of type {found}, which has no mean");
    let hint = "read it as `float` in the ingest stage, or use another aggregate under `columns`";
    Err(Error::new(message).hint(hint))
}

impl Aggregate {
    /// All that the options ask for, as SQL.
    fn query(&self) -> GroupQuery {
        let mut aggregates = Vec::new();
        for name in self.mean.iter() {
            aggregates.push(format!("avg(CAST({} AS DOUBLE))", quote_name(name)));
        }
        aggregates.extend(self.columns.values().cloned());
        GroupQuery {
            by: self.by.to_vec(),
            aggregates,
        }
    }

    fn has_only_grouped_means(&self) -> bool {
        self.columns.is_empty() && !self.by.is_empty()
    }
}

/// For each partition of `table`, a task that runs the query.
fn query_tasks(job: &Job, table: &Table, query: &GroupQuery) -> Result<Vec<Task>> {
    let mut tasks = Vec::new();
    for Partition { table, window } in partitions::cut(job, table, query)? {
        let query = query.clone();
        let state = AggregateTask::Query { query, window };
        tasks.push(Task::new().input(IN, table).state(&state)?);
    }
    Ok(tasks)
}

/// For each partition of `table`, a task that takes the means without SQL.
fn mean_tasks(job: &Job, table: &Table, query: &GroupQuery) -> Result<Vec<Task>> {
    let partitions = partitions::cut(job, table, query)?;
    // Several partitions would not be in order as a whole, so only a single one is worth sorting.
    let sorted = partitions.len() == 1;

    let mut tasks = Vec::new();
    for Partition { table, window } in partitions {
        let state = AggregateTask::Mean { window, sorted };
        tasks.push(Task::new().input(IN, table).state(&state)?);
    }
    Ok(tasks)
}

export_stage!(Aggregate);
