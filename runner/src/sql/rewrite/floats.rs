//! NaN, the two zeros, and floats beside other numbers.
//!
//! Arrow orders floats by their bits, so a NaN with a minus sign, which is what x86 makes of `0.0 / 0.0`, would
//! be another value than NaN and lie below all numbers. Every NaN is therefore made the positive one where it
//! is read or computed. A zero keeps its sign, and loses it only where rows are ordered or told apart.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::{Float32Type, Float64Type};
use arrow_array::{Array, ArrayRef};
use arrow_schema::DataType;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{DFSchema, ScalarValue};
use datafusion::error::Result;
use datafusion::logical_expr::{Expr, ExprSchemable, LogicalPlan, Operator, cast, lit};

use super::{each_expression, each_part, rewrite_steps};
use crate::sql::functions::kernel;
use crate::sql::spelling::shown;
use crate::sql::warnings::Warnings;

/// The array with every NaN the positive one. Any other type of array is left as it is.
pub(in crate::sql) fn with_one_nan(array: &ArrayRef) -> ArrayRef {
    match array.data_type() {
        DataType::Float64 if may_hold_nan(array) => {
            let numbers = array.as_primitive::<Float64Type>();
            Arc::new(
                numbers.unary::<_, Float64Type>(
                    |number| if number.is_nan() { f64::NAN } else { number },
                ),
            )
        }
        DataType::Float32 if may_hold_nan(array) => {
            let numbers = array.as_primitive::<Float32Type>();
            Arc::new(
                numbers.unary::<_, Float32Type>(
                    |number| if number.is_nan() { f32::NAN } else { number },
                ),
            )
        }
        _ => array.clone(),
    }
}

/// Looks beneath nulls too, which lets the loop be vectorised.
fn may_hold_nan(array: &ArrayRef) -> bool {
    match array.data_type() {
        DataType::Float64 => array
            .as_primitive::<Float64Type>()
            .values()
            .iter()
            .fold(false, |any, x| any | x.is_nan()),
        DataType::Float32 => array
            .as_primitive::<Float32Type>()
            .values()
            .iter()
            .fold(false, |any, x| any | x.is_nan()),
        _ => false,
    }
}

fn holds_nan(array: &ArrayRef) -> bool {
    may_hold_nan(array)
        && taxiway_sdk::as_floats(array)
            .is_some_and(|floats| floats.iter().flatten().any(f64::is_nan))
}

fn float_type(expression: &Expr, schema: &DFSchema) -> Option<DataType> {
    expression
        .get_type(schema)
        .ok()
        .filter(|found| matches!(found, DataType::Float32 | DataType::Float64))
}

pub(super) fn with_one_nan_and_zero(plan: LogicalPlan) -> Result<LogicalPlan> {
    rewrite_steps(plan, |step| {
        let step = each_part(step, |part, schema| {
            Ok(one_nan(one_zero_in_keys(part, schema)?, schema))
        })?;
        match step {
            LogicalPlan::Sort(_) => each_expression(step, one_zero),
            _ => Ok(step),
        }
    })
}

/// Wraps an expression that may make a NaN of its own.
fn one_nan(expression: Expr, schema: &DFSchema) -> Expr {
    let computes = match &expression {
        Expr::ScalarFunction(call) => !call.name().starts_with(WATCH),
        Expr::Cast(cast) => cast
            .expr
            .get_type(schema)
            .is_ok_and(|from| from.is_string()),
        Expr::BinaryExpr(_) | Expr::Negative(_) | Expr::TryCast(_) => true,
        _ => false,
    };
    if computes {
        as_one_nan(expression, schema)
    } else {
        expression
    }
}

/// Wraps any expression that gives floats.
pub(super) fn as_one_nan(expression: Expr, schema: &DFSchema) -> Expr {
    match float_type(&expression, schema) {
        Some(float) => kernel("one_nan", float, vec![expression], |values| {
            Ok(with_one_nan(&values[0]))
        }),
        None => expression,
    }
}

/// DataFusion takes both zeros for one value when it compares, groups and joins, but not in these places.
fn one_zero_in_keys(mut expression: Expr, schema: &DFSchema) -> Result<Expr> {
    let keys: Vec<&mut Expr> = match &mut expression {
        Expr::InList(within) => within.list.iter_mut().chain([&mut *within.expr]).collect(),
        Expr::Case(case) if case.expr.is_some() => {
            let whens = case.when_then_expr.iter_mut().map(|(when, _)| &mut **when);
            whens.chain(case.expr.as_deref_mut()).collect()
        }
        Expr::ScalarFunction(call) if call.name() == "nullif" => call.args.iter_mut().collect(),
        Expr::AggregateFunction(call) => {
            let order = call.params.order_by.iter_mut().map(|sort| &mut sort.expr);
            order
                .chain(call.params.args.iter_mut().filter(|_| call.params.distinct))
                .collect()
        }
        Expr::WindowFunction(call) => {
            let order = call.params.order_by.iter_mut().map(|sort| &mut sort.expr);
            let distinct = call.params.args.iter_mut().filter(|_| call.params.distinct);
            order
                .chain(&mut call.params.partition_by)
                .chain(distinct)
                .collect()
        }
        _ => Vec::new(),
    };
    for key in keys {
        *key = one_zero(std::mem::take(key), schema)?;
    }
    Ok(expression)
}

/// Adding zero turns -0 into 0, and changes nothing else.
fn one_zero(expression: Expr, schema: &DFSchema) -> Result<Expr> {
    let Some(float) = float_type(&expression, schema) else {
        return Ok(expression);
    };
    let zero = ScalarValue::new_zero(&float)?;
    Ok(match expression {
        Expr::Literal(value, _) if !value.is_null() => lit(value.add(zero)?),
        Expr::Literal(..) => expression,
        other => other + lit(zero),
    })
}

/// The operands of an expression that compares them, or none.
pub(super) fn compared(expression: &mut Expr) -> Vec<&mut Expr> {
    use Operator::{Eq, Gt, GtEq, IsDistinctFrom, IsNotDistinctFrom, Lt, LtEq, NotEq};
    match expression {
        Expr::BinaryExpr(pair)
            if matches!(
                pair.op,
                Eq | NotEq | Lt | LtEq | Gt | GtEq | IsDistinctFrom | IsNotDistinctFrom
            ) =>
        {
            vec![&mut pair.left, &mut pair.right]
        }
        Expr::Between(between) => vec![&mut between.expr, &mut between.low, &mut between.high],
        Expr::InList(within) => [&mut *within.expr]
            .into_iter()
            .chain(&mut within.list)
            .collect(),
        Expr::Case(case) if case.expr.is_some() => {
            let whens = case.when_then_expr.iter_mut().map(|(when, _)| &mut **when);
            case.expr.as_deref_mut().into_iter().chain(whens).collect()
        }
        Expr::ScalarFunction(call) if ["nullif", "least", "greatest"].contains(&call.name()) => {
            call.args.iter_mut().collect()
        }
        _ => Vec::new(),
    }
}

/// How the name of a kernel that watches for NaN begins.
const WATCH: &str = "watch ";

pub(super) fn watches_for_nan(expression: &Expr) -> bool {
    let is_watch = |part: &Expr| {
        Ok(matches!(part, Expr::ScalarFunction(call) if call.name().starts_with(WATCH)))
    };
    expression.exists(is_watch).unwrap_or(false)
}

/// Has each float operand of a comparison warn when it holds a NaN.
pub(super) fn watch_comparison(
    mut expression: Expr,
    schema: &DFSchema,
    warnings: &Warnings,
) -> Result<Expr> {
    let is_nullif = matches!(&expression, Expr::ScalarFunction(call) if call.name() == "nullif");
    let operands = compared(&mut expression);
    // Whoever compares with a literal NaN knows of them.
    let is_nan = |operand: &Expr| {
        operand
            .as_literal()
            .is_some_and(|value| value.to_array().is_ok_and(|value| holds_nan(&value)))
    };
    if is_nullif || operands.iter().any(|operand| is_nan(operand)) {
        return Ok(expression);
    }
    for operand in operands
        .into_iter()
        .filter(|operand| operand.as_literal().is_none())
    {
        let is_from_whole =
            matches!(&*operand, Expr::Cast(cast) if cast.expr.get_type(schema)?.is_integer());
        let Some(float) = float_type(operand, schema).filter(|_| !is_from_whole) else {
            continue;
        };
        let (name, warnings) = (shown(operand), warnings.clone());
        // The NaN of an aggregate has to be taken out of the rows that go into it.
        let column = if name.contains('(') { "COLUMN" } else { &name };
        let warning = format!(
            "`{name}` holds NaN, which counts as greater than every number when it is compared; to treat it as missing, \
             write nanvl({column}, NULL), or set `nulls: [NaN]` in the ingest stage"
        );
        *operand = kernel(
            format!("{WATCH}{name}"),
            float,
            vec![std::mem::take(operand)],
            move |values| {
                if holds_nan(&values[0]) {
                    warnings.add(&warning);
                }
                Ok(values[0].clone())
            },
        );
    }
    Ok(expression)
}

/// Compares a decimal with a float as floats. This runs before type coercion, which would make a decimal of the
/// float, and 4.070000000000001 of 4.07.
pub(super) fn compare_decimal(mut expression: Expr, schema: &DFSchema) -> Result<Expr> {
    let is_call = matches!(expression, Expr::ScalarFunction(_));
    let operands = compared(&mut expression);
    // `least` and its like give one of their operands, whose type must stay.
    if is_call
        || operands
            .iter()
            .all(|operand| float_type(operand, schema).is_none())
    {
        return Ok(expression);
    }
    for operand in operands {
        if operand
            .get_type(schema)
            .is_ok_and(|found| found.is_decimal())
        {
            *operand = cast(std::mem::take(operand), DataType::Float64);
        }
    }
    Ok(expression)
}

/// Chooses the precision of a comparison with a `float32`. This runs before type coercion.
///
/// The `float32` that was read from `0.7` is less than the double 0.7, so a literal is rounded as the column was.
/// A column of whole numbers is not: DataFusion would round it to seven digits.
pub(super) fn compare_float32(mut expression: Expr, schema: &DFSchema) -> Result<Expr> {
    let mut operands = compared(&mut expression);
    if !operands.iter().any(|operand| is_float32(operand, schema)) {
        return Ok(expression);
    }
    let is_comparison =
        !operands.is_empty() && operands.iter().any(|operand| !is_float32(operand, schema));
    for operand in operands.iter_mut().filter(|_| is_comparison) {
        let is_wide = matches!(
            operand.get_type(schema)?,
            DataType::Int32 | DataType::Int64 | DataType::UInt64
        );
        if is_wide && operand.any_column_refs() {
            **operand = cast(std::mem::take(*operand), DataType::Float64);
        }
    }
    for operand in operands {
        if is_number(operand) || is_float32(operand, schema) {
            *operand = round_literals(std::mem::take(operand))?;
        }
    }
    Ok(expression)
}

fn is_number(expression: &Expr) -> bool {
    match expression {
        Expr::Literal(value, _) => value.data_type().is_numeric() || value.is_null(),
        Expr::Negative(inner) => is_number(inner),
        _ => false,
    }
}

/// Whether its values are `float32`, or are chosen among those and literals, as in `coalesce(x, 0.5)`.
fn is_float32(expression: &Expr, schema: &DFSchema) -> bool {
    let choices: Vec<&Expr> = match expression {
        Expr::ScalarFunction(call)
            if ["coalesce", "nvl", "nanvl", "nullif", "least", "greatest"]
                .contains(&call.name()) =>
        {
            call.args.iter().collect()
        }
        Expr::Case(case) => case
            .when_then_expr
            .iter()
            .map(|(_, then)| &**then)
            .chain(case.else_expr.as_deref())
            .collect(),
        other => {
            return other
                .get_type(schema)
                .is_ok_and(|found| found == DataType::Float32);
        }
    };
    let mut variables = choices
        .into_iter()
        .filter(|choice| !is_number(choice))
        .peekable();
    variables.peek().is_some() && variables.all(|choice| is_float32(choice, schema))
}

/// Rounds each double literal to the nearest `float32`. It stays a double, so that no type changes.
fn round_literals(expression: Expr) -> Result<Expr> {
    let rounded = expression.transform_down(|part| match part {
        Expr::Literal(ScalarValue::Float64(Some(number)), _) if (number as f32).is_normal() => {
            Ok(Transformed::yes(lit(f64::from(number as f32))))
        }
        Expr::Negative(_) | Expr::ScalarFunction(_) | Expr::Case(_) => Ok(Transformed::no(part)),
        _ => Ok(Transformed::new(
            part,
            false,
            datafusion::common::tree_node::TreeNodeRecursion::Jump,
        )),
    });
    rounded.data()
}
