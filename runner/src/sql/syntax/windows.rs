//! Windows that build on a named one, as in `OVER (w ORDER BY day)`. DataFusion reads the name and ignores it.

use std::collections::HashMap;

use datafusion::sql::sqlparser::ast::{
    Expr, Function, Ident, NamedWindowDefinition, NamedWindowExpr, Query, WindowSpec, WindowType,
};
use taxiway_sdk::{Error, Result};

use super::scope::{each_own_expression, selects};

type Named = HashMap<String, WindowSpec>;

/// Writes out each window in full.
pub(super) fn expand(query: &mut Query) -> Result<()> {
    for (select, order_by) in selects(query) {
        let mut named = Named::new();
        for NamedWindowDefinition(name, window) in &mut select.named_window {
            let mut whole = match window {
                NamedWindowExpr::NamedWindow(other) => find(other, &named)?.clone(),
                NamedWindowExpr::WindowSpec(own) => own.clone(),
            };
            inherit(&mut whole, &named)?;
            *window = NamedWindowExpr::WindowSpec(whole.clone());
            named.insert(name.value.clone(), whole);
        }
        let in_call = |expression: &mut Expr| match expression {
            Expr::Function(Function {
                over: Some(WindowType::WindowSpec(window)),
                ..
            }) => inherit(window, &named),
            _ => Ok(()),
        };
        each_own_expression(select, in_call)?;
        if let Some(order_by) = order_by {
            each_own_expression(order_by, in_call)?;
        }
    }
    Ok(())
}

fn find<'a>(name: &Ident, named: &'a Named) -> Result<&'a WindowSpec> {
    let unknown = || {
        Error::new(format!("there is no window `{}`", name.value))
            .hint("define it first, under WINDOW")
    };
    named.get(&name.value).ok_or_else(unknown)
}

fn inherit(window: &mut WindowSpec, named: &Named) -> Result<()> {
    let Some(name) = window.window_name.take() else {
        return Ok(());
    };
    let base = find(&name, named)?;
    let is_order_repeated = !window.order_by.is_empty() && !base.order_by.is_empty();
    let is_frame_repeated = window.window_frame.is_some() && base.window_frame.is_some();
    if !window.partition_by.is_empty() || is_order_repeated || is_frame_repeated {
        return Err(Error::new(format!(
            "a window cannot change what it takes from `{}`",
            name.value
        ))
        .hint("add only an ORDER BY or a frame that it lacks, or write the window out in full"));
    }
    window.partition_by = base.partition_by.clone();
    window.order_by.extend(base.order_by.clone());
    window.window_frame = window.window_frame.take().or(base.window_frame.clone());
    Ok(())
}
