//! Cutting a plan into pieces, from its scans up, and running the rounds of tasks that this takes.

mod apart;
mod cutter;
mod group;
mod join;
mod pieces;
mod sort;
mod walk;

use datafusion::physical_plan::scalar_subquery::ScalarSubqueryExec;
use taxiway_sdk::{Done, Layout, Query, Result, Table, Task};

use self::cutter::Cutter;
pub(crate) use self::pieces::Grain;
use super::order::{Feeds, OTHER_PLAN, PlanRecipe, Size};
use super::steps::Step;
use crate::errors;
use crate::planned::PlannedQuery;
use crate::resources::Resources;

/// See [`crate::run_in_tasks`].
pub(crate) fn run_in_tasks(
    query: &Query,
    resources: &Resources,
    grain: Grain,
    run_tasks: &dyn Fn(Vec<Task>) -> Result<Vec<Done>>,
) -> Result<Option<Vec<Done>>> {
    if !query.tables.values().any(|table| has_pieces(table, grain)) {
        return Ok(None);
    }

    let explain = |error| errors::explain(&error, query);
    let mut planned = PlannedQuery::new(query, Some(&resources.source), &resources.warnings)?;
    // Each task would have a `now()` of its own, and a second reading other `random()` numbers.
    if planned.description.volatile {
        return Ok(None);
    }
    let row_bytes = planned.widest_row().map_err(explain)?;
    let root = Step::tree_of(&planned.plan_for(row_bytes).map_err(explain)?);
    if !root.with_all_inputs().into_iter().all(Step::can_be_dealt) {
        return Ok(None);
    }

    let outline_of = |table: &Table| (table.schema.clone(), table.rows());
    let tables = query.tables.iter();
    let recipe = PlanRecipe {
        sql: query.sql.clone(),
        tables: tables
            .map(|(name, table)| (name.clone(), outline_of(table)))
            .collect(),
        row_bytes,
        fingerprint: root.fingerprint(),
    };
    let cutter = Cutter::new(query, recipe, grain, &resources.warnings, run_tasks);

    match run_rounds(cutter, &root, &planned.description.schema) {
        Err(error) if error.to_string().contains(OTHER_PLAN) => {
            let warning = format!("{OTHER_PLAN}, so it ran on one core; split it into two stages");
            resources.warnings.add(warning);
            Ok(None)
        }
        outcome => outcome,
    }
}

fn run_rounds(mut cutter: Cutter, root: &Step, schema: &Layout) -> Result<Option<Vec<Done>>> {
    // Scalar subqueries are computed once, and their values then go to every task.
    let mut step = root;
    if root.as_a::<ScalarSubqueryExec>().is_some() {
        let mut values = Feeds::new();
        for subquery in &root.inputs[1..] {
            let pieces = walk::cut(&cutter, subquery)?;
            values.extend(cutter.keep_as_one(subquery, pieces)?.feeds);
        }
        cutter.subqueries = Some(values);
        step = &root.inputs[0];
    }

    let pieces = walk::cut(&cutter, step)?;
    if pieces.len() == 1 && !cutter.has_run_tasks() {
        return Ok(None);
    }
    cutter.write(step, pieces, schema).map(Some)
}

/// Whether a scan of the table may have more than one piece.
fn has_pieces(table: &Table, grain: Grain) -> bool {
    let size = Size {
        rows: table.rows(),
        bytes: table.parts.iter().map(|part| part.memory).sum(),
    };
    table.parts.len() > 1 && !grain.holds(size)
}
