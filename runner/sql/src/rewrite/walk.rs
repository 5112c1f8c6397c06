//! Applying a rewrite to the steps of a plan or to their expressions, and rebuilding a step.
//!
//! DataFusion's walks are generic and long. Each is called from a `_dyn` function here, so that it
//! is compiled once and not for every rewrite.

use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode, TreeNodeRecursion};
use datafusion::common::{Column, DFSchema};
use datafusion::error::Result;
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::utils::merge_schema;
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder};

/// Applies `rewrite` to every step, those of subqueries too, inputs first.
pub(super) fn rewrite_steps(
    plan: LogicalPlan,
    mut rewrite: impl FnMut(LogicalPlan) -> Result<LogicalPlan>,
) -> Result<LogicalPlan> {
    rewrite_steps_dyn(plan, &mut rewrite)
}

fn rewrite_steps_dyn(
    plan: LogicalPlan,
    rewrite: &mut dyn FnMut(LogicalPlan) -> Result<LogicalPlan>,
) -> Result<LogicalPlan> {
    let rewritten = plan.transform_up_with_subqueries(|step| {
        // A step keeps its own copy of its columns, which a rewrite here or below may outdate.
        let step = rewrite(step)?.recompute_schema()?;
        Ok(Transformed::yes(step))
    });
    rewritten.data()
}

/// Applies `rewrite` to every part of every expression, operands first.
pub(super) fn rewrite_expressions(
    plan: LogicalPlan,
    rewrite: impl Fn(Expr, &DFSchema) -> Result<Expr>,
) -> Result<LogicalPlan> {
    rewrite_steps(plan, |step| each_part(step, &rewrite))
}

/// Like [`rewrite_expressions`], for one step.
pub(super) fn each_part(
    step: LogicalPlan,
    mut rewrite: impl FnMut(Expr, &DFSchema) -> Result<Expr>,
) -> Result<LogicalPlan> {
    each_expression(step, |expression, schema| {
        rewrite_parts(expression, |part| rewrite(part, schema))
    })
}

/// Applies `rewrite` to each whole expression of a step, with the columns that it sees. The step's
/// columns keep their names, which later steps know them by.
pub(super) fn each_expression(
    step: LogicalPlan,
    mut rewrite: impl FnMut(Expr, &DFSchema) -> Result<Expr>,
) -> Result<LogicalPlan> {
    each_expression_dyn(step, &mut rewrite)
}

fn each_expression_dyn(
    step: LogicalPlan,
    rewrite: &mut dyn FnMut(Expr, &DFSchema) -> Result<Expr>,
) -> Result<LogicalPlan> {
    let schema = merge_schema(&step.inputs());
    let names = NamePreserver::new(&step);
    let mut rewrite_named = |expression: Expr| {
        let name = names.save(&expression);
        let rewritten = rewrite(expression, &schema)?;
        Ok(Transformed::yes(name.restore(rewritten)))
    };

    let rewritten = step.map_expressions(|expression| match expression {
        // Each key of a grouping set is a column of its own.
        Expr::GroupingSet(_) => expression.map_children(&mut rewrite_named),
        _ => rewrite_named(expression),
    });
    rewritten.data()
}

/// Applies `rewrite` to every part of one expression, operands first.
pub(super) fn rewrite_parts(
    expression: Expr,
    mut rewrite: impl FnMut(Expr) -> Result<Expr>,
) -> Result<Expr> {
    rewrite_parts_dyn(expression, &mut rewrite)
}

fn rewrite_parts_dyn(
    expression: Expr,
    rewrite: &mut dyn FnMut(Expr) -> Result<Expr>,
) -> Result<Expr> {
    let rewritten = expression.transform_up(|part| rewrite(part).map(Transformed::yes));
    rewritten.data()
}

/// Puts a column in the place of each outermost part for which `is_wanted` holds. `name_of` takes
/// the part, and gives the column's name.
pub(super) fn replace_with_columns(
    expression: Expr,
    is_wanted: impl Fn(&Expr) -> bool,
    mut name_of: impl FnMut(Expr) -> String,
) -> Result<Expr> {
    let replaced = expression.transform_down(|part| {
        if !is_wanted(&part) {
            return Ok(Transformed::no(part));
        }
        let column = column_named(name_of(part));
        Ok(Transformed::new(column, true, TreeNodeRecursion::Jump))
    });
    replaced.data()
}

/// A column of no table, whose name is taken as it is. DataFusion's `col` would parse it.
pub(super) fn column_named(name: impl Into<String>) -> Expr {
    Expr::Column(Column::from_name(name))
}

/// A projection of all of a step's columns, and then of some more.
pub(super) fn add_columns(
    step: LogicalPlan,
    more: impl IntoIterator<Item = Expr>,
) -> Result<LogicalPlan> {
    let existing = step.schema().columns().into_iter().map(Expr::Column);
    let columns = existing.chain(more);
    LogicalPlanBuilder::from(step).project(columns)?.build()
}

/// A projection of only these of a step's columns.
pub(super) fn keep_columns(step: LogicalPlan, columns: Vec<Column>) -> Result<LogicalPlan> {
    let columns = columns.into_iter().map(Expr::Column);
    LogicalPlanBuilder::from(step).project(columns)?.build()
}

/// A step that has one input, with another in its place.
pub(super) fn with_input(step: LogicalPlan, input: &LogicalPlan) -> Result<LogicalPlan> {
    let replaced = step.map_children(|_| Ok(Transformed::yes(input.clone())))?;
    replaced.data.recompute_schema()
}
