//! From the plan that was written to the one that runs. Each module mends one kind of wrong answer.
//!
//! The rewrites that may change which steps the plan has come before DataFusion's optimiser. The others
//! come after it, so that it pushes filters down and orders joins by what the user wrote.

mod aggregates;
mod checked;
mod constants;
mod floats;
mod guards;
mod intervals;
mod keys;
mod multisets;
mod subqueries;
mod times;

use std::sync::Arc;

use datafusion::common::DFSchema;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::error::Result;
use datafusion::execution::SessionState;
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::utils::merge_schema;
use datafusion::logical_expr::{Expr, LogicalPlan};
use datafusion::optimizer::common_subexpr_eliminate::CommonSubexprEliminate;
use datafusion::optimizer::eliminate_group_by_constant::EliminateGroupByConstant;
use datafusion::optimizer::optimize_projections::OptimizeProjections;
use datafusion::optimizer::{Optimizer, OptimizerRule};

pub(super) use self::floats::with_one_nan;
pub(super) use self::intervals::DateAsMidnight;
use super::warnings::Warnings;

type Rule = Arc<dyn OptimizerRule + Send + Sync>;

/// DataFusion's rules, with ours in place of its simplifier. Common subexpressions wait until guards are in place.
pub(super) fn optimiser_rules() -> Vec<Rule> {
    let mut rules = Optimizer::new().rules;
    rules.retain(|rule| rule.name() != CommonSubexprEliminate::new().name());
    // This one fails on `GROUP BY x, CAST(x AS TEXT)`.
    rules.retain(|rule| rule.name() != EliminateGroupByConstant::new().name());
    for rule in rules
        .iter_mut()
        .filter(|rule| rule.name() == "simplify_expressions")
    {
        *rule = Arc::new(constants::FoldConstants);
    }
    rules
}

/// The plan with its implicit casts, and so with the types of its result.
pub(super) fn typed(written: LogicalPlan, state: &SessionState) -> Result<LogicalPlan> {
    let plan = rewrite_expressions(written, intervals::give_range_a_unit)?;
    let plan = rewrite_expressions(plan, floats::compare_decimal)?;
    let mut plan = rewrite_expressions(plan, floats::compare_float32)?;
    for rule in &state.analyzer().rules {
        plan = rule.analyze(plan, state.config_options())?;
    }
    Ok(plan)
}

pub(super) fn optimised(
    typed: LogicalPlan,
    state: &SessionState,
    warnings: &Warnings,
) -> Result<LogicalPlan> {
    let plan = times::in_microseconds(typed)?;
    let plan = rewrite_expressions(plan, times::local_clock)?;
    let plan = rewrite_expressions(plan, intervals::mend)?;
    let plan = rewrite_expressions(plan, checked::arithmetic)?;
    let plan = subqueries::as_joins(plan, state)?;
    let plan = rewrite_steps(plan, multisets::count_copies)?;

    let plan = state.optimize(&plan)?;

    let plan = rewrite_expressions(plan, |expression, schema| {
        floats::watch_comparison(expression, schema, warnings)
    })?;
    let plan = rewrite_expressions(plan, times::truncate_any_year)?;
    let plan = rewrite_expressions(plan, times::bin_or_fail)?;
    let plan = rewrite_steps(plan, aggregates::mend)?;
    let plan = floats::with_one_nan_and_zero(plan)?;
    let plan = rewrite_steps(plan, keys::as_columns)?;
    let plan = rewrite_steps(plan, |step| guards::protect(step, state))?;
    let last: Vec<Rule> = vec![
        Arc::new(CommonSubexprEliminate::new()),
        Arc::new(OptimizeProjections::new()),
    ];
    Optimizer::with_rules(last).optimize(plan, state, |_, _| {})
}

/// Applies `rewrite` to every step, those of subqueries too, inputs first.
fn rewrite_steps(
    plan: LogicalPlan,
    mut rewrite: impl FnMut(LogicalPlan) -> Result<LogicalPlan>,
) -> Result<LogicalPlan> {
    plan.transform_up_with_subqueries(|step| {
        rewrite(step)?.recompute_schema().map(Transformed::yes)
    })
    .data()
}

/// Applies `rewrite` to every part of every expression, operands first.
fn rewrite_expressions(
    plan: LogicalPlan,
    rewrite: impl Fn(Expr, &DFSchema) -> Result<Expr>,
) -> Result<LogicalPlan> {
    rewrite_steps(plan, |step| each_part(step, &rewrite))
}

/// Like [`rewrite_expressions`], for one step.
fn each_part(
    step: LogicalPlan,
    rewrite: impl Fn(Expr, &DFSchema) -> Result<Expr>,
) -> Result<LogicalPlan> {
    each_expression(step, |expression, schema| {
        expression
            .transform_up(|part| rewrite(part, schema).map(Transformed::yes))
            .data()
    })
}

/// Applies `rewrite` to each whole expression of a step, with the columns that it sees. The step's columns keep
/// their names, which later steps know them by.
fn each_expression(
    step: LogicalPlan,
    mut rewrite: impl FnMut(Expr, &DFSchema) -> Result<Expr>,
) -> Result<LogicalPlan> {
    let (schema, names) = (merge_schema(&step.inputs()), NamePreserver::new(&step));
    let mut rewrite_named = |expression: Expr| {
        let name = names.save(&expression);
        Ok(Transformed::yes(
            name.restore(rewrite(expression, &schema)?),
        ))
    };
    step.map_expressions(|expression| match expression {
        Expr::GroupingSet(_) => expression.map_children(&mut rewrite_named),
        _ => rewrite_named(expression),
    })
    .data()
}
