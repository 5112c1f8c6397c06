//! One of DataFusion's aggregates, with a wider signature or a sounder way to slide.

use std::sync::Arc;

use arrow_schema::{DataType, FieldRef};
use datafusion::common::ScalarValue;
use datafusion::common::types::{NativeType, logical_boolean};
use datafusion::error::Result;
use datafusion::logical_expr::function::{AccumulatorArgs, StateFieldsArgs};
use datafusion::logical_expr::utils::AggregateOrderSensitivity;
use datafusion::logical_expr::{
    Accumulator, AggregateUDF, AggregateUDFImpl, Coercion, GroupsAccumulator, ReversedUDAF,
    Signature, TypeSignature, TypeSignatureClass,
};

use super::sliding::SlidingAccumulator;

/// Wraps an aggregate whose result does not depend on the order of rows, and whose state can be
/// read more than once.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct MendedAggregate {
    inner: Arc<AggregateUDF>,
    signature: Signature,
}

impl MendedAggregate {
    pub(crate) fn of(inner: Arc<AggregateUDF>) -> Arc<AggregateUDF> {
        let signature = inner.signature().clone();
        Arc::new(Self { inner, signature }.into())
    }

    /// It also takes booleans, which are cast to `number`.
    pub(super) fn taking_booleans(inner: Arc<AggregateUDF>, number: DataType) -> Arc<AggregateUDF> {
        let number = NativeType::from(number);
        let numbers = TypeSignatureClass::Native(Arc::new(number.clone()));
        let booleans = TypeSignatureClass::Native(logical_boolean());
        let coercion = Coercion::new_implicit(numbers, vec![booleans], number);

        let mut signature = inner.signature().clone();
        if let TypeSignature::OneOf(choices) = &mut signature.type_signature {
            choices.push(TypeSignature::Coercible(vec![coercion]));
        }
        Arc::new(Self { inner, signature }.into())
    }
}

impl AggregateUDFImpl for MendedAggregate {
    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn create_sliding_accumulator(
        &self,
        arguments: AccumulatorArgs,
    ) -> Result<Box<dyn Accumulator>> {
        // Whole numbers and decimals can be taken out of a sum exactly.
        let can_subtract = self.name() == "sum"
            && !arguments.is_distinct
            && !arguments.return_type().is_floating();
        if can_subtract {
            return self.inner.create_sliding_accumulator(arguments);
        }

        let accumulator = SlidingAccumulator::new(self.inner.clone(), &arguments)?;
        Ok(Box::new(accumulator))
    }

    fn reverse_expr(&self) -> ReversedUDAF {
        ReversedUDAF::Identical
    }

    fn order_sensitivity(&self) -> AggregateOrderSensitivity {
        AggregateOrderSensitivity::Insensitive
    }

    fn name(&self) -> &str {
        self.inner.name()
    }

    fn aliases(&self) -> &[String] {
        self.inner.aliases()
    }

    fn return_type(&self, arguments: &[DataType]) -> Result<DataType> {
        self.inner.return_type(arguments)
    }

    fn default_value(&self, data_type: &DataType) -> Result<ScalarValue> {
        self.inner.default_value(data_type)
    }

    fn state_fields(&self, arguments: StateFieldsArgs) -> Result<Vec<FieldRef>> {
        self.inner.state_fields(arguments)
    }

    fn accumulator(&self, arguments: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        self.inner.accumulator(arguments)
    }

    fn groups_accumulator_supported(&self, arguments: AccumulatorArgs) -> bool {
        // That of `corr` subtracts sums of squares, which leaves no digits of numbers such as Unix
        // times.
        self.name() != "corr" && self.inner.groups_accumulator_supported(arguments)
    }

    fn create_groups_accumulator(
        &self,
        arguments: AccumulatorArgs,
    ) -> Result<Box<dyn GroupsAccumulator>> {
        self.inner.create_groups_accumulator(arguments)
    }
}
