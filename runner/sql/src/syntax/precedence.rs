//! Operators that the parser groups wrongly. Brackets are nodes of their own, so what stands in
//! them is left alone.

use datafusion::sql::sqlparser::ast::{BinaryOperator, CastKind, Expr, Function, UnaryOperator};

use super::build::{binary, take_expression};
use super::walk::each_expression;
use crate::warnings::Warnings;

/// What stands for `^` in the parser's tree.
///
/// The parser's dialects either bind `^` more loosely than `+` or lack `* REPLACE`. So it is given
/// `^@` in its place: an operator that binds more tightly than `*`, and that DataFusion has no
/// other use for.
pub(super) const POWER: BinaryOperator = BinaryOperator::PGStartsWith;

/// Mends what the stand-in operator got wrong, and warns where R and SQL engines group powers
/// differently.
pub(super) fn regroup_power(expression: &mut Expr, warnings: &Warnings) {
    match &*expression {
        Expr::UnaryOp { op, expr } if *op == UnaryOperator::Minus && is_power(expr) => {
            warn_of_grouping(expression, "with the power before the minus", warnings);
        }
        Expr::BinaryOp { left, op, .. } if *op == POWER && is_power(left) => {
            warn_of_grouping(expression, "with the last power first", warnings);
            move_into_exponent(expression);
        }
        Expr::Cast { kind, expr, .. } if *kind == CastKind::DoubleColon && is_power(expr) => {
            move_into_exponent(expression);
        }
        _ => {}
    }
}

fn is_power(expression: &Expr) -> bool {
    matches!(expression, Expr::BinaryOp { op: POWER, .. })
}

fn warn_of_grouping(expression: &Expr, grouping: &str, warnings: &Warnings) {
    let text = expression.to_string().replace("^@", "^");
    warnings.add(format!(
        "`{text}` is read as in R, {grouping}, unlike in DuckDB and PostgreSQL; write the brackets"
    ));
}

/// Has an operator whose first operand is a power apply to that power's last exponent instead.
///
/// `(a ^ b) ^ c` becomes `a ^ (b ^ c)`, and `(a ^ b)::INT` becomes `a ^ (b::INT)`.
fn move_into_exponent(expression: &mut Expr) {
    let (Expr::BinaryOp { left: operand, .. } | Expr::Cast { expr: operand, .. }) = expression
    else {
        return;
    };

    let mut power = take_expression(operand);
    let mut exponent = &mut power;
    while let Expr::BinaryOp {
        op: POWER, right, ..
    } = exponent
    {
        exponent = right;
    }

    **operand = take_expression(exponent);
    *exponent = take_expression(expression);
    *expression = power;
}

/// The parser reads `a IS DISTINCT FROM b OR c` as `a IS DISTINCT FROM (b OR c)`. This lifts the
/// `OR` above one operator that binds more tightly, so it must be called on operands first.
pub(super) fn regroup_logic(expression: &mut Expr) {
    let (last_operand, is_and) = match expression {
        Expr::IsDistinctFrom(_, operand) | Expr::IsNotDistinctFrom(_, operand) => (operand, false),
        Expr::UnaryOp { op, expr } if *op == UnaryOperator::Not => (expr, false),
        Expr::BinaryOp { op, right, .. } if *op == BinaryOperator::And => (right, true),
        _ => return,
    };
    let Expr::BinaryOp { left, op, right } = &mut **last_operand else {
        return;
    };
    let binds_more_loosely = *op == BinaryOperator::Or || (*op == BinaryOperator::And && !is_and);
    if !binds_more_loosely {
        return;
    }

    // The tighter operator keeps `b`, and `OR c` goes around it.
    let lifted = op.clone();
    let rest = take_expression(right);
    **last_operand = take_expression(left);

    // `b` may be an `AND` or an `OR` itself.
    regroup_logic(expression);
    *expression = binary(take_expression(expression), lifted, rest);
}

/// The parser gives the `IGNORE NULLS` of `lag(abs(x) IGNORE NULLS)` to `abs`. This must be called
/// on operands first.
pub(super) fn lift_null_treatment(expression: &mut Expr, is_scalar: impl Fn(&Function) -> bool) {
    let Expr::Function(outer) = expression else {
        return;
    };
    if is_scalar(outer) || outer.null_treatment.is_some() {
        return;
    }

    each_expression(&mut outer.args, |part| {
        if let Expr::Function(inner) = part
            && is_scalar(inner)
        {
            let misplaced = inner.null_treatment.take();
            outer.null_treatment = outer.null_treatment.or(misplaced);
        }
    });
}
