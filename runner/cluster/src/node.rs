//! Tasks as a DataFusion plan, and the codec that carries it.
//!
//! A job is a table in memory, with one task in each partition, beneath a node that answers them.
//! Ballista gives an executor only its own partitions of such a table, which it cannot do for a
//! custom leaf.

use std::fmt;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::UInt32Type;
use arrow_array::{RecordBatch, StringArray, UInt32Array};
use arrow_schema::{DataType, Field, Schema, SchemaRef};
use ballista_core::serde::BallistaPhysicalExtensionCodec;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{exec_datafusion_err, exec_err};
use datafusion::datasource::memory::MemorySourceConfig;
use datafusion::error::Result;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties};
use datafusion_proto::physical_plan::{PhysicalExtensionCodec, PhysicalProtoConverterExtension};
use futures::TryStreamExt;

use crate::task_host::TaskHost;

/// What tells our node from Ballista's own. No protobuf message starts with a zero byte.
const TAG: &[u8] = b"\0taxiway tasks\0";

/// A row has a task's position in its job, and a text: on the way out its envelope, and on the way
/// back its answer.
fn schema() -> SchemaRef {
    Arc::new(Schema::new(vec![
        Field::new("place", DataType::UInt32, false),
        Field::new("text", DataType::Utf8, false),
    ]))
}

fn one_row(position: u32, text: String) -> Result<RecordBatch> {
    let positions = Arc::new(UInt32Array::from(vec![position]));
    let texts = Arc::new(StringArray::from(vec![text]));
    Ok(RecordBatch::try_new(schema(), vec![positions, texts])?)
}

/// `None` if the batch has other columns.
fn rows(batch: &RecordBatch) -> Option<impl Iterator<Item = (u32, &str)>> {
    let [positions, texts] = batch.columns() else {
        return None;
    };
    let positions = positions.as_primitive_opt::<UInt32Type>()?.values();
    let texts = texts.as_string_opt::<i32>()?;
    Some(positions.iter().copied().zip(texts.iter().flatten()))
}

pub fn job(envelopes: Vec<String>) -> Result<Arc<dyn ExecutionPlan>> {
    let mut partitions = Vec::new();
    for (position, envelope) in (0..).zip(envelopes) {
        partitions.push(vec![one_row(position, envelope)?]);
    }
    let table = MemorySourceConfig::try_new_exec(&partitions, schema(), None)?;
    TaskNode::over(&[table], None)
}

/// The answers in a [`job`]'s result, in the order of its tasks. `None` unless each has one.
pub fn answers(result: &[RecordBatch], tasks: usize) -> Option<Vec<&str>> {
    let mut answers = vec![None; tasks];
    for batch in result {
        for (position, answer) in rows(batch)? {
            *answers.get_mut(position as usize)? = Some(answer);
        }
    }
    answers.into_iter().collect()
}

/// A task takes seconds and blocks, so it must not run on one of Ballista's few threads.
async fn answer(host: Arc<TaskHost>, task: RecordBatch) -> Result<RecordBatch> {
    let work = move || match rows(&task).and_then(|mut rows| rows.next()) {
        Some((position, envelope)) => one_row(position, host.answer(envelope)),
        None => exec_err!("a partition of the job holds no task"),
    };
    let joined = tokio::task::spawn_blocking(work).await;
    joined.map_err(|error| exec_datafusion_err!("{error}"))?
}

struct TaskNode {
    tasks: Arc<dyn ExecutionPlan>,
    host: Option<Arc<TaskHost>>,
}

impl TaskNode {
    fn over(
        inputs: &[Arc<dyn ExecutionPlan>],
        host: Option<Arc<TaskHost>>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let [tasks] = inputs else {
            return exec_err!("a job has one table of tasks");
        };
        Ok(Arc::new(Self {
            tasks: tasks.clone(),
            host,
        }))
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
        self.tasks.properties()
    }

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        vec![&self.tasks]
    }

    fn benefits_from_input_partitioning(&self) -> Vec<bool> {
        vec![false]
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn with_new_children(
        self: Arc<Self>,
        inputs: Vec<Arc<dyn ExecutionPlan>>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        Self::over(&inputs, self.host.clone())
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let Some(host) = self.host.clone() else {
            return exec_err!("only a taxiway executor can run this task");
        };
        let tasks = self.tasks.execute(partition, context)?;
        let answers = tasks.and_then(move |task| answer(host.clone(), task));
        Ok(Box::pin(RecordBatchStreamAdapter::new(
            self.schema(),
            answers,
        )))
    }
}

#[derive(Default)]
pub struct Codec {
    ballista: BallistaPhysicalExtensionCodec,
    /// Set on executors.
    host: Option<Arc<TaskHost>>,
}

impl Codec {
    pub fn on_executor(host: TaskHost) -> Self {
        Self {
            host: Some(Arc::new(host)),
            ..Self::default()
        }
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
        match bytes {
            TAG => TaskNode::over(inputs, self.host.clone()),
            _ => self.ballista.try_decode(bytes, inputs, context, converter),
        }
    }

    fn try_encode(
        &self,
        node: Arc<dyn ExecutionPlan>,
        bytes: &mut Vec<u8>,
        converter: &dyn PhysicalProtoConverterExtension,
    ) -> Result<()> {
        if !node.is::<TaskNode>() {
            return self.ballista.try_encode(node, bytes, converter);
        }
        bytes.extend(TAG);
        Ok(())
    }
}
