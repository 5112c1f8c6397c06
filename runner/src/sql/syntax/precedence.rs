//! Operators that the parser groups wrongly. Brackets are nodes of their own, so what stands in them is left alone.

use std::mem::replace;
use std::ops::ControlFlow;

use datafusion::sql::sqlparser::ast::{
    BinaryOperator, CastKind, Expr, Function, UnaryOperator, Value, visit_expressions_mut,
};

use crate::sql::warnings::Warnings;

/// The parser's dialects either bind `^` more loosely than `+` or lack `* REPLACE`. So it is given `^@` in its
/// place: an operator that binds more tightly than `*`, and that DataFusion has no other use for.
pub(super) const POWER: BinaryOperator = BinaryOperator::PGStartsWith;

/// Mends what the stand-in operator got wrong, and warns where R and SQL engines group powers differently.
pub(super) fn regroup_power(expression: &mut Expr, warnings: &Warnings) {
    let warn = |expression: &Expr, reading: &str| {
        let text = expression.to_string().replace("^@", "^");
        warnings
            .add(format!("`{text}` is read as in R, {reading}, unlike in DuckDB and PostgreSQL; write the brackets"));
    };
    let is_power = |expression: &Expr| matches!(expression, Expr::BinaryOp { op: POWER, .. });
    let is_tighter = match &*expression {
        Expr::UnaryOp {
            op: UnaryOperator::Minus,
            expr,
        } if is_power(expr) => {
            warn(expression, "with the power before the minus");
            false
        }
        Expr::BinaryOp {
            left, op: POWER, ..
        } if is_power(left) => {
            warn(expression, "with the last power first");
            true
        }
        Expr::Cast {
            kind: CastKind::DoubleColon,
            expr,
            ..
        } => is_power(expr),
        _ => false,
    };
    // `(a ^ b) ^ c` becomes `a ^ (b ^ c)`, and `(a ^ b)::INT` becomes `a ^ (b::INT)`.
    if is_tighter
        && let Expr::BinaryOp { left: operand, .. } | Expr::Cast { expr: operand, .. } = expression
    {
        let mut power = take(operand);
        let mut last = &mut power;
        while let Expr::BinaryOp {
            op: POWER, right, ..
        } = last
        {
            last = right;
        }
        **operand = take(last);
        *last = take(expression);
        *expression = power;
    }
}

/// The parser reads `a IS DISTINCT FROM b OR c` as `a IS DISTINCT FROM (b OR c)`. This lifts the `OR` above one
/// operator that binds more tightly, so it must be called on operands first.
pub(super) fn regroup_logic(expression: &mut Expr) {
    let is_conjunction = matches!(
        expression,
        Expr::BinaryOp {
            op: BinaryOperator::And,
            ..
        }
    );
    let last_operand = match expression {
        Expr::IsDistinctFrom(_, operand)
        | Expr::IsNotDistinctFrom(_, operand)
        | Expr::UnaryOp {
            op: UnaryOperator::Not,
            expr: operand,
        }
        | Expr::BinaryOp {
            op: BinaryOperator::And,
            right: operand,
            ..
        } => operand,
        _ => return,
    };
    let Expr::BinaryOp { left, op, right } = &mut **last_operand else {
        return;
    };
    let is_looser = *op == BinaryOperator::Or || (*op == BinaryOperator::And && !is_conjunction);
    if !is_looser {
        return;
    }
    let (first, op, rest) = (take(left), op.clone(), take(right));
    **last_operand = first;
    regroup_logic(expression);
    *expression = Expr::BinaryOp {
        left: Box::new(take(expression)),
        op,
        right: Box::new(rest),
    };
}

/// The parser gives the `IGNORE NULLS` of `lag(abs(x) IGNORE NULLS)` to `abs`. This must be called on operands first.
pub(super) fn lift_null_treatment(expression: &mut Expr, is_scalar: impl Fn(&Function) -> bool) {
    let Expr::Function(outer) = expression else {
        return;
    };
    if is_scalar(outer) || outer.null_treatment.is_some() {
        return;
    }
    let _ = visit_expressions_mut(&mut outer.args, |part| {
        if let Expr::Function(inner) = part
            && is_scalar(inner)
        {
            outer.null_treatment = outer.null_treatment.or(inner.null_treatment.take());
        }
        ControlFlow::<()>::Continue(())
    });
}

/// Moves an expression out of its place, and leaves a null there.
pub(super) fn take(expression: &mut Expr) -> Expr {
    replace(expression, Expr::value(Value::Null))
}
