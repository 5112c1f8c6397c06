//! From the plan that was written to the one that runs.
//!
//! Each module but `clocks` mends one kind of wrong answer, with the means that `walk` gives it.
//! [`typed`] and [`optimised`] fix the order in which they run.

mod added_columns;
mod aggregates;
mod checked;
mod clocks;
mod comparisons;
mod constants;
mod floats;
mod guards;
mod intervals;
mod keys;
mod multisets;
mod subqueries;
mod times;
mod walk;

use std::sync::Arc;

use datafusion::error::Result;
use datafusion::execution::SessionState;
use datafusion::logical_expr::LogicalPlan;
use datafusion::optimizer::common_subexpr_eliminate::CommonSubexprEliminate;
use datafusion::optimizer::eliminate_group_by_constant::EliminateGroupByConstant;
use datafusion::optimizer::optimize_projections::OptimizeProjections;
use datafusion::optimizer::{Optimizer, OptimizerRule};

pub(crate) use self::floats::with_one_nan;
pub(crate) use self::intervals::DateAsMidnight;
use self::walk::{rewrite_expressions, rewrite_steps};
use crate::warnings::Warnings;

type Rule = Arc<dyn OptimizerRule + Send + Sync>;

/// DataFusion's rules, with ours in place of its simplifier.
pub(crate) fn optimiser_rules() -> Vec<Rule> {
    let mut rules = Optimizer::new().rules;

    // Common subexpressions wait until guards are in place.
    rules.retain(|rule| rule.name() != CommonSubexprEliminate::new().name());
    // This one fails on `GROUP BY x, CAST(x AS TEXT)`.
    rules.retain(|rule| rule.name() != EliminateGroupByConstant::new().name());

    for rule in &mut rules {
        if rule.name() == "simplify_expressions" {
            *rule = Arc::new(constants::FoldConstants);
        }
    }
    rules
}

/// The plan with its implicit casts, and so with the types of its result.
pub(crate) fn typed(written: LogicalPlan, state: &SessionState) -> Result<LogicalPlan> {
    // These need to see the types as they were written.
    let plan = rewrite_expressions(written, intervals::give_range_a_unit)?;
    let plan = rewrite_expressions(plan, comparisons::decimal_as_float)?;
    let mut plan = rewrite_expressions(plan, comparisons::choose_float32_precision)?;

    for rule in &state.analyzer().rules {
        plan = rule.analyze(plan, state.config_options())?;
    }
    Ok(plan)
}

/// The plan that runs.
pub(crate) fn optimised(
    typed: LogicalPlan,
    state: &SessionState,
    warnings: &Warnings,
) -> Result<LogicalPlan> {
    // The rewrites that may change which steps the plan has come before DataFusion's optimiser.
    let plan = rewrite_steps(typed, added_columns::for_sort)?;
    let plan = times::in_microseconds(plan)?;
    let plan = rewrite_expressions(plan, times::local_clock)?;
    let plan = rewrite_expressions(plan, intervals::mend)?;
    let plan = rewrite_expressions(plan, checked::arithmetic)?;
    let plan = rewrite_steps(plan, |step| subqueries::as_joins(step, state))?;
    let plan = rewrite_steps(plan, multisets::count_copies)?;

    let plan = subqueries::optimise(&plan, state)?;

    // The others come after it, so that it pushes filters down and orders joins by what the user
    // wrote.
    let plan = rewrite_expressions(plan, |expression, schema| {
        comparisons::watch_for_nan(expression, schema, warnings)
    })?;
    let plan = rewrite_expressions(plan, times::truncate_any_year)?;
    let plan = rewrite_expressions(plan, times::bin_or_fail)?;
    let plan = rewrite_steps(plan, aggregates::mend)?;
    let plan = rewrite_steps(plan, floats::with_one_nan_and_zero)?;
    let plan = rewrite_steps(plan, keys::as_columns)?;
    let plan = rewrite_steps(plan, |step| guards::protect(step, state))?;
    let plan = rewrite_expressions(plan, clocks::without_calendar)?;
    let plan = rewrite_steps(plan, added_columns::for_join)?;

    let last_rules: Vec<Rule> = vec![
        Arc::new(CommonSubexprEliminate::new()),
        Arc::new(OptimizeProjections::new()),
    ];
    Optimizer::with_rules(last_rules).optimize(plan, state, |_, _| {})
}
