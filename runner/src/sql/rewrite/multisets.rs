//! `INTERSECT ALL` and `EXCEPT ALL`, which count copies of a row.
//!
//! DataFusion plans them as semi and anti joins, which keep or drop all copies at once. Numbering each row's
//! copies on both sides, and matching the numbers too, makes those joins right.

use std::sync::Arc;

use datafusion::common::{Column, JoinType, NullEquality};
use datafusion::error::Result;
use datafusion::functions_window::row_number::row_number;
use datafusion::logical_expr::{Expr, ExprFunctionExt, LogicalPlan, LogicalPlanBuilder};

pub(super) fn count_copies(step: LogicalPlan) -> Result<LogicalPlan> {
    let LogicalPlan::Join(mut join) = step else {
        return Ok(step);
    };
    // Until the optimiser has run, only set operations have joins in which null equals null.
    let is_set_operation = join.null_equality == NullEquality::NullEqualsNull
        && matches!(join.join_type, JoinType::LeftSemi | JoinType::LeftAnti);
    if !is_set_operation || matches!(*join.left, LogicalPlan::Distinct(_)) {
        return Ok(LogicalPlan::Join(join));
    }
    let columns = join.schema.columns();
    let (left_keys, right_keys) = join.on.iter().cloned().unzip();
    let (left_copy, right_copy);
    (join.left, left_copy) = numbered(join.left, left_keys, "#left copy")?;
    (join.right, right_copy) = numbered(join.right, right_keys, "#right copy")?;
    join.on.push((left_copy, right_copy));
    let joined = LogicalPlan::Join(join).recompute_schema()?;
    LogicalPlanBuilder::from(joined)
        .project(columns.into_iter().map(Expr::Column))?
        .build()
}

fn numbered(
    side: Arc<LogicalPlan>,
    keys: Vec<Expr>,
    name: &str,
) -> Result<(Arc<LogicalPlan>, Expr)> {
    let number = row_number().partition_by(keys).build()?.alias(name);
    let side = LogicalPlanBuilder::from(side).window([number])?.build()?;
    Ok((Arc::new(side), Expr::Column(Column::from_name(name))))
}
