//! Aggregates and window functions that DataFusion gets wrong, or computes only with all rows in
//! memory.
//!
//! Each is written as an expression over calls that it gets right. The step then computes those
//! calls, and a projection after it computes the expression.

mod calls;
mod exact;
mod ranges;
mod rankings;

use std::sync::Arc;

use datafusion::error::Result;
use datafusion::logical_expr::{Aggregate, Expr, LogicalPlan, Projection, Window};
use indexmap::IndexSet;

use super::floats::as_one_nan;
use super::walk::replace_with_columns;

pub(super) fn mend(step: LogicalPlan) -> Result<LogicalPlan> {
    let (input, aliased_calls) = match &step {
        LogicalPlan::Aggregate(aggregate) => (&aggregate.input, &aggregate.aggr_expr),
        LogicalPlan::Window(window) => (&window.input, &window.window_expr),
        _ => return Ok(step),
    };
    let schema = input.schema();

    let without_aliases = |call: &Expr| call.clone().unalias_nested().data;
    let mut written_calls: Vec<Expr> = aliased_calls.iter().map(without_aliases).collect();
    ranges::widen_key(&mut written_calls, schema)?;

    let mut new_calls = IndexSet::new();
    let mut results = Vec::new();
    for call in written_calls {
        let mended = match call {
            Expr::AggregateFunction(call) => calls::mend_aggregate(call, schema)?,
            Expr::WindowFunction(call) => calls::mend_window(*call, schema)?,
            other => other,
        };
        results.push(extract_calls(as_one_nan(mended, schema), &mut new_calls)?);
    }

    let new_step = with_calls(&step, input.clone(), new_calls)?;
    project_as_before(&step, new_step, results)
}

/// The expression with a column in place of each call, which it adds to `calls`.
fn extract_calls(expression: Expr, calls: &mut IndexSet<Expr>) -> Result<Expr> {
    let is_call =
        |part: &Expr| matches!(part, Expr::AggregateFunction(_) | Expr::WindowFunction(_));
    replace_with_columns(expression, is_call, |call| {
        let (index, _) = calls.insert_full(call);
        call_name(index)
    })
}

fn call_name(index: usize) -> String {
    format!("#call {index}")
}

/// A grouping or a window like `step`, with other calls.
fn with_calls(
    step: &LogicalPlan,
    input: Arc<LogicalPlan>,
    calls: IndexSet<Expr>,
) -> Result<LogicalPlan> {
    let mut named_calls = Vec::new();
    for (index, call) in calls.into_iter().enumerate() {
        named_calls.push(call.alias(call_name(index)));
    }

    match step {
        LogicalPlan::Aggregate(aggregate) => {
            let keys = aggregate.group_expr.clone();
            Aggregate::try_new(input, keys, named_calls).map(LogicalPlan::Aggregate)
        }
        _ => Window::try_new(named_calls, input).map(LogicalPlan::Window),
    }
}

/// Gives `new_step` the columns of `old_step`, with `results` under the names of its calls.
fn project_as_before(
    old_step: &LogicalPlan,
    new_step: LogicalPlan,
    results: Vec<Expr>,
) -> Result<LogicalPlan> {
    // In both kinds of step, the calls are the last columns.
    let mut passed_on = old_step.schema().columns();
    let call_columns = passed_on.split_off(passed_on.len() - results.len());

    let mut columns: Vec<Expr> = passed_on.into_iter().map(Expr::Column).collect();
    for (result, column) in results.into_iter().zip(call_columns) {
        columns.push(result.alias_qualified(column.relation, column.name));
    }
    Projection::try_new(columns, Arc::new(new_step)).map(LogicalPlan::Projection)
}
