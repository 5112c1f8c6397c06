//! The answer of a subquery, as a further column of a step's input.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{Column, ScalarValue, not_impl_err};
use datafusion::error::Result;
use datafusion::execution::SessionState;
use datafusion::functions_aggregate::count::count;
use datafusion::logical_expr::expr::{SetComparison, SetQuantifier};
use datafusion::logical_expr::{
    Expr, Filter, LogicalPlan, LogicalPlanBuilder, Subquery, binary_expr, exists, in_subquery, lit,
    scalar_subquery, when,
};
use datafusion::optimizer::decorrelate_predicate_subquery::DecorrelatePredicateSubquery;
use datafusion::optimizer::replace_distinct_aggregate::ReplaceDistinctWithAggregate;
use datafusion::optimizer::{OptimizerConfig, OptimizerRule};

use super::totals::{correlated_total, is_correlated};
use crate::rewrite::walk::{add_columns, column_named};

/// The input of a step, which gains a column for each of the step's subqueries.
pub(super) struct MarkedInput<'a> {
    pub plan: LogicalPlan,
    state: &'a SessionState,
}

impl<'a> MarkedInput<'a> {
    pub(super) fn new(plan: LogicalPlan, state: &'a SessionState) -> Self {
        Self { plan, state }
    }

    pub(super) fn has_columns(&self, columns: &[&Column]) -> bool {
        let schema = self.plan.schema();
        columns.iter().all(|column| schema.has_column(column))
    }

    /// For a subquery, adds a column of its answers and gives that. Anything else stays as it is.
    pub(super) fn replace_subquery(&mut self, expression: Expr) -> Result<Expr> {
        let answer = match expression {
            Expr::Exists(test) => {
                let subquery = self.prepared(&test.subquery)?;
                negated_if(test.negated, self.exists(subquery)?)
            }
            Expr::InSubquery(test) => {
                let subquery = self.prepared(&test.subquery)?;
                negated_if(test.negated, self.contains(subquery, *test.expr)?)
            }
            Expr::SetComparison(test) => self.compare_with_items(test)?,
            Expr::ScalarSubquery(value) if is_correlated(&value.subquery) => {
                Expr::ScalarSubquery(value)
            }
            other => return Ok(other),
        };

        // A column may stand where a subquery may not.
        let name = self.state.alias_generator().next("#subquery");
        self.plan = add_columns(self.plan.clone(), [answer.alias(&name)])?;
        Ok(column_named(name))
    }

    /// A subquery as DataFusion's decorrelation expects it.
    fn prepared(&self, subquery: &Subquery) -> Result<LogicalPlan> {
        let plan = LogicalPlan::clone(&subquery.subquery);
        // A total is not decorrelated whole, and with its `DISTINCT` replaced would not look like one.
        if correlated_total(&plan).is_some() {
            return Ok(plan);
        }

        let rule = ReplaceDistinctWithAggregate::new();
        let prepared = plan.transform_up(|step| rule.rewrite(step, self.state));
        prepared.data()
    }

    /// True if a row of the subquery equals `value`. Otherwise null if one of them might, and else
    /// false.
    fn contains(&mut self, subquery: LogicalPlan, value: Expr) -> Result<Expr> {
        if let Some(total) = correlated_total(&subquery) {
            let row = total.row()?;
            let is_equal = value.eq(row.item());
            return when(row.exists, is_equal).otherwise(lit(false));
        }

        let subquery = with_qualified_item(subquery)?;
        let null_items = LogicalPlanBuilder::from(subquery.clone())
            .filter(first_column(&subquery).is_null())?
            .build()?;

        let has_match = self.mark(in_subquery(value.clone(), Arc::new(subquery.clone())))?;
        let has_item = self.exists(subquery)?;
        let has_null_item = self.exists(null_items)?;

        // A null on either side might be equal to anything on the other.
        let might_match = value.is_null().and(has_item).or(has_null_item);
        when(has_match, lit(true))
            .when(might_match, lit(ScalarValue::Boolean(None)))
            .otherwise(lit(false))
    }

    /// One item that compares as true settles `ANY`, and one that compares as false settles `ALL`.
    /// Without such an item the answer is null if a comparison is, and else the opposite.
    fn compare_with_items(&mut self, test: SetComparison) -> Result<Expr> {
        let subquery = self.prepared(&test.subquery)?;
        if let Some(total) = correlated_total(&subquery) {
            let row = total.row()?;
            let comparison = binary_expr(*test.expr, test.op, row.item());
            let without_items = test.quantifier == SetQuantifier::All;
            return when(row.exists, comparison).otherwise(lit(without_items));
        }

        let value = self.as_outer_value(*test.expr)?;
        let comparison = binary_expr(value, test.op, first_column(&subquery));
        let (settles, settled_answer) = match test.quantifier {
            SetQuantifier::Any => (comparison.clone().is_true(), true),
            SetQuantifier::All => (comparison.clone().is_false(), false),
        };

        let items = LogicalPlanBuilder::from(subquery);
        let settling_items = items.clone().filter(settles)?.build()?;
        let unknown_items = items.filter(comparison.is_null())?.build()?;
        let is_settled = self.exists(settling_items)?;
        let might_be_settled = self.exists(unknown_items)?;
        when(is_settled, lit(settled_answer))
            .when(might_be_settled, lit(ScalarValue::Boolean(None)))
            .otherwise(lit(!settled_answer))
    }

    /// An expression over this input, in the form in which a subquery can read it.
    ///
    /// DataFusion tells a subquery's columns from the outer ones only by name, and would read
    /// `x > ALL (SELECT x FROM t)` as `x > x`. So each column is copied under a name of its own.
    fn as_outer_value(&mut self, value: Expr) -> Result<Expr> {
        let refer_to_copy = |part: Expr| {
            if !matches!(part, Expr::Column(_)) {
                return Ok(Transformed::no(part));
            }
            let name = self.state.alias_generator().next("#outer");
            self.plan = add_columns(self.plan.clone(), [part.alias(&name)])?;
            let field = self.plan.schema().field_with_unqualified_name(&name)?;
            let copy = Expr::OuterReferenceColumn(field.clone(), Column::from_name(name));
            Ok(Transformed::yes(copy))
        };
        value.transform_up(refer_to_copy).data()
    }

    /// Whether the subquery has a row.
    fn exists(&mut self, subquery: LogicalPlan) -> Result<Expr> {
        if let Some(total) = correlated_total(&subquery) {
            return Ok(total.row()?.exists);
        }
        if is_correlated(&subquery) {
            return self.mark(exists(Arc::new(subquery)));
        }

        // The answer is the same for all rows, so it needs no join.
        let first_row = LogicalPlanBuilder::from(subquery).limit(0, Some(1))?;
        let no_keys = Vec::<Expr>::new();
        let row_count = first_row.aggregate(no_keys, [count(lit(1))])?.build()?;
        Ok(scalar_subquery(Arc::new(row_count)).gt(lit(0_i64)))
    }

    /// Adds a column that is true where the condition is, and gives it.
    fn mark(&mut self, condition: Expr) -> Result<Expr> {
        // DataFusion makes such a column for a subquery that stands within a filter's condition. So
        // it is given such a filter, and its join is taken from beneath that.
        let filter = Filter::try_new(condition.is_true(), Arc::new(self.plan.clone()))?;
        let rule = DecorrelatePredicateSubquery::new();
        let rewritten = rule.rewrite(LogicalPlan::Filter(filter), self.state)?.data;

        if let LogicalPlan::Projection(projection) = &rewritten
            && let LogicalPlan::Filter(filter) = &*projection.input
            && let Expr::IsTrue(mark) = &filter.predicate
        {
            self.plan = LogicalPlan::clone(&filter.input);
            return Ok(Expr::clone(mark));
        }
        not_impl_err!("this correlated subquery is not supported\nwrite it as a join")
    }
}

fn negated_if(negated: bool, answer: Expr) -> Expr {
    if negated { !answer } else { answer }
}

/// DataFusion fails to mark by a column that belongs to no table.
fn with_qualified_item(subquery: LogicalPlan) -> Result<LogicalPlan> {
    let (table, _) = subquery.schema().qualified_field(0);
    if table.is_some() {
        return Ok(subquery);
    }
    let item = as_item(first_column(&subquery));
    LogicalPlanBuilder::from(subquery).project([item])?.build()
}

/// Gives the one column of an `IN`'s subquery a name, and a table, of its own.
pub(super) fn as_item(expression: Expr) -> Expr {
    expression.alias_qualified(Some("#items"), "item")
}

fn first_column(plan: &LogicalPlan) -> Expr {
    Expr::Column(plan.schema().columns().swap_remove(0))
}
