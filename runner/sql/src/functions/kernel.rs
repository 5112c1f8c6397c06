//! A closure over arrays as an expression, for the plan's rewrites to call.

use std::fmt;
use std::hash::{Hash, Hasher};

use arrow_array::ArrayRef;
use arrow_schema::DataType;
use datafusion::error::Result;
use datafusion::logical_expr::interval_arithmetic::Interval;
use datafusion::logical_expr::{
    ColumnarValue, Expr, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature, Volatility,
};

/// Calls `compute` on the arguments, as they are typed.
///
/// Kernels of one name and result must compute the same, because the optimiser takes them for one
/// function.
pub(crate) fn kernel(
    name: impl Into<String>,
    result: DataType,
    arguments: Vec<Expr>,
    compute: impl Fn(&[ArrayRef]) -> Result<ArrayRef> + Send + Sync + 'static,
) -> Expr {
    let kernel = Kernel {
        name: name.into(),
        result,
        signature: Signature::variadic_any(Volatility::Immutable),
        compute: Box::new(compute),
    };
    ScalarUDF::new_from_impl(kernel).call(arguments)
}

type Compute = dyn Fn(&[ArrayRef]) -> Result<ArrayRef> + Send + Sync;

struct Kernel {
    name: String,
    result: DataType,
    signature: Signature,
    compute: Box<Compute>,
}

impl fmt::Debug for Kernel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.name)
    }
}

impl PartialEq for Kernel {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name && self.result == other.result
    }
}

impl Eq for Kernel {}

impl Hash for Kernel {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.name.hash(state);
    }
}

impl ScalarUDFImpl for Kernel {
    fn name(&self) -> &str {
        &self.name
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(self.result.clone())
    }

    /// The default has no type, which fails the functions that look at the range of their argument,
    /// such as `sqrt`.
    fn evaluate_bounds(&self, _: &[&Interval]) -> Result<Interval> {
        Interval::make_unbounded(&self.result)
    }

    fn invoke_with_args(&self, call: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let mut arrays = Vec::with_capacity(call.args.len());
        for argument in &call.args {
            arrays.push(argument.to_array(call.number_rows)?);
        }
        let result = (self.compute)(&arrays)?;
        Ok(ColumnarValue::Array(result))
    }
}
