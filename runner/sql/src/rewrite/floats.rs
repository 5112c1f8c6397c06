//! NaN and the two zeros.
//!
//! Arrow orders floats by their bits, so a NaN with a minus sign, which is what x86 makes of
//! `0.0 / 0.0`, would be another value than NaN and lie below all numbers. Every NaN is therefore
//! made the positive one where it is read or computed. A zero keeps its sign, and loses it only
//! where rows are ordered or told apart.

use std::mem::take;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::{Float32Type, Float64Type};
use arrow_array::{Array, ArrayRef};
use arrow_schema::DataType;
use datafusion::common::tree_node::TreeNode;
use datafusion::common::{DFSchema, ScalarValue};
use datafusion::error::Result;
use datafusion::logical_expr::{Expr, ExprSchemable, LogicalPlan, lit};
use taxiway_sdk::as_floats;

use super::walk::{each_expression, each_part};
use crate::functions::kernel;

/// How the name of a kernel begins that passes floats on, and warns of a NaN among them.
pub(super) const NAN_WATCH_PREFIX: &str = "watch ";

/// The array with every NaN the positive one. Any other type of array is left as it is.
pub(crate) fn with_one_nan(array: &ArrayRef) -> ArrayRef {
    match array.data_type() {
        DataType::Float64 if may_hold_nan(array) => {
            let positive = |x: f64| if x.is_nan() { f64::NAN } else { x };
            let numbers = array.as_primitive::<Float64Type>();
            Arc::new(numbers.unary::<_, Float64Type>(positive))
        }
        DataType::Float32 if may_hold_nan(array) => {
            let positive = |x: f32| if x.is_nan() { f32::NAN } else { x };
            let numbers = array.as_primitive::<Float32Type>();
            Arc::new(numbers.unary::<_, Float32Type>(positive))
        }
        _ => array.clone(),
    }
}

/// Looks beneath nulls too, and does not stop at the first NaN, which lets the loop be vectorised.
fn may_hold_nan(array: &ArrayRef) -> bool {
    match array.data_type() {
        DataType::Float64 => {
            let values = array.as_primitive::<Float64Type>().values();
            values.iter().fold(false, |any, x| any | x.is_nan())
        }
        DataType::Float32 => {
            let values = array.as_primitive::<Float32Type>().values();
            values.iter().fold(false, |any, x| any | x.is_nan())
        }
        _ => false,
    }
}

pub(super) fn holds_nan(array: &ArrayRef) -> bool {
    may_hold_nan(array)
        && as_floats(array).is_some_and(|floats| floats.iter().flatten().any(f64::is_nan))
}

/// The type of an expression, if it gives floats.
pub(super) fn float_type(expression: &Expr, schema: &DFSchema) -> Option<DataType> {
    let found = expression.get_type(schema).ok()?;
    matches!(found, DataType::Float32 | DataType::Float64).then_some(found)
}

pub(super) fn with_one_nan_and_zero(step: LogicalPlan) -> Result<LogicalPlan> {
    let step = each_part(step, |mut part, schema| {
        for key in keys_that_see_sign(&mut part) {
            *key = as_one_zero(take(key), schema)?;
        }
        if may_make_nan(&part, schema) {
            part = as_one_nan(part, schema);
        }
        Ok(part)
    })?;

    match step {
        LogicalPlan::Sort(_) => each_expression(step, as_one_zero),
        _ => Ok(step),
    }
}

/// Whether an expression may make a NaN of its own, and not only pass one on.
fn may_make_nan(expression: &Expr, schema: &DFSchema) -> bool {
    match expression {
        Expr::ScalarFunction(_) => !is_nan_watch(expression),
        Expr::Cast(cast) => {
            let from = cast.expr.get_type(schema);
            from.is_ok_and(|from| from.is_string())
        }
        Expr::BinaryExpr(_) | Expr::Negative(_) | Expr::TryCast(_) => true,
        _ => false,
    }
}

fn is_nan_watch(expression: &Expr) -> bool {
    matches!(expression, Expr::ScalarFunction(call) if call.name().starts_with(NAN_WATCH_PREFIX))
}

pub(super) fn contains_nan_watch(expression: &Expr) -> bool {
    let found = expression.exists(|part| Ok(is_nan_watch(part)));
    found.unwrap_or(false)
}

/// Has any expression that gives floats give only the positive NaN.
pub(super) fn as_one_nan(expression: Expr, schema: &DFSchema) -> Expr {
    let Some(float) = float_type(&expression, schema) else {
        return expression;
    };
    kernel("one_nan", float, vec![expression], |arguments| {
        Ok(with_one_nan(&arguments[0]))
    })
}

/// DataFusion takes both zeros for one value when it compares, groups and joins, but not in these
/// operands.
fn keys_that_see_sign(expression: &mut Expr) -> Vec<&mut Expr> {
    let mut keys: Vec<&mut Expr> = Vec::new();
    match expression {
        Expr::InList(in_list) => {
            keys.extend(&mut in_list.list);
            keys.push(&mut in_list.expr);
        }
        Expr::Case(case) if case.expr.is_some() => {
            keys.extend(case.when_then_expr.iter_mut().map(|(when, _)| &mut **when));
            keys.extend(case.expr.as_deref_mut());
        }
        Expr::ScalarFunction(call) if call.name() == "nullif" => keys.extend(&mut call.args),
        Expr::AggregateFunction(call) => {
            keys.extend(call.params.order_by.iter_mut().map(|sort| &mut sort.expr));
            if call.params.distinct {
                keys.extend(&mut call.params.args);
            }
        }
        Expr::WindowFunction(call) => {
            keys.extend(call.params.order_by.iter_mut().map(|sort| &mut sort.expr));
            keys.extend(&mut call.params.partition_by);
            if call.params.distinct {
                keys.extend(&mut call.params.args);
            }
        }
        _ => {}
    }
    keys
}

/// Has any expression that gives floats give only the positive zero.
fn as_one_zero(expression: Expr, schema: &DFSchema) -> Result<Expr> {
    let Some(float) = float_type(&expression, schema) else {
        return Ok(expression);
    };

    // Adding zero turns -0 into 0, and changes nothing else.
    let zero = ScalarValue::new_zero(&float)?;
    Ok(match expression {
        Expr::Literal(value, _) if !value.is_null() => lit(value.add(zero)?),
        Expr::Literal(..) => expression,
        other => other + lit(zero),
    })
}
