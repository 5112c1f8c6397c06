//! `IN` and `EXISTS` with a subquery, wherever they stand.
//!
//! DataFusion runs them only in `WHERE`, and its `IN` is false where it should be null. That is harmless for a
//! condition that must be true, which is left to it. Every other one becomes a column that is computed before
//! the step that reads it, from joins that mark each row by whether it has a match.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{Column, JoinType, ScalarValue, not_impl_err, plan_err};
use datafusion::error::Result;
use datafusion::execution::SessionState;
use datafusion::functions_aggregate::count::count;
use datafusion::logical_expr::expr::{Exists, InSubquery, SetQuantifier};
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::utils::{conjunction, split_conjunction_owned};
use datafusion::logical_expr::{
    Expr, Filter, Join, LogicalPlan, LogicalPlanBuilder, Operator, Projection, exists, in_subquery,
    lit, scalar_subquery, when,
};
use datafusion::optimizer::decorrelate_predicate_subquery::DecorrelatePredicateSubquery;
use datafusion::optimizer::replace_distinct_aggregate::ReplaceDistinctWithAggregate;
use datafusion::optimizer::rewrite_set_comparison::RewriteSetComparison;
use datafusion::optimizer::{OptimizerConfig, OptimizerRule};

use super::{each_expression, each_part, rewrite_steps};

pub(super) fn as_joins(plan: LogicalPlan, state: &SessionState) -> Result<LogicalPlan> {
    rewrite_steps(plan, |step| {
        // DataFusion runs a correlated subquery that gives one value only in a projection or a filter.
        let needs_columns = matches!(
            step,
            LogicalPlan::Aggregate(_) | LogicalPlan::Window(_) | LogicalPlan::Sort(_)
        );
        let needs_rewrite = |expression: &Expr| {
            has_subquery(expression) || (needs_columns && has_correlated_value(expression))
        };
        if !step.expressions().iter().any(needs_rewrite) {
            return Ok(step);
        }
        // ANY and ALL become IN or EXISTS.
        let step = each_part(step, |part, _| name_cast_item(quantifier_as_in(part)))?;
        match quantifiers_as_exists(step, state)? {
            LogicalPlan::Filter(filter) => in_filter(filter, state),
            LogicalPlan::Join(join) => in_join(join, state),
            other => in_step(other, state),
        }
    })
}

fn has_subquery(expression: &Expr) -> bool {
    let is_subquery = |part: &Expr| {
        Ok(matches!(
            part,
            Expr::InSubquery(_) | Expr::Exists(_) | Expr::SetComparison(_)
        ))
    };
    expression.exists(is_subquery).unwrap_or(false)
}

fn has_correlated_value(expression: &Expr) -> bool {
    let is_one = |part: &Expr| {
        Ok(matches!(part, Expr::ScalarSubquery(value) if is_correlated(&value.subquery)))
    };
    expression.exists(is_one).unwrap_or(false)
}

fn quantifier_as_in(expression: Expr) -> Expr {
    match expression {
        Expr::SetComparison(set)
            if (set.op, set.quantifier) == (Operator::Eq, SetQuantifier::Any) =>
        {
            Expr::InSubquery(InSubquery::new(set.expr, set.subquery, false))
        }
        Expr::SetComparison(set)
            if (set.op, set.quantifier) == (Operator::NotEq, SetQuantifier::All) =>
        {
            Expr::InSubquery(InSubquery::new(set.expr, set.subquery, true))
        }
        other => other,
    }
}

/// DataFusion's rule would rename the aggregates that it changes, which later steps know by their names.
fn quantifiers_as_exists(step: LogicalPlan, state: &SessionState) -> Result<LogicalPlan> {
    let preserver = NamePreserver::new(&step);
    let mut names = step
        .expressions()
        .into_iter()
        .map(|expression| preserver.save(&expression));
    let rewritten = RewriteSetComparison::new().rewrite(step, state)?.data;
    let restore = |expression: Expr| match names.next() {
        Some(name) => Ok(Transformed::yes(name.restore(expression))),
        None => Ok(Transformed::no(expression)),
    };
    rewritten.map_expressions(restore).data()
}

/// A cast is named as its column is, and would clash with it if the subquery is also correlated by that column.
fn name_cast_item(mut expression: Expr) -> Result<Expr> {
    if let Expr::InSubquery(within) = &mut expression
        && let LogicalPlan::Projection(projection) = &*within.subquery.subquery
        && let [item] = projection.expr.as_slice()
        && let item @ Expr::Cast(_) = item.clone().unalias()
    {
        let named = Projection::try_new(vec![as_item(item)], projection.input.clone())?;
        within.subquery.subquery = Arc::new(LogicalPlan::Projection(named));
    }
    Ok(expression)
}

fn as_item(expression: Expr) -> Expr {
    expression.alias_qualified(Some("#items"), "item")
}

fn in_filter(filter: Filter, state: &SessionState) -> Result<LogicalPlan> {
    let is_left_to_datafusion = |condition: &Expr| match condition {
        Expr::InSubquery(InSubquery {
            expr,
            subquery,
            negated: false,
        }) => !has_subquery(expr) && single_row(&subquery.subquery).is_none(),
        Expr::Exists(Exists { subquery, .. }) => single_row(&subquery.subquery).is_none(),
        other => !has_subquery(other),
    };
    let (theirs, ours): (Vec<_>, Vec<_>) = split_conjunction_owned(filter.predicate)
        .into_iter()
        .partition(is_left_to_datafusion);
    let mut plan = Arc::unwrap_or_clone(filter.input);
    if let Some(condition) = conjunction(theirs) {
        plan = LogicalPlan::Filter(Filter::try_new(condition, Arc::new(plan))?);
    }
    match conjunction(ours) {
        Some(condition) => in_step(
            LogicalPlan::Filter(Filter::try_new(condition, Arc::new(plan))?),
            state,
        ),
        None => Ok(plan),
    }
}

/// A step with one input.
fn in_step(step: LogicalPlan, state: &SessionState) -> Result<LogicalPlan> {
    let [input] = step.inputs()[..] else {
        return not_impl_err!("IN or EXISTS with a subquery cannot stand here");
    };
    let (mut marked, columns) = (
        Marked {
            rows: input.clone(),
            state,
        },
        step.schema().columns(),
    );
    let step = each_expression(step, |expression, _| {
        expression
            .transform_up(|part| marked.replace(part).map(Transformed::yes))
            .data()
    })?;
    let step = step
        .map_children(|_| Ok(Transformed::yes(marked.rows.clone())))?
        .data;
    only(step.recompute_schema()?, columns)
}

fn in_join(mut join: Join, state: &SessionState) -> Result<LogicalPlan> {
    let conditions = join
        .filter
        .take()
        .map(split_conjunction_owned)
        .unwrap_or_default();
    if join.join_type == JoinType::Inner {
        let (after, within): (Vec<_>, Vec<_>) = conditions.into_iter().partition(has_subquery);
        join.filter = conjunction(within);
        let condition = conjunction(after).unwrap_or(lit(true));
        return in_filter(
            Filter::try_new(condition, Arc::new(LogicalPlan::Join(join)))?,
            state,
        );
    }
    let columns = join.schema.columns();
    let mut sides = [&join.left, &join.right].map(|side| Marked {
        rows: LogicalPlan::clone(side),
        state,
    });
    let mut replace = |part: Expr| {
        let (operand, subquery) = match &part {
            Expr::InSubquery(within) => (within.expr.column_refs(), &within.subquery),
            Expr::Exists(exists) => (Default::default(), &exists.subquery),
            _ => return Ok(Transformed::no(part)),
        };
        let outer = subquery
            .outer_ref_columns
            .iter()
            .filter_map(|reference| match reference {
                Expr::OuterReferenceColumn(_, column) => Some(column),
                _ => None,
            });
        let read: Vec<&Column> = outer.chain(operand).collect();
        match sides.iter_mut().find(|side| {
            read.iter()
                .all(|column| side.rows.schema().has_column(column))
        }) {
            Some(side) => side.replace(part).map(Transformed::yes),
            None => plan_err!(
                "a subquery in the ON of an outer join may read only one of its sides\nmove it to WHERE"
            ),
        }
    };
    join.filter = conjunction(conditions)
        .map(|condition| condition.transform_up(&mut replace).data())
        .transpose()?;
    [join.left, join.right] = sides.map(|side| Arc::new(side.rows));
    only(LogicalPlan::Join(join).recompute_schema()?, columns)
}

/// Drops the columns that were added for a step's subqueries.
fn only(step: LogicalPlan, columns: Vec<Column>) -> Result<LogicalPlan> {
    if step.schema().fields().len() == columns.len() {
        return Ok(step);
    }
    LogicalPlanBuilder::from(step)
        .project(columns.into_iter().map(Expr::Column))?
        .build()
}

/// For a correlated subquery that aggregates without `GROUP BY`: whether it has a row, which it does even where
/// no row matches the outer one. A join would not show that.
fn single_row(subquery: &LogicalPlan) -> Option<Result<Expr>> {
    let (mut step, mut is_filtered) = (subquery, false);
    loop {
        match step {
            LogicalPlan::Projection(_) | LogicalPlan::SubqueryAlias(_) => {}
            LogicalPlan::Filter(_) => is_filtered = true,
            LogicalPlan::Aggregate(all) if all.group_expr.is_empty() && is_correlated(step) => {
                break;
            }
            _ => return None,
        }
        step = step.inputs()[0];
    }
    if !is_filtered {
        return Some(Ok(lit(true)));
    }
    let value = first_column(subquery);
    let any_value =
        LogicalPlanBuilder::from(subquery.clone()).project([value.is_null().alias("#row")]);
    Some(
        any_value
            .and_then(LogicalPlanBuilder::build)
            .map(|plan| scalar_subquery(Arc::new(plan)).is_not_null()),
    )
}

fn first_column(plan: &LogicalPlan) -> Expr {
    Expr::Column(plan.schema().columns().swap_remove(0))
}

fn is_correlated(subquery: &LogicalPlan) -> bool {
    !subquery.all_out_ref_exprs().is_empty()
}

/// The input of a step, which gains a column for each of the step's subqueries.
struct Marked<'a> {
    rows: LogicalPlan,
    state: &'a SessionState,
}

impl Marked<'_> {
    fn replace(&mut self, expression: Expr) -> Result<Expr> {
        let (answer, negated) = match expression {
            Expr::Exists(Exists { subquery, negated }) => {
                (self.exists(self.prepared(&subquery.subquery)?)?, negated)
            }
            Expr::InSubquery(InSubquery {
                expr,
                subquery,
                negated,
            }) => (
                self.contains(self.prepared(&subquery.subquery)?, *expr)?,
                negated,
            ),
            Expr::ScalarSubquery(value) if is_correlated(&value.subquery) => {
                (Expr::ScalarSubquery(value), false)
            }
            other => return Ok(other),
        };
        // A column may stand where a subquery may not.
        let name = self.state.alias_generator().next("#subquery");
        let columns = self.rows.schema().columns().into_iter().map(Expr::Column);
        let answer = if negated { !answer } else { answer };
        self.rows = LogicalPlanBuilder::from(self.rows.clone())
            .project(columns.chain([answer.alias(&name)]))?
            .build()?;
        Ok(Expr::Column(Column::from_name(name)))
    }

    /// A subquery as DataFusion's decorrelation expects it.
    fn prepared(&self, subquery: &LogicalPlan) -> Result<LogicalPlan> {
        subquery
            .clone()
            .transform_up(|step| ReplaceDistinctWithAggregate::new().rewrite(step, self.state))
            .data()
    }

    /// True if a row of the subquery equals `value`. Otherwise null if one of them might, and else false.
    fn contains(&mut self, mut subquery: LogicalPlan, value: Expr) -> Result<Expr> {
        if let Some(has_row) = single_row(&subquery) {
            return when(has_row?, value.eq(scalar_subquery(Arc::new(subquery))))
                .otherwise(lit(false));
        }
        // DataFusion fails to mark by a column that belongs to no table.
        if subquery.schema().qualified_field(0).0.is_none() {
            let item = as_item(first_column(&subquery));
            subquery = LogicalPlanBuilder::from(subquery)
                .project([item])?
                .build()?;
        }
        let item = first_column(&subquery);
        let nulls = LogicalPlanBuilder::from(subquery.clone())
            .filter(item.is_null())?
            .build()?;
        let has_match = self.mark(in_subquery(value.clone(), Arc::new(subquery.clone())))?;
        let might_match = value
            .is_null()
            .and(self.exists(subquery)?)
            .or(self.exists(nulls)?);
        when(has_match, lit(true))
            .when(might_match, lit(ScalarValue::Boolean(None)))
            .otherwise(lit(false))
    }

    fn exists(&mut self, subquery: LogicalPlan) -> Result<Expr> {
        if let Some(has_row) = single_row(&subquery) {
            return has_row;
        }
        if is_correlated(&subquery) {
            return self.mark(exists(Arc::new(subquery)));
        }
        let first_row = LogicalPlanBuilder::from(subquery).limit(0, Some(1))?;
        let rows = first_row
            .aggregate(Vec::<Expr>::new(), [count(lit(1))])?
            .build()?;
        Ok(scalar_subquery(Arc::new(rows)).gt(lit(0_i64)))
    }

    /// Adds a column that is true where the condition is. DataFusion makes one for a subquery that stands within
    /// a filter's condition, so it is given such a filter, and its join is taken from beneath that.
    fn mark(&mut self, condition: Expr) -> Result<Expr> {
        let filter = Filter::try_new(condition.is_true(), Arc::new(self.rows.clone()))?;
        let rewritten = DecorrelatePredicateSubquery::new()
            .rewrite(LogicalPlan::Filter(filter), self.state)?
            .data;
        if let LogicalPlan::Projection(projection) = &rewritten
            && let LogicalPlan::Filter(Filter {
                predicate: Expr::IsTrue(mark),
                input,
                ..
            }) = &*projection.input
        {
            self.rows = LogicalPlan::clone(input);
            return Ok(Expr::clone(mark));
        }
        not_impl_err!("this correlated subquery is not supported\nwrite it as a join")
    }
}
