//! The columns that DataFusion adds for a sort or a join, in a fixed order.
//!
//! It adds them in the order of a hash set. The result is the same in any order, but the tasks of a
//! query must all come to one plan.

use std::sync::Arc;

use datafusion::error::Result;
use datafusion::logical_expr::{
    Expr, Join, LogicalPlan, Projection, wrap_projection_for_join_if_necessary,
};
use indexmap::IndexMap;

use super::walk::{keep_columns, with_input};

/// Orders by name the columns that only an `ORDER BY` reads.
pub(super) fn for_sort(step: LogicalPlan) -> Result<LogicalPlan> {
    let LogicalPlan::Projection(result) = &step else {
        return Ok(step);
    };
    let LogicalPlan::Sort(sort) = &*result.input else {
        return Ok(step);
    };
    let LogicalPlan::Projection(widened) = &*sort.input else {
        return Ok(step);
    };
    if widened.expr.len() <= result.expr.len() + 1 {
        return Ok(step);
    }

    // The steps after it find their columns by name.
    let mut columns = widened.expr.clone();
    columns[result.expr.len()..].sort_by_cached_key(Expr::to_string);
    let widened = Projection::try_new(columns, Arc::clone(&widened.input))?;

    let sort = LogicalPlan::Sort(sort.clone());
    let sort = with_input(sort, &LogicalPlan::Projection(widened))?;
    with_input(step, &sort)
}

/// Adds a join's computed keys to its inputs, if it has several.
pub(super) fn for_join(step: LogicalPlan) -> Result<LogicalPlan> {
    let LogicalPlan::Join(join) = &step else {
        return Ok(step);
    };
    let is_computed = |key: &Expr| key.try_as_col().is_none();
    let pairs = join.on.iter();
    let computed = pairs.filter(|(left, right)| is_computed(left) || is_computed(right));
    if computed.count() < 2 {
        return Ok(step);
    }

    // Where the names of the new columns clash, the physical planner has its own remedy.
    Ok(with_keys_as_columns(join).unwrap_or(step))
}

fn with_keys_as_columns(join: &Join) -> Result<LogicalPlan> {
    let (left, left_keys) = with_keys(&join.left, join.on.iter().map(|pair| &pair.0))?;
    let (right, right_keys) = with_keys(&join.right, join.on.iter().map(|pair| &pair.1))?;
    let by_columns = LogicalPlan::Join(Join {
        left: Arc::new(left),
        right: Arc::new(right),
        on: left_keys.into_iter().zip(right_keys).collect(),
        ..join.clone()
    });
    keep_columns(by_columns.recompute_schema()?, join.schema.columns())
}

/// The input with a column for each key, and those columns.
fn with_keys<'a>(
    input: &LogicalPlan,
    keys: impl Iterator<Item = &'a Expr>,
) -> Result<(LogicalPlan, Vec<Expr>)> {
    let mut input = input.clone();
    let mut added = IndexMap::new();
    let mut columns = Vec::new();
    for key in keys {
        if !added.contains_key(key) {
            // Given one key at a time, DataFusion has no order to choose.
            let one_key = std::slice::from_ref(key);
            let (widened, mut column, _) = wrap_projection_for_join_if_necessary(one_key, input)?;
            input = widened;
            added.insert(key, Expr::Column(column.remove(0)));
        }
        columns.push(added[key].clone());
    }
    Ok((input, columns))
}
