//! Conditions in which one part guards another, as in `n <> 0 AND total / n > 3`.
//!
//! DataFusion computes both sides of `AND` and `OR` for whole batches, and its optimiser reorders
//! them. Here each part sees only the rows that the others have left open. A part that fails waits
//! until the rest have had their turn, so the order in which they stand does not matter.

use std::mem::take;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, BooleanArray, RecordBatch};
use arrow_schema::{DataType, Field, Schema, SchemaRef};
use datafusion::arrow::compute::kernels::boolean::{and_kleene, or_kleene};
use datafusion::common::DFSchema;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::error::Result;
use datafusion::execution::SessionState;
use datafusion::logical_expr::utils::split_binary_owned;
use datafusion::logical_expr::{Case, Expr, ExprSchemable, LogicalPlan, Operator};
use datafusion::physical_expr::{PhysicalExpr, create_physical_expr};
use indexmap::IndexSet;

use super::floats::contains_nan_watch;
use super::walk::{each_expression, replace_with_columns};
use crate::functions::kernel;

pub(super) fn protect(step: LogicalPlan, state: &SessionState) -> Result<LogicalPlan> {
    let is_filter = matches!(step, LogicalPlan::Filter(_));
    each_expression(step, |expression, schema| {
        Protector { schema, state }.protect(expression, is_filter)
    })
}

/// Rewrites the conditions of one step.
struct Protector<'a> {
    /// The columns that the step's expressions see.
    schema: &'a DFSchema,
    state: &'a SessionState,
}

impl Protector<'_> {
    /// With `null_is_false`, only whether the expression is true matters.
    fn protect(&self, expression: Expr, null_is_false: bool) -> Result<Expr> {
        if let Expr::BinaryExpr(pair) = &expression
            && let operator @ (Operator::And | Operator::Or) = pair.op
            && needs_guard(&expression)?
        {
            return self.as_kernel(expression, operator, null_is_false);
        }

        match expression {
            Expr::Case(case) if case.expr.is_none() => self.protect_case(case),
            other => other
                .map_children(|part| self.protect(part, false).map(Transformed::yes))
                .data(),
        }
    }

    /// A `WHEN` takes null for false, as a filter does.
    fn protect_case(&self, mut case: Case) -> Result<Expr> {
        for (when, then) in &mut case.when_then_expr {
            **when = self.protect(take(when), true)?;
            **then = self.protect(take(then), false)?;
        }
        if let Some(otherwise) = &mut case.else_expr {
            **otherwise = self.protect(take(otherwise), false)?;
        }
        Ok(Expr::Case(case))
    }

    /// A kernel that takes the columns which a condition reads, and computes its parts itself.
    fn as_kernel(&self, condition: Expr, operator: Operator, null_is_false: bool) -> Result<Expr> {
        // Kernels of one name are taken for one function, so the name holds the whole condition.
        let name = format!("guarded {null_is_false} {condition:?}");

        // A comparison comes last, so that it does not warn of a NaN that another part rules out.
        let mut written_parts = split_binary_owned(condition, operator);
        written_parts.sort_by_key(contains_nan_watch);

        let mut inputs = IndexSet::new();
        let mut parts = Vec::new();
        for part in written_parts {
            let part = self.protect(part, null_is_false)?;
            parts.push(over_inputs(part, &mut inputs)?);
        }

        let input_schema = self.schema_of(&inputs)?;
        let guarded = GuardedCondition {
            is_and: operator == Operator::And,
            null_is_false,
            parts: self.compile(&parts, &input_schema)?,
            input_schema,
        };
        let arguments = inputs.into_iter().collect();
        let compute = move |inputs: &[ArrayRef]| guarded.evaluate(inputs);
        Ok(kernel(name, DataType::Boolean, arguments, compute))
    }

    /// A field for each input, named as [`over_inputs`] names it.
    fn schema_of(&self, inputs: &IndexSet<Expr>) -> Result<SchemaRef> {
        let mut fields = Vec::new();
        for (position, input) in inputs.iter().enumerate() {
            let data_type = input.get_type(self.schema)?;
            fields.push(Field::new(position.to_string(), data_type, true));
        }
        Ok(Arc::new(Schema::new(fields)))
    }

    fn compile(&self, parts: &[Expr], schema: &SchemaRef) -> Result<Vec<Arc<dyn PhysicalExpr>>> {
        let schema = DFSchema::try_from(schema.clone())?;
        let properties = self.state.execution_props();
        parts
            .iter()
            .map(|part| create_physical_expr(part, &schema, properties, &Default::default()))
            .collect()
    }
}

/// Whether it reads rows, and has a part that can fail or warn.
fn needs_guard(expression: &Expr) -> Result<bool> {
    let can_fail = |part: &Expr| match part {
        Expr::BinaryExpr(pair) => pair.op.is_numerical_operators(),
        Expr::ScalarFunction(_) | Expr::Cast(_) => true,
        _ => false,
    };
    Ok(expression.exists(|part| Ok(can_fail(part)))? && expression.any_column_refs())
}

/// The expression in terms of columns named by their position in `inputs`, to which it adds what it
/// reads.
fn over_inputs(expression: Expr, inputs: &mut IndexSet<Expr>) -> Result<Expr> {
    let is_input = |part: &Expr| {
        matches!(
            part,
            Expr::Column(_) | Expr::ScalarSubquery(_) | Expr::OuterReferenceColumn(..)
        )
    };
    replace_with_columns(expression, is_input, |input| {
        let (position, _) = inputs.insert_full(input);
        position.to_string()
    })
}

/// Conditions joined by one of `AND` and `OR`.
struct GuardedCondition {
    is_and: bool,
    null_is_false: bool,
    parts: Vec<Arc<dyn PhysicalExpr>>,
    input_schema: SchemaRef,
}

impl GuardedCondition {
    fn evaluate(&self, inputs: &[ArrayRef]) -> Result<ArrayRef> {
        let batch = RecordBatch::try_new(self.input_schema.clone(), inputs.to_vec())?;
        let rows = batch.num_rows();
        let combine = if self.is_and { and_kleene } else { or_kleene };

        // The `AND` of no parts is true, and their `OR` is false.
        let mut answers = BooleanArray::from(vec![self.is_and; rows]);
        let mut waiting: Vec<&Arc<dyn PhysicalExpr>> = self.parts.iter().collect();
        while !waiting.is_empty() {
            let mut failed = Vec::new();
            let mut first_error = None;
            for &part in &waiting {
                let open = self.open_rows(&answers);
                if open.true_count() == 0 {
                    return Ok(Arc::new(answers));
                }

                // The rows that are settled come back as null, which leaves them as they are.
                let values = part.evaluate_selection(&batch, &open);
                match values.and_then(|values| values.into_array(rows)) {
                    Ok(values) => answers = combine(&answers, values.as_boolean())?,
                    Err(error) => {
                        failed.push(part);
                        first_error.get_or_insert(error);
                    }
                }
            }

            // If every part failed, no row was settled, and another turn would fail too.
            if failed.len() == waiting.len()
                && let Some(error) = first_error
            {
                return Err(error);
            }
            waiting = failed;
        }
        Ok(Arc::new(answers))
    }

    /// The rows whose answer a further part could still change.
    fn open_rows(&self, answers: &BooleanArray) -> BooleanArray {
        let unsettled = if self.is_and {
            answers.values().clone()
        } else {
            !answers.values()
        };

        let open = match answers.nulls() {
            // No further part of an `AND` can make a null true.
            Some(known) if self.is_and && self.null_is_false => &unsettled & known.inner(),
            Some(known) => &unsettled | &!known.inner(),
            None => unsettled,
        };
        BooleanArray::new(open, None)
    }
}
