//! Walking the parser's tree.
//!
//! sqlparser's walk is generic, so the compiler makes a copy of it, for every kind of SQL
//! statement, for each type of visitor. All our visitors go through one type, and share one copy.

use std::ops::ControlFlow;

use datafusion::sql::sqlparser::ast::{Expr, Query, Select, TableFactor, VisitMut, VisitorMut};
use taxiway_sdk::{Error, Result};

/// What to do at each kind of node. An error ends the walk.
pub(super) trait Visitor {
    fn enter_query(&mut self, _: &mut Query) -> Result<()> {
        Ok(())
    }

    fn leave_query(&mut self, _: &mut Query) -> Result<()> {
        Ok(())
    }

    fn enter_select(&mut self, _: &mut Select) -> Result<()> {
        Ok(())
    }

    fn enter_table(&mut self, _: &mut TableFactor) -> Result<()> {
        Ok(())
    }

    /// Its operands have been visited.
    fn leave_expression(&mut self, _: &mut Expr) -> Result<()> {
        Ok(())
    }
}

pub(super) fn walk(node: &mut impl VisitMut, visitor: &mut dyn Visitor) -> Result<()> {
    match node.visit(&mut AnyVisitor(visitor)) {
        ControlFlow::Continue(()) => Ok(()),
        ControlFlow::Break(error) => Err(error),
    }
}

/// Applies `change` to each expression, operands first, also in subqueries.
pub(super) fn each_expression(node: &mut impl VisitMut, change: impl FnMut(&mut Expr)) {
    walk(node, &mut AllExpressions(change)).expect("this visitor gives no error");
}

struct AllExpressions<F>(F);

impl<F: FnMut(&mut Expr)> Visitor for AllExpressions<F> {
    fn leave_expression(&mut self, expression: &mut Expr) -> Result<()> {
        (self.0)(expression);
        Ok(())
    }
}

struct AnyVisitor<'a>(&'a mut dyn Visitor);

impl VisitorMut for AnyVisitor<'_> {
    type Break = Error;

    fn pre_visit_query(&mut self, query: &mut Query) -> ControlFlow<Error> {
        into_flow(self.0.enter_query(query))
    }

    fn post_visit_query(&mut self, query: &mut Query) -> ControlFlow<Error> {
        into_flow(self.0.leave_query(query))
    }

    fn pre_visit_select(&mut self, select: &mut Select) -> ControlFlow<Error> {
        into_flow(self.0.enter_select(select))
    }

    fn pre_visit_table_factor(&mut self, table: &mut TableFactor) -> ControlFlow<Error> {
        into_flow(self.0.enter_table(table))
    }

    fn post_visit_expr(&mut self, expression: &mut Expr) -> ControlFlow<Error> {
        into_flow(self.0.leave_expression(expression))
    }
}

fn into_flow(result: Result<()>) -> ControlFlow<Error> {
    match result {
        Ok(()) => ControlFlow::Continue(()),
        Err(error) => ControlFlow::Break(error),
    }
}
