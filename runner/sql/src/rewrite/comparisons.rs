//! Comparisons of floats: in which precision they are made, and the warning that one met a NaN.

use std::mem::take;

use arrow_array::ArrayRef;
use arrow_schema::DataType;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode, TreeNodeRecursion};
use datafusion::common::{DFSchema, ScalarValue};
use datafusion::error::Result;
use datafusion::logical_expr::{Expr, ExprSchemable, Operator, cast, lit};

use super::floats::{NAN_WATCH_PREFIX, float_type, holds_nan};
use crate::functions::kernel;
use crate::unparse;
use crate::warnings::Warnings;

/// The functions whose result is one of their arguments.
const CHOOSING_FUNCTIONS: [&str; 6] = ["coalesce", "nvl", "nanvl", "nullif", "least", "greatest"];

/// The operands of an expression that compares them, or none.
pub(super) fn compared_operands(expression: &mut Expr) -> Vec<&mut Expr> {
    match expression {
        Expr::BinaryExpr(pair) if is_comparison(pair.op) => vec![&mut pair.left, &mut pair.right],
        Expr::Between(between) => vec![&mut between.expr, &mut between.low, &mut between.high],
        Expr::InList(in_list) => {
            let mut operands = vec![&mut *in_list.expr];
            operands.extend(&mut in_list.list);
            operands
        }
        Expr::Case(case) if case.expr.is_some() => {
            let whens = case.when_then_expr.iter_mut().map(|(when, _)| &mut **when);
            case.expr.as_deref_mut().into_iter().chain(whens).collect()
        }
        Expr::ScalarFunction(call) if matches!(call.name(), "nullif" | "least" | "greatest") => {
            call.args.iter_mut().collect()
        }
        _ => Vec::new(),
    }
}

fn is_comparison(operator: Operator) -> bool {
    use Operator::{Eq, Gt, GtEq, IsDistinctFrom, IsNotDistinctFrom, Lt, LtEq, NotEq};
    matches!(
        operator,
        Eq | NotEq | Lt | LtEq | Gt | GtEq | IsDistinctFrom | IsNotDistinctFrom
    )
}

/// Has each float operand of a comparison warn when it holds a NaN.
pub(super) fn watch_for_nan(
    mut expression: Expr,
    schema: &DFSchema,
    warnings: &Warnings,
) -> Result<Expr> {
    if matches!(&expression, Expr::ScalarFunction(call) if call.name() == "nullif") {
        return Ok(expression);
    }

    // Whoever compares with a literal NaN knows of them.
    let operands = compared_operands(&mut expression);
    if operands.iter().any(|operand| is_literal_nan(operand)) {
        return Ok(expression);
    }

    for operand in operands {
        if operand.as_literal().is_some() || is_cast_of_integer(operand, schema)? {
            continue;
        }
        if let Some(float) = float_type(operand, schema) {
            *operand = watched(take(operand), float, warnings.clone());
        }
    }
    Ok(expression)
}

fn is_literal_nan(expression: &Expr) -> bool {
    let Some(value) = expression.as_literal() else {
        return false;
    };
    value.to_array().is_ok_and(|array| holds_nan(&array))
}

fn is_cast_of_integer(expression: &Expr, schema: &DFSchema) -> Result<bool> {
    match expression {
        Expr::Cast(cast) => Ok(cast.expr.get_type(schema)?.is_integer()),
        _ => Ok(false),
    }
}

/// The same floats, with a warning if one of them is NaN.
fn watched(operand: Expr, float: DataType, warnings: Warnings) -> Expr {
    let name = unparse::without_casts(&operand);
    // The NaN of an aggregate has to be taken out of the rows that go into it.
    let column = if name.contains('(') { "COLUMN" } else { &name };
    let warning = format!(
        "`{name}` holds NaN, which counts as greater than every number when it is compared; to \
         treat it as missing, write nanvl({column}, NULL), or set `nulls: [NaN]` in the ingest \
         stage"
    );

    let kernel_name = format!("{NAN_WATCH_PREFIX}{name}");
    let pass_on = move |arguments: &[ArrayRef]| {
        if holds_nan(&arguments[0]) {
            warnings.add(&warning);
        }
        Ok(arguments[0].clone())
    };
    kernel(kernel_name, float, vec![operand], pass_on)
}

/// Compares a decimal with a float as floats. This runs before type coercion, which would make a
/// decimal of the float, and 4.070000000000001 of 4.07.
pub(super) fn decimal_as_float(mut expression: Expr, schema: &DFSchema) -> Result<Expr> {
    // `least` and its like give one of their operands, whose type must stay.
    if matches!(expression, Expr::ScalarFunction(_)) {
        return Ok(expression);
    }

    let operands = compared_operands(&mut expression);
    let is_float = |operand: &Expr| float_type(operand, schema).is_some();
    if !operands.iter().any(|operand| is_float(operand)) {
        return Ok(expression);
    }

    for operand in operands {
        let found = operand.get_type(schema);
        if found.is_ok_and(|found| found.is_decimal()) {
            *operand = cast(take(operand), DataType::Float64);
        }
    }
    Ok(expression)
}

/// Chooses the precision of a comparison with a `float32`. This runs before type coercion.
pub(super) fn choose_float32_precision(mut expression: Expr, schema: &DFSchema) -> Result<Expr> {
    let mut operands = compared_operands(&mut expression);
    if !operands.iter().any(|operand| is_float32(operand, schema)) {
        return Ok(expression);
    }

    // DataFusion would round a column of whole numbers to seven digits.
    let is_mixed = operands.iter().any(|operand| !is_float32(operand, schema));
    if is_mixed {
        for operand in &mut operands {
            if is_wide_integer(operand, schema)? && operand.any_column_refs() {
                **operand = cast(take(*operand), DataType::Float64);
            }
        }
    }

    // The `float32` that was read from `0.7` is less than the double 0.7, so a literal is rounded
    // as the column was.
    for operand in operands {
        if is_literal_number(operand) || is_float32(operand, schema) {
            *operand = round_literals(take(operand))?;
        }
    }
    Ok(expression)
}

fn is_wide_integer(expression: &Expr, schema: &DFSchema) -> Result<bool> {
    use DataType::{Int32, Int64, UInt64};
    let found = expression.get_type(schema)?;
    Ok(matches!(found, Int32 | Int64 | UInt64))
}

/// A null counts as one too.
fn is_literal_number(expression: &Expr) -> bool {
    match expression {
        Expr::Literal(value, _) => value.data_type().is_numeric() || value.is_null(),
        Expr::Negative(inner) => is_literal_number(inner),
        _ => false,
    }
}

/// Whether its values are `float32`, or are chosen among those and literals, as in
/// `coalesce(x, 0.5)`.
fn is_float32(expression: &Expr, schema: &DFSchema) -> bool {
    let Some(mut choices) = choices_of(expression) else {
        return matches!(expression.get_type(schema), Ok(DataType::Float32));
    };
    choices.retain(|choice| !is_literal_number(choice));
    !choices.is_empty() && choices.iter().all(|choice| is_float32(choice, schema))
}

/// The operands among which an expression chooses its value, if that is what it does.
fn choices_of(expression: &Expr) -> Option<Vec<&Expr>> {
    match expression {
        Expr::ScalarFunction(call) if CHOOSING_FUNCTIONS.contains(&call.name()) => {
            Some(call.args.iter().collect())
        }
        Expr::Case(case) => {
            let thens = case.when_then_expr.iter().map(|(_, then)| &**then);
            Some(thens.chain(case.else_expr.as_deref()).collect())
        }
        _ => None,
    }
}

/// Rounds each double literal to the nearest `float32`. It stays a double, so that no type changes.
fn round_literals(expression: Expr) -> Result<Expr> {
    let rounded = expression.transform_down(|part| match part {
        Expr::Literal(ScalarValue::Float64(Some(number)), _) if (number as f32).is_normal() => {
            Ok(Transformed::yes(lit(f64::from(number as f32))))
        }
        Expr::Negative(_) | Expr::ScalarFunction(_) | Expr::Case(_) => Ok(Transformed::no(part)),
        // The operands of anything else are not entered.
        _ => Ok(Transformed::new(part, false, TreeNodeRecursion::Jump)),
    });
    rounded.data()
}
