//! Expressions much as their authors wrote them, for warnings: without the names of tables and the
//! types of literals.

use arrow_schema::DataType;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::logical_expr::expr::AggregateFunction;
use datafusion::logical_expr::{BinaryExpr, Expr, LogicalPlan};

use crate::functions::CARET;

/// An expression of a step of the plan that was written, where every cast is the author's own.
pub(crate) fn as_written(expression: &Expr, step: &LogicalPlan) -> String {
    // The result of an aggregate or of a window is a column by now, with a name of DataFusion's
    // making, so the call is put back in its place.
    let calls = computed_below(step);
    let restore_call = |part: Expr| {
        let Some(column) = part.try_as_col() else {
            return Ok(Transformed::no(part));
        };
        let is_its_call = |call: &&Expr| call.schema_name().to_string() == column.name;
        Ok(match calls.iter().find(is_its_call) {
            Some(call) => Transformed::yes(call.clone()),
            None => Transformed::no(part),
        })
    };

    let restored = expression.clone().transform_up(restore_call).data();
    let restored = restored.as_ref().unwrap_or(expression);
    Unparser { with_casts: true }.sql(restored)
}

/// Any expression, without its casts.
pub(crate) fn without_casts(expression: &Expr) -> String {
    Unparser { with_casts: false }.sql(expression)
}

/// What the filters, windows and groupings straight below a step compute.
fn computed_below(step: &LogicalPlan) -> Vec<Expr> {
    let mut computed = Vec::new();
    let mut next = step.inputs().first().copied();
    while let Some(below) = next
        && let LogicalPlan::Filter(_) | LogicalPlan::Window(_) | LogicalPlan::Aggregate(_) = below
    {
        let expressions = below.expressions().into_iter();
        computed.extend(expressions.filter(|expression| expression.try_as_col().is_none()));
        next = below.inputs().first().copied();
    }
    computed
}

struct Unparser {
    with_casts: bool,
}

impl Unparser {
    fn sql(&self, expression: &Expr) -> String {
        match expression {
            Expr::Column(column) | Expr::OuterReferenceColumn(_, column) => column.name.clone(),
            Expr::Literal(value, _) if value.data_type().is_string() => format!("'{value}'"),
            Expr::Literal(value, _) => value.to_string(),
            Expr::Alias(alias) => self.sql(&alias.expr),
            Expr::Cast(cast) if self.with_casts => {
                let target = sql_type(cast.field.data_type());
                format!("CAST({} AS {target})", self.sql(&cast.expr))
            }
            Expr::Cast(cast) => self.sql(&cast.expr),
            Expr::Negative(inner) => format!("-{}", self.operand(inner)),
            Expr::BinaryExpr(BinaryExpr { left, op, right }) => {
                format!("{} {op} {}", self.operand(left), self.operand(right))
            }
            Expr::ScalarFunction(call) => match (call.name(), call.args.as_slice()) {
                (CARET, [left, right]) => {
                    format!("{} ^ {}", self.operand(left), self.operand(right))
                }
                (name, arguments) => format!("{name}({})", self.list(arguments)),
            },
            Expr::AggregateFunction(call) => self.aggregate(call),
            Expr::WindowFunction(call) => {
                let arguments = self.list(&call.params.args);
                format!("{}({arguments}) OVER (...)", call.fun.name())
            }
            Expr::Case(_) => "CASE ... END".to_owned(),
            _ => "...".to_owned(),
        }
    }

    fn operand(&self, operand: &Expr) -> String {
        match operand {
            Expr::BinaryExpr(_) => format!("({})", self.sql(operand)),
            _ => self.sql(operand),
        }
    }

    fn list(&self, arguments: &[Expr]) -> String {
        let texts: Vec<String> = arguments.iter().map(|one| self.sql(one)).collect();
        texts.join(", ")
    }

    fn aggregate(&self, call: &AggregateFunction) -> String {
        let AggregateFunction { func, params } = call;
        let distinct = if params.distinct { "DISTINCT " } else { "" };
        let mut text = format!("{}({distinct}{})", func.name(), self.list(&params.args));
        if let Some(condition) = &params.filter {
            text += &format!(" FILTER (WHERE {})", self.sql(condition));
        }

        // DataFusion reads the star as the number 1.
        text.replace("count(1)", "count(*)")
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
