//! A grouping that gives its groups in the order of their first rows, whether or not they fit in memory.
//!
//! If they do not, it starts again and deals the rows into buckets by key. A group's rows then still reach its
//! aggregates in the same order and the same batches, so even a sum of floats comes out the same.

use std::sync::Arc;

use arrow_array::RecordBatch;
use arrow_array::cast::AsArray;
use arrow_array::types::UInt64Type;
use arrow_schema::SchemaRef;
use datafusion::error::{DataFusionError, Result};
use datafusion::execution::{TaskContext, async_try_stream};
use datafusion::functions_aggregate::min_max::min_udaf;
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_expr::aggregate::AggregateExprBuilder;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::aggregates::{
    AggregateExec, AggregateMode, PhysicalGroupBy, evaluate_group_by,
};
use datafusion::physical_plan::execution_plan::{replace_children_if_necessary, reset_plan_states};
use futures::{StreamExt, TryStreamExt, stream};

use super::budget::Budget;
use super::node::{Batches, Plan, feed, leaf_properties, operator};
use super::rows::{
    batch_of, by_column, column, extended, in_even_batches, numbered, projected, with_number,
};
use super::sort::sorted;
use super::spool::Scatter;

pub(super) fn replace(aggregate: &AggregateExec, budget: &Budget) -> Result<Option<Plan>> {
    if aggregate.group_expr().is_true_no_grouping() {
        return Ok(None);
    }
    let input = aggregate.input().schema();
    let keys = aggregate.group_expr().group_schema(&input)?;
    let keyed = extended(&input, keys.fields().iter().cloned());
    let grouping = Arc::new(Grouping {
        written: aggregate.clone(),
        keys: (input.fields().len()..keyed.fields().len())
            .map(|position| column(&keyed, position))
            .collect(),
        numbered: with_number(&keyed),
        keyed,
        // The table of groups is at work together with the sort of those that are done.
        budget: Budget {
            memory: budget.memory / 2,
            ..budget.clone()
        },
    });
    Ok(Some(operator(
        "Grouping",
        aggregate.properties().clone(),
        vec![aggregate.input().clone()],
        move |inputs, context| {
            let (schema, rows) = (grouping.written.schema(), grouping.budget.batch_rows());
            let groups = stream::once(grouping.clone().run(inputs[0].clone(), context))
                .try_flatten()
                .boxed();
            let groups = projected(groups, (0..schema.fields().len()).collect(), schema.clone());
            Ok(in_even_batches(groups, schema, rows))
        },
    )))
}

struct Grouping {
    written: AggregateExec,
    /// The input's columns and then the keys, and the same with each row's number.
    keyed: SchemaRef,
    numbered: SchemaRef,
    keys: Vec<Arc<dyn PhysicalExpr>>,
    budget: Budget,
}

impl Grouping {
    /// Gives the groups, each with the number of its first row as a last column.
    async fn run(self: Arc<Self>, input: Plan, context: Arc<TaskContext>) -> Result<Batches> {
        let groups = match self
            .within(self.budget.memory, self.rows(&input, &context)?)
            .await?
        {
            // `ROLLUP` has a row for the total even of no rows, which only the step as it was written knows.
            Some(groups) if groups.is_empty() => {
                let no_rows = feed(input.properties().clone(), stream::empty().boxed());
                let step =
                    replace_children_if_necessary(Arc::new(self.written.clone()), vec![no_rows])?;
                return Ok(step.execute(0, context)?.boxed());
            }
            Some(groups) if are_in_order(&groups) => {
                return Ok(stream::iter(groups).map(Ok).boxed());
            }
            Some(groups) => stream::iter(groups).map(Ok).boxed(),
            None => self
                .clone()
                .by_buckets(self.rows(&reset_plan_states(input)?, &context)?),
        };
        let schema = with_number(&self.written.schema());
        let groups = projected(groups, (0..schema.fields().len()).collect(), schema.clone());
        let by_first_row = by_column(&schema, schema.fields().len() - 1);
        sorted(groups, schema, vec![by_first_row], &self.budget)
    }

    /// The input with its keys and numbers. With grouping sets, each batch comes once for each set.
    fn rows(&self, input: &Plan, context: &Arc<TaskContext>) -> Result<Batches> {
        let (group_by, schema) = (self.written.group_expr().clone(), self.keyed.clone());
        let with_keys = move |batch: Result<RecordBatch>| -> Result<_> {
            let (batch, schema) = (batch?, schema.clone());
            let sets = stream::iter(evaluate_group_by(&group_by, &batch)?);
            Ok(sets.map(move |keys| {
                batch_of(
                    &schema,
                    [batch.columns().to_vec(), keys].concat(),
                    batch.num_rows(),
                )
            }))
        };
        let rows = input
            .execute(0, context.clone())?
            .map(with_keys)
            .try_flatten();
        Ok(numbered(rows.boxed(), &self.keyed))
    }

    fn by_buckets(self: Arc<Self>, rows: Batches) -> Batches {
        let groups = async_try_stream(|mut output| async move {
            let scatter = |round| Scatter {
                schema: &self.numbered,
                keys: &self.keys,
                round,
                spreads_nulls: false,
            };
            let mut waiting: Vec<_> = scatter(0)
                .run(rows, &self.budget)
                .await?
                .into_iter()
                .map(|bucket| (bucket, 1))
                .collect();
            while let Some((bucket, round)) = waiting.pop() {
                let mut groups = self.within(self.budget.memory, bucket.read()?).await?;
                if groups.is_none() {
                    let pieces = scatter(round).run(bucket.read()?, &self.budget).await?;
                    if pieces.iter().all(|piece| piece.rows < bucket.rows) {
                        waiting.extend(pieces.into_iter().map(|piece| (piece, round + 1)));
                        continue;
                    }
                    // No hash can cut one group, such as that of a `median` over many rows.
                    groups = self
                        .within(self.budget.memory_limit, bucket.read()?)
                        .await?;
                }
                let too_large =
                    || DataFusionError::ResourcesExhausted("one group does not fit".to_owned());
                for batch in groups.ok_or_else(too_large)? {
                    output.emit(batch).await;
                }
            }
            Ok(())
        });
        groups.boxed()
    }

    /// The groups of some rows, unless they need more than these bytes.
    async fn within(&self, bytes: usize, rows: Batches) -> Result<Option<Vec<RecordBatch>>> {
        let number = column(&self.numbered, self.keyed.fields().len());
        let first_row = AggregateExprBuilder::new(min_udaf(), vec![number])
            .schema(self.numbered.clone())
            .alias("#row")
            .build()?;
        let step = AggregateExec::try_new(
            AggregateMode::Single,
            PhysicalGroupBy::new_single(
                self.keys
                    .iter()
                    .map(|key| (key.clone(), key.to_string()))
                    .collect(),
            ),
            self.written
                .aggr_expr()
                .iter()
                .cloned()
                .chain([Arc::new(first_row)])
                .collect(),
            self.written
                .filter_expr()
                .iter()
                .cloned()
                .chain([None])
                .collect(),
            feed(leaf_properties(self.numbered.clone()), rows),
            self.numbered.clone(),
        )?;
        match step
            .execute(0, self.budget.in_memory(bytes)?)?
            .try_collect()
            .await
        {
            Ok(groups) => Ok(Some(groups)),
            Err(error) if matches!(error.find_root(), DataFusionError::ResourcesExhausted(_)) => {
                Ok(None)
            }
            Err(error) => Err(error),
        }
    }
}

/// DataFusion numbers groups as they appear, except where the hashes of two keys collide.
fn are_in_order(groups: &[RecordBatch]) -> bool {
    let first_rows = groups.iter().filter_map(|batch| batch.columns().last());
    first_rows
        .flat_map(|numbers| numbers.as_primitive::<UInt64Type>().values())
        .is_sorted()
}
