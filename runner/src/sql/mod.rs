//! The SQL service, on DataFusion. A query runs on the thread that asks, as one partition. Stages use
//! all cores by cutting their work into tasks.
//!
//! `syntax` reads the text, and DataFusion plans it in a `session`. `rewrite` mends the plan where
//! DataFusion would give a wrong answer, and `warnings` speaks where it gives a surprising one.
//! `operators` runs the steps that hold rows, within the budget and in an order that does not depend on it.

mod errors;
mod factors;
mod functions;
mod operators;
mod rewrite;
mod scan;
mod session;
mod shape;
mod spelling;
mod syntax;
mod warnings;

use std::collections::BTreeSet;
use std::sync::Arc;

use arrow_array::{RecordBatch, RecordBatchOptions, RecordBatchReader};
use arrow_cast::{CastOptions, cast_with_options};
use arrow_schema::{ArrowError, SchemaRef};
use datafusion::error::{DataFusionError, Result as EngineResult};
use datafusion::execution::context::SQLOptions;
use datafusion::execution::{SendableRecordBatchStream, SessionState};
use datafusion::logical_expr::LogicalPlan;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_planner::{DefaultPhysicalPlanner, PhysicalPlanner};
use futures::StreamExt;
use taxiway_sdk::{Batches, Query, QueryPlan, Result};
use tokio::runtime::Runtime;

pub use self::errors::no_table;
use self::operators::Budget;
pub use self::scan::Reading;
pub use self::warnings::Warnings;

/// What a query runs with.
pub struct Resources {
    pub reading: Reading,
    /// The bytes of memory that it should keep to.
    pub memory: u64,
    /// The bytes beyond which a step that cannot spill is refused. It is the whole budget of the run.
    pub memory_limit: u64,
    /// Collects what the user should know, until the last row has been read.
    pub warnings: Warnings,
}

pub fn plan(query: &Query) -> Result<QueryPlan> {
    let planned = Planned::new(query, None, &Warnings::default())?;
    // Some mistakes show only in the physical plan.
    planned
        .physical()
        .map_err(|error| errors::explain(&error, query))?;
    Ok(planned.facts)
}

/// The tables that a query reads, each once.
pub fn scanned(query: &Query) -> Result<BTreeSet<String>> {
    Ok(Planned::new(query, None, &Warnings::default())?
        .scanned
        .into_iter()
        .collect())
}

pub fn run(query: &Query, resources: Resources) -> Result<Batches> {
    let mut planned = Planned::new(query, Some(&resources.reading), &resources.warnings)?;
    let stream = planned
        .start(resources)
        .map_err(|error| errors::explain(&error, query))?;
    Ok(Box::new(Rows {
        stream,
        runtime: planned.runtime,
        schema: planned.facts.schema.schema(),
    }))
}

struct Planned {
    runtime: Runtime,
    state: SessionState,
    optimised: LogicalPlan,
    facts: QueryPlan,
    scanned: Vec<String>,
}

impl Planned {
    fn new(query: &Query, reading: Option<&Reading>, warnings: &Warnings) -> Result<Self> {
        let explain = |error| errors::explain(&error, query);
        let runtime = tokio::runtime::Builder::new_current_thread().build()?;
        let state = session::new(query, reading).map_err(explain)?;
        let columns_of = |sql: &str| {
            Some(
                runtime
                    .block_on(state.create_logical_plan(sql))
                    .ok()?
                    .schema()
                    .columns(),
            )
        };
        let statement = syntax::parse(query, &state, &columns_of, warnings)?;
        let plan_of = |statement| runtime.block_on(state.statement_to_plan(statement));
        let written = match plan_of(statement.clone()) {
            Err(error) if errors::is_clash_of_names(&error) => {
                // Two columns of the result that have one name are the user's to rename.
                let shows_mark = |plan: &LogicalPlan| {
                    plan.schema()
                        .field_names()
                        .concat()
                        .contains(syntax::CAST_MARK)
                };
                let with_on = syntax::with_no_using(statement.clone(), &columns_of);
                let respelled = [with_on, Some(syntax::with_named_casts(statement))]
                    .into_iter()
                    .flatten();
                let mut plans = respelled.filter_map(|statement| plan_of(statement).ok());
                plans
                    .find(|plan| !shows_mark(plan))
                    .ok_or_else(|| explain(error))?
            }
            planned => planned.map_err(explain)?,
        };
        let read_only = SQLOptions::new()
            .with_allow_ddl(false)
            .with_allow_dml(false)
            .with_allow_statements(false);
        read_only
            .verify_plan(&written)
            .map_err(|_| errors::not_a_query())?;

        // The optimiser folds `now()` into a constant, so the shape is read before it runs.
        let shape = shape::Shape::of(&written).map_err(explain)?;
        warnings::review(&written, warnings).map_err(explain)?;
        let typed = rewrite::typed(written.clone(), &state).map_err(explain)?;
        let schema =
            shape::result_schema(typed.schema().as_arrow(), &factors::marks(&written, query));
        let optimised = rewrite::optimised(typed, &state, warnings).map_err(explain)?;
        let facts = QueryPlan {
            schema,
            row_wise: shape.row_wise(),
            volatile: shape.volatile,
        };
        Ok(Self {
            runtime,
            state,
            optimised,
            facts,
            scanned: shape.scanned,
        })
    }

    fn physical(&self) -> EngineResult<Arc<dyn ExecutionPlan>> {
        self.runtime.block_on(
            DefaultPhysicalPlanner::default().create_physical_plan(&self.optimised, &self.state),
        )
    }

    fn start(&mut self, resources: Resources) -> EngineResult<SendableRecordBatchStream> {
        let row_bytes = scan::widest_row(&self.optimised)?;
        // Some operators take their batch size when they are planned.
        let batch_rows = operators::batch_rows(row_bytes);
        self.state
            .config_mut()
            .options_mut()
            .set("datafusion.execution.batch_size", &batch_rows.to_string())?;
        let budget = Budget {
            memory: resources.memory as usize,
            memory_limit: resources.memory_limit as usize,
            row_bytes,
            folder: resources.reading.store.temporary_folder(),
            config: self.state.config().clone(),
        };
        let plan = self.physical()?;
        let _inside = self.runtime.enter();
        operators::execute(plan, budget, &resources.warnings)
    }
}

/// A query's result, in the types that tables have.
struct Rows {
    stream: SendableRecordBatchStream,
    runtime: Runtime,
    schema: SchemaRef,
}

impl Rows {
    fn convert(&self, batch: RecordBatch) -> Result<RecordBatch, ArrowError> {
        let exact = CastOptions {
            safe: false,
            ..CastOptions::default()
        };
        let columns = batch
            .columns()
            .iter()
            .zip(self.schema.fields())
            .map(|(column, field)| cast_with_options(column, field.data_type(), &exact));
        let options = RecordBatchOptions::new().with_row_count(Some(batch.num_rows()));
        RecordBatch::try_new_with_options(
            self.schema.clone(),
            columns.collect::<Result<_, _>>()?,
            &options,
        )
    }
}

impl Iterator for Rows {
    type Item = Result<RecordBatch, ArrowError>;

    fn next(&mut self) -> Option<Self::Item> {
        let batch = self
            .runtime
            .block_on(self.stream.next())?
            .and_then(|batch| self.convert(batch).map_err(DataFusionError::from));
        // The message crosses the ABI as a C string.
        Some(batch.map_err(|error| {
            ArrowError::ExternalError(errors::in_running(&error).replace('\0', "\\0").into())
        }))
    }
}

impl RecordBatchReader for Rows {
    fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }
}
