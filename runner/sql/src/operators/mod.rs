//! The steps that hold rows: sorts, groupings, joins and windows over whole partitions.
//!
//! DataFusion does their work. These keep it within the budget, and make sure that the budget
//! decides only where rows wait, in memory or on disk, and never their order, their batches or a
//! rounding. Mostly they number the rows, work on as many at a time as fit, and sort the result by
//! those numbers.
//!
//! `sort`, `group`, `join` and `window` each have a `replace`, which gives our step for one of
//! DataFusion's, or `None` to leave that as it is. The other modules are their building blocks.

mod batches;
mod blanks;
mod buckets;
mod budget;
mod group;
mod join;
mod node;
mod one_partition;
mod sort;
mod spool;
mod window;

use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::error::Result;
use datafusion::execution::SendableRecordBatchStream;
use datafusion::physical_plan::aggregates::AggregateExec;
use datafusion::physical_plan::execute_stream;
use datafusion::physical_plan::joins::HashJoinExec;
use datafusion::physical_plan::sorts::sort::SortExec;
use datafusion::physical_plan::windows::WindowAggExec;

pub(crate) use self::batches::slices;
pub(crate) use self::budget::{Budget, batch_rows};
use self::node::Plan;
pub(crate) use self::node::leaf_properties;
pub(crate) use self::one_partition::OnePartition;
use crate::warnings::Warnings;

/// Runs a plan, with our operators in place of DataFusion's.
pub(crate) fn execute(
    plan: Plan,
    budget: Budget,
    warnings: &Warnings,
) -> Result<SendableRecordBatchStream> {
    let share = budget.shared_by(count_steps_that_hold_rows(&plan)?);
    let replaced = plan.transform_up(|step| match replacement(&step, &share, warnings)? {
        Some(ours) => Ok(Transformed::yes(ours)),
        None => Ok(Transformed::no(step)),
    })?;

    // The steps that are left cannot spill in an order that stays the same, so they do not spill
    // at all.
    let context = budget.in_memory(budget.memory_limit)?;
    execute_stream(replaced.data, context)
}

fn count_steps_that_hold_rows(plan: &Plan) -> Result<usize> {
    let mut count = 0;
    plan.apply(|step| {
        let holds_rows = step.is::<SortExec>()
            || step.is::<AggregateExec>()
            || step.is::<HashJoinExec>()
            || step.is::<WindowAggExec>();
        count += usize::from(holds_rows);
        Ok(TreeNodeRecursion::Continue)
    })?;
    Ok(count)
}

fn replacement(step: &Plan, budget: &Budget, warnings: &Warnings) -> Result<Option<Plan>> {
    if let Some(sort) = step.downcast_ref::<SortExec>() {
        Ok(sort::replace(sort, budget))
    } else if let Some(aggregate) = step.downcast_ref::<AggregateExec>() {
        group::replace(aggregate, budget)
    } else if let Some(join) = step.downcast_ref::<HashJoinExec>() {
        join::replace(join, budget, warnings)
    } else if let Some(window) = step.downcast_ref::<WindowAggExec>() {
        window::replace(window, budget)
    } else {
        Ok(None)
    }
}
