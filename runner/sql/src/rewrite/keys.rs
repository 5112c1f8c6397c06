//! The keys of windows and of ordered aggregates, as columns.
//!
//! To see that a sort gives the order that a window needs, DataFusion works out the range of each
//! key. That fails for a function with a limited domain, such as `ln`, and the query is refused.
//! For a column it cannot fail.

use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::error::Result;
use datafusion::logical_expr::{Expr, LogicalPlan};
use indexmap::IndexSet;

use super::walk::{add_columns, column_named, keep_columns, with_input};

/// Has a projection before the step compute its keys, and one after it drop them.
pub(super) fn as_columns(step: LogicalPlan) -> Result<LogicalPlan> {
    if !matches!(step, LogicalPlan::Window(_) | LogicalPlan::Aggregate(_)) {
        return Ok(step);
    }
    let result_columns = step.schema().columns();

    let mut computed_keys = IndexSet::new();
    let mut replace_keys = |mut call: Expr| {
        for key in keys_of(&mut call) {
            if key.try_as_col().is_none() && key.any_column_refs() {
                let (index, _) = computed_keys.insert_full(key.clone());
                *key = column_named(key_name(index));
            }
        }
        Ok(Transformed::yes(call))
    };
    let step = step
        .map_expressions(|expression| expression.transform_down(&mut replace_keys))
        .data()?;
    if computed_keys.is_empty() {
        return Ok(step);
    }

    let indexed_keys = computed_keys.into_iter().enumerate();
    let key_columns = indexed_keys.map(|(index, key)| key.alias(key_name(index)));
    let input = add_columns(step.inputs()[0].clone(), key_columns)?;
    keep_columns(with_input(step, &input)?, result_columns)
}

fn key_name(index: usize) -> String {
    format!("#key {index}")
}

fn keys_of(call: &mut Expr) -> Vec<&mut Expr> {
    match call {
        // `string_agg(DISTINCT x ORDER BY x)` must keep its key as its argument is.
        Expr::AggregateFunction(call) if !call.params.distinct => {
            let order = call.params.order_by.iter_mut().map(|sort| &mut sort.expr);
            order.collect()
        }
        Expr::WindowFunction(call) => {
            let order = call.params.order_by.iter_mut().map(|sort| &mut sort.expr);
            order.chain(&mut call.params.partition_by).collect()
        }
        _ => Vec::new(),
    }
}
