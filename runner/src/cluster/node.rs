//! A task as a node of a DataFusion plan, and the codec that carries it.

use std::fmt;
use std::sync::Arc;

use arrow_array::{RecordBatch, StringArray};
use arrow_schema::{DataType, Field, Schema};
use ballista_core::serde::BallistaPhysicalExtensionCodec;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{exec_datafusion_err, exec_err};
use datafusion::error::Result;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties};
use datafusion_proto::physical_plan::{PhysicalExtensionCodec, PhysicalProtoConverterExtension};

use super::executor::Station;
use crate::sql::leaf_properties;

/// What tells our nodes from Ballista's own. No protobuf message starts with a zero byte.
const TAG: &[u8] = b"\0taxiway task\0";

/// Gives one row: the task's record or its error, as JSON.
pub(super) struct TaskNode {
    /// An [`Envelope`](super::executor::Envelope), which only the executor opens.
    envelope: Arc<[u8]>,
    station: Option<Arc<Station>>,
    properties: Arc<PlanProperties>,
}

impl TaskNode {
    pub(super) fn plan(envelope: &[u8], station: Option<Arc<Station>>) -> Arc<dyn ExecutionPlan> {
        let schema = Schema::new(vec![Field::new("answer", DataType::Utf8, false)]);
        Arc::new(Self { envelope: envelope.into(), station, properties: leaf_properties(Arc::new(schema)) })
    }
}

impl fmt::Debug for TaskNode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl DisplayAs for TaskNode {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl ExecutionPlan for TaskNode {
    fn name(&self) -> &str {
        "TaxiwayTask"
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

    fn execute(&self, _: usize, _: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        let Some(station) = self.station.clone() else { return exec_err!("only a taxiway executor can run this task") };
        let (envelope, schema) = (self.envelope.clone(), self.schema());
        let answer = async move {
            let answer = tokio::task::spawn_blocking(move || station.answer(&envelope))
                .await
                .map_err(|error| exec_datafusion_err!("{error}"))?;
            Ok(RecordBatch::try_new(schema, vec![Arc::new(StringArray::from(vec![answer]))])?)
        };
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), futures::stream::once(answer))))
    }
}

#[derive(Default)]
pub(super) struct Codec {
    ballista: BallistaPhysicalExtensionCodec,
    /// Set on executors.
    station: Option<Arc<Station>>,
}

impl Codec {
    pub(super) fn at(station: Station) -> Self {
        Self { station: Some(Arc::new(station)), ..Self::default() }
    }
}

impl fmt::Debug for Codec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("TaxiwayCodec")
    }
}

impl PhysicalExtensionCodec for Codec {
    fn try_decode(
        &self,
        bytes: &[u8],
        inputs: &[Arc<dyn ExecutionPlan>],
        context: &TaskContext,
        converter: &dyn PhysicalProtoConverterExtension,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        match bytes.strip_prefix(TAG) {
            Some(envelope) => Ok(TaskNode::plan(envelope, self.station.clone())),
            None => self.ballista.try_decode(bytes, inputs, context, converter),
        }
    }

    fn try_encode(
        &self,
        node: Arc<dyn ExecutionPlan>,
        bytes: &mut Vec<u8>,
        converter: &dyn PhysicalProtoConverterExtension,
    ) -> Result<()> {
        let Some(task) = node.downcast_ref::<TaskNode>() else {
            return self.ballista.try_encode(node, bytes, converter);
        };
        bytes.extend(TAG.iter().chain(task.envelope.iter()));
        Ok(())
    }
}
