//! Conditions in which one part guards another, as in `n <> 0 AND total / n > 3`.
//!
//! DataFusion computes both sides of `AND` and `OR` for whole batches, and its optimiser reorders them. Here each
//! part sees only the rows that the others have left open. A part that fails waits until the rest have had
//! their turn, so the order in which they stand does not matter.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, BooleanArray, RecordBatch};
use arrow_schema::{DataType, Field, Schema};
use datafusion::arrow::compute::kernels::boolean::{and_kleene, or_kleene};
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode, TreeNodeRecursion};
use datafusion::common::{Column, DFSchema};
use datafusion::error::Result;
use datafusion::execution::SessionState;
use datafusion::logical_expr::utils::split_binary_owned;
use datafusion::logical_expr::{Expr, ExprSchemable, LogicalPlan, Operator};
use datafusion::physical_expr::{PhysicalExpr, create_physical_expr};
use indexmap::IndexSet;

use super::each_expression;
use super::floats::watches_for_nan;
use crate::sql::functions::kernel;

pub(super) fn protect(step: LogicalPlan, state: &SessionState) -> Result<LogicalPlan> {
    let is_filter = matches!(step, LogicalPlan::Filter(_));
    each_expression(step, |expression, schema| {
        protect_within(expression, is_filter, schema, state)
    })
}

/// With `null_is_false`, only whether the expression is true matters.
fn protect_within(
    expression: Expr,
    null_is_false: bool,
    schema: &DFSchema,
    state: &SessionState,
) -> Result<Expr> {
    let within = |part: Expr, null_is_false| protect_within(part, null_is_false, schema, state);
    let operator = match &expression {
        Expr::BinaryExpr(pair)
            if matches!(pair.op, Operator::And | Operator::Or) && needs_guard(&expression)? =>
        {
            pair.op
        }
        Expr::Case(case) if case.expr.is_none() => {
            let mut case = case.clone();
            for (when, then) in &mut case.when_then_expr {
                **when = within(std::mem::take(when), true)?;
                **then = within(std::mem::take(then), false)?;
            }
            case.else_expr = case
                .else_expr
                .map(|other| within(*other, false).map(Box::new))
                .transpose()?;
            return Ok(Expr::Case(case));
        }
        _ => {
            return expression
                .map_children(|part| within(part, false).map(Transformed::yes))
                .data();
        }
    };

    let name = format!("guarded {null_is_false} {expression:?}");
    let mut inputs = IndexSet::new();
    let mut written = split_binary_owned(expression, operator);
    // A comparison comes last, so that it does not warn of a NaN that another part rules out.
    written.sort_by_key(watches_for_nan);
    let mut parts = Vec::new();
    for part in written {
        parts.push(over_inputs(within(part, null_is_false)?, &mut inputs)?);
    }
    let fields = inputs
        .iter()
        .enumerate()
        .map(|(at, input)| Ok(Field::new(at.to_string(), input.get_type(schema)?, true)));
    let columns = Arc::new(Schema::new(fields.collect::<Result<Vec<_>>>()?));
    let known = DFSchema::try_from(columns.clone())?;
    let parts = parts.iter().map(|part| {
        create_physical_expr(part, &known, state.execution_props(), &Default::default())
    });
    let chain = Chain {
        operator,
        null_is_false,
        parts: parts.collect::<Result<_>>()?,
    };
    Ok(kernel(
        name,
        DataType::Boolean,
        inputs.into_iter().collect(),
        move |inputs| chain.evaluate(&RecordBatch::try_new(columns.clone(), inputs.to_vec())?),
    ))
}

/// Whether it reads rows, and has a part that can fail or warn.
fn needs_guard(expression: &Expr) -> Result<bool> {
    let computes = expression.exists(|part| {
        Ok(match part {
            Expr::BinaryExpr(pair) => pair.op.is_numerical_operators(),
            other => matches!(other, Expr::ScalarFunction(_) | Expr::Cast(_)),
        })
    })?;
    Ok(computes && expression.any_column_refs())
}

/// The expression in terms of columns named by their position in `inputs`, to which it adds what it reads.
fn over_inputs(expression: Expr, inputs: &mut IndexSet<Expr>) -> Result<Expr> {
    let numbered = expression.transform_down(|part| match part {
        Expr::Column(_) | Expr::ScalarSubquery(_) | Expr::OuterReferenceColumn(..) => {
            let column = Column::from_name(inputs.insert_full(part).0.to_string());
            Ok(Transformed::new(
                Expr::Column(column),
                true,
                TreeNodeRecursion::Jump,
            ))
        }
        _ => Ok(Transformed::no(part)),
    });
    numbered.data()
}

/// Conditions joined by one of `AND` and `OR`.
struct Chain {
    operator: Operator,
    null_is_false: bool,
    parts: Vec<Arc<dyn PhysicalExpr>>,
}

impl Chain {
    fn evaluate(&self, batch: &RecordBatch) -> Result<ArrayRef> {
        let is_and = self.operator == Operator::And;
        let mut answers = BooleanArray::from(vec![is_and; batch.num_rows()]);
        let mut waiting: Vec<&Arc<dyn PhysicalExpr>> = self.parts.iter().collect();
        while !waiting.is_empty() {
            let (mut failed, mut first_error) = (Vec::new(), None);
            for &part in &waiting {
                let open = self.open_rows(&answers);
                if open.true_count() == 0 {
                    return Ok(Arc::new(answers));
                }
                // The rows that are settled come back as null, which leaves them as they are.
                match part
                    .evaluate_selection(batch, &open)
                    .and_then(|value| value.into_array(batch.num_rows()))
                {
                    Ok(values) if is_and => answers = and_kleene(&answers, values.as_boolean())?,
                    Ok(values) => answers = or_kleene(&answers, values.as_boolean())?,
                    Err(error) => {
                        failed.push(part);
                        first_error.get_or_insert(error);
                    }
                }
            }
            if let Some(error) = first_error.filter(|_| failed.len() == waiting.len()) {
                return Err(error);
            }
            waiting = failed;
        }
        Ok(Arc::new(answers))
    }

    /// The rows whose answer a further part could still change.
    fn open_rows(&self, answers: &BooleanArray) -> BooleanArray {
        let is_and = self.operator == Operator::And;
        let unsettled = if is_and {
            answers.values().clone()
        } else {
            !answers.values()
        };
        let open = match answers.nulls() {
            Some(known) if is_and && self.null_is_false => &unsettled & known.inner(),
            Some(known) => &unsettled | &!known.inner(),
            None => unsettled,
        };
        BooleanArray::new(open, None)
    }
}
