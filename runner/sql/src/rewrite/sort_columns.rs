//! The columns that only an `ORDER BY` reads, in a fixed order.
//!
//! DataFusion adds them to the projection before the sort in the order of a hash set. The result is
//! the same in any order, but the tasks of a query must all come to one plan.

use std::sync::Arc;

use datafusion::error::Result;
use datafusion::logical_expr::{Expr, LogicalPlan, Projection};

use super::walk::with_input;

pub(super) fn in_order_of_names(step: LogicalPlan) -> Result<LogicalPlan> {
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
