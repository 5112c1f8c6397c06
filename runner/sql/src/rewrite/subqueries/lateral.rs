//! Joins with a `LATERAL` subquery that is a [correlated total](super::totals).

use std::sync::Arc;

use datafusion::common::JoinType;
use datafusion::error::Result;
use datafusion::logical_expr::{Expr, Join, LogicalPlan, LogicalPlanBuilder, ident, lit, when};

use super::totals::correlated_total;
use crate::rewrite::walk::keep_columns;

/// The column that says whether the subquery has its row.
const HAS_ROW: &str = "__has_row";

/// The join as its left side with more columns, because the subquery has at most one row. `None`
/// for any other join, and where DataFusion gets it right.
pub(super) fn total_as_columns(join: &Join) -> Result<Option<LogicalPlan>> {
    let is_simple =
        join.on.is_empty() && matches!(join.join_type, JoinType::Inner | JoinType::Left);
    let total = correlated_total(&join.right);
    let Some(total) = total.filter(|total| is_simple && total.is_lateral() && !total.is_plain())
    else {
        return Ok(None);
    };
    let row = total.row()?;
    let left_columns = join.left.schema().columns().into_iter().map(Expr::Column);
    let right_columns = join.right.schema().columns();

    let mut items = Vec::from_iter(left_columns.clone());
    for (value, column) in row.columns.into_iter().zip(&right_columns) {
        let value = when(row.exists.clone(), value).end()?;
        items.push(value.alias_qualified(column.relation.clone(), &column.name));
    }
    items.push(row.exists.alias(HAS_ROW));
    let both = LogicalPlanBuilder::from(Arc::clone(&join.left)).project(items)?;

    let is_match = ident(HAS_ROW).and(join.filter.clone().unwrap_or(lit(true)));
    if join.join_type == JoinType::Inner {
        let matches = both.filter(is_match)?.build()?;
        return keep_columns(matches, join.schema.columns()).map(Some);
    }

    let mut items = Vec::from_iter(left_columns);
    for column in right_columns {
        let value = when(is_match.clone(), Expr::Column(column.clone())).end()?;
        items.push(value.alias_qualified(column.relation, column.name));
    }
    both.project(items)?.build().map(Some)
}
