//! Correlated subqueries that aggregate without `GROUP BY`.
//!
//! Such a subquery has a row even where no row matches the outer one, which a join would not show.
//! DataFusion allows for that in a plain aggregate, but not if `HAVING` or `DISTINCT` follows.
//! So each aggregate becomes a subquery of its own, and the outer query computes all that follows.

use std::sync::Arc;

use datafusion::common::DFSchema;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::error::Result;
use datafusion::logical_expr::{
    Aggregate, Distinct, Expr, FetchType, LogicalPlan, LogicalPlanBuilder, SkipType, lit,
    scalar_subquery, when,
};

pub(super) fn is_correlated(subquery: &LogicalPlan) -> bool {
    !subquery.all_out_ref_exprs().is_empty()
}

pub(super) struct CorrelatedTotal<'a> {
    aggregate: &'a Aggregate,
    /// The steps after the aggregate, from the last to the first.
    later_steps: Vec<&'a LogicalPlan>,
}

/// The one row of a [`CorrelatedTotal`], as expressions of the outer query.
pub(super) struct TotalRow {
    /// False where a filter drops the row, and never null.
    pub exists: Expr,
    pub columns: Vec<Expr>,
}

pub(super) fn correlated_total(subquery: &LogicalPlan) -> Option<CorrelatedTotal<'_>> {
    let mut step = subquery;
    let mut later_steps = Vec::new();
    loop {
        match step {
            LogicalPlan::Projection(_) | LogicalPlan::Filter(_) => later_steps.push(step),
            _ if keeps_one_row(step) => later_steps.push(step),
            LogicalPlan::Aggregate(aggregate)
                if aggregate.group_expr.is_empty() && is_correlated(step) =>
            {
                return Some(CorrelatedTotal {
                    aggregate,
                    later_steps,
                });
            }
            _ => return None,
        }
        step = step.inputs()[0];
    }
}

/// Whether the step, if it is given one row, gives that row.
fn keeps_one_row(step: &LogicalPlan) -> bool {
    match step {
        LogicalPlan::SubqueryAlias(_) | LogicalPlan::Distinct(Distinct::All(_)) => true,
        LogicalPlan::Sort(sort) => sort.fetch != Some(0),
        LogicalPlan::Limit(limit) => {
            let skips_none = matches!(limit.get_skip_type(), Ok(SkipType::Literal(0)));
            let takes_some = matches!(
                limit.get_fetch_type(),
                Ok(FetchType::Literal(None | Some(1..)))
            );
            skips_none && takes_some
        }
        _ => false,
    }
}

/// Rewrites a correlated total that stands for a value, unless DataFusion gets it right. Anything
/// else stays.
pub(super) fn total_as_value(expression: Expr) -> Result<Expr> {
    if let Expr::ScalarSubquery(value) = &expression
        && let Some(total) = correlated_total(&value.subquery)
        && !total.is_plain()
    {
        let row = total.row()?;
        return when(row.exists.clone(), row.item()).end();
    }
    Ok(expression)
}

impl CorrelatedTotal<'_> {
    fn is_plain(&self) -> bool {
        self.later_steps.iter().all(|step| {
            matches!(
                step,
                LogicalPlan::Projection(_) | LogicalPlan::SubqueryAlias(_)
            )
        })
    }

    pub(super) fn row(&self) -> Result<TotalRow> {
        let mut row = TotalRow {
            exists: lit(true),
            columns: Vec::new(),
        };
        for function in &self.aggregate.aggr_expr {
            row.columns.push(self.value_of(function)?);
        }

        for step in self.later_steps.iter().rev() {
            let schema = step.inputs()[0].schema();
            match step {
                LogicalPlan::Filter(filter) => {
                    let passes = row.evaluate(&filter.predicate, schema)?.is_true();
                    row.exists = row.exists.and(passes);
                }
                LogicalPlan::Projection(projection) => {
                    let items = projection.expr.iter();
                    let columns = items.map(|item| row.evaluate(item, schema));
                    row.columns = columns.collect::<Result<_>>()?;
                }
                // The others keep the row as it is.
                _ => {}
            }
        }
        Ok(row)
    }

    /// A subquery that computes only this one of the aggregate's functions.
    fn value_of(&self, function: &Expr) -> Result<Expr> {
        let input = self.aggregate.input.clone();
        let alone = Aggregate::try_new(input, Vec::new(), vec![function.clone()])?;
        let columns = alone.schema.columns();
        let builder = LogicalPlanBuilder::from(LogicalPlan::Aggregate(alone));
        let plan = builder
            .project(columns.into_iter().map(Expr::Column))?
            .build()?;
        Ok(scalar_subquery(Arc::new(plan)))
    }
}

impl TotalRow {
    /// The one column of a subquery that gives a value, or the items of an `IN`, `ANY` or `ALL`.
    pub(super) fn item(&self) -> Expr {
        self.columns[0].clone()
    }

    /// Moves an expression over this row, whose columns `schema` names, to the outer query.
    fn evaluate(&self, expression: &Expr, schema: &DFSchema) -> Result<Expr> {
        let moved = expression.clone().transform_up(|part| {
            let outside = match part {
                Expr::Column(column) => self.columns[schema.index_of_column(&column)?].clone(),
                Expr::OuterReferenceColumn(_, column) => Expr::Column(column),
                Expr::Alias(alias) => *alias.expr,
                other => return Ok(Transformed::no(other)),
            };
            Ok(Transformed::yes(outside))
        });
        moved.data()
    }
}
