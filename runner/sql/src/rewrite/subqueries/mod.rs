//! `IN`, `EXISTS`, `ANY` and `ALL` with a subquery, wherever they stand.
//!
//! DataFusion runs them only in `WHERE`, and its `IN` is false where it should be null. That is
//! harmless for a condition that must be true, which is left to it. Every other one becomes a
//! column that is computed before the step that reads it, from joins that mark each row by whether
//! it has a match.
//!
//! This module finds the input that is to gain each such column, and `marks` computes it.

mod lateral;
mod marks;
mod refusals;
mod totals;

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Column, JoinType, not_impl_err, plan_err};
use datafusion::error::Result;
use datafusion::execution::SessionState;
use datafusion::logical_expr::expr::{InSubquery, SetQuantifier};
use datafusion::logical_expr::utils::{conjunction, split_conjunction_owned};
use datafusion::logical_expr::{Expr, Filter, Join, LogicalPlan, Operator, Projection, lit};

use self::marks::{MarkedInput, as_item};
pub(super) use self::refusals::optimise;
use self::totals::{correlated_total, is_correlated, total_as_value};
use super::walk::{each_part, keep_columns, rewrite_steps, with_input};

pub(super) fn as_joins(mut step: LogicalPlan, state: &SessionState) -> Result<LogicalPlan> {
    if let LogicalPlan::Join(join) = &step
        && let Some(plan) = lateral::total_as_columns(join)?
    {
        // Its condition may hold subqueries of its own.
        return rewrite_steps(plan, |step| as_joins(step, state));
    }
    if step.expressions().iter().any(has_correlated_value) {
        step = each_part(step, |part, _| total_as_value(part))?;
    }
    if !needs_rewrite(&step) {
        return Ok(step);
    }

    let step = each_part(step, |part, _| name_cast_item(quantifier_as_in(part)))?;

    match step {
        LogicalPlan::Filter(filter) => rewrite_filter(filter, state),
        LogicalPlan::Join(join) if join.join_type == JoinType::Inner => {
            rewrite_inner_join(join, state)
        }
        LogicalPlan::Join(join) => rewrite_outer_join(join, state),
        other => rewrite_step(other, state),
    }
}

fn needs_rewrite(step: &LogicalPlan) -> bool {
    // DataFusion runs a correlated subquery that gives one value only in a projection or a filter.
    let needs_values_as_columns = matches!(
        step,
        LogicalPlan::Aggregate(_) | LogicalPlan::Window(_) | LogicalPlan::Sort(_)
    );
    step.expressions().iter().any(|expression| {
        has_subquery_test(expression)
            || (needs_values_as_columns && has_correlated_value(expression))
    })
}

/// Whether it has `IN`, `EXISTS`, `ANY` or `ALL` with a subquery.
fn has_subquery_test(expression: &Expr) -> bool {
    let is_test = |part: &Expr| {
        matches!(
            part,
            Expr::InSubquery(_) | Expr::Exists(_) | Expr::SetComparison(_)
        )
    };
    expression.exists(|part| Ok(is_test(part))).unwrap_or(false)
}

fn has_correlated_value(expression: &Expr) -> bool {
    let is_one = |part: &Expr| match part {
        Expr::ScalarSubquery(value) => is_correlated(&value.subquery),
        _ => false,
    };
    expression.exists(|part| Ok(is_one(part))).unwrap_or(false)
}

/// `= ANY` is `IN`, and `<> ALL` is `NOT IN`.
fn quantifier_as_in(expression: Expr) -> Expr {
    let Expr::SetComparison(set) = expression else {
        return expression;
    };
    let negated = match (set.op, set.quantifier) {
        (Operator::Eq, SetQuantifier::Any) => false,
        (Operator::NotEq, SetQuantifier::All) => true,
        _ => return Expr::SetComparison(set),
    };
    Expr::InSubquery(InSubquery::new(set.expr, set.subquery, negated))
}

/// A cast is named as its column is, and would clash with it if the subquery is also correlated by
/// that column.
fn name_cast_item(mut expression: Expr) -> Result<Expr> {
    if let Expr::InSubquery(test) = &mut expression
        && let LogicalPlan::Projection(projection) = &*test.subquery.subquery
        && let [item] = projection.expr.as_slice()
        && let item @ Expr::Cast(_) = item.clone().unalias()
    {
        let named = Projection::try_new(vec![as_item(item)], projection.input.clone())?;
        test.subquery.subquery = Arc::new(LogicalPlan::Projection(named));
    }
    Ok(expression)
}

/// Makes two filters of one: DataFusion's conditions first, and then ours.
fn rewrite_filter(filter: Filter, state: &SessionState) -> Result<LogicalPlan> {
    let conditions = split_conjunction_owned(filter.predicate);
    let (theirs, ours): (Vec<_>, Vec<_>) = conditions.into_iter().partition(is_left_to_datafusion);

    let mut plan = Arc::unwrap_or_clone(filter.input);
    if let Some(condition) = conjunction(theirs) {
        plan = filtered(plan, condition)?;
    }
    if let Some(condition) = conjunction(ours) {
        plan = rewrite_step(filtered(plan, condition)?, state)?;
    }
    Ok(plan)
}

/// Whether DataFusion gets a condition right that must be true for a row to pass.
fn is_left_to_datafusion(condition: &Expr) -> bool {
    match condition {
        Expr::InSubquery(test) if !test.negated => {
            !has_subquery_test(&test.expr) && correlated_total(&test.subquery.subquery).is_none()
        }
        Expr::Exists(test) => correlated_total(&test.subquery.subquery).is_none(),
        other => !has_subquery_test(other),
    }
}

fn filtered(input: LogicalPlan, condition: Expr) -> Result<LogicalPlan> {
    Filter::try_new(condition, Arc::new(input)).map(LogicalPlan::Filter)
}

/// Rewrites a step that has one input.
fn rewrite_step(step: LogicalPlan, state: &SessionState) -> Result<LogicalPlan> {
    let [input] = step.inputs()[..] else {
        return not_impl_err!("IN or EXISTS with a subquery cannot stand here");
    };
    let mut input = MarkedInput::new(input.clone(), state);
    let result_columns = step.schema().columns();

    let step = each_part(step, |part, _| input.replace_subquery(part))?;
    let step = with_input(step, &input.plan)?;
    without_marks(step, result_columns)
}

/// A condition of an inner join can as well be a filter after it.
fn rewrite_inner_join(mut join: Join, state: &SessionState) -> Result<LogicalPlan> {
    let conditions = take_conditions(&mut join);
    let (after, within): (Vec<_>, Vec<_>) = conditions.into_iter().partition(has_subquery_test);
    join.filter = conjunction(within);

    let condition = conjunction(after).unwrap_or(lit(true));
    let filter = Filter::try_new(condition, Arc::new(LogicalPlan::Join(join)))?;
    rewrite_filter(filter, state)
}

/// In any other join, each subquery becomes a column of the side that it reads.
fn rewrite_outer_join(mut join: Join, state: &SessionState) -> Result<LogicalPlan> {
    let result_columns = join.schema.columns();
    let mut sides = [
        MarkedInput::new(LogicalPlan::clone(&join.left), state),
        MarkedInput::new(LogicalPlan::clone(&join.right), state),
    ];

    if let Some(condition) = conjunction(take_conditions(&mut join)) {
        let replaced = condition.transform_up(|part| replace_in_one_side(part, &mut sides))?;
        join.filter = Some(replaced.data);
    }

    [join.left, join.right] = sides.map(|side| Arc::new(side.plan));
    let step = LogicalPlan::Join(join).recompute_schema()?;
    without_marks(step, result_columns)
}

fn take_conditions(join: &mut Join) -> Vec<Expr> {
    match join.filter.take() {
        Some(filter) => split_conjunction_owned(filter),
        None => Vec::new(),
    }
}

fn replace_in_one_side(part: Expr, sides: &mut [MarkedInput]) -> Result<Transformed<Expr>> {
    let Some(columns) = columns_read_by_test(&part) else {
        return Ok(Transformed::no(part));
    };
    let Some(side) = sides.iter_mut().find(|side| side.has_columns(&columns)) else {
        return plan_err!(
            "a subquery in the ON of an outer join may read only one of its sides\nmove it to WHERE"
        );
    };
    side.replace_subquery(part).map(Transformed::yes)
}

/// The columns from outside its subquery that a test reads. `None` for anything but a test.
fn columns_read_by_test(expression: &Expr) -> Option<Vec<&Column>> {
    let (mut columns, subquery) = match expression {
        Expr::InSubquery(test) => (Vec::from_iter(test.expr.column_refs()), &test.subquery),
        Expr::SetComparison(test) => (Vec::from_iter(test.expr.column_refs()), &test.subquery),
        Expr::Exists(test) => (Vec::new(), &test.subquery),
        _ => return None,
    };
    for reference in &subquery.outer_ref_columns {
        if let Expr::OuterReferenceColumn(_, column) = reference {
            columns.push(column);
        }
    }
    Some(columns)
}

/// Drops the columns that were added for a step's subqueries.
fn without_marks(step: LogicalPlan, result_columns: Vec<Column>) -> Result<LogicalPlan> {
    if step.schema().fields().len() == result_columns.len() {
        return Ok(step);
    }
    keep_columns(step, result_columns)
}
