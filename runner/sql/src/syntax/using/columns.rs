//! The columns of a `FROM`, among which each key of a `USING` stands once.

use datafusion::common::Column;
use datafusion::sql::sqlparser::ast::{BinaryOperator, Expr, ObjectName, VisitMut};
use taxiway_sdk::{Error, Result};

use crate::syntax::build::{binary, call, quoted};
use crate::syntax::scope::each_own_expression;

/// A column that `*` stands for.
pub(super) struct VisibleColumn {
    pub column: Column,
    /// The SQL that gives its values.
    pub value: Expr,
    /// Whether it was merged from the keys of a join's two sides.
    pub is_key: bool,
}

impl VisibleColumn {
    pub(super) fn new(column: Column) -> Self {
        Self {
            value: reference_to(&column),
            column,
            is_key: false,
        }
    }
}

fn reference_to(column: &Column) -> Expr {
    let Some(table) = &column.relation else {
        return Expr::Identifier(quoted(&column.name));
    };
    let mut names = table.to_vec();
    names.push(column.name.clone());
    Expr::CompoundIdentifier(names.iter().map(|name| quoted(name)).collect())
}

/// The sides whose rows a join keeps when they have no match.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum KeptSides {
    Neither,
    Left,
    Right,
    Both,
}

/// Makes one column of the two that have this name, and returns the condition that they are equal.
pub(super) fn merge_key(
    name: &str,
    kept: KeptSides,
    left: &mut Vec<VisibleColumn>,
    right: &mut Vec<VisibleColumn>,
) -> Result<Expr> {
    let (Some(in_left), Some(in_right)) = (position(left, name), position(right, name)) else {
        let message = format!("each side of the join must have one column `{name}`");
        return Err(Error::new(message).hint("check the name, or write the join with ON"));
    };
    let left_key = left[in_left].value.clone();
    let right_key = right[in_right].value.clone();

    // It stands where it does after an inner join: with the table whose name sorts first.
    let merged = if left[in_left].column <= right[in_right].column {
        right.remove(in_right);
        &mut left[in_left]
    } else {
        left.remove(in_left);
        &mut right[in_right]
    };
    merged.is_key = true;
    merged.value = match kept {
        KeptSides::Neither | KeptSides::Left => left_key.clone(),
        KeptSides::Right => right_key.clone(),
        KeptSides::Both => call("coalesce", [left_key.clone(), right_key.clone()]),
    };

    Ok(binary(left_key, BinaryOperator::Eq, right_key))
}

/// Where the column of this name stands, if there is exactly one.
pub(super) fn position(columns: &[VisibleColumn], name: &str) -> Option<usize> {
    let mut found = (0..columns.len()).filter(|&at| columns[at].column.name == name);
    match (found.next(), found.next()) {
        (Some(only), None) => Some(only),
        _ => None,
    }
}

/// Puts each key's value in place of its bare name, unless another table has a column of that name
/// too.
pub(super) fn replace_keys(clause: &mut impl VisitMut, visible: &[VisibleColumn]) -> Result<()> {
    each_own_expression(clause, |expression| {
        if let Expr::Identifier(name) = expression
            && let Some(at) = position(visible, &name.value)
            && visible[at].is_key
        {
            *expression = visible[at].value.clone();
        }
        Ok(())
    })
}

/// A column's name without that of its table.
pub(super) fn last_name(name: &ObjectName) -> String {
    match name.0.last().and_then(|part| part.as_ident()) {
        Some(identifier) => identifier.value.clone(),
        None => String::new(),
    }
}
