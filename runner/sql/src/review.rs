//! Warnings about SQL that is valid but seldom means what its author thinks.

use arrow_schema::DataType;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::common::{DFSchema, NullEquality};
use datafusion::error::Result;
use datafusion::logical_expr::utils::merge_schema;
use datafusion::logical_expr::{BinaryExpr, Expr, ExprSchemable, LogicalPlan, Operator};

use crate::functions::CARET;
use crate::unparse;
use crate::warnings::Warnings;

/// Warns of what the types in a query show. The plan is the one that was written, before any cast
/// is added.
pub(crate) fn warn_of_surprises(plan: &LogicalPlan, warnings: &Warnings) -> Result<()> {
    plan.apply_with_subqueries(|step| {
        match step {
            LogicalPlan::RecursiveQuery(recursion) => {
                review_recursion(&recursion.recursive_term, warnings);
            }
            LogicalPlan::Union(_) => review_set_operation(&step.inputs(), warnings),
            // As written, only INTERSECT and EXCEPT are such joins.
            LogicalPlan::Join(join) if join.null_equality == NullEquality::NullEqualsNull => {
                review_set_operation(&step.inputs(), warnings);
            }
            _ => {}
        }
        review_expressions(step, warnings)
    })?;
    Ok(())
}

/// A set operation pairs columns by their places, which is seldom meant where both sides have the
/// same names.
fn review_set_operation(sides: &[&LogicalPlan], warnings: &Warnings) {
    let Some((first, others)) = sides.split_first() else {
        return;
    };
    for other in others {
        if let Some((one, another)) = first_crossed_pair(first.schema(), other.schema()) {
            warnings.add(format!(
                "a set operation pairs columns by their places, so `{one}` is paired with \
                 `{another}`; list the columns in one order, write UNION ALL BY NAME, or rename \
                 them with AS if that is meant"
            ));
        }
    }
}

/// Two different names that stand in the same place, though each side has them both.
fn first_crossed_pair<'a>(left: &'a DFSchema, right: &'a DFSchema) -> Option<(&'a str, &'a str)> {
    let is_in_both = |name: &str| {
        left.has_column_with_unqualified_name(name) && right.has_column_with_unqualified_name(name)
    };
    for (left_field, right_field) in left.fields().iter().zip(right.fields()) {
        let (one, another) = (left_field.name(), right_field.name());
        if one != another && is_in_both(one) && is_in_both(another) {
            return Some((one, another));
        }
    }
    None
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
        let value_type = cast.expr.get_type(projection.input.schema());
        let is_float = value_type.is_ok_and(|found| found.is_floating());
        if is_float && !is_rounded(&cast.expr) && cast.field.data_type().is_integer() {
            let value = unparse::without_casts(&cast.expr);
            warnings.add(format!(
                "`{value}` drops its fraction, because the first row of the recursive query has a \
                 whole number there; make that a float, as in 1000.0"
            ));
        }
    }
}

fn is_rounded(expression: &Expr) -> bool {
    let Expr::ScalarFunction(call) = expression else {
        return false;
    };
    matches!(call.name(), "round" | "floor" | "ceil" | "trunc")
}

fn review_expressions(step: &LogicalPlan, warnings: &Warnings) -> Result<TreeNodeRecursion> {
    let review = StepReview {
        step,
        schema: merge_schema(&step.inputs()),
    };
    step.apply_expressions(|expression| {
        expression.apply(|part| {
            if let Some(warning) = review.warning(part) {
                warnings.add(warning);
            }
            Ok(TreeNodeRecursion::Continue)
        })
    })
}

/// Finds the warning, if any, for each expression of one step.
struct StepReview<'a> {
    step: &'a LogicalPlan,
    /// The columns that the step's expressions see.
    schema: DFSchema,
}

impl StepReview<'_> {
    fn warning(&self, expression: &Expr) -> Option<String> {
        match expression {
            Expr::BinaryExpr(pair) if pair.op == Operator::Divide => {
                self.inexact_division(expression, pair)
            }
            Expr::BinaryExpr(pair) if is_comparison(pair.op) => {
                self.date_beside_number(expression, pair)
            }
            Expr::AggregateFunction(call) if call.func.name() == "avg" => {
                self.inexact_average(expression, &call.params.args)
            }
            Expr::ScalarFunction(call) => match (call.name(), call.args.as_slice()) {
                ("to_char", [_, format]) => format_without_fields(format),
                ("log", [argument]) => Some(self.log_without_base(argument)),
                (CARET, [left, right]) => self.power_of_integers(expression, left, right),
                _ => None,
            },
            _ => None,
        }
    }

    fn inexact_division(&self, division: &Expr, operands: &BinaryExpr) -> Option<String> {
        let loss = match self.type_of(division)? {
            DataType::Decimal128(_, places) | DataType::Decimal256(_, places) => {
                format!("is cut off after {places} decimal places")
            }
            other if other.is_integer() => {
                "divides whole numbers, so it drops the fraction".to_owned()
            }
            _ => return None,
        };

        let division = self.sql(division);
        let left = self.sql(&operands.left);
        let right = self.sql(&operands.right);
        Some(format!(
            "`{division}` {loss}; write CAST({left} AS DOUBLE) for the exact quotient, or \
             div({left}, {right}) for its whole part"
        ))
    }

    fn date_beside_number(&self, comparison: &Expr, operands: &BinaryExpr) -> Option<String> {
        let BinaryExpr { left, right, .. } = operands;
        let is_mixed = (self.is_date(left) && self.is_integer(right))
            || (self.is_integer(left) && self.is_date(right));
        if !is_mixed {
            return None;
        }

        let comparison = self.sql(comparison);
        Some(format!(
            "`{comparison}` compares a date with a number, which counts days since 1970; write a \
             date as DATE '2020-01-31'"
        ))
    }

    fn inexact_average(&self, average: &Expr, arguments: &[Expr]) -> Option<String> {
        let DataType::Decimal128(_, places) = self.type_of(average)? else {
            return None;
        };
        let argument = self.sql(&arguments[0]);
        Some(format!(
            "`avg({argument})` is cut off after {places} decimal places; write \
             avg(CAST({argument} AS DOUBLE))"
        ))
    }

    fn log_without_base(&self, argument: &Expr) -> String {
        let argument = self.sql(argument);
        format!(
            "`log({argument})` is to base 10, unlike in R and NumPy; write ln({argument}) or \
             log10({argument})"
        )
    }

    /// Between two columns of whole numbers, `^` may be meant as exclusive or.
    fn power_of_integers(&self, power: &Expr, left: &Expr, right: &Expr) -> Option<String> {
        let may_be_bits = |side: &Expr| self.is_integer(side) && side.any_column_refs();
        if !(may_be_bits(left) && may_be_bits(right)) {
            return None;
        }

        let power = self.sql(power);
        let left = self.sql(left);
        let right = self.sql(right);
        Some(format!(
            "`{power}` is a power; write power({left}, {right}) to say so, or xor({left}, {right}) \
             for exclusive or"
        ))
    }

    fn sql(&self, expression: &Expr) -> String {
        unparse::as_written(expression, self.step)
    }

    fn type_of(&self, expression: &Expr) -> Option<DataType> {
        expression.get_type(&self.schema).ok()
    }

    fn is_date(&self, expression: &Expr) -> bool {
        self.type_of(expression) == Some(DataType::Date32)
    }

    fn is_integer(&self, expression: &Expr) -> bool {
        self.type_of(expression)
            .is_some_and(|found| found.is_integer())
    }
}

/// A format such as 'YYYY-MM' has fields in PostgreSQL, and none in DataFusion.
fn format_without_fields(format: &Expr) -> Option<String> {
    let format = format.as_literal()?;
    if format.is_null() || format.to_string().contains('%') {
        return None;
    }
    Some(format!(
        "to_char gives the text '{format}' as it is; write its fields as in strftime, such as \
         '%Y-%m'"
    ))
}

fn is_comparison(operator: Operator) -> bool {
    use Operator::{Eq, Gt, GtEq, Lt, LtEq, NotEq};
    matches!(operator, Eq | NotEq | Lt | LtEq | Gt | GtEq)
}
