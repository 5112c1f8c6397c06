//! Windows that build on a named one, as in `OVER (w ORDER BY day)`. DataFusion reads the name
//! and ignores it.

use std::collections::HashMap;

use datafusion::sql::sqlparser::ast::{
    Expr, Ident, NamedWindowDefinition, NamedWindowExpr, Query, WindowSpec, WindowType,
};
use taxiway_sdk::{Error, Result};

use super::scope::{each_own_expression, selects};

type NamedWindows = HashMap<String, WindowSpec>;

/// Writes out each window in full.
pub(super) fn expand(query: &mut Query) -> Result<()> {
    for (select, order_by) in selects(query) {
        let named = expand_definitions(&mut select.named_window)?;

        each_own_expression(select, |expression| expand_call(expression, &named))?;
        if let Some(order_by) = order_by {
            each_own_expression(order_by, |expression| expand_call(expression, &named))?;
        }
    }
    Ok(())
}

/// Expands the windows of a `WINDOW` clause, each of which may build on one before it.
fn expand_definitions(definitions: &mut [NamedWindowDefinition]) -> Result<NamedWindows> {
    let mut named = NamedWindows::new();
    for NamedWindowDefinition(name, definition) in definitions {
        let mut window = match definition {
            NamedWindowExpr::NamedWindow(other) => find(other, &named)?.clone(),
            NamedWindowExpr::WindowSpec(own) => own.clone(),
        };
        inherit(&mut window, &named)?;

        *definition = NamedWindowExpr::WindowSpec(window.clone());
        named.insert(name.value.clone(), window);
    }
    Ok(named)
}

fn expand_call(expression: &mut Expr, named: &NamedWindows) -> Result<()> {
    if let Expr::Function(function) = expression
        && let Some(WindowType::WindowSpec(window)) = &mut function.over
    {
        inherit(window, named)?;
    }
    Ok(())
}

fn find<'a>(name: &Ident, named: &'a NamedWindows) -> Result<&'a WindowSpec> {
    named.get(&name.value).ok_or_else(|| {
        let message = format!("there is no window `{}`", name.value);
        Error::new(message).hint("define it first, under WINDOW")
    })
}

/// Copies into a window the clauses of the one that it names, if it names one.
fn inherit(window: &mut WindowSpec, named: &NamedWindows) -> Result<()> {
    let Some(name) = window.window_name.take() else {
        return Ok(());
    };
    let base = find(&name, named)?;

    let is_order_repeated = !window.order_by.is_empty() && !base.order_by.is_empty();
    let is_frame_repeated = window.window_frame.is_some() && base.window_frame.is_some();
    if !window.partition_by.is_empty() || is_order_repeated || is_frame_repeated {
        let name = name.value;
        let message = format!("a window cannot change what it takes from `{name}`");
        let hint = "add only an ORDER BY or a frame that it lacks, or write the window out in full";
        return Err(Error::new(message).hint(hint));
    }

    window.partition_by = base.partition_by.clone();
    window.order_by.extend(base.order_by.clone());
    if window.window_frame.is_none() {
        window.window_frame = base.window_frame.clone();
    }
    Ok(())
}
