//! A table's parts as something that DataFusion can scan.

use std::fmt;
use std::sync::Arc;

use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::stats::Precision;
use datafusion::common::tree_node::{Transformed, TreeNodeRecursion};
use datafusion::common::{Statistics, exec_datafusion_err};
use datafusion::datasource::{provider_as_source, source_as_provider};
use datafusion::error::Result;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::logical_expr::{Expr, LogicalPlan, TableScan, TableType};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties, StatisticsArgs,
};
use futures::future::{self, BoxFuture};
use futures::stream;
use taxiway_sdk::{Layout, Table};

use crate::operators::{leaf_properties, slices};
use crate::resources::TableSource;
use crate::rewrite::with_one_nan;

/// One of a query's tables, as DataFusion's catalog holds it.
#[derive(Clone)]
pub(crate) struct StoredTable {
    pub name: String,
    table: Arc<Table>,
    /// The number of rows that the query is planned for.
    rows: u64,
    /// `None` when the query is only planned.
    source: Option<TableSource>,
}

impl StoredTable {
    pub(crate) fn new(name: &str, table: &Table, source: Option<TableSource>) -> Self {
        let bare_schema = Layout::new(&table.schema.bare());
        Self {
            name: name.to_owned(),
            table: Arc::new(Table::new(bare_schema, table.parts.clone())),
            rows: table.rows(),
            source,
        }
    }

    /// What a scan reads, unless that is something of DataFusion's own, such as `generate_series`.
    pub(crate) fn of(scan: &TableScan) -> Option<Self> {
        let provider = source_as_provider(&scan.source).ok()?;
        provider.downcast_ref::<Self>().cloned()
    }

    fn source(&self) -> Result<&TableSource> {
        self.source
            .as_ref()
            .ok_or_else(|| exec_datafusion_err!("the query was only planned"))
    }

    /// The positions of the columns that a scan reads. Without a projection it reads them all.
    fn positions(&self, projection: Option<&Vec<usize>>) -> Vec<usize> {
        match projection {
            Some(positions) => positions.clone(),
            None => (0..self.table.schema.fields().len()).collect(),
        }
    }

    fn scan_step(&self, projection: Option<&Vec<usize>>) -> Result<Arc<dyn ExecutionPlan>> {
        let columns = self.positions(projection);
        let schema = self.table.schema.project(&columns)?;
        Ok(Arc::new(Scan {
            stored: self.clone(),
            columns,
            properties: leaf_properties(Arc::new(schema)),
        }))
    }

    fn widest_row(&self, projection: Option<&Vec<usize>>) -> Result<usize> {
        let store = &self.source()?.store;
        store
            .widest_row(&self.table, &self.positions(projection))
            .map_err(|error| exec_datafusion_err!("{error}"))
    }
}

/// The most bytes that a row of a query can take by what it reads: the widest rows of all its
/// scans, side by side.
pub(crate) fn widest_row(plan: &LogicalPlan) -> Result<usize> {
    let mut scans = Vec::new();
    let mut regroups_rows = false;
    plan.apply_with_subqueries(|step| {
        match step {
            LogicalPlan::TableScan(scan) => {
                if let Some(table) = StoredTable::of(scan) {
                    scans.push((table, scan.projection.clone()));
                }
            }
            LogicalPlan::Projection(_) | LogicalPlan::SubqueryAlias(_) => {}
            _ => regroups_rows = true,
        }
        Ok(TreeNodeRecursion::Continue)
    })?;

    // A query that only computes columns keeps the stored batches, whose size is limited already.
    if !regroups_rows {
        return Ok(0);
    }

    let mut bytes = 0;
    for (table, projection) in &scans {
        bytes += table.widest_row(projection.as_ref())?;
    }
    Ok(bytes)
}

/// The plan, to be planned further as if each table had the number of rows that `rows_of` gives.
pub(crate) fn with_row_counts(
    plan: LogicalPlan,
    rows_of: &dyn Fn(&str) -> u64,
) -> Result<LogicalPlan> {
    let counted = plan.transform_up_with_subqueries(|mut step| {
        if let LogicalPlan::TableScan(scan) = &mut step
            && let Some(mut table) = StoredTable::of(scan)
        {
            table.rows = rows_of(&table.name);
            scan.source = provider_as_source(Arc::new(table));
            return Ok(Transformed::yes(step));
        }
        Ok(Transformed::no(step))
    })?;
    Ok(counted.data)
}

impl fmt::Debug for StoredTable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.name)
    }
}

impl TableProvider for StoredTable {
    fn schema(&self) -> SchemaRef {
        self.table.schema.schema()
    }

    fn table_type(&self) -> TableType {
        TableType::Base
    }

    // This is the signature that `#[async_trait]` gives the method. With an `async` body, rustc
    // would spend many seconds on proving that the unused filters are `Send`.
    fn scan<'table, 'session, 'projection, 'filters, 'future>(
        &'table self,
        _: &'session dyn Session,
        projection: Option<&'projection Vec<usize>>,
        _: &'filters [Expr],
        _: Option<usize>,
    ) -> BoxFuture<'future, Result<Arc<dyn ExecutionPlan>>>
    where
        'table: 'future,
        'session: 'future,
        'projection: 'future,
        'filters: 'future,
    {
        Box::pin(future::ready(self.scan_step(projection)))
    }
}

/// The step of a physical plan that reads some columns of a table.
#[derive(Debug)]
pub(crate) struct Scan {
    stored: StoredTable,
    columns: Vec<usize>,
    properties: Arc<PlanProperties>,
}

impl Scan {
    pub(crate) fn table_name(&self) -> &str {
        &self.stored.name
    }

    /// Where one of its columns stands in the table.
    pub(crate) fn table_column(&self, position: usize) -> usize {
        self.columns[position]
    }

    /// The same scan of another table, which has some of this one's parts.
    pub(crate) fn of_parts(&self, table: &Table) -> Arc<dyn ExecutionPlan> {
        let source = self.stored.source.clone();
        Arc::new(Self {
            stored: StoredTable::new(&self.stored.name, table, source),
            columns: self.columns.clone(),
            properties: self.properties.clone(),
        })
    }

    /// A scan of only those of its columns that are at these positions.
    pub(crate) fn of_columns(&self, positions: &[usize]) -> Result<Arc<dyn ExecutionPlan>> {
        let columns = positions.iter().map(|&at| self.columns[at]).collect();
        self.stored.scan_step(Some(&columns))
    }
}

impl DisplayAs for Scan {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "Scan: {}", self.stored.name)
    }
}

impl ExecutionPlan for Scan {
    fn name(&self) -> &str {
        "Scan"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        Vec::new()
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn with_new_children(
        self: Arc<Self>,
        _: Vec<Arc<dyn ExecutionPlan>>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        Ok(self)
    }

    /// The row count lets a join hold its smaller side in memory, whichever was written first.
    fn statistics_from_inputs(
        &self,
        _: &[Arc<Statistics>],
        _: &StatisticsArgs,
    ) -> Result<Arc<Statistics>> {
        let rows = Precision::Inexact(self.stored.rows as usize);
        let statistics = Statistics::new_unknown(&self.schema()).with_num_rows(rows);
        Ok(Arc::new(statistics))
    }

    fn execute(&self, _: usize, context: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        let TableSource { store, on_rows } = self.stored.source()?.clone();
        let report_rows = move |rows| on_rows(rows);
        let stored_batches = store
            .read(&self.stored.table, self.columns.clone(), report_rows)
            .map_err(|error| exec_datafusion_err!("{error}"))?;

        let batch_rows = context.session_config().batch_size();
        let batches = stored_batches.flat_map(move |batch| {
            let batch = batch.map_err(Into::into).and_then(batch_with_one_nan);
            match batch {
                Ok(batch) => slices(&batch, batch_rows).map(Ok).collect(),
                Err(error) => vec![Err(error)],
            }
        });

        let stream = RecordBatchStreamAdapter::new(self.schema(), stream::iter(batches));
        Ok(Box::pin(stream))
    }
}

fn batch_with_one_nan(batch: RecordBatch) -> Result<RecordBatch> {
    // `count(*)` reads no columns, and a new batch of none would not know how many rows it has.
    if batch.num_columns() == 0 {
        return Ok(batch);
    }
    let columns = batch.columns().iter().map(with_one_nan).collect();
    Ok(RecordBatch::try_new(batch.schema(), columns)?)
}
