//! `percentile_cont`, as R's default quantile.
//!
//! DataFusion rounds the weight of its interpolation to six digits.

use std::collections::VecDeque;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::Float64Type;
use arrow_array::{Array, ArrayRef, ListArray};
use arrow_schema::DataType;
use datafusion::common::ScalarValue;
use datafusion::error::Result;
use datafusion::logical_expr::function::AccumulatorArgs;
use datafusion::logical_expr::{Accumulator, AggregateUDF, Volatility, create_udaf};

/// An aggregate of doubles that gives the value with this share of them below it.
pub(crate) fn quantile(share: f64) -> Arc<AggregateUDF> {
    let start = move |arguments: AccumulatorArgs| -> Result<Box<dyn Accumulator>> {
        Ok(Box::new(Quantile {
            share,
            is_distinct: arguments.is_distinct,
            values: VecDeque::new(),
        }))
    };
    let argument_types = vec![DataType::Float64];
    let result_type = DataType::Float64;
    let state_types = vec![DataType::new_list(DataType::Float64, true)];

    Arc::new(create_udaf(
        &format!("quantile {share}"),
        argument_types,
        Arc::new(result_type),
        Volatility::Immutable,
        Arc::new(start),
        Arc::new(state_types),
    ))
}

#[derive(Debug)]
struct Quantile {
    share: f64,
    is_distinct: bool,
    /// In the order in which they came, which is that in which a window's frame lets them go.
    values: VecDeque<f64>,
}

impl Accumulator for Quantile {
    fn update_batch(&mut self, arguments: &[ArrayRef]) -> Result<()> {
        let added = arguments[0].as_primitive::<Float64Type>();
        self.values.extend(added.iter().flatten());
        Ok(())
    }

    fn supports_retract_batch(&self) -> bool {
        true
    }

    fn retract_batch(&mut self, arguments: &[ArrayRef]) -> Result<()> {
        // Nulls were never added.
        let leaving = arguments[0].len() - arguments[0].null_count();
        self.values.drain(..leaving);
        Ok(())
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        // Selecting reorders the values, and a sliding frame still needs their order.
        let mut values = Vec::from(self.values.clone());
        if self.is_distinct {
            values.sort_unstable_by(f64::total_cmp);
            values.dedup_by_key(|value| value.to_bits());
        }
        let Some(last) = values.len().checked_sub(1) else {
            return Ok(ScalarValue::Float64(None));
        };

        // The quantile lies between the two values that would stand around this position if all
        // were sorted. Those two are found without sorting.
        let position = self.share * last as f64;
        let (_, &mut below, greater) =
            values.select_nth_unstable_by(position as usize, f64::total_cmp);
        let next = greater.iter().copied().min_by(f64::total_cmp);
        let above = next.unwrap_or(below);

        let weight = position.fract();
        let value = if weight == 0.0 || above == below {
            below
        } else {
            (1.0 - weight) * below + weight * above
        };
        Ok(value.into())
    }

    fn size(&self) -> usize {
        size_of::<Self>() + self.values.capacity() * size_of::<f64>()
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        let values = self.values.iter().copied().map(Some);
        let list = ListArray::from_iter_primitive::<Float64Type, _, _>([Some(values)]);
        Ok(vec![ScalarValue::List(Arc::new(list))])
    }

    fn merge_batch(&mut self, states: &[ArrayRef]) -> Result<()> {
        for values in states[0].as_list::<i32>().iter().flatten() {
            self.update_batch(&[values])?;
        }
        Ok(())
    }
}
