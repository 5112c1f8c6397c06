//! A table's parts as something that DataFusion can scan.

use std::fmt;
use std::sync::Arc;

use arrow_schema::SchemaRef;
use async_trait::async_trait;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::stats::Precision;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{Statistics, exec_datafusion_err};
use datafusion::error::{DataFusionError, Result};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::logical_expr::{Expr, TableType};
use datafusion::physical_expr::{EquivalenceProperties, PhysicalExpr};
use datafusion::physical_plan::execution_plan::{Boundedness, EmissionType};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, Partitioning, PlanProperties, StatisticsArgs,
};
use taxiway_sdk::{Layout, Table};

use super::Resources;

#[derive(Clone)]
pub(super) struct Parts {
    pub(super) name: String,
    table: Arc<Table>,
    /// `None` when the query is only planned.
    resources: Option<Resources>,
}

impl Parts {
    pub(super) fn new(name: &str, table: &Table, resources: Option<Resources>) -> Self {
        let table = Table::new(Layout::new(&table.schema.bare()), table.parts.clone());
        Self { name: name.to_owned(), table: Arc::new(table), resources }
    }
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
        let columns = columns.cloned().unwrap_or_else(|| (0..self.table.schema.fields().len()).collect());
        let properties = leaf_properties(Arc::new(self.table.schema.project(&columns)?));
        Ok(Arc::new(Scan { parts: self.clone(), columns, properties }))
    }
}

/// The properties of a plan node that has no children and one partition.
fn leaf_properties(schema: SchemaRef) -> Arc<PlanProperties> {
    let one = Partitioning::UnknownPartitioning(1);
    Arc::new(PlanProperties::new(
        EquivalenceProperties::new(schema),
        one,
        EmissionType::Incremental,
        Boundedness::Bounded,
    ))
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

    fn with_new_children(self: Arc<Self>, _: Vec<Arc<dyn ExecutionPlan>>) -> Result<Arc<dyn ExecutionPlan>> {
        Ok(self)
    }

    /// The row count lets a join hold its smaller side in memory, whichever was written first.
    fn statistics_from_inputs(&self, _: &[Arc<Statistics>], _: &StatisticsArgs) -> Result<Arc<Statistics>> {
        Ok(Arc::new(
            Statistics::new_unknown(&self.schema()).with_num_rows(Precision::Inexact(self.parts.table.rows() as usize)),
        ))
    }

    fn execute(&self, _: usize, _: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        let Resources { store, seen, .. } =
            self.parts.resources.clone().ok_or_else(|| exec_datafusion_err!("the query was only planned"))?;
        let batches = store
            .read(&self.parts.table, self.columns.clone(), move |rows| seen(rows))
            .map_err(|error| exec_datafusion_err!("{error}"))?;
        let batches = futures::stream::iter(batches.map(|batch| batch.map_err(DataFusionError::from)));
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), batches)))
    }
}
