//! Walking one `SELECT` without entering its subqueries, whose names are their own.

use datafusion::sql::sqlparser::ast::{Expr, OrderBy, Query, Select, SetExpr, VisitMut};
use taxiway_sdk::Result;

use super::walk::{Visitor, walk};

/// The selects that make up a query. A lone one comes with the query's `ORDER BY`, which sees its
/// names.
pub(super) fn selects(query: &mut Query) -> Vec<(&mut Select, Option<&mut OrderBy>)> {
    let mut order_by = query.order_by.as_mut();
    let mut found = Vec::new();
    let mut unvisited = vec![&mut *query.body];
    while let Some(body) = unvisited.pop() {
        match body {
            SetExpr::Select(select) => found.push((&mut **select, order_by.take())),
            SetExpr::SetOperation { left, right, .. } => {
                order_by = None;
                unvisited.extend([&mut **left, &mut **right]);
            }
            _ => {}
        }
    }
    found
}

/// Applies `change` to each expression of a clause, operands first, but not to those of its
/// subqueries.
pub(super) fn each_own_expression(
    clause: &mut impl VisitMut,
    change: impl FnMut(&mut Expr) -> Result<()>,
) -> Result<()> {
    walk(clause, &mut OwnExpressions { change, depth: 0 })
}

struct OwnExpressions<F> {
    change: F,
    /// How many subqueries are open around the node in hand.
    depth: usize,
}

impl<F: FnMut(&mut Expr) -> Result<()>> Visitor for OwnExpressions<F> {
    fn enter_query(&mut self, _: &mut Query) -> Result<()> {
        self.depth += 1;
        Ok(())
    }

    fn leave_query(&mut self, _: &mut Query) -> Result<()> {
        self.depth -= 1;
        Ok(())
    }

    fn leave_expression(&mut self, expression: &mut Expr) -> Result<()> {
        if self.depth > 0 {
            return Ok(());
        }
        (self.change)(expression)
    }
}
