//! A hash join whose build side need not fit in memory.
//!
//! A small build side is joined as DataFusion would. With a larger one, rows come in the order of the probe side,
//! each one's matches in the order of the build side, and unmatched build rows last. That order is easily
//! restored after both sides have been dealt into buckets by key.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use arrow_array::RecordBatch;
use arrow_array::cast::AsArray;
use arrow_schema::{DataType, SchemaRef};
use datafusion::arrow::compute::concat_batches;
use datafusion::common::{JoinType, NullEquality};
use datafusion::error::Result;
use datafusion::execution::{TaskContext, async_try_stream};
use datafusion::physical_expr::utils::collect_columns;
use datafusion::physical_expr::{EquivalenceProperties, PhysicalExpr};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::joins::{HashJoinExec, PartitionMode};
use datafusion::physical_plan::limit::GlobalLimitExec;
use futures::{StreamExt, TryStreamExt, stream};

use super::budget::Budget;
use super::node::{Batches, Plan, feed, leaf_properties, operator, properties};
use super::rows::{by_column, bytes_of, in_even_batches, numbered, projected, with_number};
use super::sort::sorted;
use super::spool::Scatter;
use crate::sql::warnings::Warnings;

/// A build side that [`cost`]s no more than this is small. It is fixed, because the order of rows depends on it.
const SMALL: usize = 16 << 20;

/// The memory that a join needs for rows of its build side. It copies them into one batch, and indexes them.
fn cost(bytes: usize, rows: usize) -> usize {
    2 * bytes + 40 * rows
}

pub(super) fn replace(
    join: &HashJoinExec,
    budget: &Budget,
    warnings: &Warnings,
) -> Result<Option<Plan>> {
    if join.null_aware {
        return Ok(None);
    }
    let joining = Arc::new(Joining {
        written: join.builder().build()?,
        sides: [join.left().schema(), join.right().schema()],
        // One bucket's join is at work together with the sort of those that are done.
        budget: Budget {
            memory: (budget.memory / 2).max(SMALL),
            ..budget.clone()
        },
        warnings: warnings.clone(),
    });
    let inputs = vec![join.left().clone(), join.right().clone()];
    let joined = operator(
        "Joining",
        join.properties().clone(),
        inputs,
        move |inputs, context| {
            Ok(stream::once(joining.clone().run(inputs.to_vec(), context))
                .try_flatten()
                .boxed())
        },
    );
    Ok(Some(match join.fetch() {
        Some(rows) => Arc::new(GlobalLimitExec::new(joined, 0, Some(rows))),
        None => joined,
    }))
}

struct Joining {
    written: HashJoinExec,
    /// The columns of the build side and of the probe side.
    sides: [SchemaRef; 2],
    budget: Budget,
    warnings: Warnings,
}

impl Joining {
    async fn run(self: Arc<Self>, inputs: Vec<Plan>, context: Arc<TaskContext>) -> Result<Batches> {
        let (mut build, probe) = self.watching_blanks(
            inputs[0].execute(0, context.clone())?.boxed(),
            inputs[1].execute(0, context)?.boxed(),
        )?;
        let (mut held, mut needed) = (Vec::new(), 0);
        while needed <= self.budget.memory
            && let Some(batch) = build.try_next().await?
        {
            needed += cost(bytes_of(&batch), batch.num_rows());
            held.push(Ok(batch));
        }
        let build = stream::iter(held).chain(build.fuse()).boxed();
        if needed <= SMALL {
            let sides = vec![
                feed(inputs[0].properties().clone(), build),
                feed(inputs[1].properties().clone(), probe),
            ];
            let join = self
                .written
                .builder()
                .with_new_children(sides)?
                .with_partition_mode(PartitionMode::CollectLeft);
            return Ok(join
                .reset_state()
                .build()?
                .execute(0, self.budget.in_memory(usize::MAX)?)?
                .boxed());
        }

        let (build, probe) = (
            numbered(build, &self.sides[0]),
            numbered(probe, &self.sides[1]),
        );
        let schema = self
            .numbered_join(stream::empty().boxed(), stream::empty().boxed())?
            .schema();
        let numbers = self.number_positions();
        // DataFusion gives every type of join in the wanted order but this one.
        let is_in_order = needed <= self.budget.memory && self.written.join_type != JoinType::Full;
        let rows = if is_in_order {
            // DataFusion would put several batches together last first, and give their unmatched rows in that order.
            let batches: Vec<RecordBatch> = build.try_collect().await?;
            let build =
                stream::iter([Ok(concat_batches(&with_number(&self.sides[0]), &batches)?)]).boxed();
            self.numbered_join(build, probe)?
                .execute(0, self.budget.in_memory(usize::MAX)?)?
                .boxed()
        } else {
            let keys = numbers
                .iter()
                .rev()
                .map(|&position| by_column(&schema, position))
                .collect();
            sorted(
                self.clone().by_buckets(build, probe),
                schema.clone(),
                keys,
                &self.budget,
            )?
        };

        let mut columns: Vec<usize> = (0..schema.fields().len())
            .filter(|position| !numbers.contains(position))
            .collect();
        if let Some(wanted) = &self.written.projection {
            columns = wanted.iter().map(|&position| columns[position]).collect();
        }
        let rows = projected(rows, columns, self.written.schema());
        Ok(in_even_batches(
            rows,
            self.written.schema(),
            self.budget.batch_rows(),
        ))
    }

    /// The join of numbered rows, with all its columns.
    fn numbered_join(&self, build: Batches, probe: Batches) -> Result<HashJoinExec> {
        let [build_schema, probe_schema] = self.sides.each_ref().map(|side| with_number(side));
        // Told that the probe side is ordered, DataFusion leaves its unmatched rows in their places.
        let order = [by_column(&probe_schema, self.sides[1].fields().len())];
        let ordered = properties(EquivalenceProperties::new_with_orderings(
            probe_schema,
            [order],
        ));
        let HashJoinExec {
            on,
            filter,
            join_type,
            null_equality,
            ..
        } = &self.written;
        let (build, probe) = (
            feed(leaf_properties(build_schema), build),
            feed(ordered, probe),
        );
        HashJoinExec::try_new(
            build,
            probe,
            on.clone(),
            filter.clone(),
            join_type,
            None,
            PartitionMode::CollectLeft,
            *null_equality,
            false,
        )
    }

    /// Where the numbers stand in a [`numbered_join`](Self::numbered_join), those of the build side first.
    fn number_positions(&self) -> Vec<usize> {
        let [build, probe] = self.sides.each_ref().map(|side| side.fields().len());
        match self.written.join_type {
            JoinType::Inner | JoinType::Left | JoinType::Right | JoinType::Full => {
                vec![build, build + 1 + probe]
            }
            JoinType::LeftSemi | JoinType::LeftAnti | JoinType::LeftMark => vec![build],
            JoinType::RightSemi | JoinType::RightAnti | JoinType::RightMark => vec![probe],
        }
    }

    fn by_buckets(self: Arc<Self>, build: Batches, probe: Batches) -> Batches {
        let rows = async_try_stream(|mut output| async move {
            let [build_schema, probe_schema] = self.sides.each_ref().map(|side| with_number(side));
            let (build_keys, probe_keys): (Vec<_>, Vec<_>) =
                self.written.on.iter().cloned().unzip();
            let spreads_nulls = self.written.null_equality == NullEquality::NullEqualsNothing;
            let mut waiting = vec![(build, probe, usize::MAX, 0)];
            while let Some((build, probe, build_rows, round)) = waiting.pop() {
                let builds = Scatter {
                    schema: &build_schema,
                    keys: &build_keys,
                    round,
                    spreads_nulls,
                }
                .run(build, &self.budget)
                .await?;
                let probes = Scatter {
                    schema: &probe_schema,
                    keys: &probe_keys,
                    round,
                    spreads_nulls,
                }
                .run(probe, &self.budget)
                .await?;
                for (build, probe) in builds.into_iter().zip(probes) {
                    // A bucket that did not shrink holds one key, which no hash can cut.
                    if cost(build.bytes, build.rows) > self.budget.memory && build.rows < build_rows
                    {
                        waiting.push((build.read()?, probe.read()?, build.rows, round + 1));
                        continue;
                    }
                    let context = self
                        .budget
                        .in_memory(self.budget.memory_limit.max(2 * self.budget.memory))?;
                    let mut rows = self
                        .numbered_join(build.read()?, probe.read()?)?
                        .execute(0, context)?;
                    while let Some(batch) = rows.try_next().await? {
                        output.emit(batch).await;
                    }
                }
            }
            Ok(())
        });
        rows.boxed()
    }

    /// Warns if a text key is blank on both sides. The build side is read to its end before the probe side starts.
    fn watching_blanks(
        &self,
        mut build: Batches,
        mut probe: Batches,
    ) -> Result<(Batches, Batches)> {
        // A set operation matches whole rows, in which a blank is a value like any other.
        if self.written.null_equality == NullEquality::NullEqualsNull {
            return Ok((build, probe));
        }
        for (build_key, probe_key) in self.written.on.clone() {
            if build_key.data_type(&self.sides[0])? != DataType::Utf8 {
                continue;
            }
            let name = collect_columns(&probe_key)
                .iter()
                .map(|column| column.name().to_owned())
                .min();
            let warning = format!(
                "both sides of a join have rows with a blank `{}`, and blanks match each other; if a blank means a missing \
                 value, set `nulls: [\"\"]` in the ingest stages, because a null key matches nothing",
                name.unwrap_or_default()
            );
            let (in_build, warnings) = (Arc::new(AtomicBool::new(false)), self.warnings.clone());
            let is_in_build = in_build.clone();
            build = build
                .inspect_ok(move |batch| {
                    _ = in_build.fetch_or(has_blank(&build_key, batch), Relaxed)
                })
                .boxed();
            let warn = move |batch: &RecordBatch| {
                if is_in_build.load(Relaxed) && has_blank(&probe_key, batch) {
                    warnings.add(&warning);
                }
            };
            probe = probe.inspect_ok(warn).boxed();
        }
        Ok((build, probe))
    }
}

/// A key that cannot be computed is reported by the join itself.
fn has_blank(key: &Arc<dyn PhysicalExpr>, batch: &RecordBatch) -> bool {
    let Ok(values) = key
        .evaluate(batch)
        .and_then(|values| values.into_array(batch.num_rows()))
    else {
        return false;
    };
    values.as_string_opt::<i32>().is_some_and(|texts| {
        texts
            .iter()
            .flatten()
            .any(|text| text.trim_ascii_start().is_empty())
    })
}
