//! The `aggregate` stage.
//!
//! The input is [cut](cut) into pieces that share no group, and each piece is one task. Where groups are
//! few and every aggregate can be put together from [partial](partial) ones, each part is summarised first.

mod cut;
mod mean;
mod partial;
mod query;

use std::collections::HashSet;

use taxiway_keys::KeyColumn;
use taxiway_keys::partition::Scatter;
use taxiway_sdk::indexmap::IndexMap;
use taxiway_sdk::prelude::*;
use taxiway_sdk::{Layout, OneOrMany, counted, quote_name, type_name};

use cut::{Axis, Window};
use query::Query;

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

/// What a task is to do.
#[derive(Deserialize, Serialize)]
#[serde(rename_all = "lowercase")]
enum Work {
    Survey(Vec<Axis>),
    Scatter(Scatter),
    Mean { window: Window, sorted: bool },
    Query { query: Query, window: Window },
}

impl Stage for Aggregate {
    fn describe() -> Description {
        Description::new::<Self>("aggregate")
    }

    fn plan(&self, planner: &Planner) -> Result<Plan> {
        let input = planner.input(IN)?;
        let mut problems = Problems::default();
        let mut names = HashSet::new();
        let mut fields = Vec::new();
        let mut add = |field: Result<Field>, place: &dyn Fn(Error) -> Error| {
            let field = field.and_then(|field| match names.insert(field.name().clone()) {
                true => Ok(field),
                false => Err(Error::new(format!(
                    "the result would have two columns `{}`",
                    field.name()
                ))
                .hint("name each column once among `by`, `mean` and `columns`")),
            });
            fields.extend(problems.check(field.map_err(place)));
        };
        for (index, name) in self.by.iter().enumerate() {
            let field = KeyColumn::new(input, name).and_then(|_| column(input, name).cloned());
            add(field, &|error| error.at(index).at("by"));
        }
        for (index, name) in self.mean.iter().enumerate() {
            add(mean_column(input, name), &|error| {
                error.at(index).at("mean")
            });
        }
        let by: Vec<String> = self
            .by
            .iter()
            .filter(|name| input.index_of(name).is_ok())
            .cloned()
            .collect();
        for (name, expression) in &self.columns {
            add(
                query::plan(planner, input, &by, name, expression),
                &|error| error.at(name).at("columns"),
            );
        }
        problems.finish()?;
        if fields.is_empty() {
            return Err(
                Error::new("there is nothing to compute").hint("give `by`, `mean` or `columns`")
            );
        }
        Ok(Plan::new(&Schema::new(fields)))
    }

    fn run(&self, job: &Job) -> Result<()> {
        let input = job.input(IN)?;
        let query = self.query();
        let (table, merge) = match partial::run(job, input, &query)? {
            Some((partials, merge)) => (partials, Some(merge)),
            None => (input.clone(), None),
        };
        let native = merge.is_none() && self.columns.is_empty() && !self.by.is_empty();
        let query = merge.unwrap_or(query);

        let pieces = cut::pieces(job, &table, &query)?;
        let sorted = pieces.len() == 1;
        let tasks = pieces.into_iter().map(|cut::Piece { table, window }| {
            let work = if native {
                Work::Mean { window, sorted }
            } else {
                Work::Query {
                    query: query.clone(),
                    window,
                }
            };
            Task::new().input(IN, table).state(&work)
        });
        let done = job.run_tasks(tasks.collect::<Result<Vec<_>>>()?)?;
        job.headline(format!("from {}", counted(input.rows(), "row")));
        job.gather(&done)
    }

    fn task(&self, job: &Job) -> Result<()> {
        match job.state()? {
            Work::Survey(axes) => cut::survey(job, &axes),
            Work::Scatter(scatter) => scatter.task(job),
            Work::Mean { window, sorted } => mean::task(job, &self.by, &self.mean, &window, sorted),
            Work::Query { query, window } => query.task(job, &window),
        }
    }
}

impl Aggregate {
    fn query(&self) -> Query {
        let means = self
            .mean
            .iter()
            .map(|name| format!("avg(CAST({} AS DOUBLE))", quote_name(name)));
        Query {
            by: self.by.to_vec(),
            aggregates: means.chain(self.columns.values().cloned()).collect(),
        }
    }
}

fn mean_column(input: &Layout, name: &str) -> Result<Field> {
    let found = column(input, name)?.data_type();
    if found.is_numeric() || matches!(found, DataType::Boolean | DataType::Null) {
        return Ok(Field::new(name, DataType::Float64, true));
    }
    Err(Error::new(format!(
        "column `{name}` is of type {}, which has no mean",
        type_name(found)
    ))
    .hint("read it as `float` in the ingest stage, or use another aggregate under `columns`"))
}

export_stage!(Aggregate);
