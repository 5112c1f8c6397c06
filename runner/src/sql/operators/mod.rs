//! The steps that hold rows: sorts, groupings, joins and windows over whole partitions.
//!
//! DataFusion does their work. These keep it within the budget, and make sure that the budget decides only
//! where rows wait, in memory or on disk, and never their order, their batches or a rounding. Mostly they
//! number the rows, work on as many at a time as fit, and sort the result by those numbers.

mod budget;
mod group;
mod join;
mod node;
mod rows;
mod sort;
mod spool;
mod window;

use std::sync::Arc;

use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode, TreeNodeRecursion};
use datafusion::error::Result;
use datafusion::execution::SendableRecordBatchStream;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::aggregates::{AggregateExec, AggregateMode};
use datafusion::physical_plan::joins::HashJoinExec;
use datafusion::physical_plan::sorts::sort::SortExec;
use datafusion::physical_plan::union::UnionExec;
use datafusion::physical_plan::windows::WindowAggExec;
use datafusion::physical_plan::{ExecutionPlanProperties, execute_stream};
use futures::{StreamExt, TryStreamExt, stream};

pub(super) use self::budget::{Budget, batch_rows};
pub(super) use self::node::leaf_properties;
use self::node::{Plan, operator};
use super::warnings::Warnings;

/// Runs a plan, with our operators in place of DataFusion's.
pub(super) fn execute(
    plan: Plan,
    budget: Budget,
    warnings: &Warnings,
) -> Result<SendableRecordBatchStream> {
    let mut holders = 0;
    plan.apply(|step| {
        let holds_rows = step.is::<SortExec>()
            || step.is::<AggregateExec>()
            || step.is::<HashJoinExec>()
            || step.is::<WindowAggExec>();
        holders += usize::from(holds_rows);
        Ok(TreeNodeRecursion::Continue)
    })?;
    let share = budget.shared_by(holders);
    let plan = plan.transform_up(|step| {
        let ours = if let Some(sort) = step.downcast_ref::<SortExec>() {
            sort::replace(sort, &share)
        } else if let Some(aggregate) = step.downcast_ref::<AggregateExec>() {
            group::replace(aggregate, &share)?
        } else if let Some(join) = step.downcast_ref::<HashJoinExec>() {
            join::replace(join, &share, warnings)?
        } else if let Some(window) = step.downcast_ref::<WindowAggExec>() {
            window::replace(window, &share)?
        } else {
            None
        };
        Ok(ours.map_or(Transformed::no(step), Transformed::yes))
    });
    // The steps that are left cannot spill in an order that stays the same, so they do not spill at all.
    execute_stream(plan.data()?, budget.in_memory(budget.memory_limit)?)
}

/// Takes from a new plan all that is there for running side by side: the inputs of a `UNION` follow one another,
/// and a grouping is one step and not two.
#[derive(Debug)]
pub(super) struct OnePartition;

impl PhysicalOptimizerRule for OnePartition {
    fn name(&self) -> &str {
        "one_partition"
    }

    fn schema_check(&self) -> bool {
        true
    }

    fn optimize(&self, plan: Plan, _: &ConfigOptions) -> Result<Plan> {
        plan.transform_up(|step| {
            if step.is::<UnionExec>() {
                return Ok(Transformed::yes(one_after_another(step)));
            }
            let Some(last) = step.downcast_ref::<AggregateExec>() else {
                return Ok(Transformed::no(step));
            };
            let first = last.input().downcast_ref::<AggregateExec>();
            match first.filter(|first| *first.mode() == AggregateMode::Partial) {
                Some(first) => Ok(Transformed::yes(Arc::new(AggregateExec::try_new(
                    AggregateMode::Single,
                    first.group_expr().clone(),
                    first.aggr_expr().to_vec(),
                    first.filter_expr().to_vec(),
                    first.input().clone(),
                    first.input_schema(),
                )?))),
                None => Ok(Transformed::no(step)),
            }
        })
        .data()
    }
}

fn one_after_another(union: Plan) -> Plan {
    operator(
        "OneAfterAnother",
        leaf_properties(union.schema()),
        vec![union],
        |inputs, context| {
            let union = inputs[0].clone();
            let partitions = stream::iter(0..union.output_partitioning().partition_count());
            Ok(partitions
                .map(move |partition| union.execute(partition, context.clone()))
                .try_flatten()
                .boxed())
        },
    )
}
