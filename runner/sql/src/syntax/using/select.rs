//! The items and the `ORDER BY` of a `SELECT` whose joins no longer merge their keys.

use datafusion::sql::sqlparser::ast::{
    ExcludeSelectItem, Expr, Ident, OrderBy, OrderByKind, ReplaceSelectElement, SelectItem,
    WildcardAdditionalOptions,
};
use taxiway_sdk::{Error, Result};

use super::columns::{VisibleColumn, last_name, position, replace_keys};
use crate::syntax::build::quoted;

/// The items with the columns in place of `*`, and with an alias for each bare name.
pub(super) fn spell_out_items(
    items: Vec<SelectItem>,
    visible: &[VisibleColumn],
) -> Result<Vec<SelectItem>> {
    let mut spelled_out = Vec::new();
    for item in items {
        match item {
            SelectItem::Wildcard(options) => spelled_out.extend(expand_star(&options, visible)?),
            // The name may be that of a key, and must last when the key's value takes its place.
            SelectItem::UnnamedExpr(Expr::Identifier(name)) => {
                spelled_out.push(aliased(Expr::Identifier(name.clone()), name));
            }
            other => spelled_out.push(other),
        }
    }
    Ok(spelled_out)
}

/// The items that a `*` stands for.
fn expand_star(
    options: &WildcardAdditionalOptions,
    visible: &[VisibleColumn],
) -> Result<Vec<SelectItem>> {
    let excluded = excluded_names(options);
    let mut replacements: Vec<&ReplaceSelectElement> = Vec::new();
    if let Some(replace) = &options.opt_replace {
        replacements.extend(replace.items.iter().map(Box::as_ref));
    }

    let replaced = replacements.iter().map(|item| &item.column_name.value);
    for name in excluded.iter().chain(replaced) {
        if position(visible, name).is_none() {
            let message = format!("`*` does not stand for one column `{name}`");
            return Err(Error::new(message).hint("name the columns instead"));
        }
    }
    if options.opt_rename.is_some() {
        return Err(Error::new("* RENAME is not supported").hint("name the columns instead"));
    }

    let mut items = Vec::new();
    for one in visible {
        let name = &one.column.name;
        if excluded.contains(name) {
            continue;
        }
        let replacement = replacements
            .iter()
            .find(|item| item.column_name.value == *name);
        items.push(match replacement {
            Some(replacement) => aliased(replacement.expr.clone(), quoted(name)),
            None if one.is_key => aliased(one.value.clone(), quoted(name)),
            None => SelectItem::UnnamedExpr(one.value.clone()),
        });
    }
    Ok(items)
}

/// The names after `* EXCLUDE` and `* EXCEPT`.
fn excluded_names(options: &WildcardAdditionalOptions) -> Vec<String> {
    let mut excluded = match &options.opt_exclude {
        Some(ExcludeSelectItem::Single(name)) => vec![last_name(name)],
        Some(ExcludeSelectItem::Multiple(names)) => names.iter().map(last_name).collect(),
        None => Vec::new(),
    };
    if let Some(except) = &options.opt_except {
        excluded.push(except.first_element.value.clone());
        for name in &except.additional_elements {
            excluded.push(name.value.clone());
        }
    }
    excluded
}

fn aliased(expr: Expr, alias: Ident) -> SelectItem {
    SelectItem::ExprWithAlias { expr, alias }
}

pub(super) fn replace_keys_in_order(
    order_by: &mut OrderBy,
    items: &[SelectItem],
    visible: &[VisibleColumn],
) -> Result<()> {
    let OrderByKind::Expressions(sort_keys) = &mut order_by.kind else {
        return Ok(());
    };
    for sort_key in sort_keys {
        // Here a bare name is first that of a column of the result.
        if !items.iter().any(|item| is_alias_of(&sort_key.expr, item)) {
            replace_keys(sort_key, visible)?;
        }
    }
    Ok(())
}

fn is_alias_of(expression: &Expr, item: &SelectItem) -> bool {
    match (expression, item) {
        (Expr::Identifier(name), SelectItem::ExprWithAlias { alias, .. }) => {
            alias.value == name.value
        }
        _ => false,
    }
}
