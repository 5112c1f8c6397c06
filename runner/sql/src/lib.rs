//! The SQL service that Taxiway lends its stages, on DataFusion.
//!
//! A query runs on the thread that asks, as one partition, or is cut into tasks that each do. The
//! crate prints nothing.
//!
//! # Using it
//!
//! A [`Query`] is SQL text with the tables that it may name.
//!
//! - [`plan`] checks a query and gives the columns of its result, without reading a row.
//! - [`scanned`] says which of the tables it reads, and [`columns()`] which of their columns.
//! - [`run`] gives its rows. [`Resources`] are what it may use: a [`TableSource`] to read tables
//!   from, memory, and the [`Warnings`] that it adds to.
//! - [`run_in_tasks`] has a stage's tasks compute them, each of which calls [`run_task`].
//! - [`no_table`] is the message for an unknown table, by which a caller can tell that error.
//! - [`DATAFUSION_VERSION`] and [`ARROW_VERSION`] name the versions that compute the results.
//!
//! # Map
//!
//! `planned` takes a query through these steps, in this order:
//!
//! | Module | Step |
//! |---|---|
//! | `session` | Set DataFusion up, with our `functions` and the query's tables |
//! | `syntax` | Parse the text, and mend or refuse what DataFusion would misread |
//! | `shape` | Find whether the query can run part by part, and its result's types |
//! | `review` | Warn of SQL that is valid but surprising |
//! | `factors` | Find which of the result's columns are factors |
//! | `rewrite` | Optimise the plan, and mend it where DataFusion would give a wrong answer |
//! | `operators` | Run the steps that hold rows within the budget, in an order that is fixed |
//! | `scan` | Read a table's parts from the cache |
//! | `result` | Hand the rows out, in the types that tables have |
//!
//! `cut` divides the physical plan among tasks, each of which takes the last three steps.
//! `errors` puts DataFusion's errors into our words, and `unparse` writes an expression as SQL for
//! a warning. `resources` and `warnings` define the public types.

mod columns;
mod cut;
mod errors;
mod factors;
mod functions;
mod operators;
mod planned;
mod resources;
mod result;
mod review;
mod rewrite;
mod scan;
mod session;
mod shape;
mod syntax;
mod unparse;
mod warnings;

use std::collections::BTreeSet;

use taxiway_sdk::{Batches, Done, Query, QueryColumns, QueryPlan, Result, Task};

pub use datafusion::DATAFUSION_VERSION;
pub use datafusion::arrow::ARROW_VERSION;

pub use self::cut::{TaskOutcome, run_task};
pub use self::errors::no_table;
use self::planned::PlannedQuery;
pub use self::resources::{Resources, TableSource};
pub use self::warnings::Warnings;

/// Checks a query and describes its result, without reading a row.
pub fn plan(query: &Query) -> Result<QueryPlan> {
    let planned = PlannedQuery::for_questions(query)?;

    // Some errors show only in the physical plan.
    planned
        .physical_plan()
        .map_err(|error| errors::explain(&error, query))?;
    Ok(planned.description.clone())
}

/// The tables that a query reads, each once.
pub fn scanned(query: &Query) -> Result<BTreeSet<String>> {
    let planned = PlannedQuery::new(query, None, &Warnings::default())?;
    Ok(planned.scanned.into_iter().collect())
}

/// Which columns a query needs, and which it only passes on.
pub fn columns(query: &Query) -> Result<QueryColumns> {
    columns::of(query)
}

/// Starts a query. Its rows are computed as they are read, on the thread that reads them.
pub fn run(query: &Query, resources: Resources) -> Result<Batches> {
    let planned = PlannedQuery::new(query, Some(&resources.source), &resources.warnings)?;
    let reader = planned
        .start(&resources)
        .map_err(|error| errors::explain(&error, query))?;
    Ok(Box::new(reader))
}

/// Computes a query in rounds of tasks, which `run_tasks` must hand to [`run_task`]. It gives the
/// last round, whose parts at the output `out` are the result.
///
/// It gives `None`, and has run nothing, if the query is better left to [`run`]: its tables are
/// small, or none of its steps can be cut.
pub fn run_in_tasks(
    query: &Query,
    resources: &Resources,
    run_tasks: &dyn Fn(Vec<Task>) -> Result<Vec<Done>>,
) -> Result<Option<Vec<Done>>> {
    cut::run_in_tasks(query, resources, cut::Grain::default(), run_tasks)
}
