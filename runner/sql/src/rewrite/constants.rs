//! Computing constants once, in place of DataFusion's simplifier.
//!
//! Several of that one's laws do not hold for nulls or for overflow: it makes
//! `x IN (1) AND x IN (2)` false where `x` is null, moves a minus into bitwise operators, drops a
//! `TRY_CAST` from a comparison, and turns a `CASE` that guards a division into `AND` and `OR`.
//! This rule does only what later rules rely on.

use std::sync::Arc;

use arrow_array::{RecordBatch, RecordBatchOptions};
use arrow_schema::Schema;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{DFSchema, ScalarValue};
use datafusion::error::Result;
use datafusion::logical_expr::execution_props::ExecutionProps;
use datafusion::logical_expr::expr::{InList, ScalarFunction};
use datafusion::logical_expr::simplify::{ExprSimplifyResult, SimplifyContext};
use datafusion::logical_expr::utils::{
    conjunction, disjunction, merge_schema, split_conjunction, split_conjunction_owned,
};
use datafusion::logical_expr::{BinaryExpr, Expr, LogicalPlan, Operator, binary_expr, lit};
use datafusion::optimizer::{ApplyOrder, OptimizerConfig, OptimizerRule};
use datafusion::physical_expr::create_physical_expr;

use super::floats::with_one_nan;
use super::walk::{each_expression, rewrite_parts};

#[derive(Debug)]
pub(super) struct FoldConstants;

impl OptimizerRule for FoldConstants {
    fn name(&self) -> &str {
        "fold_constants"
    }

    fn apply_order(&self) -> Option<ApplyOrder> {
        Some(ApplyOrder::BottomUp)
    }

    fn rewrite(
        &self,
        step: LogicalPlan,
        config: &dyn OptimizerConfig,
    ) -> Result<Transformed<LogicalPlan>> {
        let context = SimplifyContext::builder()
            .with_schema(Arc::new(merge_schema(&step.inputs())))
            .with_config_options(config.options())
            .with_query_execution_start_time(config.query_execution_start_time())
            .build();
        each_expression(step, |expression, _| fold(expression, &context)).map(Transformed::yes)
    }
}

fn fold(expression: Expr, context: &SimplifyContext) -> Result<Expr> {
    rewrite_parts(expression, |part| match part {
        Expr::ScalarFunction(call) => fold_call(call, context),
        other => fold_part(other, context),
    })
}

/// Some functions, such as `coalesce` and `now`, exist only as what they stand for.
fn fold_call(call: ScalarFunction, context: &SimplifyContext) -> Result<Expr> {
    let ScalarFunction { func, args } = call;
    let simplified = match func.simplify(args, context)? {
        ExprSimplifyResult::Original(args) => Expr::ScalarFunction(ScalarFunction { func, args }),
        ExprSimplifyResult::Simplified(simplified) => match &simplified {
            // `concat` drops its blank and null literals, and then refuses to have no argument.
            Expr::ScalarFunction(call) if call.name() == "concat" && call.args.is_empty() => {
                lit("")
            }
            Expr::ScalarFunction(_) => simplified,
            // The new expression has new parts, which are yet to be folded.
            _ => return fold(simplified, context),
        },
    };
    fold_part(simplified, context)
}

/// Folds an expression whose operands have been folded.
fn fold_part(expression: Expr, context: &SimplifyContext) -> Result<Expr> {
    if !is_constant(&expression)? {
        return Ok(in_standard_form(expression));
    }

    match evaluate(&expression, context) {
        Ok(value) => Ok(lit(value)),
        // A literal such as DATE '2024-13-01' is an error in the query.
        Err(error) if matches!(expression, Expr::Cast(_)) => Err(error),
        // Any other constant that fails may never be reached.
        Err(_) => Ok(expression),
    }
}

/// The expression in the form that DataFusion's later rules need.
fn in_standard_form(expression: Expr) -> Expr {
    match expression {
        // The rule that pushes filters down takes `x = 1 AND 1 = x` for a contradiction.
        Expr::BinaryExpr(BinaryExpr { left, op, right })
            if left.as_literal().is_some() && is_equality_or_ordering(op) =>
        {
            binary_expr(*right, op.swap().unwrap_or(op), *left)
        }
        Expr::BinaryExpr(pair) if pair.op == Operator::Or => factor_out(*pair.left, *pair.right),
        Expr::InList(in_list) => compare_computed_items(in_list),
        other => other,
    }
}

fn is_equality_or_ordering(operator: Operator) -> bool {
    use Operator::{Eq, Gt, GtEq, Lt, LtEq};
    matches!(operator, Eq | Lt | LtEq | Gt | GtEq)
}

/// `x IN (1, CASE ...)` as `x IN (1) OR x = CASE ...`.
///
/// DataFusion tries a list on no rows, where a `CASE` gives one value, and then takes it for a
/// constant.
fn compare_computed_items(in_list: InList) -> Expr {
    let is_plain = |item: &Expr| matches!(item, Expr::Literal(..) | Expr::Column(_));
    if in_list.list.iter().all(is_plain) {
        return Expr::InList(in_list);
    }

    let value = *in_list.expr;
    let (plain, computed): (Vec<Expr>, Vec<Expr>) = in_list.list.into_iter().partition(is_plain);

    let mut alternatives = Vec::new();
    if !plain.is_empty() {
        alternatives.push(value.clone().in_list(plain, false));
    }
    for item in computed {
        alternatives.push(item.eq(value.clone()));
    }

    let is_among = disjunction(alternatives).unwrap_or(lit(false));
    if in_list.negated { !is_among } else { is_among }
}

/// `(a AND x) OR (a AND y)` as `a AND (x OR y)`, in which a join can find its key.
fn factor_out(left: Expr, right: Expr) -> Expr {
    let right_parts = split_conjunction(&right);
    let mut common: Vec<Expr> = split_conjunction(&left).into_iter().cloned().collect();
    common.retain(|part| right_parts.contains(&part) && !part.is_volatile());
    if common.is_empty() {
        return left.or(right);
    }

    let rest_of = |side| {
        let mut parts = split_conjunction_owned(side);
        parts.retain(|part| !common.contains(part));
        conjunction(parts)
    };
    // Where nothing is left of one side, the common part is all: `a OR (a AND y)` is `a`.
    if let (Some(left), Some(right)) = (rest_of(left), rest_of(right)) {
        common.push(left.or(right));
    }
    conjunction(common).unwrap_or(lit(true))
}

/// Whether it computes one value from literals.
fn is_constant(expression: &Expr) -> Result<bool> {
    if !is_foldable(expression) {
        return Ok(false);
    }
    let outcome = expression.apply_children(|operand| match operand.as_literal() {
        Some(_) => Ok(TreeNodeRecursion::Continue),
        None => Ok(TreeNodeRecursion::Stop),
    })?;
    Ok(outcome == TreeNodeRecursion::Continue)
}

/// Whether it is of a kind that may be computed once, given literals.
fn is_foldable(expression: &Expr) -> bool {
    match expression {
        Expr::ScalarFunction(_) => !expression.is_volatile_node(),
        // A list of floats waits for the rewrite that makes -0.0 equal to 0.0.
        Expr::InList(in_list) => {
            let value = in_list.expr.as_literal();
            !value.is_some_and(|value| value.data_type().is_floating())
        }
        Expr::BinaryExpr(_)
        | Expr::Not(_)
        | Expr::Negative(_)
        | Expr::Cast(_)
        | Expr::TryCast(_)
        | Expr::Case(_)
        | Expr::IsNull(_)
        | Expr::IsNotNull(_)
        | Expr::Between(_)
        | Expr::Like(_) => true,
        _ => false,
    }
}

/// Computes a constant, on one row of no columns.
fn evaluate(expression: &Expr, context: &SimplifyContext) -> Result<ScalarValue> {
    let mut properties = ExecutionProps::new();
    properties.config_options = Some(context.config_options().clone());
    let no_columns = DFSchema::empty();
    let physical = create_physical_expr(expression, &no_columns, &properties, &Default::default())?;

    let one_row = RecordBatchOptions::new().with_row_count(Some(1));
    let row = RecordBatch::try_new_with_options(Arc::new(Schema::empty()), Vec::new(), &one_row)?;
    let value = physical.evaluate(&row)?.into_array(1)?;
    ScalarValue::try_from_array(&with_one_nan(&value), 0)
}
