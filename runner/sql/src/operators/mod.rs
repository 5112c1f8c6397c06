//! The steps that hold rows: sorts, groupings, joins and windows.
//!
//! These keep within the budget, and make sure that it decides only where rows wait, in memory or
//! on disk, and never their order, their batches or a rounding. Mostly they number the rows, work
//! on as many at a time as fit, and sort the result by those numbers.
//!
//! `sort`, `group`, `join` and `window` each have a `replace`, which gives our step for one of
//! DataFusion's, or `None` to leave that as it is. The other modules are their building blocks.

mod batches;
mod blanks;
mod buckets;
mod budget;
mod group;
mod group_table;
mod join;
mod node;
mod one_partition;
mod sort;
mod spool;
mod window;

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::error::Result;
use datafusion::execution::SendableRecordBatchStream;
use datafusion::physical_plan::aggregates::AggregateExec;
use datafusion::physical_plan::joins::HashJoinExec;
use datafusion::physical_plan::sorts::sort::SortExec;
use datafusion::physical_plan::windows::{BoundedWindowAggExec, WindowAggExec};
use datafusion::physical_plan::{InputOrderMode, execute_stream};

pub(crate) use self::batches::{
    ROW_NUMBER, batch_of, by_column, bytes_of, column, evaluate_all, numbered_from, slices,
    with_number,
};
pub(crate) use self::budget::{Budget, batch_rows};
pub(crate) use self::join::{number_positions, result_columns};
pub(crate) use self::node::{Plan, feed, leaf_properties, limited, operator, properties};
pub(crate) use self::one_partition::{OnePartition, in_turn};
pub(crate) use self::sort::key_columns;
pub(crate) use self::spool::without_unused_text;
use crate::warnings::Warnings;

/// Runs a plan, with our operators in place of DataFusion's.
pub(crate) fn execute(
    plan: Plan,
    budget: Budget,
    warnings: &Warnings,
) -> Result<SendableRecordBatchStream> {
    let share = budget.shared_by(count_steps_that_hold_rows(&plan));
    let replaced = plan.transform_up(|step| match replacement(&step, &share, warnings)? {
        Some(ours) => Ok(Transformed::yes(ours)),
        None => Ok(Transformed::no(step)),
    })?;

    // The steps that are left cannot spill in an order that stays the same, so they do not spill
    // at all.
    let context = budget.in_memory(budget.memory_limit)?;
    execute_stream(replaced.data, context)
}

/// How many may hold rows at one time.
fn count_steps_that_hold_rows(step: &Plan) -> usize {
    let of_inputs = step.children().into_iter().map(count_steps_that_hold_rows);
    if step.name() == one_partition::IN_TURN {
        return of_inputs.max().unwrap_or(0);
    }
    let holds_rows = step.is::<SortExec>()
        || step.is::<AggregateExec>()
        || step.is::<HashJoinExec>()
        || step.is::<WindowAggExec>();
    usize::from(holds_rows) + of_inputs.sum::<usize>()
}

fn replacement(step: &Plan, budget: &Budget, warnings: &Warnings) -> Result<Option<Plan>> {
    if let Some(sort) = step.downcast_ref::<SortExec>() {
        Ok(sort::replace(sort, budget))
    } else if let Some(aggregate) = step.downcast_ref::<AggregateExec>() {
        group::replace(aggregate, budget)
    } else if let Some(join) = step.downcast_ref::<HashJoinExec>() {
        join::replace(join, budget, warnings)
    } else if let Some(window) = step.downcast_ref::<WindowAggExec>() {
        window::replace(step, window.window_expr(), budget)
    } else if let Some(window) = step.downcast_ref::<BoundedWindowAggExec>()
        && window.input_order_mode == InputOrderMode::Sorted
    {
        window::replace(step, window.window_expr(), budget)
    } else {
        Ok(None)
    }
}
