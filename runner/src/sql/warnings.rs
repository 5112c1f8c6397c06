//! Warnings about SQL that is valid but seldom means what its author thinks.

use std::sync::{Arc, Mutex};

use arrow_schema::DataType;
use datafusion::common::DFSchema;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::error::Result;
use datafusion::logical_expr::utils::merge_schema;
use datafusion::logical_expr::{BinaryExpr, Expr, ExprSchemable, LogicalPlan, Operator};
use indexmap::IndexSet;

use super::functions::CARET;
use crate::lock;

/// The warnings of one or more queries, each once. Clones share them.
#[derive(Clone, Debug, Default)]
pub struct Warnings(Arc<Mutex<IndexSet<String>>>);

impl Warnings {
    pub(super) fn add(&self, warning: impl Into<String>) {
        lock(&self.0).insert(warning.into());
    }

    pub fn take(&self) -> Vec<String> {
        lock(&self.0).drain(..).collect()
    }
}

/// Warns of what the types in a query show. The plan is the one that was written, before any cast is added.
pub(super) fn review(plan: &LogicalPlan, warnings: &Warnings) -> Result<()> {
    plan.apply_with_subqueries(|step| {
        let schema = merge_schema(&step.inputs());
        step.apply_expressions(|expression| {
            expression.apply(|part| {
                if let Some(warning) = surprise(part, &schema) {
                    warnings.add(warning);
                }
                Ok(TreeNodeRecursion::Continue)
            })
        })
    })?;
    Ok(())
}

fn surprise(expression: &Expr, schema: &DFSchema) -> Option<String> {
    let is_whole = |side: &Expr| side.get_type(schema).is_ok_and(|data_type| data_type.is_integer());
    match expression {
        Expr::BinaryExpr(BinaryExpr { left, op: Operator::Divide, right }) => {
            let loss = match expression.get_type(schema).ok()? {
                DataType::Decimal128(_, places) | DataType::Decimal256(_, places) => {
                    format!("is cut off after {places} decimal places")
                }
                whole if whole.is_integer() => "divides whole numbers, so it drops the fraction".to_owned(),
                _ => return None,
            };
            let (all, left, right) = (shown(expression), shown(left), shown(right));
            Some(format!(
                "`{all}` {loss}; write CAST({left} AS DOUBLE) for the exact quotient, or div({left}, {right}) for its whole part"
            ))
        }
        Expr::ScalarFunction(call) => match (call.name(), call.args.as_slice()) {
            ("log", [argument]) => {
                let argument = shown(argument);
                Some(format!(
                    "`log({argument})` is to base 10, unlike in R and NumPy; write ln({argument}) or log10({argument})"
                ))
            }
            (CARET, [left, right]) if [left, right].iter().all(|side| is_whole(side) && side.any_column_refs()) => {
                let (all, left, right) = (shown(expression), shown(left), shown(right));
                Some(format!(
                    "`{all}` is a power; write power({left}, {right}) to say so, or xor({left}, {right}) for exclusive or"
                ))
            }
            _ => None,
        },
        _ => None,
    }
}

/// An expression much as its author wrote it: without the names of tables and the types of literals.
pub(super) fn shown(expression: &Expr) -> String {
    let operand = |side: &Expr| match side {
        Expr::BinaryExpr(_) => format!("({})", shown(side)),
        _ => shown(side),
    };
    match expression {
        Expr::Column(column) | Expr::OuterReferenceColumn(_, column) => column.name.clone(),
        Expr::Literal(value, _) if value.data_type().is_string() => format!("'{value}'"),
        Expr::Literal(value, _) => value.to_string(),
        Expr::Alias(alias) => shown(&alias.expr),
        Expr::Cast(cast) => shown(&cast.expr),
        Expr::Negative(inner) => format!("-{}", operand(inner)),
        Expr::BinaryExpr(BinaryExpr { left, op, right }) => format!("{} {op} {}", operand(left), operand(right)),
        Expr::ScalarFunction(call) => match (call.name(), call.args.as_slice()) {
            (CARET, [left, right]) => format!("{} ^ {}", operand(left), operand(right)),
            (name, arguments) => format!("{name}({})", arguments.iter().map(shown).collect::<Vec<_>>().join(", ")),
        },
        _ => "...".to_owned(),
    }
}
