//! The functions that we add to DataFusion's, or put in their place.

mod aggregate;
mod kernel;
mod quantile;
mod sliding;

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::Float64Type;
use arrow_array::{ArrayRef, Float64Array};
use arrow_cast::cast;
use arrow_schema::DataType;
use datafusion::arrow::compute::binary;
use datafusion::arrow::compute::kernels::{bitwise, cmp, numeric};
use datafusion::common::plan_err;
use datafusion::error::Result;
use datafusion::functions_aggregate::average::avg_udaf;
use datafusion::functions_aggregate::sum::sum_udaf;
use datafusion::logical_expr::type_coercion::binary::binary_numeric_coercion;
use datafusion::logical_expr::{
    AggregateUDF, ColumnarValue, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature,
    Volatility,
};

pub(super) use self::aggregate::Mended;
pub(super) use self::kernel::kernel;
pub(super) use self::quantile::quantile;

/// The function that `a ^ b` calls. It is not `power`, so that a warning can tell the two apart.
pub(super) const CARET: &str = "raised_to";
pub(super) const DIV: &str = "div";
const XOR: &str = "xor";

pub(super) fn scalars() -> [Arc<ScalarUDF>; 3] {
    [CARET, DIV, XOR].map(|name| {
        let function = Arithmetic {
            name,
            signature: Signature::user_defined(Volatility::Immutable),
        };
        Arc::new(ScalarUDF::new_from_impl(function))
    })
}

/// `sum` and `avg` that take booleans, as 1 and 0.
pub(super) fn aggregates() -> [Arc<AggregateUDF>; 2] {
    [
        Mended::taking_booleans(sum_udaf(), DataType::Int64),
        Mended::taking_booleans(avg_udaf(), DataType::Float64),
    ]
}

/// A function of two values of one type, which is also that of its result.
#[derive(Debug, PartialEq, Eq, Hash)]
struct Arithmetic {
    name: &'static str,
    signature: Signature,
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
        let all = |test: fn(&DataType) -> bool| {
            arguments.iter().all(|found| found.is_null() || test(found))
        };
        let common = match self.name {
            DIV | XOR if all(DataType::is_integer) => binary_numeric_coercion(left, right)
                .filter(DataType::is_signed_integer)
                .unwrap_or(DataType::Int64),
            DIV | CARET if all(DataType::is_numeric) => DataType::Float64,
            XOR if all(|found| *found == DataType::Boolean) => DataType::Boolean,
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
        let floats = |each: fn(f64, f64) -> f64| -> Result<ArrayRef> {
            let result: Float64Array = binary(
                left.as_primitive::<Float64Type>(),
                right.as_primitive::<Float64Type>(),
                each,
            )?;
            Ok(Arc::new(result))
        };
        let result = match (self.name, left.data_type()) {
            (CARET, _) => floats(f64::powf)?,
            (DIV, DataType::Float64) => floats(|left, right| (left / right).trunc())?,
            (DIV, _) => numeric::div(left, right)?,
            (_, DataType::Boolean) => Arc::new(cmp::neq(left, right)?),
            (_, whole) => {
                let (left, right) = (
                    cast(left, &DataType::Int64)?,
                    cast(right, &DataType::Int64)?,
                );
                let bits = bitwise::bitwise_xor::<arrow_array::types::Int64Type>(
                    left.as_primitive(),
                    right.as_primitive(),
                )?;
                cast(&bits, whole)?
            }
        };
        Ok(ColumnarValue::Array(result))
    }
}
