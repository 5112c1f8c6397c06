//! Tasks as a DataFusion plan, and the codec that carries it.
//!
//! A job is a table in memory, with one task in each partition, beneath a node that answers them.
//! Ballista gives an executor only its own partitions of such a table, which it cannot do for a custom leaf.

use std::fmt;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::UInt32Type;
use arrow_array::{RecordBatch, StringArray, UInt32Array};
use arrow_schema::{DataType, Field, Schema};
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

use super::executor::Station;

/// What tells our node from Ballista's own. No protobuf message starts with a zero byte.
const TAG: &[u8] = b"\0taxiway tasks\0";

/// A task's place in its job, and a text: on the way out an [`Envelope`](super::executor::Envelope),
/// and on the way back an [`Answer`](super::executor::Answer).
fn row(place: u32, text: String) -> Result<RecordBatch> {
    let fields = vec![
        Field::new("place", DataType::UInt32, false),
        Field::new("text", DataType::Utf8, false),
    ];
    let (place, text) = (
        UInt32Array::from(vec![place]),
        StringArray::from(vec![text]),
    );
    Ok(RecordBatch::try_new(
        Arc::new(Schema::new(fields)),
        vec![Arc::new(place), Arc::new(text)],
    )?)
}

fn rows(batch: &RecordBatch) -> Option<impl Iterator<Item = (u32, &str)>> {
    let [places, texts] = batch.columns() else {
        return None;
    };
    let places = places
        .as_primitive_opt::<UInt32Type>()?
        .values()
        .iter()
        .copied();
    Some(places.zip(texts.as_string_opt::<i32>()?.iter().flatten()))
}

pub(super) fn job(envelopes: Vec<String>) -> Result<Arc<dyn ExecutionPlan>> {
    let partitions = (0..)
        .zip(envelopes)
        .map(|(place, envelope)| Ok(vec![row(place, envelope)?]));
    let (partitions, schema) = (
        partitions.collect::<Result<Vec<_>>>()?,
        row(0, String::new())?.schema(),
    );
    TaskNode::over(
        &[MemorySourceConfig::try_new_exec(&partitions, schema, None)?],
        None,
    )
}

/// The answers in a [`job`]'s result, in the order of its tasks. `None` unless each has one.
pub(super) fn answers(result: &[RecordBatch], tasks: usize) -> Option<Vec<&str>> {
    let mut answers = vec![None; tasks];
    for batch in result {
        for (place, answer) in rows(batch)? {
            *answers.get_mut(place as usize)? = Some(answer);
        }
    }
    answers.into_iter().collect()
}

struct TaskNode {
    tasks: Arc<dyn ExecutionPlan>,
    station: Option<Arc<Station>>,
}

impl TaskNode {
    fn over(
        inputs: &[Arc<dyn ExecutionPlan>],
        station: Option<Arc<Station>>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let [tasks] = inputs else {
            return exec_err!("a job has one table of tasks");
        };
        Ok(Arc::new(Self {
            tasks: tasks.clone(),
            station,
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
        Self::over(&inputs, self.station.clone())
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let Some(station) = self.station.clone() else {
            return exec_err!("only a taxiway executor can run this task");
        };
        let answers = self
            .tasks
            .execute(partition, context)?
            .and_then(move |batch| {
                let station = station.clone();
                let answer = move || match rows(&batch).and_then(|mut rows| rows.next()) {
                    Some((place, envelope)) => row(place, station.answer(envelope)),
                    None => exec_err!("a partition of the job holds no task"),
                };
                async {
                    tokio::task::spawn_blocking(answer)
                        .await
                        .map_err(|error| exec_datafusion_err!("{error}"))?
                }
            });
        Ok(Box::pin(RecordBatchStreamAdapter::new(
            self.schema(),
            answers,
        )))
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
        Self {
            station: Some(Arc::new(station)),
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
            TAG => TaskNode::over(inputs, self.station.clone()),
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
