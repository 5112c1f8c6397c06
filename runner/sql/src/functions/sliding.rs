//! An aggregate over a sliding frame that never subtracts.
//!
//! DataFusion takes a row out of a frame by subtracting it. With floats that is wrong for ever
//! after a NaN or an infinity, and a value of 1e18 wipes out the small ones that follow it.
//!
//! Here the frame is a queue made of two stacks. New rows are added to the back. When the front
//! runs out, the back is turned over, and each of its rows gets the state of itself and the rows
//! behind it. So a row is added twice, and a frame is the merge of two states that hold only its
//! own rows.

use std::sync::Arc;

use arrow_array::ArrayRef;
use arrow_schema::{FieldRef, Schema};
use datafusion::common::{ScalarValue, internal_err};
use datafusion::error::Result;
use datafusion::logical_expr::function::AccumulatorArgs;
use datafusion::logical_expr::{Accumulator, AggregateUDF};
use datafusion::physical_expr::PhysicalExpr;

#[derive(Debug)]
pub(super) struct SlidingAccumulator {
    factory: AccumulatorFactory,
    /// For each of the older rows, the state of it and the later ones among them. The oldest is
    /// last.
    front: Vec<Vec<ScalarValue>>,
    /// The newer rows, as they came, and their aggregate.
    back_rows: Vec<Vec<ArrayRef>>,
    back: Box<dyn Accumulator>,
}

/// All that is needed to start an accumulator.
#[derive(Debug)]
struct AccumulatorFactory {
    function: Arc<AggregateUDF>,
    result: FieldRef,
    schema: Schema,
    is_distinct: bool,
    arguments: Vec<Arc<dyn PhysicalExpr>>,
    argument_fields: Vec<FieldRef>,
}

impl AccumulatorFactory {
    fn start(&self) -> Result<Box<dyn Accumulator>> {
        self.function.accumulator(AccumulatorArgs {
            return_field: self.result.clone(),
            schema: &self.schema,
            ignore_nulls: false,
            order_bys: &[],
            is_reversed: false,
            name: self.function.name(),
            is_distinct: self.is_distinct,
            exprs: &self.arguments,
            expr_fields: &self.argument_fields,
        })
    }
}

impl SlidingAccumulator {
    pub(super) fn new(function: Arc<AggregateUDF>, arguments: &AccumulatorArgs) -> Result<Self> {
        let factory = AccumulatorFactory {
            function,
            result: arguments.return_field.clone(),
            schema: arguments.schema.clone(),
            is_distinct: arguments.is_distinct,
            arguments: arguments.exprs.to_vec(),
            argument_fields: arguments.expr_fields.to_vec(),
        };
        Ok(Self {
            back: factory.start()?,
            factory,
            front: Vec::new(),
            back_rows: Vec::new(),
        })
    }

    /// Moves all rows from the back to the front, the newest first.
    fn turn_over(&mut self) -> Result<()> {
        let mut behind = self.factory.start()?;
        for columns in self.back_rows.drain(..).rev() {
            for row in (0..columns[0].len()).rev() {
                let values: Vec<ArrayRef> =
                    columns.iter().map(|column| column.slice(row, 1)).collect();
                behind.update_batch(&values)?;
                self.front.push(behind.state()?);
            }
        }
        self.back = self.factory.start()?;
        Ok(())
    }

    fn whole_frame(&mut self) -> Result<Box<dyn Accumulator>> {
        let mut frame = self.factory.start()?;
        let back_state = self.back.state()?;
        if let Some(front_state) = self.front.last() {
            merge_state(frame.as_mut(), front_state)?;
        }
        merge_state(frame.as_mut(), &back_state)?;
        Ok(frame)
    }
}

fn merge_state(accumulator: &mut dyn Accumulator, state: &[ScalarValue]) -> Result<()> {
    let arrays: Result<Vec<ArrayRef>> = state.iter().map(ScalarValue::to_array).collect();
    accumulator.merge_batch(&arrays?)
}

impl Accumulator for SlidingAccumulator {
    fn update_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        self.back_rows.push(values.to_vec());
        self.back.update_batch(values)
    }

    fn retract_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        for _ in 0..values[0].len() {
            if self.front.is_empty() {
                self.turn_over()?;
            }
            self.front.pop();
        }
        Ok(())
    }

    fn supports_retract_batch(&self) -> bool {
        true
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        self.whole_frame()?.evaluate()
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        self.whole_frame()?.state()
    }

    fn merge_batch(&mut self, _: &[ArrayRef]) -> Result<()> {
        internal_err!("a sliding frame takes rows, not states")
    }

    fn size(&self) -> usize {
        let front: usize = self.front.iter().flatten().map(ScalarValue::size).sum();
        size_of::<Self>() + front + self.back.size()
    }
}
