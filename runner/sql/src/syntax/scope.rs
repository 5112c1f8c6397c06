//! Walking one `SELECT` without entering its subqueries, whose names are their own.

use std::ops::ControlFlow;

use datafusion::sql::sqlparser::ast::{
    Expr, OrderBy, Query, Select, SetExpr, VisitMut, VisitorMut,
};
use taxiway_sdk::{Error, Result};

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
    let mut visitor = OwnExpressions { change, depth: 0 };
    into_result(clause.visit(&mut visitor))
}

struct OwnExpressions<F> {
    change: F,
    /// How many subqueries are open around the node in hand.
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
        into_flow((self.change)(expression))
    }
}

/// A result as a visitor gives it.
pub(super) fn into_flow(result: Result<()>) -> ControlFlow<Error> {
    match result {
        Ok(()) => ControlFlow::Continue(()),
        Err(error) => ControlFlow::Break(error),
    }
}

/// What a visitor gave, as a result.
pub(super) fn into_result(flow: ControlFlow<Error>) -> Result<()> {
    match flow {
        ControlFlow::Continue(()) => Ok(()),
        ControlFlow::Break(error) => Err(error),
    }
}
