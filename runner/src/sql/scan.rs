//! A table's parts as something that DataFusion can scan.

use std::fmt;
use std::sync::Arc;

use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;
use async_trait::async_trait;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::stats::Precision;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{Statistics, exec_datafusion_err};
use datafusion::datasource::source_as_provider;
use datafusion::error::Result;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::logical_expr::{Expr, LogicalPlan, TableScan, TableType};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties, StatisticsArgs,
};
use taxiway_sdk::{Layout, Table};

use super::operators::leaf_properties;
use super::rewrite::with_one_nan;
use crate::cache::Store;

/// Where a query's tables are read from.
#[derive(Clone)]
pub struct Reading {
    pub store: Arc<Store>,
    /// Is told of the rows that are read.
    pub seen: Arc<dyn Fn(usize) + Send + Sync>,
}

#[derive(Clone)]
pub(super) struct Parts {
    pub(super) name: String,
    table: Arc<Table>,
    /// `None` when the query is only planned.
    reading: Option<Reading>,
}

impl Parts {
    pub(super) fn new(name: &str, table: &Table, reading: Option<Reading>) -> Self {
        let table = Table::new(Layout::new(&table.schema.bare()), table.parts.clone());
        Self {
            name: name.to_owned(),
            table: Arc::new(table),
            reading,
        }
    }

    /// What a scan reads, unless that is something of DataFusion's own, such as `generate_series`.
    pub(super) fn of(scan: &TableScan) -> Option<Self> {
        source_as_provider(&scan.source)
            .ok()?
            .downcast_ref::<Self>()
            .cloned()
    }

    fn reading(&self) -> Result<&Reading> {
        self.reading
            .as_ref()
            .ok_or_else(|| exec_datafusion_err!("the query was only planned"))
    }

    fn positions(&self, columns: Option<&Vec<usize>>) -> Vec<usize> {
        columns
            .cloned()
            .unwrap_or_else(|| (0..self.table.schema.fields().len()).collect())
    }
}

/// The most bytes that a row of a query can take by what it reads: the widest rows of all its scans, side by side.
/// It is 0 for a query that only computes columns, since stored batches are limited in size already.
pub(super) fn widest_row(plan: &LogicalPlan) -> Result<usize> {
    let (mut scans, mut regroups_rows) = (Vec::new(), false);
    plan.apply_with_subqueries(|step| {
        match step {
            LogicalPlan::TableScan(scan) => {
                scans.extend(Parts::of(scan).map(|parts| (parts, scan.projection.clone())))
            }
            LogicalPlan::Projection(_) | LogicalPlan::SubqueryAlias(_) => {}
            _ => regroups_rows = true,
        }
        Ok(TreeNodeRecursion::Continue)
    })?;
    let mut bytes = 0;
    for (parts, columns) in scans.iter().filter(|_| regroups_rows) {
        let widest = parts
            .reading()?
            .store
            .widest_row(&parts.table, &parts.positions(columns.as_ref()));
        bytes += widest.map_err(|error| exec_datafusion_err!("{error}"))?;
    }
    Ok(bytes)
}

impl fmt::Debug for Parts {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.name)
    }
}

#[async_trait]
impl TableProvider for Parts {
    fn schema(&self) -> SchemaRef {
        self.table.schema.schema()
    }

    fn table_type(&self) -> TableType {
        TableType::Base
    }

    async fn scan(
        &self,
        _: &dyn Session,
        columns: Option<&Vec<usize>>,
        _: &[Expr],
        _: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let columns = self.positions(columns);
        let properties = leaf_properties(Arc::new(self.table.schema.project(&columns)?));
        Ok(Arc::new(Scan {
            parts: self.clone(),
            columns,
            properties,
        }))
    }
}

#[derive(Debug)]
struct Scan {
    parts: Parts,
    columns: Vec<usize>,
    properties: Arc<PlanProperties>,
}

impl DisplayAs for Scan {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "Scan: {}", self.parts.name)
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
        Ok(Arc::new(
            Statistics::new_unknown(&self.schema())
                .with_num_rows(Precision::Inexact(self.parts.table.rows() as usize)),
        ))
    }

    fn execute(&self, _: usize, context: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        let Reading { store, seen } = self.parts.reading()?.clone();
        let stored = store
            .read(&self.parts.table, self.columns.clone(), move |rows| {
                seen(rows)
            })
            .map_err(|error| exec_datafusion_err!("{error}"))?;
        let rows = context.session_config().batch_size();
        let batches = stored.flat_map(move |batch| {
            match batch
                .map_err(Into::into)
                .and_then(|batch| prepared(batch, rows))
            {
                Ok(pieces) => pieces.into_iter().map(Ok).collect(),
                Err(error) => vec![Err(error)],
            }
        });
        Ok(Box::pin(RecordBatchStreamAdapter::new(
            self.schema(),
            futures::stream::iter(batches),
        )))
    }
}

/// A stored batch with one kind of NaN, in pieces of at most `rows`.
fn prepared(batch: RecordBatch, rows: usize) -> Result<Vec<RecordBatch>> {
    let batch = match batch.columns() {
        [] => batch,
        columns => {
            RecordBatch::try_new(batch.schema(), columns.iter().map(with_one_nan).collect())?
        }
    };
    let starts = (0..batch.num_rows()).step_by(rows);
    Ok(starts
        .map(|start| batch.slice(start, rows.min(batch.num_rows() - start)))
        .collect())
}
