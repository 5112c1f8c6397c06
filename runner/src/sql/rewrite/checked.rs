//! Integer arithmetic that fails on overflow. DataFusion's own wraps round in silence, which narrow
//! columns make likely: 200 * 200 does not fit an `int16`.

use arrow_array::ArrayRef;
use arrow_schema::{ArrowError, DataType};
use datafusion::arrow::compute::kernels::numeric;
use datafusion::common::{DFSchema, exec_datafusion_err};
use datafusion::error::Result;
use datafusion::logical_expr::{BinaryExpr, Expr, ExprSchemable, Operator};
use taxiway_sdk::type_name;

use crate::sql::functions::kernel;

type Compute = fn(&[ArrayRef]) -> Result<ArrayRef, ArrowError>;

/// This runs after type coercion, so both sides have one type.
pub(super) fn arithmetic(expression: Expr, schema: &DFSchema) -> Result<Expr> {
    let (name, compute, operands): (_, Compute, _) = match &expression {
        Expr::BinaryExpr(BinaryExpr { left, op, right }) => match op {
            Operator::Plus => (
                "add",
                |sides| numeric::add(&sides[0], &sides[1]),
                vec![left, right],
            ),
            Operator::Minus => (
                "subtract",
                |sides| numeric::sub(&sides[0], &sides[1]),
                vec![left, right],
            ),
            Operator::Multiply => (
                "multiply",
                |sides| numeric::mul(&sides[0], &sides[1]),
                vec![left, right],
            ),
            _ => return Ok(expression),
        },
        Expr::Negative(operand) => ("negate", |sides| numeric::neg(&sides[0]), vec![operand]),
        _ => return Ok(expression),
    };
    let types = operands
        .iter()
        .map(|operand| operand.get_type(schema))
        .collect::<Result<Vec<_>>>()?;
    if !types.iter().all(DataType::is_integer) {
        return Ok(expression);
    }
    let operands = operands
        .into_iter()
        .map(|operand| Expr::clone(operand))
        .collect();
    Ok(kernel(name, types[0].clone(), operands, move |sides| {
        compute(sides).map_err(|error| {
            let found = sides[0].data_type();
            let wider = if found == &DataType::Int64 {
                "DOUBLE"
            } else {
                "BIGINT"
            };
            let error = error.to_string();
            let sum = error.rsplit(": ").next().unwrap_or_default();
            exec_datafusion_err!(
                "integer overflow: {sum} does not fit {}; cast one side AS {wider}",
                type_name(found)
            )
        })
    }))
}
