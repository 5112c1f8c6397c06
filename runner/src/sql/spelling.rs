//! Expressions much as their authors wrote them, for warnings: without the names of tables and the types of literals.

use arrow_schema::DataType;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::logical_expr::{BinaryExpr, Expr, LogicalPlan};

use super::functions::CARET;

/// An expression of a step of the plan that was written, where every cast is the author's own.
pub(super) fn as_written(expression: &Expr, step: &LogicalPlan) -> String {
    // The result of an aggregate or of a window is a column by now, with a name of DataFusion's making.
    let mut calls = Vec::new();
    let mut below = step.inputs().first().copied();
    while let Some(
        step @ (LogicalPlan::Filter(_) | LogicalPlan::Window(_) | LogicalPlan::Aggregate(_)),
    ) = below
    {
        calls.extend(
            step.expressions()
                .into_iter()
                .filter(|call| call.try_as_col().is_none()),
        );
        below = step.inputs().first().copied();
    }
    let with_calls = expression.clone().transform_up(|part| {
        let is_its_call = |call: &&Expr| {
            part.try_as_col()
                .is_some_and(|it| it.name == call.schema_name().to_string())
        };
        Ok(calls
            .iter()
            .find(is_its_call)
            .map_or(Transformed::no(part.clone()), |call| {
                Transformed::yes(call.clone())
            }))
    });
    spell(
        &with_calls.data().unwrap_or_else(|_| expression.clone()),
        true,
    )
}

/// Any expression, without its casts.
pub(super) fn shown(expression: &Expr) -> String {
    spell(expression, false)
}

fn spell(expression: &Expr, with_casts: bool) -> String {
    let whole = |part: &Expr| spell(part, with_casts);
    let operand = |side: &Expr| match side {
        Expr::BinaryExpr(_) => format!("({})", whole(side)),
        _ => whole(side),
    };
    let listed = |arguments: &[Expr]| arguments.iter().map(whole).collect::<Vec<_>>().join(", ");
    match expression {
        Expr::Column(column) | Expr::OuterReferenceColumn(_, column) => column.name.clone(),
        Expr::Literal(value, _) if value.data_type().is_string() => format!("'{value}'"),
        Expr::Literal(value, _) => value.to_string(),
        Expr::Alias(alias) => whole(&alias.expr),
        Expr::Cast(cast) if with_casts => {
            format!(
                "CAST({} AS {})",
                whole(&cast.expr),
                sql_type(cast.field.data_type())
            )
        }
        Expr::Cast(cast) => whole(&cast.expr),
        Expr::Negative(inner) => format!("-{}", operand(inner)),
        Expr::BinaryExpr(BinaryExpr { left, op, right }) => {
            format!("{} {op} {}", operand(left), operand(right))
        }
        Expr::ScalarFunction(call) => match (call.name(), call.args.as_slice()) {
            (CARET, [left, right]) => format!("{} ^ {}", operand(left), operand(right)),
            (name, arguments) => format!("{name}({})", listed(arguments)),
        },
        Expr::AggregateFunction(call) => {
            let distinct = if call.params.distinct {
                "DISTINCT "
            } else {
                ""
            };
            let filter = call
                .params
                .filter
                .as_ref()
                .map(|condition| format!(" FILTER (WHERE {})", whole(condition)));
            let text = format!(
                "{}({distinct}{}){}",
                call.func.name(),
                listed(&call.params.args),
                filter.unwrap_or_default()
            );
            text.replace("count(1)", "count(*)")
        }
        Expr::WindowFunction(call) => format!(
            "{}({}) OVER (...)",
            call.fun.name(),
            listed(&call.params.args)
        ),
        Expr::Case(_) => "CASE ... END".to_owned(),
        _ => "...".to_owned(),
    }
}

fn sql_type(data_type: &DataType) -> String {
    let name = match data_type {
        DataType::Int8 => "TINYINT",
        DataType::Int16 => "SMALLINT",
        DataType::Int32 => "INT",
        DataType::Int64 => "BIGINT",
        DataType::Float32 => "FLOAT",
        DataType::Float64 => "DOUBLE",
        DataType::Date32 => "DATE",
        DataType::Decimal128(digits, places) => return format!("DECIMAL({digits}, {places})"),
        _ => "...",
    };
    name.to_owned()
}
