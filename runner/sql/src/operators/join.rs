//! A hash join whose build side need not fit in memory.
//!
//! A small build side is joined as DataFusion would. With a larger one, rows come in the order of
//! the probe side, each one's matches in the order of the build side, and unmatched build rows
//! last. That order is easily restored after both sides have been dealt into buckets by key.

use std::sync::Arc;

use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;
use datafusion::arrow::compute::concat_batches;
use datafusion::common::{JoinType, NullEquality};
use datafusion::error::Result;
use datafusion::execution::{TaskContext, async_try_stream};
use datafusion::physical_expr::EquivalenceProperties;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::joins::{HashJoinExec, PartitionMode};
use futures::{StreamExt, TryStreamExt, stream};

use super::batches::{by_column, bytes_of, in_even_batches, numbered, projected, with_number};
use super::blanks;
use super::buckets::Bucketing;
use super::budget::Budget;
use super::node::{
    BatchEmitter, BatchStream, Plan, feed, leaf_properties, limited, operator, properties,
};
use super::sort::sorted;
use super::spool::Spool;
use crate::warnings::Warnings;

/// A build side whose [`build_memory`] is no more than this is small. It is fixed, because the
/// order of rows depends on it.
const SMALL_BUILD_BYTES: usize = 16 << 20;

/// The memory that a join needs for rows of its build side. It copies them into one batch, and
/// indexes them.
fn build_memory(bytes: usize, rows: usize) -> usize {
    2 * bytes + 40 * rows
}

pub(super) fn replace(
    join: &HashJoinExec,
    budget: &Budget,
    warnings: &Warnings,
) -> Result<Option<Plan>> {
    // The answer of such a join, as for `NOT IN`, depends on nulls that no one bucket would see.
    if join.null_aware {
        return Ok(None);
    }

    // One bucket's join is at work together with the sort of those that are done.
    let memory = (budget.memory / 2).max(SMALL_BUILD_BYTES);
    let ours = Arc::new(Join {
        original: join.builder().build()?,
        build_schema: join.left().schema(),
        probe_schema: join.right().schema(),
        budget: budget.with_memory(memory),
        warnings: warnings.clone(),
    });

    let properties = join.properties().clone();
    let inputs = vec![join.left().clone(), join.right().clone()];
    let step = operator("Joining", properties, inputs, move |inputs, context| {
        let (build, probe) = (inputs[0].clone(), inputs[1].clone());
        let running = ours.clone().run(build, probe, context);
        Ok(stream::once(running).try_flatten().boxed())
    });
    Ok(Some(limited(step, join.fetch())))
}

struct Join {
    /// The step that DataFusion planned.
    original: HashJoinExec,
    build_schema: SchemaRef,
    probe_schema: SchemaRef,
    budget: Budget,
    warnings: Warnings,
}

/// Numbered rows of both sides that are yet to be dealt into buckets.
struct PendingSplit {
    build: BatchStream,
    probe: BatchStream,
    /// How many rows `build` has, or `usize::MAX` before they have been counted.
    build_rows: usize,
    round: u64,
}

impl Join {
    async fn run(
        self: Arc<Self>,
        build_input: Plan,
        probe_input: Plan,
        context: Arc<TaskContext>,
    ) -> Result<BatchStream> {
        let build = build_input.execute(0, context.clone())?.boxed();
        let probe = probe_input.execute(0, context)?.boxed();
        let (build, probe) = blanks::watch(&self.original, build, probe, &self.warnings)?;

        let (build, needed) = self.measure(build).await?;
        if needed <= SMALL_BUILD_BYTES {
            let build = feed(build_input.properties().clone(), build);
            let probe = feed(probe_input.properties().clone(), probe);
            return self.join_as_planned(build, probe);
        }

        let build = numbered(build, &self.build_schema);
        let probe = numbered(probe, &self.probe_schema);
        let numbered_schema = self.numbered_schema()?;

        // DataFusion gives every type of join in the wanted order but the full one.
        let fits = needed <= self.budget.memory;
        let rows = if fits && self.original.join_type != JoinType::Full {
            self.join_in_memory(build, probe).await?
        } else {
            let rows = self.clone().join_by_buckets(build, probe);
            self.restore_order(rows, &numbered_schema)
        };

        let schema = self.original.schema();
        let columns = result_columns(&self.original);
        let rows = projected(rows, columns, schema.clone());
        Ok(in_even_batches(rows, schema, self.budget.batch_rows()))
    }

    /// Reads the build side until it ends or outgrows the budget. Gives the whole side back, with
    /// the memory that the rows read so far need.
    async fn measure(&self, mut build: BatchStream) -> Result<(BatchStream, usize)> {
        let mut held = Vec::new();
        let mut needed = 0;
        while needed <= self.budget.memory
            && let Some(batch) = build.try_next().await?
        {
            needed += build_memory(bytes_of(&batch), batch.num_rows());
            held.push(Ok(batch));
        }

        let whole_side = stream::iter(held).chain(build.fuse());
        Ok((whole_side.boxed(), needed))
    }

    fn join_as_planned(&self, build: Plan, probe: Plan) -> Result<BatchStream> {
        let join = self
            .original
            .builder()
            .with_new_children(vec![build, probe])?
            .with_partition_mode(PartitionMode::CollectLeft)
            .reset_state()
            .build()?;
        self.start(&join, usize::MAX)
    }

    async fn join_in_memory(&self, build: BatchStream, probe: BatchStream) -> Result<BatchStream> {
        // DataFusion would put several batches together last first, and give their unmatched rows
        // in that order.
        let batches: Vec<RecordBatch> = build.try_collect().await?;
        let one_batch = concat_batches(&with_number(&self.build_schema), &batches)?;
        let build = stream::iter([Ok(one_batch)]).boxed();

        let join = self.numbered_join(build, probe)?;
        self.start(&join, usize::MAX)
    }

    /// Gives the joined rows bucket by bucket, and so in an order that depends on the budget.
    fn join_by_buckets(self: Arc<Self>, build: BatchStream, probe: BatchStream) -> BatchStream {
        let everything = PendingSplit {
            build,
            probe,
            build_rows: usize::MAX,
            round: 0,
        };
        let rows = async_try_stream(|mut output| async move {
            let mut pending = vec![everything];
            while let Some(next) = pending.pop() {
                let too_large = self.split_and_join(next, &mut output).await?;
                pending.extend(too_large);
            }
            Ok(())
        });
        rows.boxed()
    }

    /// Deals both sides into buckets and joins those that fit. Returns those to be split again.
    async fn split_and_join(
        &self,
        sides: PendingSplit,
        output: &mut BatchEmitter,
    ) -> Result<Vec<PendingSplit>> {
        let (build_keys, probe_keys): (Vec<_>, Vec<_>) = self.original.on.iter().cloned().unzip();
        let by_build_keys = Bucketing {
            schema: with_number(&self.build_schema),
            keys: &build_keys,
            spreads_nulls: self.original.null_equality == NullEquality::NullEqualsNothing,
            budget: &self.budget,
        };
        let by_probe_keys = Bucketing {
            schema: with_number(&self.probe_schema),
            keys: &probe_keys,
            ..by_build_keys
        };
        let build_buckets = by_build_keys.split(sides.build, sides.round).await?;
        let probe_buckets = by_probe_keys.split(sides.probe, sides.round).await?;

        let mut too_large = Vec::new();
        for (build, probe) in build_buckets.into_iter().zip(probe_buckets) {
            let fits = build_memory(build.bytes, build.rows) <= self.budget.memory;
            // A bucket that did not shrink holds one key, which no hash can cut.
            let has_shrunk = build.rows < sides.build_rows;
            if fits || !has_shrunk {
                self.join_bucket(&build, &probe, output).await?;
                continue;
            }
            too_large.push(PendingSplit {
                build: build.read()?,
                probe: probe.read()?,
                build_rows: build.rows,
                round: sides.round + 1,
            });
        }
        Ok(too_large)
    }

    async fn join_bucket(
        &self,
        build: &Spool,
        probe: &Spool,
        output: &mut BatchEmitter,
    ) -> Result<()> {
        let memory = self.budget.memory_limit.max(2 * self.budget.memory);
        let mut rows = self.start(&self.numbered_join(build.read()?, probe.read()?)?, memory)?;
        while let Some(batch) = rows.try_next().await? {
            output.emit(batch).await;
        }
        Ok(())
    }

    /// Starts one of DataFusion's joins, which fails if it needs more than `memory`.
    fn start(&self, join: &HashJoinExec, memory: usize) -> Result<BatchStream> {
        let context = self.budget.in_memory(memory)?;
        Ok(join.execute(0, context)?.boxed())
    }

    /// Sorts by the probe row's number and then by the build row's. An unmatched build row has a
    /// null for the first, and so comes last.
    fn restore_order(&self, rows: BatchStream, schema: &SchemaRef) -> BatchStream {
        let probe_first = number_positions(&self.original).into_iter().rev();
        let keys = probe_first.map(|at| by_column(schema, at)).collect();
        sorted(rows, schema.clone(), keys, &self.budget)
    }

    /// The join of numbered rows, with all its columns.
    fn numbered_join(&self, build: BatchStream, probe: BatchStream) -> Result<HashJoinExec> {
        let build_properties = leaf_properties(with_number(&self.build_schema));

        // Told that the probe side is ordered, DataFusion leaves its unmatched rows in their
        // places.
        let probe_schema = with_number(&self.probe_schema);
        let by_number = [by_column(&probe_schema, self.probe_schema.fields().len())];
        let ordered = EquivalenceProperties::new_with_orderings(probe_schema, [by_number]);

        let projection = None;
        let null_aware = false;
        HashJoinExec::try_new(
            feed(build_properties, build),
            feed(properties(ordered), probe),
            self.original.on.clone(),
            self.original.filter.clone(),
            &self.original.join_type,
            projection,
            PartitionMode::CollectLeft,
            self.original.null_equality,
            null_aware,
        )
    }

    fn numbered_schema(&self) -> Result<SchemaRef> {
        let of_no_rows = self.numbered_join(stream::empty().boxed(), stream::empty().boxed())?;
        Ok(of_no_rows.schema())
    }
}

/// Where the numbers stand among the columns of a join of numbered rows, the build side's first.
pub(crate) fn number_positions(join: &HashJoinExec) -> Vec<usize> {
    let build_width = join.left().schema().fields().len();
    let probe_width = join.right().schema().fields().len();
    match join.join_type {
        JoinType::Inner | JoinType::Left | JoinType::Right | JoinType::Full => {
            vec![build_width, build_width + 1 + probe_width]
        }
        JoinType::LeftSemi | JoinType::LeftAnti | JoinType::LeftMark => vec![build_width],
        JoinType::RightSemi | JoinType::RightAnti | JoinType::RightMark => vec![probe_width],
    }
}

/// Where the join's own columns stand among those.
pub(crate) fn result_columns(join: &HashJoinExec) -> Vec<usize> {
    // A second number is the last column, and so moves no other.
    let first_number = number_positions(join)[0];
    let moved = |position: usize| position + usize::from(position >= first_number);
    match &join.projection {
        Some(wanted) => wanted.iter().copied().map(moved).collect(),
        None => (0..join.schema().fields().len()).map(moved).collect(),
    }
}
