//! The keys of windows and of ordered aggregates, as columns.
//!
//! To see that a sort gives the order that a window needs, DataFusion works out the range of each key. That fails
//! for a function with a limited domain, such as `ln`, and the query is refused. A column has no such trouble.

use std::sync::Arc;

use datafusion::common::Column;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::error::Result;
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder};
use indexmap::IndexSet;

pub(super) fn as_columns(step: LogicalPlan) -> Result<LogicalPlan> {
    if !matches!(step, LogicalPlan::Window(_) | LogicalPlan::Aggregate(_)) {
        return Ok(step);
    }
    let columns = step.schema().columns();
    let mut computed = IndexSet::new();
    let mut name_keys = |mut call: Expr| {
        for key in keys_of(&mut call)
            .into_iter()
            .filter(|key| key.try_as_col().is_none() && key.any_column_refs())
        {
            let (index, _) = computed.insert_full(key.clone());
            *key = Expr::Column(Column::from_name(key_name(index)));
        }
        Ok(Transformed::yes(call))
    };
    let step = step
        .map_expressions(|expression| expression.transform_down(&mut name_keys))?
        .data;
    if computed.is_empty() {
        return Ok(step);
    }

    let input = step.inputs()[0].clone();
    let passed_on = input.schema().columns().into_iter().map(Expr::Column);
    let keys = computed
        .into_iter()
        .enumerate()
        .map(|(index, key)| key.alias(key_name(index)));
    let input = Arc::new(
        LogicalPlanBuilder::from(input)
            .project(passed_on.chain(keys))?
            .build()?,
    );
    let step = step
        .map_children(|_| Ok(Transformed::yes(LogicalPlan::clone(&input))))?
        .data;
    LogicalPlanBuilder::from(step.recompute_schema()?)
        .project(columns.into_iter().map(Expr::Column))?
        .build()
}

fn key_name(index: usize) -> String {
    format!("#key {index}")
}

fn keys_of(call: &mut Expr) -> Vec<&mut Expr> {
    match call {
        // `string_agg(DISTINCT x ORDER BY x)` must keep its key as its argument is.
        Expr::AggregateFunction(call) if !call.params.distinct => call
            .params
            .order_by
            .iter_mut()
            .map(|sort| &mut sort.expr)
            .collect(),
        Expr::WindowFunction(call) => {
            let order = call.params.order_by.iter_mut().map(|sort| &mut sort.expr);
            order.chain(&mut call.params.partition_by).collect()
        }
        _ => Vec::new(),
    }
}
