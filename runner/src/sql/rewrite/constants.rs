//! Computing constants once, in place of DataFusion's simplifier.
//!
//! Several of that one's laws do not hold for nulls or for overflow: it makes `x IN (1) AND x IN (2)` false
//! where `x` is null, moves a minus into bitwise operators, drops a `TRY_CAST` from a comparison, and
//! turns a `CASE` that guards a division into `AND` and `OR`. This rule does only what later rules rely on.

use std::sync::Arc;

use arrow_array::{RecordBatch, RecordBatchOptions};
use arrow_schema::Schema;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode, TreeNodeRecursion};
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

use super::each_expression;
use super::floats::with_one_nan;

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
    expression
        .transform_up(|part| fold_part(part, context).map(Transformed::yes))
        .data()
}

fn fold_part(expression: Expr, context: &SimplifyContext) -> Result<Expr> {
    let expression = match expression {
        // Some functions, such as `coalesce` and `now`, exist only as what they stand for.
        Expr::ScalarFunction(ScalarFunction { func, args }) => {
            match func.simplify(args, context)? {
                ExprSimplifyResult::Original(args) => {
                    Expr::ScalarFunction(ScalarFunction { func, args })
                }
                // `concat` drops its blank and null literals, and then refuses to have no argument.
                ExprSimplifyResult::Simplified(Expr::ScalarFunction(call))
                    if call.name() == "concat" && call.args.is_empty() =>
                {
                    lit("")
                }
                ExprSimplifyResult::Simplified(Expr::ScalarFunction(call)) => {
                    Expr::ScalarFunction(call)
                }
                ExprSimplifyResult::Simplified(other) => return fold(other, context),
            }
        }
        other => other,
    };
    if is_constant(&expression)? {
        let is_cast = matches!(expression, Expr::Cast(_));
        return match evaluate(&expression, context) {
            Ok(value) => Ok(lit(value)),
            // A literal such as DATE '2024-13-01' is a mistake in the query. Any other fault may never be reached.
            Err(error) if is_cast => Err(error),
            Err(_) => Ok(expression),
        };
    }
    Ok(match expression {
        // The rule that pushes filters down takes `x = 1 AND 1 = x` for a contradiction.
        Expr::BinaryExpr(BinaryExpr { left, op, right })
            if left.as_literal().is_some() && is_ordering(op) =>
        {
            binary_expr(*right, op.swap().unwrap_or(op), *left)
        }
        Expr::BinaryExpr(BinaryExpr {
            left,
            op: Operator::Or,
            right,
        }) => factor_out(*left, *right),
        Expr::InList(among) => compare_computed_items(among),
        other => other,
    })
}

/// `x IN (1, CASE ...)` as `x IN (1) OR x = CASE ...`. DataFusion tries a list on no rows, where a `CASE` gives one
/// value, and then takes it for a constant.
fn compare_computed_items(among: InList) -> Expr {
    let is_plain = |item: &Expr| matches!(item, Expr::Literal(..) | Expr::Column(_));
    if among.list.iter().all(is_plain) {
        return Expr::InList(among);
    }
    let InList {
        expr: value,
        list,
        negated,
    } = among;
    let (plain, computed): (Vec<Expr>, Vec<Expr>) = list.into_iter().partition(is_plain);
    let among_plain = (!plain.is_empty()).then(|| value.clone().in_list(plain, false));
    let equalities = computed
        .into_iter()
        .map(|item| item.eq(Expr::clone(&value)));
    let is_among = disjunction(among_plain.into_iter().chain(equalities)).unwrap_or(lit(false));
    if negated { !is_among } else { is_among }
}

/// `(a AND x) OR (a AND y)` as `a AND (x OR y)`, in which a join can find its key.
fn factor_out(left: Expr, right: Expr) -> Expr {
    let in_right = split_conjunction(&right);
    let mut common: Vec<Expr> = split_conjunction(&left).into_iter().cloned().collect();
    common.retain(|part| in_right.contains(&part) && !part.is_volatile());
    if common.is_empty() {
        return left.or(right);
    }
    let rest = |side| {
        conjunction(
            split_conjunction_owned(side)
                .into_iter()
                .filter(|part| !common.contains(part)),
        )
    };
    let either = rest(left)
        .zip(rest(right))
        .map(|(left, right)| left.or(right));
    conjunction(common.into_iter().chain(either)).unwrap_or(lit(true))
}

fn is_ordering(operator: Operator) -> bool {
    matches!(
        operator,
        Operator::Eq | Operator::Lt | Operator::LtEq | Operator::Gt | Operator::GtEq
    )
}

/// Whether it computes one value from literals.
fn is_constant(expression: &Expr) -> Result<bool> {
    let is_scalar = match expression {
        Expr::ScalarFunction(_) => !expression.is_volatile_node(),
        Expr::BinaryExpr(_)
        | Expr::Not(_)
        | Expr::Negative(_)
        | Expr::Cast(_)
        | Expr::TryCast(_)
        | Expr::Case(_) => true,
        Expr::IsNull(_) | Expr::IsNotNull(_) | Expr::Between(_) | Expr::Like(_) => true,
        // A list of floats waits for the rewrite that makes -0.0 equal to 0.0.
        Expr::InList(among) => !among
            .expr
            .as_literal()
            .is_some_and(|value| value.data_type().is_floating()),
        _ => false,
    };
    let stop_unless_literal = |operand: &Expr| {
        Ok(if operand.as_literal().is_some() {
            TreeNodeRecursion::Continue
        } else {
            TreeNodeRecursion::Stop
        })
    };
    Ok(is_scalar && expression.apply_children(stop_unless_literal)? == TreeNodeRecursion::Continue)
}

fn evaluate(expression: &Expr, context: &SimplifyContext) -> Result<ScalarValue> {
    let mut properties = ExecutionProps::new();
    properties.config_options = Some(context.config_options().clone());
    let physical = create_physical_expr(
        expression,
        &DFSchema::empty(),
        &properties,
        &Default::default(),
    )?;
    let one_row = RecordBatchOptions::new().with_row_count(Some(1));
    let row = RecordBatch::try_new_with_options(Arc::new(Schema::empty()), Vec::new(), &one_row)?;
    let value = physical.evaluate(&row)?.into_array(1)?;
    ScalarValue::try_from_array(&with_one_nan(&value), 0)
}
