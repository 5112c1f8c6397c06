//! Integer arithmetic that fails on overflow.
//!
//! DataFusion's own wraps round in silence, which narrow columns make likely: 200 * 200 does not
//! fit an `int16`.

use arrow_array::ArrayRef;
use arrow_schema::{ArrowError, DataType};
use datafusion::arrow::compute::kernels::numeric;
use datafusion::common::{DFSchema, exec_datafusion_err};
use datafusion::error::{DataFusionError, Result};
use datafusion::logical_expr::{BinaryExpr, Expr, ExprSchemable, Operator};
use taxiway_sdk::type_name;

use crate::functions::kernel;

#[derive(Clone, Copy)]
enum Operation {
    Add,
    Subtract,
    Multiply,
    Negate,
}

impl Operation {
    /// What an expression does and to which operands, if that can overflow.
    fn of(expression: &Expr) -> Option<(Self, Vec<&Expr>)> {
        match expression {
            Expr::BinaryExpr(BinaryExpr { left, op, right }) => {
                let operation = match op {
                    Operator::Plus => Self::Add,
                    Operator::Minus => Self::Subtract,
                    Operator::Multiply => Self::Multiply,
                    _ => return None,
                };
                Some((operation, vec![left, right]))
            }
            Expr::Negative(operand) => Some((Self::Negate, vec![operand])),
            _ => None,
        }
    }

    fn name(self) -> &'static str {
        match self {
            Self::Add => "add",
            Self::Subtract => "subtract",
            Self::Multiply => "multiply",
            Self::Negate => "negate",
        }
    }

    fn compute(self, operands: &[ArrayRef]) -> Result<ArrayRef> {
        let result = match self {
            Self::Add => numeric::add(&operands[0], &operands[1]),
            Self::Subtract => numeric::sub(&operands[0], &operands[1]),
            Self::Multiply => numeric::mul(&operands[0], &operands[1]),
            Self::Negate => numeric::neg(&operands[0]),
        };
        result.map_err(|error| overflow_error(&error, operands[0].data_type()))
    }
}

/// This runs after type coercion, so both sides have one type.
pub(super) fn arithmetic(expression: Expr, schema: &DFSchema) -> Result<Expr> {
    let Some((operation, operands)) = Operation::of(&expression) else {
        return Ok(expression);
    };

    let mut types = Vec::new();
    for operand in &operands {
        types.push(operand.get_type(schema)?);
    }
    if !types.iter().all(DataType::is_integer) {
        return Ok(expression);
    }

    let result_type = types[0].clone();
    let operands = operands.into_iter().cloned().collect();
    let compute = move |operands: &[ArrayRef]| operation.compute(operands);
    Ok(kernel(operation.name(), result_type, operands, compute))
}

fn overflow_error(error: &ArrowError, data_type: &DataType) -> DataFusionError {
    // Arrow's message ends with the calculation, as in "...: 200 * 200".
    let message = error.to_string();
    let calculation = message.rsplit(": ").next().unwrap_or_default();

    let narrow = type_name(data_type);
    let wider = match data_type {
        DataType::Int64 => "DOUBLE",
        _ => "BIGINT",
    };
    exec_datafusion_err!(
        "integer overflow: {calculation} does not fit {narrow}; cast one side AS {wider}"
    )
}
