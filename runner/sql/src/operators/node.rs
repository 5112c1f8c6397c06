//! A closure as a step of a DataFusion plan, and a stream as the input of one.

use std::fmt;
use std::sync::{Arc, Mutex};

use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{Statistics, internal_datafusion_err};
use datafusion::error::{DataFusionError, Result};
use datafusion::execution::{SendableRecordBatchStream, TaskContext, TryEmitter};
use datafusion::physical_expr::{EquivalenceProperties, PhysicalExpr};
use datafusion::physical_plan::execution_plan::{Boundedness, EmissionType};
use datafusion::physical_plan::limit::GlobalLimitExec;
use datafusion::physical_plan::statistics::ChildStats;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, Partitioning, PlanProperties, StatisticsArgs,
};
use futures::stream::BoxStream;
use taxiway_system::lock;

pub(crate) type Plan = Arc<dyn ExecutionPlan>;
pub(crate) type BatchStream = BoxStream<'static, Result<RecordBatch>>;
/// Where an `async` function puts the batches of a [`BatchStream`].
pub(super) type BatchEmitter = TryEmitter<RecordBatch, DataFusionError>;
type Start = dyn Fn(&[Plan], Arc<TaskContext>) -> Result<BatchStream> + Send + Sync;

/// The properties of a step with one partition, of which nothing more is known.
pub(crate) fn leaf_properties(schema: SchemaRef) -> Arc<PlanProperties> {
    properties(EquivalenceProperties::new(schema))
}

/// The properties of a step with one partition.
pub(crate) fn properties(known: EquivalenceProperties) -> Arc<PlanProperties> {
    Arc::new(PlanProperties::new(
        known,
        Partitioning::UnknownPartitioning(1),
        EmissionType::Incremental,
        Boundedness::Bounded,
    ))
}

/// A step that `start` runs, given its inputs.
pub(crate) fn operator(
    name: &'static str,
    properties: Arc<PlanProperties>,
    inputs: Vec<Plan>,
    start: impl Fn(&[Plan], Arc<TaskContext>) -> Result<BatchStream> + Send + Sync + 'static,
) -> Plan {
    Arc::new(Operator {
        name,
        properties,
        inputs,
        start: Arc::new(start),
    })
}

/// A step that gives these batches, once.
pub(crate) fn feed(properties: Arc<PlanProperties>, batches: BatchStream) -> Plan {
    let batches = Mutex::new(Some(batches));
    operator("Feed", properties, Vec::new(), move |_, _| {
        let unread = lock(&batches).take();
        unread.ok_or_else(|| internal_datafusion_err!("a stream was read twice"))
    })
}

/// Stops a step after `limit` rows, if there is one. DataFusion folds a `LIMIT` into the steps that
/// we replace.
pub(crate) fn limited(step: Plan, limit: Option<usize>) -> Plan {
    match limit {
        Some(rows) => Arc::new(GlobalLimitExec::new(step, 0, Some(rows))),
        None => step,
    }
}

#[derive(Clone)]
struct Operator {
    name: &'static str,
    properties: Arc<PlanProperties>,
    inputs: Vec<Plan>,
    start: Arc<Start>,
}

impl fmt::Debug for Operator {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name)
    }
}

impl DisplayAs for Operator {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(self.name)
    }
}

impl ExecutionPlan for Operator {
    fn name(&self) -> &str {
        self.name
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Plan> {
        self.inputs.iter().collect()
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn with_new_children(self: Arc<Self>, inputs: Vec<Plan>) -> Result<Plan> {
        Ok(Arc::new(Self {
            inputs,
            ..Self::clone(&self)
        }))
    }

    fn child_stats_requests(&self, _: Option<usize>) -> Vec<ChildStats> {
        self.inputs.iter().map(|_| ChildStats::At(None)).collect()
    }

    /// A join chooses its sides by these. By then the only such step in a plan is one that passes a
    /// union's rows on.
    fn statistics_from_inputs(
        &self,
        inputs: &[Arc<Statistics>],
        _: &StatisticsArgs,
    ) -> Result<Arc<Statistics>> {
        let rows = inputs
            .first()
            .map(|first| first.num_rows.to_inexact())
            .unwrap_or_default();
        let statistics = Statistics::new_unknown(&self.schema()).with_num_rows(rows);
        Ok(Arc::new(statistics))
    }

    fn execute(&self, _: usize, context: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        let batches = (self.start)(&self.inputs, context)?;
        let stream = RecordBatchStreamAdapter::new(self.schema(), batches);
        Ok(Box::pin(stream))
    }
}
