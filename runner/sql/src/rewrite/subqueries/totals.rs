//! Correlated subqueries that aggregate without `GROUP BY`.
//!
//! Such a subquery has a row even where no row matches the outer one, which a join would not show.
//! DataFusion allows for that in a plain aggregate, but not if `HAVING`, `DISTINCT` or another
//! aggregate follows. So each aggregate becomes a subquery of its own, and the outer query computes
//! all that follows. Where it cannot, the query is refused.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{DFSchema, ScalarValue, plan_err};
use datafusion::error::Result;
use datafusion::logical_expr::{
    Aggregate, Distinct, DistinctOn, Expr, FetchType, LogicalPlan, LogicalPlanBuilder, Projection,
    SkipType, cast, lit, scalar_subquery, when,
};

pub(super) fn is_correlated(subquery: &LogicalPlan) -> bool {
    !subquery.all_out_ref_exprs().is_empty()
}

pub(super) struct CorrelatedTotal<'a> {
    pub aggregate: &'a Aggregate,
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
            LogicalPlan::Distinct(Distinct::On(_)) => later_steps.push(step),
            _ if keeps_one_row(step).is_some() => later_steps.push(step),
            LogicalPlan::Aggregate(aggregate) if correlated_total(&aggregate.input).is_some() => {
                later_steps.push(step);
            }
            LogicalPlan::Aggregate(aggregate) if is_correlated_total(step) => {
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

pub(super) fn is_correlated_total(step: &LogicalPlan) -> bool {
    matches!(step, LogicalPlan::Aggregate(aggregate) if aggregate.group_expr.is_empty())
        && is_correlated(step)
}

pub(super) fn unsupported<T>() -> Result<T> {
    plan_err!("this correlated subquery is not supported\nwrite it as a join")
}

/// Whether the step, if it is given one row, gives that row or none. `None` if it may do otherwise.
fn keeps_one_row(step: &LogicalPlan) -> Option<bool> {
    match step {
        LogicalPlan::SubqueryAlias(_) | LogicalPlan::Subquery(_) => Some(true),
        LogicalPlan::Distinct(Distinct::All(_)) => Some(true),
        LogicalPlan::Sort(sort) => Some(sort.fetch != Some(0)),
        LogicalPlan::Limit(limit) => match (limit.get_skip_type(), limit.get_fetch_type()) {
            (Ok(SkipType::Literal(skipped)), Ok(FetchType::Literal(taken))) => {
                Some(skipped == 0 && taken != Some(0))
            }
            _ => None,
        },
        _ => None,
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
    /// Whether DataFusion gets it right.
    pub(super) fn is_plain(&self) -> bool {
        let is_wrapping = |step: &&&LogicalPlan| {
            matches!(
                step,
                LogicalPlan::SubqueryAlias(_) | LogicalPlan::Subquery(_)
            )
        };
        let mut steps = self.later_steps.iter().skip_while(is_wrapping);
        // Where no row matches, it makes a null of an item that reads no aggregate.
        let reads_only_aggregates = |item: &Expr| item.any_column_refs() && !item.contains_outer();
        steps.all(|step| match step {
            LogicalPlan::Projection(items) => items.expr.iter().all(reads_only_aggregates),
            _ => false,
        })
    }

    /// Whether it is a `LATERAL` subquery, and so reads the other side of its join.
    pub(super) fn is_lateral(&self) -> bool {
        let mut steps = self.later_steps.iter();
        steps.any(|step| matches!(step, LogicalPlan::Subquery(_)))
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
                LogicalPlan::Projection(Projection { expr: items, .. })
                | LogicalPlan::Distinct(Distinct::On(DistinctOn {
                    select_expr: items, ..
                })) => {
                    let columns = items.iter().map(|item| row.evaluate(item, schema));
                    row.columns = columns.collect::<Result<_>>()?;
                }
                LogicalPlan::Aggregate(aggregate) => row = row.aggregated(aggregate)?,
                _ if keeps_one_row(step) == Some(false) => row.exists = lit(false),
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

    /// What an aggregate makes of this one row.
    fn aggregated(&self, aggregate: &Aggregate) -> Result<Self> {
        let schema = aggregate.input.schema();
        let mut columns = Vec::new();
        for key in &aggregate.group_expr {
            if matches!(key, Expr::GroupingSet(_)) {
                return unsupported();
            }
            columns.push(self.evaluate(key, schema)?);
        }
        for function in &aggregate.aggr_expr {
            let result_type = aggregate.schema.field(columns.len()).data_type();
            columns.push(cast(self.apply(function, schema)?, result_type.clone()));
        }

        let exists = if aggregate.group_expr.is_empty() {
            lit(true)
        } else {
            self.exists.clone()
        };
        Ok(Self { exists, columns })
    }

    /// The value of an aggregate function over this one row.
    fn apply(&self, function: &Expr, schema: &DFSchema) -> Result<Expr> {
        let Expr::AggregateFunction(call) = function.clone().unalias() else {
            return unsupported();
        };
        let [argument, ..] = call.params.args.as_slice() else {
            return unsupported();
        };
        let value = self.evaluate(argument, schema)?;
        let mut is_taken = self.exists.clone();
        if let Some(filter) = &call.params.filter {
            is_taken = is_taken.and(self.evaluate(filter, schema)?);
        }

        match call.func.name() {
            "count" if call.params.args.len() == 1 => {
                when(is_taken.and(value.is_not_null()), lit(1)).otherwise(lit(0))
            }
            "min" | "max" | "sum" | "avg" | "median" | "bool_and" | "bool_or" | "first_value"
            | "last_value" | "string_agg" => when(is_taken, value).end(),
            // One value has no spread to estimate.
            "stddev" | "var" => Ok(lit(ScalarValue::Null)),
            _ => unsupported(),
        }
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
