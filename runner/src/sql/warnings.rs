//! Warnings about SQL that is valid but seldom means what its author thinks.

use std::sync::{Arc, Mutex};

use arrow_schema::DataType;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::common::{DFSchema, NullEquality};
use datafusion::error::Result;
use datafusion::logical_expr::expr::AggregateFunction;
use datafusion::logical_expr::utils::merge_schema;
use datafusion::logical_expr::{BinaryExpr, Expr, ExprSchemable, LogicalPlan, Operator};
use indexmap::IndexSet;

use super::functions::CARET;
use super::spelling::{as_written, shown};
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
        match step {
            LogicalPlan::RecursiveQuery(recursion) => {
                review_recursion(&recursion.recursive_term, warnings)
            }
            LogicalPlan::Union(_) => review_pairing(&step.inputs(), warnings),
            // As written, only INTERSECT and EXCEPT are such joins.
            LogicalPlan::Join(join) if join.null_equality == NullEquality::NullEqualsNull => {
                review_pairing(&step.inputs(), warnings);
            }
            _ => {}
        }
        let schema = merge_schema(&step.inputs());
        step.apply_expressions(|expression| {
            expression.apply(|part| {
                if let Some(warning) = surprise(part, step, &schema) {
                    warnings.add(warning);
                }
                Ok(TreeNodeRecursion::Continue)
            })
        })
    })?;
    Ok(())
}

/// A set operation pairs columns by their places, which is seldom meant where both sides have the same names.
fn review_pairing(sides: &[&LogicalPlan], warnings: &Warnings) {
    let Some((first, others)) = sides.split_first() else {
        return;
    };
    for other in others {
        let is_in_both = |name: &str| {
            [first, other]
                .iter()
                .all(|side| side.schema().has_column_with_unqualified_name(name))
        };
        let pairs = first.schema().fields().iter().zip(other.schema().fields());
        let mut names = pairs.map(|(one, another)| (one.name(), another.name()));
        if let Some((one, another)) =
            names.find(|(one, another)| one != another && is_in_both(one) && is_in_both(another))
        {
            warnings.add(format!(
                "a set operation pairs columns by their places, so `{one}` is paired with `{another}`; list the columns \
                 in one order, write UNION ALL BY NAME, or rename them with AS if that is meant"
            ));
        }
    }
}

/// DataFusion casts the later rows of a recursive query to the types of its first.
fn review_recursion(later_rows: &LogicalPlan, warnings: &Warnings) {
    let LogicalPlan::Projection(projection) = later_rows else {
        return;
    };
    for expression in &projection.expr {
        let Expr::Cast(cast) = expression.clone().unalias() else {
            continue;
        };
        let has_fraction = cast
            .expr
            .get_type(projection.input.schema())
            .is_ok_and(|from| from.is_floating());
        let is_rounded = matches!(&*cast.expr, Expr::ScalarFunction(call) if ["round", "floor", "ceil", "trunc"].contains(&call.name()));
        if has_fraction && !is_rounded && cast.field.data_type().is_integer() {
            warnings.add(format!(
                "`{}` drops its fraction, because the first row of the recursive query has a whole number there; \
                 make that a float, as in 1000.0",
                shown(&cast.expr)
            ));
        }
    }
}

fn surprise(expression: &Expr, step: &LogicalPlan, schema: &DFSchema) -> Option<String> {
    let shown = |part: &Expr| as_written(part, step);
    let is_date = |side: &Expr| {
        side.get_type(schema)
            .is_ok_and(|data_type| data_type == DataType::Date32)
    };
    let is_whole = |side: &Expr| {
        side.get_type(schema)
            .is_ok_and(|data_type| data_type.is_integer())
    };
    match expression {
        Expr::BinaryExpr(BinaryExpr {
            left,
            op: Operator::Divide,
            right,
        }) => {
            let loss = match expression.get_type(schema).ok()? {
                DataType::Decimal128(_, places) | DataType::Decimal256(_, places) => {
                    format!("is cut off after {places} decimal places")
                }
                whole if whole.is_integer() => {
                    "divides whole numbers, so it drops the fraction".to_owned()
                }
                _ => return None,
            };
            let (all, left, right) = (shown(expression), shown(left), shown(right));
            Some(format!(
                "`{all}` {loss}; write CAST({left} AS DOUBLE) for the exact quotient, or div({left}, {right}) for its whole part"
            ))
        }
        Expr::BinaryExpr(BinaryExpr { left, op, right })
            if is_comparison(*op)
                && ((is_date(left) && is_whole(right)) || (is_whole(left) && is_date(right))) =>
        {
            Some(format!(
                "`{}` compares a date with a number, which counts days since 1970; write a date as DATE '2020-01-31'",
                shown(expression)
            ))
        }
        Expr::AggregateFunction(AggregateFunction { func, params }) if func.name() == "avg" => {
            let DataType::Decimal128(_, places) = expression.get_type(schema).ok()? else {
                return None;
            };
            let argument = shown(&params.args[0]);
            Some(format!(
                "`avg({argument})` is cut off after {places} decimal places; write avg(CAST({argument} AS DOUBLE))"
            ))
        }
        Expr::ScalarFunction(call) => match (call.name(), call.args.as_slice()) {
            ("to_char", [_, Expr::Literal(format, _)])
                if !format.is_null() && !format.to_string().contains('%') =>
            {
                Some(format!(
                    "to_char gives the text '{format}' as it is; write its fields as in strftime, such as '%Y-%m'"
                ))
            }
            ("log", [argument]) => {
                let argument = shown(argument);
                Some(format!(
                    "`log({argument})` is to base 10, unlike in R and NumPy; write ln({argument}) or log10({argument})"
                ))
            }
            (CARET, [left, right])
                if [left, right]
                    .iter()
                    .all(|side| is_whole(side) && side.any_column_refs()) =>
            {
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

fn is_comparison(operator: Operator) -> bool {
    use Operator::{Eq, Gt, GtEq, Lt, LtEq, NotEq};
    matches!(operator, Eq | NotEq | Lt | LtEq | Gt | GtEq)
}
