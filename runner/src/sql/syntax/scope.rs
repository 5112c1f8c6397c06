//! Walking one `SELECT` without entering its subqueries, whose names are their own.

use std::ops::ControlFlow;

use datafusion::sql::sqlparser::ast::{
    Expr, OrderBy, Query, Select, SetExpr, VisitMut, VisitorMut,
};
use taxiway_sdk::{Error, Result};

/// The selects that make up a query. A lone one comes with the query's `ORDER BY`, which sees its names.
pub(super) fn selects(query: &mut Query) -> Vec<(&mut Select, Option<&mut OrderBy>)> {
    let mut order_by = query.order_by.as_mut();
    let mut found = Vec::new();
    let mut waiting = vec![&mut *query.body];
    while let Some(body) = waiting.pop() {
        match body {
            SetExpr::Select(select) => found.push((&mut **select, order_by.take())),
            SetExpr::SetOperation { left, right, .. } => {
                order_by = None;
                waiting.extend([&mut **left, &mut **right]);
            }
            _ => {}
        }
    }
    found
}

/// Applies `change` to each expression of a clause, operands first, but not to those of its subqueries.
pub(super) fn each_own_expression(
    clause: &mut impl VisitMut,
    change: impl FnMut(&mut Expr) -> Result<()>,
) -> Result<()> {
    result(clause.visit(&mut OwnExpressions { change, depth: 0 }))
}

struct OwnExpressions<F> {
    change: F,
    depth: usize,
}

impl<F: FnMut(&mut Expr) -> Result<()>> VisitorMut for OwnExpressions<F> {
    type Break = Error;

    fn pre_visit_query(&mut self, _: &mut Query) -> ControlFlow<Error> {
        self.depth += 1;
        ControlFlow::Continue(())
    }

    fn post_visit_query(&mut self, _: &mut Query) -> ControlFlow<Error> {
        self.depth -= 1;
        ControlFlow::Continue(())
    }

    fn post_visit_expr(&mut self, expression: &mut Expr) -> ControlFlow<Error> {
        if self.depth > 0 {
            return ControlFlow::Continue(());
        }
        flow((self.change)(expression))
    }
}

/// A result as a visitor gives it.
pub(super) fn flow(result: Result<()>) -> ControlFlow<Error> {
    result.map_or_else(ControlFlow::Break, ControlFlow::Continue)
}

/// And back.
pub(super) fn result(flow: ControlFlow<Error>) -> Result<()> {
    flow.break_value().map_or(Ok(()), Err)
}
