//! A sort that keeps tied rows in the order in which they came.
//!
//! As many rows as fit are sorted at a time. If that is not all, the sorted runs wait on disk and
//! are merged.

use std::mem;
use std::sync::Arc;

use arrow_array::{ArrayRef, RecordBatch, UInt32Array};
use arrow_schema::{Schema, SchemaRef, SortOptions};
use datafusion::arrow::compute::{concat_batches, take_arrays};
use datafusion::common::internal_datafusion_err;
use datafusion::error::Result;
use datafusion::execution::SendableRecordBatchStream;
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryPool, UnboundedMemoryPool};
use datafusion::physical_expr::{LexOrdering, PhysicalSortExpr};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::metrics::{BaselineMetrics, ExecutionPlanMetricsSet};
use datafusion::physical_plan::sorts::sort::SortExec;
use datafusion::physical_plan::sorts::streaming_merge::StreamingMergeBuilder;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use futures::{StreamExt, TryStreamExt, stream};
use taxiway_keys::SortKeys;
use taxiway_sdk::RowSizes;

use super::batches::{batch_of, bytes_of, in_even_batches};
use super::budget::Budget;
use super::node::{BatchStream, Plan, limited, operator};
use super::spool::{Spool, SpoolWriter};
use crate::errors::as_datafusion;

/// A merge holds a few batches of each of its runs, so those batches are kept to this.
const RUN_BATCH_BYTES: usize = 1 << 20;
/// The most runs that are merged at once. Each is an open file.
const MAX_MERGED_RUNS: usize = 64;
/// With less than this, a sort would do little but merge.
const MIN_MEMORY: usize = 32 << 20;
/// What sorting takes for each row, and for each of its keys, beside the row itself.
const BYTES_PER_ROW: usize = 16;
const BYTES_PER_KEY: usize = 8;

pub(super) fn replace(sort: &SortExec, budget: &Budget) -> Option<Plan> {
    // For a small LIMIT, DataFusion holds only the best rows so far, and never spills.
    if sort.fetch().is_some_and(|rows| rows <= budget.batch_rows()) {
        return None;
    }

    let keys = sort.expr().to_vec();
    let schema = sort.schema();
    let budget = budget.clone();

    let properties = sort.properties().clone();
    let inputs = vec![sort.input().clone()];
    let step = operator("StableSort", properties, inputs, move |inputs, context| {
        let rows = inputs[0].execute(0, context)?.boxed();
        Ok(sorted(rows, schema.clone(), keys.clone(), &budget))
    });
    Some(limited(step, sort.fetch()))
}

/// The rows in order, in batches that do not depend on the budget.
pub(super) fn sorted(
    rows: BatchStream,
    schema: SchemaRef,
    keys: Vec<PhysicalSortExpr>,
    budget: &Budget,
) -> BatchStream {
    let sort = Sort {
        schema,
        keys,
        budget: budget.with_memory(budget.memory.max(MIN_MEMORY)),
    };
    stream::once(sort.run(rows)).try_flatten().boxed()
}

/// The values of a sort's keys.
pub(crate) fn key_columns(keys: &[PhysicalSortExpr], batch: &RecordBatch) -> Result<Vec<ArrayRef>> {
    let evaluate = |key: &PhysicalSortExpr| key.expr.evaluate(batch)?.into_array(batch.num_rows());
    keys.iter().map(evaluate).collect()
}

struct Sort {
    schema: SchemaRef,
    keys: Vec<PhysicalSortExpr>,
    budget: Budget,
}

impl Sort {
    async fn run(self, mut rows: BatchStream) -> Result<BatchStream> {
        let mut runs = Vec::new();
        let mut held = Vec::new();
        let mut needed = 0;
        while let Some(batch) = rows.try_next().await? {
            if needed > self.budget.memory {
                let run = self.sort_in_memory(mem::take(&mut held), self.run_batch_rows())?;
                runs.push(self.spool(run).await?);
                needed = 0;
            }
            // The batches are held together with their concatenation.
            let working_bytes = BYTES_PER_ROW + BYTES_PER_KEY * self.keys.len();
            needed += 2 * bytes_of(&batch) + working_bytes * batch.num_rows();
            held.push(batch);
        }
        // The steps before this one can now give up their memory.
        drop(rows);

        let batch_rows = self.budget.batch_rows();
        if runs.is_empty() {
            return self.sort_in_memory(held, batch_rows);
        }
        let last_run = self.sort_in_memory(held, self.run_batch_rows())?;
        runs.push(self.spool(last_run).await?);

        let merged = self.merge_all(runs).await?;
        Ok(in_even_batches(merged, self.schema, batch_rows))
    }

    fn sort_in_memory(&self, batches: Vec<RecordBatch>, batch_rows: usize) -> Result<BatchStream> {
        let all = concat_batches(&self.schema, &batches)?;
        drop(batches);

        let options: Vec<SortOptions> = self.keys.iter().map(|key| key.options).collect();
        let keys = SortKeys::new(&key_columns(&self.keys, &all)?, &options);
        let order = UInt32Array::from(keys.map_err(as_datafusion)?.into_order());

        let starts = (0..order.len()).step_by(batch_rows);
        let sorted = starts.map(move |start| {
            let rows = order.slice(start, batch_rows.min(order.len() - start));
            let columns = take_arrays(all.columns(), &rows, None)?;
            batch_of(all.schema_ref(), columns, rows.len())
        });
        Ok(stream::iter(sorted).boxed())
    }

    fn run_batch_rows(&self) -> usize {
        let row_bytes = self.budget.row_bytes.max(fixed_row_bytes(&self.schema));
        (RUN_BATCH_BYTES / row_bytes.max(1)).clamp(1, self.budget.batch_rows())
    }

    async fn spool(&self, mut rows: BatchStream) -> Result<Spool> {
        let mut writer = SpoolWriter::new(self.schema.clone(), 0, &self.budget);
        while let Some(batch) = rows.try_next().await? {
            writer.push(batch)?;
        }
        writer.finish()
    }

    /// Merges neighbouring runs, again and again, until the rest can be merged at once.
    async fn merge_all(&self, mut runs: Vec<Spool>) -> Result<BatchStream> {
        let at_once = (self.budget.memory / (3 * RUN_BATCH_BYTES)).min(MAX_MERGED_RUNS);
        while runs.len() > at_once {
            let mut longer = Vec::new();
            for neighbours in runs.chunks(at_once) {
                longer.push(self.spool(self.merge(neighbours)?).await?);
            }
            runs = longer;
        }
        self.merge(&runs)
    }

    fn merge(&self, runs: &[Spool]) -> Result<BatchStream> {
        let mut streams: Vec<SendableRecordBatchStream> = Vec::new();
        for run in runs {
            let stream = RecordBatchStreamAdapter::new(self.schema.clone(), run.read()?);
            streams.push(Box::pin(stream));
        }
        let Some(ordering) = LexOrdering::new(self.keys.clone()) else {
            return Err(internal_datafusion_err!("a sort has no key"));
        };

        // The number of runs and the size of their batches bound the memory already.
        let pool: Arc<dyn MemoryPool> = Arc::new(UnboundedMemoryPool::default());
        let merged = StreamingMergeBuilder::new()
            .with_streams(streams)
            .with_schema(self.schema.clone())
            .with_expressions(&ordering)
            .with_batch_size(self.run_batch_rows())
            .with_reservation(MemoryConsumer::new("merge").register(&pool))
            .with_metrics(BaselineMetrics::new(&ExecutionPlanMetricsSet::new(), 0))
            // A tie then goes to the earlier run.
            .with_round_robin_tie_breaker(false)
            .build()?;
        Ok(merged.boxed())
    }
}

/// The bytes that every row takes, whatever its values.
fn fixed_row_bytes(schema: &Schema) -> usize {
    let types = schema.fields().iter().map(|field| field.data_type());
    types.map(RowSizes::fixed_width).sum()
}
