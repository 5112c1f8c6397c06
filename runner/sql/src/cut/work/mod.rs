//! Doing one task.

mod numbered;
mod piece;
mod ranges;

use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;
use datafusion::arrow::compute::concat_batches;
use datafusion::error::Result as DataFusionResult;
use serde::Deserialize;
use serde_json::Value;
use taxiway_sdk::{Blob, Error, Query, Result, Table, Task};

use self::piece::Builder;
use super::dealt::{DealtWriter, with_nulls_allowed};
use super::order::{Action, OTHER_PLAN, Order};
use super::steps::Step;
use crate::errors;
use crate::operators::{Plan, bytes_of};
use crate::planned::PlannedQuery;
use crate::resources::Resources;

/// Rows are dealt this many bytes at a time, so that a bucket gets more than a few at once. Each
/// row also takes about [`DEALING_BYTES`] for its keys and its place.
const RUN_BYTES: usize = 16 << 20;
const DEALING_BYTES: usize = 16;

/// What a task leaves behind, apart from the rows that it writes.
#[derive(Default)]
pub struct TaskOutcome {
    /// The task's result.
    pub result: Value,
    /// The files that it has put in the stage's scratch folder.
    pub blobs: Vec<Blob>,
}

/// Gives the bucket of each row.
type Route = Box<dyn Fn(&RecordBatch) -> Result<Vec<u32>>>;

/// Rows, and how they are to be dealt.
struct Dealing {
    rows: Plan,
    buckets: usize,
    /// Without one, there is one bucket.
    route: Option<Route>,
}

impl Dealing {
    fn keep(rows: Plan) -> Self {
        Self {
            rows,
            buckets: 1,
            route: None,
        }
    }
}

/// Does one of the tasks of [`run_in_tasks`](crate::run_in_tasks). `write` takes the rows of the
/// query's result, if the task has any.
pub fn run_task(
    task: &Task,
    resources: &Resources,
    write: &dyn Fn(&RecordBatch) -> Result<()>,
) -> Result<TaskOutcome> {
    let order = Order::deserialize(&task.state)?;
    let recipe = &order.recipe;
    let mut query = Query {
        sql: recipe.sql.clone(),
        tables: Default::default(),
    };
    for (name, (schema, _)) in &recipe.tables {
        let without_parts = Table::new(schema.clone(), Vec::new());
        query.tables.insert(name.clone(), without_parts);
    }

    let explain = |error| errors::explain(&error, &query);
    let mut planned = PlannedQuery::new(&query, Some(&resources.source), &resources.warnings)?;
    let rows_of = |table: &str| recipe.tables[table].1;
    planned.assume_rows(&rows_of).map_err(explain)?;
    let plan = planned.plan_for(recipe.row_bytes).map_err(explain)?;

    let root = Step::tree_of(&plan);
    let steps = root.with_all_inputs();
    let step = steps.get(order.step);
    let Some(step) = step.filter(|_| root.fingerprint() == recipe.fingerprint) else {
        return Err(Error::new(OTHER_PLAN));
    };

    let builder = Builder {
        inputs: &task.inputs,
        store: &resources.source.store,
    };
    let mut dealing = dealing_for(&order, step, &builder).map_err(explain)?;
    if let Some(feeds) = &order.subqueries {
        let rows = builder.with_subqueries(dealing.rows, &root, feeds);
        dealing.rows = rows.map_err(explain)?;
    }

    let schema = match order.action {
        Action::Write => planned.description.schema.schema(),
        _ => with_nulls_allowed(&dealing.rows.schema()),
    };
    let batches = planned.execute(dealing.rows.clone(), schema.clone(), resources);
    let batches = batches.map_err(explain)?.map(|batch| Ok(batch?));
    if let Action::Write = order.action {
        for batch in batches {
            write(&batch?)?;
        }
        return Ok(TaskOutcome::default());
    }

    let store = &resources.source.store;
    let mut writer = DealtWriter::new(&schema, dealing.buckets, store)?;
    deal(batches, &schema, dealing.route, &mut writer)?;
    let dealt = writer.finish(store)?;
    Ok(TaskOutcome {
        result: serde_json::to_value(&dealt)?,
        blobs: vec![dealt.file.blob],
    })
}

fn dealing_for(order: &Order, step: &Step, builder: &Builder) -> DataFusionResult<Dealing> {
    let input = |side: usize| builder.build(&step.inputs[side], &order.feeds);
    let (rows, buckets, route) = match &order.action {
        Action::Write | Action::Keep => {
            return builder.build(step, &order.feeds).map(Dealing::keep);
        }
        Action::FindMatches => {
            return numbered::matches(step, input(0)?, input(1)?).map(Dealing::keep);
        }
        Action::Sample {
            keys,
            piece,
            stride,
        } => {
            let keys = ranges::leading_keys(step, *keys)?;
            return ranges::sample(input(0)?, keys, *piece, *stride).map(Dealing::keep);
        }
        Action::ChooseBounds {
            keys,
            samples,
            buckets,
        } => {
            let keys = ranges::leading_keys(step, *keys)?;
            let schema = ranges::sample_schema(&keys, &step.plan.schema())?;
            let samples = builder.read_all(samples, &schema)?;
            return ranges::bounds(&samples, &keys, *buckets).map(Dealing::keep);
        }
        Action::DealByRange {
            keys,
            bounds,
            buckets,
            piece,
        } => {
            let keys = ranges::leading_keys(step, *keys)?;
            let schema = ranges::sample_schema(&keys, &step.plan.schema())?;
            let bounds = builder.read_all(bounds, &schema)?;
            let route: Route = Box::new(ranges::route(keys, bounds, *piece));
            (input(0)?, *buckets, route)
        }
        Action::DealByGroup { piece, buckets } => {
            let (rows, keys) = numbered::grouping_input(step, input(0)?, *piece)?;
            let route: Route = Box::new(numbered::route_by_hash(keys, *buckets));
            (rows, *buckets, route)
        }
        Action::DealByJoinKey {
            side,
            piece,
            buckets,
        } => {
            let keys = numbered::join_keys(step, *side)?;
            let route: Route = Box::new(numbered::route_by_hash(keys, *buckets));
            (
                numbered::with_numbers(input(*side)?, *piece),
                *buckets,
                route,
            )
        }
        Action::DealByOrigin { rows, pieces } => {
            let route: Route = Box::new(numbered::route_by_origin(pieces.clone()));
            (builder.numbered(step, rows)?, pieces.iter().sum(), route)
        }
    };
    Ok(Dealing {
        rows,
        buckets,
        route: (buckets > 1).then_some(route),
    })
}

fn deal(
    batches: impl Iterator<Item = Result<RecordBatch>>,
    schema: &SchemaRef,
    route: Option<Route>,
    writer: &mut DealtWriter,
) -> Result<()> {
    let Some(route) = route else {
        for batch in batches {
            writer.keep(&batch?)?;
        }
        return Ok(());
    };

    let mut batches = batches.fuse();
    loop {
        let mut held = Vec::new();
        let mut bytes = 0;
        while bytes < RUN_BYTES
            && let Some(batch) = batches.next().transpose()?
        {
            bytes += bytes_of(&batch) + DEALING_BYTES * batch.num_rows();
            held.push(batch);
        }
        if held.is_empty() {
            return Ok(());
        }

        let run = concat_batches(schema, &held)?;
        drop(held);
        writer.deal(&run, &route(&run)?)?;
    }
}
