//! The functions that we add to DataFusion's, or put in their place.

mod aggregate;
mod arithmetic;
mod kernel;
mod quantile;
mod sliding;

use std::sync::Arc;

use arrow_schema::DataType;
use datafusion::functions_aggregate::average::avg_udaf;
use datafusion::functions_aggregate::sum::sum_udaf;
use datafusion::logical_expr::{AggregateUDF, ScalarUDF};

pub(crate) use self::aggregate::MendedAggregate;
use self::arithmetic::{Arithmetic, XOR};
pub(crate) use self::arithmetic::{CARET, DIV};
pub(crate) use self::kernel::kernel;
pub(crate) use self::quantile::quantile;

pub(crate) fn scalars() -> [Arc<ScalarUDF>; 3] {
    [CARET, DIV, XOR].map(Arithmetic::named)
}

/// `sum` and `avg` that take booleans, as 1 and 0.
pub(crate) fn aggregates() -> [Arc<AggregateUDF>; 2] {
    [
        MendedAggregate::taking_booleans(sum_udaf(), DataType::Int64),
        MendedAggregate::taking_booleans(avg_udaf(), DataType::Float64),
    ]
}
