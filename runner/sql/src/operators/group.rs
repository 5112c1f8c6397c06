//! A grouping that gives its groups in the order of their first rows, whether or not they fit in
//! memory.
//!
//! If they do not, it starts again and deals the rows into buckets by key. A group's rows then
//! still reach its aggregates in the same order and the same batches, so even a sum of floats comes
//! out the same.

use std::sync::Arc;

use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;
use datafusion::error::{DataFusionError, Result};
use datafusion::execution::{TaskContext, async_try_stream};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::aggregates::{AggregateExec, evaluate_group_by};
use datafusion::physical_plan::execution_plan::{replace_children_if_necessary, reset_plan_states};
use futures::{StreamExt, TryStreamExt, stream};

use super::batches::{
    batch_of, by_column, column, extended, in_even_batches, leading_columns, numbered, with_number,
};
use super::buckets::Bucketing;
use super::budget::{Budget, MIN_SHARE};
use super::group_table::GroupTable;
use super::node::{BatchEmitter, BatchStream, Plan, feed, operator};
use super::sort::sorted;
use super::spool::Spool;

pub(super) fn replace(aggregate: &AggregateExec, budget: &Budget) -> Result<Option<Plan>> {
    if aggregate.group_expr().is_true_no_grouping() {
        return Ok(None);
    }
    let grouping = Arc::new(Grouping::new(aggregate, budget)?);

    let properties = aggregate.properties().clone();
    let inputs = vec![aggregate.input().clone()];
    let step = operator("Grouping", properties, inputs, move |inputs, context| {
        let running = grouping.clone().run(inputs[0].clone(), context);
        let groups = stream::once(running).try_flatten().boxed();

        let schema = grouping.original.schema();
        let groups = leading_columns(groups, &schema);
        let batch_rows = grouping.budget.batch_rows();
        Ok(in_even_batches(groups, schema, batch_rows))
    });
    Ok(Some(step))
}

struct Grouping {
    /// The step that DataFusion planned.
    original: AggregateExec,
    /// The input's columns, and then the keys.
    keyed_schema: SchemaRef,
    /// The same, and then each row's number.
    numbered_schema: SchemaRef,
    /// The keys, as columns of either schema.
    keys: Vec<Arc<dyn PhysicalExpr>>,
    budget: Budget,
}

impl Grouping {
    fn new(aggregate: &AggregateExec, budget: &Budget) -> Result<Self> {
        let input_schema = aggregate.input().schema();
        let key_schema = aggregate.group_expr().group_schema(&input_schema)?;
        let keyed_schema = extended(&input_schema, key_schema.fields().iter().cloned());

        let key_positions = input_schema.fields().len()..keyed_schema.fields().len();
        let keys = key_positions.map(|at| column(&keyed_schema, at)).collect();

        Ok(Self {
            original: aggregate.clone(),
            numbered_schema: with_number(&keyed_schema),
            keyed_schema,
            keys,
            // The table of groups is at work together with the sort of those that are done.
            budget: budget.with_memory(budget.memory / 2),
        })
    }

    /// Gives the groups in order. After the original step's columns they may have one more: the
    /// number of the group's first row.
    async fn run(self: Arc<Self>, input: Plan, context: Arc<TaskContext>) -> Result<BatchStream> {
        let rows = self.numbered_rows(&input, &context)?;
        let Some(groups) = self.group_within(self.budget.memory, rows).await? else {
            // The input is computed anew, so its steps must forget their first run.
            let rows = self.numbered_rows(&reset_plan_states(input)?, &context)?;
            let groups = self.clone().group_by_buckets(rows);
            return Ok(self.sort_by_first_row(groups));
        };

        if groups.is_empty() {
            return self.group_no_rows(&input, context);
        }
        Ok(stream::iter(groups).map(Ok).boxed())
    }

    /// `ROLLUP` has a row for the total even of no rows, which only the original step knows.
    fn group_no_rows(&self, input: &Plan, context: Arc<TaskContext>) -> Result<BatchStream> {
        let no_rows = feed(input.properties().clone(), stream::empty().boxed());
        let step = replace_children_if_necessary(Arc::new(self.original.clone()), vec![no_rows])?;
        Ok(step.execute(0, context)?.boxed())
    }

    fn sort_by_first_row(&self, groups: BatchStream) -> BatchStream {
        let schema = with_number(&self.original.schema());
        let by_first_row = by_column(&schema, schema.fields().len() - 1);
        sorted(groups, schema, vec![by_first_row], &self.budget)
    }

    /// The input with its keys and numbers. With grouping sets, each batch comes once for each set.
    fn numbered_rows(&self, input: &Plan, context: &Arc<TaskContext>) -> Result<BatchStream> {
        let group_by = self.original.group_expr().clone();
        let schema = self.keyed_schema.clone();
        let with_keys = move |batch: Result<RecordBatch>| -> Result<_> {
            let batch = batch?;
            let schema = schema.clone();
            let keys_of_each_set = evaluate_group_by(&group_by, &batch)?;
            Ok(stream::iter(keys_of_each_set).map(move |keys| {
                let mut columns = batch.columns().to_vec();
                columns.extend(keys);
                batch_of(&schema, columns, batch.num_rows())
            }))
        };

        let rows = input.execute(0, context.clone())?;
        let keyed = rows.map(with_keys).try_flatten().boxed();
        Ok(numbered(keyed, &self.keyed_schema))
    }

    /// Gives the groups bucket by bucket, and so in an order that depends on the budget.
    fn group_by_buckets(self: Arc<Self>, rows: BatchStream) -> BatchStream {
        let groups =
            async_try_stream(
                |mut output| async move { self.emit_by_buckets(rows, &mut output).await },
            );
        groups.boxed()
    }

    async fn emit_by_buckets(&self, rows: BatchStream, output: &mut BatchEmitter) -> Result<()> {
        let bucketing = Bucketing {
            schema: self.numbered_schema.clone(),
            keys: &self.keys,
            spreads_nulls: false,
            budget: &self.budget,
        };

        // Each bucket waits with the round that is to split it, should its groups not fit.
        let buckets = bucketing.split(rows, 0).await?;
        let mut pending: Vec<_> = buckets.into_iter().map(|bucket| (bucket, 1)).collect();
        while let Some((bucket, round)) = pending.pop() {
            let rows = bucket.read()?;
            if let Some(groups) = self.group_within(self.budget.memory, rows).await? {
                emit_all(groups, output).await;
                continue;
            }

            let smaller = bucketing.split(bucket.read()?, round).await?;
            if smaller.iter().all(|one| one.rows < bucket.rows) {
                pending.extend(smaller.into_iter().map(|one| (one, round + 1)));
                continue;
            }

            // No hash can cut one group, such as that of a `median` over many rows.
            let groups = self.group_within_limit(&bucket).await?;
            emit_all(groups, output).await;
        }
        Ok(())
    }

    /// The groups of a bucket, for which all the memory of the run may be taken.
    async fn group_within_limit(&self, bucket: &Spool) -> Result<Vec<RecordBatch>> {
        let rows = bucket.read()?;
        let groups = self.group_within(self.budget.memory_limit, rows).await?;
        groups.ok_or_else(|| DataFusionError::ResourcesExhausted("one group does not fit".into()))
    }

    /// The groups of some rows, unless they need more than these bytes.
    async fn group_within(
        &self,
        bytes: usize,
        mut rows: BatchStream,
    ) -> Result<Option<Vec<RecordBatch>>> {
        let mut table = GroupTable::new(&self.original)?;
        while let Some(batch) = rows.try_next().await? {
            table.add(&batch)?;
            if table.memory() > bytes.max(MIN_SHARE) {
                return Ok(None);
            }
        }
        table.finish().map(Some)
    }
}

async fn emit_all(batches: Vec<RecordBatch>, output: &mut BatchEmitter) {
    for batch in batches {
        output.emit(batch).await;
    }
}
