//! `INTERSECT ALL` and `EXCEPT ALL`, which count copies of a row.
//!
//! DataFusion plans them as semi and anti joins, which keep or drop all copies at once. Numbering
//! each row's copies on both sides, and matching the numbers too, makes those joins right.

use std::sync::Arc;

use datafusion::common::{JoinType, NullEquality};
use datafusion::error::Result;
use datafusion::functions_window::row_number::row_number;
use datafusion::logical_expr::{Expr, ExprFunctionExt, LogicalPlan, LogicalPlanBuilder};

use super::walk::{column_named, keep_columns};

const LEFT_COPY: &str = "#left copy";
const RIGHT_COPY: &str = "#right copy";

pub(super) fn count_copies(step: LogicalPlan) -> Result<LogicalPlan> {
    let LogicalPlan::Join(mut join) = step else {
        return Ok(step);
    };

    // Until the optimiser has run, only set operations have joins in which null equals null.
    let is_set_operation = join.null_equality == NullEquality::NullEqualsNull
        && matches!(join.join_type, JoinType::LeftSemi | JoinType::LeftAnti);
    // Without ALL, the left side is made distinct first.
    let has_copies = !matches!(*join.left, LogicalPlan::Distinct(_));
    if !(is_set_operation && has_copies) {
        return Ok(LogicalPlan::Join(join));
    }

    let result_columns = join.schema.columns();
    let (left_keys, right_keys) = join.on.iter().cloned().unzip();
    join.left = number_copies(join.left, left_keys, LEFT_COPY)?;
    join.right = number_copies(join.right, right_keys, RIGHT_COPY)?;

    let copy_numbers = (column_named(LEFT_COPY), column_named(RIGHT_COPY));
    join.on.push(copy_numbers);
    let joined = LogicalPlan::Join(join).recompute_schema()?;
    keep_columns(joined, result_columns)
}

/// Adds a column of this name, which counts the rows that have the same keys.
fn number_copies(side: Arc<LogicalPlan>, keys: Vec<Expr>, name: &str) -> Result<Arc<LogicalPlan>> {
    let number = row_number().partition_by(keys).build()?.alias(name);
    let numbered = LogicalPlanBuilder::from(side).window([number])?.build()?;
    Ok(Arc::new(numbered))
}
