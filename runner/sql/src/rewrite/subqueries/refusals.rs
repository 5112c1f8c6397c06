//! Refusing the correlated subqueries that DataFusion would get wrong, or fail on in its own words.

use datafusion::common::Column;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::error::{DataFusionError, Result};
use datafusion::execution::SessionState;
use datafusion::logical_expr::utils::split_conjunction;
use datafusion::logical_expr::{Aggregate, Expr, GroupingSet, LogicalPlan};

use super::totals::{correlated_total, is_correlated, is_correlated_total, unsupported};

/// Runs DataFusion's optimiser. All columns have been found by then, so one that goes missing was
/// lost in turning a correlated subquery into a join, and the user should not be sent to look for it.
pub fn optimise(plan: &LogicalPlan, state: &SessionState) -> Result<LogicalPlan> {
    refuse_other_totals(plan)?;
    match state.optimize(plan) {
        Err(error)
            if matches!(error.find_root(), DataFusionError::SchemaError(..))
                && has_correlated_subquery(plan)? =>
        {
            unsupported()
        }
        optimised => optimised,
    }
}

fn has_correlated_subquery(plan: &LogicalPlan) -> Result<bool> {
    let mut found = false;
    plan.apply_with_subqueries(|step| {
        found |= step.contains_outer_reference();
        Ok(TreeNodeRecursion::Continue)
    })?;
    Ok(found)
}

/// Fails if a subquery is left with a correlated total that DataFusion would get wrong.
fn refuse_other_totals(plan: &LogicalPlan) -> Result<()> {
    plan.apply_with_subqueries(|step| {
        if let LogicalPlan::Subquery(subquery) = step
            && !subquery.outer_ref_columns.is_empty()
        {
            let rest = match correlated_total(step) {
                Some(total) if total.is_plain() => &total.aggregate.input,
                _ => &subquery.subquery,
            };
            if has_correlated_total(rest) {
                return unsupported();
            }
        }
        Ok(TreeNodeRecursion::Continue)
    })?;
    Ok(())
}

fn has_correlated_total(step: &LogicalPlan) -> bool {
    // A lateral subquery within it is judged by itself.
    let is_lateral = matches!(step, LogicalPlan::Subquery(_));
    let is_total = is_correlated_total(step) || has_total_among_sets(step) || asks_for_set(step);
    !is_lateral && (is_total || step.inputs().into_iter().any(has_correlated_total))
}

/// Whether a correlated step calls `grouping()`, whose bits move once the link becomes a key too.
fn asks_for_set(step: &LogicalPlan) -> bool {
    let expressions = step.expressions();
    let mut columns = expressions.iter().flat_map(Expr::column_refs);
    columns.any(|column| column.name == Aggregate::INTERNAL_GROUPING_ID) && is_correlated(step)
}

/// Whether one of a correlated step's grouping sets is a total: of all rows, or over a column that
/// links them to the outer query.
fn has_total_among_sets(step: &LogicalPlan) -> bool {
    let LogicalPlan::Aggregate(aggregate) = step else {
        return false;
    };
    let [Expr::GroupingSet(sets)] = aggregate.group_expr.as_slice() else {
        return false;
    };
    let GroupingSet::GroupingSets(sets) = sets else {
        // `ROLLUP` and `CUBE` end with the total of all rows.
        return is_correlated(step);
    };

    let is_link = |column: &Column| links_by(&aggregate.input, &column.name);
    let mut keys = sets.iter().flatten().flat_map(Expr::column_refs);
    is_correlated(step) && (sets.iter().any(Vec::is_empty) || keys.any(is_link))
}

/// Whether a column of this name is compared with the outer query, in this step or below.
fn links_by(step: &LogicalPlan, name: &str) -> bool {
    let is_link = |part: &Expr| {
        part.contains_outer() && part.column_refs().iter().any(|column| column.name == name)
    };
    let expressions = step.expressions();
    let mut parts = expressions.iter().flat_map(split_conjunction);
    parts.any(is_link) || step.inputs().iter().any(|input| links_by(input, name))
}
