//! The way from a query's text to a plan, and from the plan to a running query.

use std::sync::Arc;

use arrow_schema::SchemaRef;
use datafusion::error::Result as DataFusionResult;
use datafusion::execution::SessionState;
use datafusion::execution::context::SQLOptions;
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_planner::{DefaultPhysicalPlanner, PhysicalPlanner};
use taxiway_sdk::{Query, QueryPlan, Result, Shared, serde_json};
use tokio::runtime::{Builder, Runtime};

use crate::operators::{self, Budget};
use crate::resources::{Resources, TableSource};
use crate::result::ResultReader;
use crate::shape::{self, Shape};
use crate::warnings::Warnings;
use crate::{errors, factors, review, rewrite, scan, session, syntax};

/// A query that has been checked and optimised.
pub(crate) struct PlannedQuery {
    runtime: Runtime,
    state: SessionState,
    /// The plan as the user wrote it.
    pub written: LogicalPlan,
    optimised: LogicalPlan,
    /// What the physical plan was made for.
    row_bytes: usize,
    /// What a stage is told of the query.
    pub description: QueryPlan,
    /// The table of each scan.
    pub scanned: Vec<String>,
}

impl PlannedQuery {
    /// Without a `source`, the query cannot be started.
    pub(crate) fn new(
        query: &Query,
        source: Option<&TableSource>,
        warnings: &Warnings,
    ) -> Result<Self> {
        let explain = |error| errors::explain(&error, query);
        let runtime = Builder::new_current_thread().build()?;
        let state = session::new(query, source).map_err(explain)?;

        let written = written_plan(query, &state, &runtime, warnings)?;
        check_read_only(&written)?;

        // The optimiser folds `now()` into a constant, so the shape is read before it runs.
        let shape = Shape::of(&written).map_err(explain)?;
        review::warn_of_surprises(&written, warnings).map_err(explain)?;

        let typed = rewrite::typed(written.clone(), &state).map_err(explain)?;
        let is_factor = factors::of_result(&written, query);
        let description = QueryPlan {
            schema: shape::result_schema(typed.schema().as_arrow(), &is_factor),
            row_wise: shape.row_wise(),
            volatile: shape.volatile,
        };

        let optimised = rewrite::optimised(typed, &state, warnings).map_err(explain)?;
        Ok(Self {
            runtime,
            state,
            written,
            optimised,
            row_bytes: 0,
            description,
            scanned: shape.scanned,
        })
    }

    /// A query that is only to be asked about. A stage asks several questions in a row, and with
    /// thousands of columns each planning takes seconds, so the last is kept.
    pub(crate) fn for_questions(query: &Query) -> Result<Arc<Self>> {
        static LAST: Shared<PlannedQuery> = Shared::new();
        let key = serde_json::to_string(query)?;
        LAST.get(&key, || Self::new(query, None, &Warnings::default()))
    }

    /// The optimised plan for the result's columns of these names, or for all. `None` if there is
    /// no such plan.
    pub(crate) fn optimised_for(&self, names: Option<&[String]>) -> Option<LogicalPlan> {
        let Some(names) = names else {
            return Some(self.optimised.clone());
        };
        let mut columns = self.written.schema().columns();
        columns.retain(|column| names.contains(&column.name));
        let builder = LogicalPlanBuilder::from(self.written.clone());
        let builder = builder.project(columns.into_iter().map(Expr::Column));
        let typed = rewrite::typed(builder.ok()?.build().ok()?, &self.state).ok()?;
        rewrite::optimised(typed, &self.state, &Warnings::default()).ok()
    }

    pub(crate) fn physical_plan(&self) -> DataFusionResult<Arc<dyn ExecutionPlan>> {
        let planner = DefaultPhysicalPlanner::default();
        let planning = planner.create_physical_plan(&self.optimised, &self.state);
        self.runtime.block_on(planning)
    }

    pub(crate) fn start(mut self, resources: &Resources) -> DataFusionResult<ResultReader> {
        let plan = self.plan_for(self.widest_row()?)?;
        let schema = self.description.schema.schema();
        self.execute(plan, schema, resources)
    }

    /// See [`scan::widest_row`].
    pub(crate) fn widest_row(&self) -> DataFusionResult<usize> {
        scan::widest_row(&self.optimised)
    }

    /// Has a task, which holds only some of a table's parts, choose its plan as for all of them.
    pub(crate) fn assume_rows(&mut self, rows_of: &dyn Fn(&str) -> u64) -> DataFusionResult<()> {
        self.optimised = scan::with_row_counts(self.optimised.clone(), rows_of)?;
        Ok(())
    }

    /// The physical plan for rows of up to this many bytes.
    pub(crate) fn plan_for(
        &mut self,
        row_bytes: usize,
    ) -> DataFusionResult<Arc<dyn ExecutionPlan>> {
        // Some operators take their batch size when they are planned, so it is set first.
        let batch_rows = operators::batch_rows(row_bytes);
        let options = self.state.config_mut().options_mut();
        options.set("datafusion.execution.batch_size", &batch_rows.to_string())?;
        self.row_bytes = row_bytes;
        self.physical_plan()
    }

    /// Starts what [`plan_for`](Self::plan_for) gave, or a plan made from it. Its rows get the
    /// types of `schema`.
    pub(crate) fn execute(
        self,
        plan: Arc<dyn ExecutionPlan>,
        schema: SchemaRef,
        resources: &Resources,
    ) -> DataFusionResult<ResultReader> {
        let budget = Budget {
            memory: resources.memory as usize,
            memory_limit: resources.memory_limit as usize,
            row_bytes: self.row_bytes,
            folder: resources.source.store.temporary_folder(),
            config: self.state.config().clone(),
        };
        let stream = {
            let _in_runtime = self.runtime.enter();
            operators::execute(plan, budget, &resources.warnings)?
        };
        Ok(ResultReader::new(stream, self.runtime, schema))
    }
}

/// The plan as the user wrote it: not optimised, and without implicit casts.
fn written_plan(
    query: &Query,
    state: &SessionState,
    runtime: &Runtime,
    warnings: &Warnings,
) -> Result<LogicalPlan> {
    let plan_of = |statement| runtime.block_on(state.statement_to_plan(statement));
    let columns_of = |sql: &str| {
        let plan = runtime.block_on(state.create_logical_plan(sql)).ok()?;
        Some(plan.schema().columns())
    };

    let statement = syntax::parse(query, state, &columns_of, warnings)?;
    let error = match plan_of(statement.clone()) {
        Ok(plan) => return Ok(plan),
        Err(error) => error,
    };

    // DataFusion makes some clashes of names itself, and the same query in other words has none.
    if errors::is_clash_of_names(&error) {
        let with_on = syntax::with_no_using(statement.clone(), &columns_of);
        let with_named_casts = syntax::with_named_casts(statement);
        for reworded in with_on.into_iter().chain([with_named_casts]) {
            // Two columns of the result that have one name are the user's to rename.
            if let Ok(plan) = plan_of(reworded)
                && !has_cast_mark_in_result(&plan)
            {
                return Ok(plan);
            }
        }
    }
    Err(errors::explain(&error, query))
}

fn has_cast_mark_in_result(plan: &LogicalPlan) -> bool {
    let names = plan.schema().field_names();
    names.concat().contains(syntax::CAST_MARK)
}

fn check_read_only(plan: &LogicalPlan) -> Result<()> {
    let read_only = SQLOptions::new()
        .with_allow_ddl(false)
        .with_allow_dml(false)
        .with_allow_statements(false);
    read_only
        .verify_plan(plan)
        .map_err(|_| errors::not_a_query())
}
