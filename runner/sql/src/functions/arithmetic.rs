//! `a ^ b`, `div` and `xor`.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::{Float64Type, Int64Type};
use arrow_array::{ArrayRef, Float64Array};
use arrow_cast::cast;
use arrow_schema::DataType;
use datafusion::arrow::compute::binary;
use datafusion::arrow::compute::kernels::{bitwise, cmp, numeric};
use datafusion::common::plan_err;
use datafusion::error::Result;
use datafusion::logical_expr::type_coercion::binary::binary_numeric_coercion;
use datafusion::logical_expr::{
    ColumnarValue, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature, Volatility,
};

/// The function that `a ^ b` calls. It is not `power`, so that a warning can tell the two apart.
pub(crate) const CARET: &str = "raised_to";
/// The whole part of a quotient. `a // b` calls it too.
pub(crate) const DIV: &str = "div";
pub(super) const XOR: &str = "xor";

/// A function of two values of one type, which is also that of its result.
#[derive(Debug, PartialEq, Eq, Hash)]
pub(super) struct Arithmetic {
    name: &'static str,
    signature: Signature,
}

impl Arithmetic {
    /// `name` is one of [`CARET`], [`DIV`] and [`XOR`].
    pub(super) fn named(name: &'static str) -> Arc<ScalarUDF> {
        let signature = Signature::user_defined(Volatility::Immutable);
        Arc::new(ScalarUDF::new_from_impl(Self { name, signature }))
    }
}

impl ScalarUDFImpl for Arithmetic {
    fn name(&self) -> &str {
        self.name
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn coerce_types(&self, arguments: &[DataType]) -> Result<Vec<DataType>> {
        let [left, right] = arguments else {
            return plan_err!("{} takes two arguments", self.name);
        };
        // A bare NULL goes with any type.
        let both = |test: fn(&DataType) -> bool| {
            arguments.iter().all(|found| found.is_null() || test(found))
        };

        let common = match self.name {
            DIV | XOR if both(DataType::is_integer) => binary_numeric_coercion(left, right)
                .filter(DataType::is_signed_integer)
                .unwrap_or(DataType::Int64),
            DIV | CARET if both(DataType::is_numeric) => DataType::Float64,
            XOR if both(|found| *found == DataType::Boolean) => DataType::Boolean,
            _ => return plan_err!("{} cannot take {left} and {right}", self.name),
        };
        Ok(vec![common; 2])
    }

    fn return_type(&self, arguments: &[DataType]) -> Result<DataType> {
        Ok(arguments[0].clone())
    }

    fn invoke_with_args(&self, call: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let sides = ColumnarValue::values_to_arrays(&call.args)?;
        let (left, right) = (&sides[0], &sides[1]);

        let result = match (self.name, left.data_type()) {
            (CARET, _) => map_floats(left, right, f64::powf)?,
            (DIV, DataType::Float64) => map_floats(left, right, |a, b| (a / b).trunc())?,
            (DIV, _) => numeric::div(left, right)?,
            // Only `xor` is left.
            (_, DataType::Boolean) => Arc::new(cmp::neq(left, right)?),
            _ => xor_integers(left, right)?,
        };
        Ok(ColumnarValue::Array(result))
    }
}

fn map_floats(left: &ArrayRef, right: &ArrayRef, compute: fn(f64, f64) -> f64) -> Result<ArrayRef> {
    let left = left.as_primitive::<Float64Type>();
    let right = right.as_primitive::<Float64Type>();
    let result: Float64Array = binary(left, right, compute)?;
    Ok(Arc::new(result))
}

/// Integers of any width are combined as 64 bits, and the result gets their width again.
fn xor_integers(left: &ArrayRef, right: &ArrayRef) -> Result<ArrayRef> {
    let wide_left = cast(left, &DataType::Int64)?;
    let wide_right = cast(right, &DataType::Int64)?;
    let bits =
        bitwise::bitwise_xor::<Int64Type>(wide_left.as_primitive(), wide_right.as_primitive())?;
    Ok(cast(&bits, left.data_type())?)
}
