//! Integer arithmetic that fails on overflow. DataFusion's own wraps round in silence, which narrow
//! columns make likely: 200 * 200 does not fit an `int16`.

use arrow_schema::DataType;
use datafusion::arrow::compute::kernels::numeric;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{DFSchema, exec_datafusion_err};
use datafusion::error::Result;
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::utils::merge_schema;
use datafusion::logical_expr::{
    BinaryExpr, ColumnarValue, Expr, ExprSchemable, LogicalPlan, Operator, ScalarFunctionArgs, ScalarUDF,
    ScalarUDFImpl, Signature, Volatility,
};
use datafusion::optimizer::AnalyzerRule;
use taxiway_sdk::type_name;

#[derive(Debug)]
pub(super) struct CheckedArithmetic;

impl AnalyzerRule for CheckedArithmetic {
    fn name(&self) -> &str {
        "checked_arithmetic"
    }

    fn analyze(&self, plan: LogicalPlan, _: &ConfigOptions) -> Result<LogicalPlan> {
        plan.transform_up_with_subqueries(|step| {
            let (schema, names) = (merge_schema(&step.inputs()), NamePreserver::new(&step));
            step.map_expressions(|expression| {
                let name = names.save(&expression);
                Ok(expression
                    .transform_up(|part| Ok(check(part, &schema)))?
                    .update_data(|expression| name.restore(expression)))
            })
        })
        .data()
    }
}

/// This rule runs after type coercion, so both sides have one type.
fn check(expression: Expr, schema: &DFSchema) -> Transformed<Expr> {
    let is_integer = |side: &Expr| side.get_type(schema).is_ok_and(|data_type| data_type.is_integer());
    match expression {
        Expr::BinaryExpr(BinaryExpr {
            left,
            op: op @ (Operator::Plus | Operator::Minus | Operator::Multiply),
            right,
        }) if is_integer(&left) && is_integer(&right) => {
            let function = Checked { operator: op, signature: Signature::any(2, Volatility::Immutable) };
            Transformed::yes(ScalarUDF::new_from_impl(function).call(vec![*left, *right]))
        }
        other => Transformed::no(other),
    }
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct Checked {
    operator: Operator,
    signature: Signature,
}

impl ScalarUDFImpl for Checked {
    fn name(&self) -> &str {
        match self.operator {
            Operator::Plus => "checked_add",
            Operator::Minus => "checked_subtract",
            _ => "checked_multiply",
        }
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, arguments: &[DataType]) -> Result<DataType> {
        Ok(arguments[0].clone())
    }

    fn invoke_with_args(&self, call: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let [left, right] = [&call.args[0], &call.args[1]].map(|side| side.to_array(call.number_rows));
        let (left, right) = (left?, right?);
        let result = match self.operator {
            Operator::Plus => numeric::add(&left, &right),
            Operator::Minus => numeric::sub(&left, &right),
            _ => numeric::mul(&left, &right),
        };
        result.map(ColumnarValue::Array).map_err(|error| {
            let (error, wider) =
                (error.to_string(), if left.data_type() == &DataType::Int64 { "DOUBLE" } else { "BIGINT" });
            let sum = error.rsplit(": ").next().unwrap_or_default();
            exec_datafusion_err!(
                "integer overflow: {sum} does not fit {}; cast one side AS {wider}",
                type_name(left.data_type())
            )
        })
    }
}
