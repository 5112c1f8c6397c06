//! The SQL service, on DataFusion. A query runs on the thread that asks, as one partition, so that
//! its rows always come in the same order. Stages use all cores by cutting their work into tasks.

mod checked;
mod errors;
mod scan;
mod shape;

use std::collections::BTreeSet;
use std::sync::{Arc, LazyLock};

use arrow_array::{RecordBatch, RecordBatchOptions, RecordBatchReader};
use arrow_cast::{CastOptions, cast_with_options};
use arrow_schema::{ArrowError, SchemaRef};
use datafusion::catalog::{
    CatalogProvider, CatalogProviderList, MemoryCatalogProvider, MemoryCatalogProviderList, MemorySchemaProvider,
};
use datafusion::error::{DataFusionError, Result as EngineResult};
use datafusion::execution::context::SQLOptions;
use datafusion::execution::disk_manager::{DiskManagerBuilder, DiskManagerMode};
use datafusion::execution::memory_pool::FairSpillPool;
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion::execution::{SendableRecordBatchStream, SessionState, SessionStateBuilder};
use datafusion::logical_expr::LogicalPlan;
use datafusion::physical_plan::{ExecutionPlan, execute_stream};
use datafusion::physical_planner::{DefaultPhysicalPlanner, PhysicalPlanner};
use datafusion::prelude::SessionConfig;
use datafusion::sql::parser::Statement;
use datafusion::sql::sqlparser::ast;
use futures::StreamExt;
use taxiway_sdk::{BATCH_ROWS, Batches, Error, Query, QueryPlan, Result};
use tokio::runtime::Runtime;

pub use self::errors::no_table;
use self::scan::Parts;
use crate::cache::Store;

/// DataFusion's hash join cannot spill. When two tables of a query are both larger than this, their
/// rows are sorted and merged instead. The limit is fixed, so that the order of rows is too.
const LARGEST_HASH_JOIN: u64 = 128 << 20;

/// What a query runs with.
#[derive(Clone)]
pub struct Resources {
    pub store: Arc<Store>,
    pub memory: u64,
    /// Is told of the rows that are read.
    pub seen: Arc<dyn Fn(usize) + Send + Sync>,
}

pub fn plan(query: &Query) -> Result<QueryPlan> {
    let planned = Planned::new(query, None)?;
    // Some mistakes show only in the physical plan.
    planned.physical().map_err(|error| errors::explain(&error, query))?;
    Ok(planned.facts)
}

/// The tables that a query reads, each once.
pub fn scanned(query: &Query) -> Result<BTreeSet<String>> {
    Ok(Planned::new(query, None)?.scanned.into_iter().collect())
}

pub fn run(query: &Query, resources: Resources) -> Result<Batches> {
    let planned = Planned::new(query, Some(resources))?;
    let stream = planned.physical().and_then(|plan| {
        let _inside = planned.runtime.enter();
        execute_stream(plan, planned.state.task_ctx())
    });
    let stream = stream.map_err(|error| errors::explain(&error, query))?;
    Ok(Box::new(Rows { stream, runtime: planned.runtime, schema: planned.facts.schema.schema() }))
}

struct Planned {
    runtime: Runtime,
    state: SessionState,
    optimised: LogicalPlan,
    facts: QueryPlan,
    scanned: Vec<String>,
    merge_joins: bool,
}

impl Planned {
    fn new(query: &Query, resources: Option<Resources>) -> Result<Self> {
        let explain = |error| errors::explain(&error, query);
        let runtime = tokio::runtime::Builder::new_current_thread().build()?;
        let state = session(query, resources).map_err(explain)?;
        let statement =
            state.sql_to_statement(&query.sql, &state.config_options().sql_parser.dialect).map_err(explain)?;
        if !matches!(&statement, Statement::Statement(inner) if matches!(**inner, ast::Statement::Query(_))) {
            return Err(not_a_query());
        }
        let written = runtime.block_on(state.statement_to_plan(statement)).map_err(explain)?;
        let read_only = SQLOptions::new().with_allow_ddl(false).with_allow_dml(false).with_allow_statements(false);
        read_only.verify_plan(&written).map_err(|_| not_a_query())?;

        // The optimiser folds `now()` into a constant, so the shape is read before it runs.
        let shape = shape::Shape::of(&written).map_err(explain)?;
        let optimised = state.optimize(&written).map_err(explain)?;
        let mut sizes: Vec<u64> =
            shape.scanned.iter().map(|name| query.tables[name].parts.iter().map(|part| part.memory).sum()).collect();
        sizes.sort_unstable();
        let merge_joins = sizes.iter().rev().nth(1).is_some_and(|&second| second > LARGEST_HASH_JOIN);
        let schema = shape::result_schema(optimised.schema().as_arrow(), query);
        let facts = QueryPlan { schema, row_wise: shape.row_wise(), volatile: shape.volatile };
        Ok(Self { runtime, state, optimised, facts, scanned: shape.scanned, merge_joins })
    }

    fn physical(&self) -> EngineResult<Arc<dyn ExecutionPlan>> {
        let planner = DefaultPhysicalPlanner::default();
        if !self.merge_joins {
            return self.runtime.block_on(planner.create_physical_plan(&self.optimised, &self.state));
        }
        // DataFusion picks a merge join only for several partitions. So plan for two, and optimise for one.
        let config = self
            .state
            .config()
            .clone()
            .with_target_partitions(2)
            .set_bool("datafusion.optimizer.prefer_hash_join", false);
        let for_two = SessionStateBuilder::new_from_existing(self.state.clone())
            .with_config(config)
            .with_physical_optimizer_rules(Vec::new());
        let plan = self.runtime.block_on(planner.create_physical_plan(&self.optimised, &for_two.build()))?;
        planner.optimize_physical_plan(plan, &self.state, |_, _| {})
    }
}

fn not_a_query() -> Error {
    Error::new("only a read-only query is allowed here").hint("write one SELECT; an export stage writes files")
}

/// A session that knows the query's tables and no files.
fn session(query: &Query, resources: Option<Resources>) -> EngineResult<SessionState> {
    static BASE: LazyLock<SessionState> = LazyLock::new(|| {
        let mut config = SessionConfig::new()
            .with_target_partitions(1)
            .with_batch_size(BATCH_ROWS)
            .with_create_default_catalog_and_schema(false);
        let options = config.options_mut();
        options.sql_parser.enable_ident_normalization = false;
        options.sql_parser.collect_spans = true;
        options.sql_parser.map_string_types_to_utf8view = false;
        let builder = SessionStateBuilder::new().with_config(config).with_default_features();
        let mut state = builder.with_file_formats(Vec::new()).with_table_factories(Default::default()).build();
        state.add_analyzer_rule(Arc::new(checked::CheckedArithmetic));
        state
    });
    let names = &BASE.config_options().catalog;
    let catalog = MemoryCatalogProvider::new();
    catalog.register_schema(&names.default_schema, Arc::new(MemorySchemaProvider::new()))?;
    for (name, table) in &query.tables {
        let parts = Arc::new(Parts::new(name, table, resources.clone()));
        let mut aliases = vec![(names.default_schema.as_str(), name.as_str())];
        // `sets.test` is also `sets`, if no other output of that stage is among the tables.
        if let Some((stage, port)) = name.split_once('.') {
            aliases.push((stage, port));
            if query.tables.keys().filter(|other| crate::graph::split(other).0 == stage).count() == 1 {
                aliases.push((&names.default_schema, stage));
            }
        }
        for (schema, table) in aliases {
            let provider = catalog.schema(schema).unwrap_or_else(|| Arc::new(MemorySchemaProvider::new()));
            provider.register_table(table.to_owned(), parts.clone())?;
            catalog.register_schema(schema, provider)?;
        }
    }
    let catalogs = MemoryCatalogProviderList::new();
    catalogs.register_catalog(names.default_catalog.clone(), Arc::new(catalog));

    let mut builder = SessionStateBuilder::new_from_existing(BASE.clone()).with_catalog_list(Arc::new(catalogs));
    if let Some(Resources { store, memory, .. }) = resources {
        let spill = DiskManagerMode::Directories(vec![store.temporary_folder()]);
        // DataFusion does not count all that it holds, so it gets less than the whole share.
        let environment = RuntimeEnvBuilder::new()
            .with_memory_pool(Arc::new(FairSpillPool::new((memory / 4 * 3) as usize)))
            .with_disk_manager_builder(
                DiskManagerBuilder::default().with_mode(spill).with_max_temp_directory_size(u64::MAX),
            );
        builder = builder.with_runtime_env(environment.build_arc()?);
    }
    let mut state = builder.build();
    state.mark_start_execution();
    Ok(state)
}

/// A query's result, in the types that tables have.
struct Rows {
    stream: SendableRecordBatchStream,
    runtime: Runtime,
    schema: SchemaRef,
}

impl Rows {
    fn convert(&self, batch: RecordBatch) -> Result<RecordBatch, ArrowError> {
        let exact = CastOptions { safe: false, ..CastOptions::default() };
        let columns = batch
            .columns()
            .iter()
            .zip(self.schema.fields())
            .map(|(column, field)| cast_with_options(column, field.data_type(), &exact));
        let options = RecordBatchOptions::new().with_row_count(Some(batch.num_rows()));
        RecordBatch::try_new_with_options(self.schema.clone(), columns.collect::<Result<_, _>>()?, &options)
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
        Some(batch.map_err(|error| ArrowError::ExternalError(errors::in_running(&error).replace('\0', "\\0").into())))
    }
}

impl RecordBatchReader for Rows {
    fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }
}
