//! Cutting the input of a sort into ranges of its keys, at bounds that a sample gives.
//!
//! A sampled row has the keys and then the position of its piece. As the last key, that position
//! lets a bound fall among very many rows that tie, and they still keep their order.

use std::sync::Arc;

use arrow_array::{ArrayRef, RecordBatch, UInt32Array};
use arrow_schema::{DataType, Field, Schema, SchemaRef, SortOptions};
use datafusion::arrow::compute::{concat, take_arrays, take_record_batch};
use datafusion::common::internal_err;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::error::Result;
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr::utils::collect_columns;
use datafusion::physical_expr::{PhysicalExpr, PhysicalSortExpr};
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::sorts::sort::SortExec;
use futures::{StreamExt, stream};
use taxiway_keys::SortKeys;

use crate::cut::steps::Step;
use crate::errors::{as_datafusion, while_running};
use crate::operators::{Plan, batch_of, column, feed, key_columns, leaf_properties, operator};
use crate::scan::Scan;

type Keys = Vec<PhysicalSortExpr>;

/// The first keys of a sort.
pub(super) fn leading_keys(step: &Step, count: usize) -> Result<Keys> {
    match step.as_a::<SortExec>() {
        Some(sort) => Ok(sort.expr().iter().take(count).cloned().collect()),
        None => internal_err!("a task cannot cut {} into ranges", step.plan.name()),
    }
}

pub(super) fn sample_schema(keys: &Keys, input: &Schema) -> Result<SchemaRef> {
    let mut fields = Vec::new();
    for key in keys {
        fields.push(Field::new("key", key.expr.data_type(input)?, true));
    }
    fields.push(Field::new("piece", DataType::UInt32, true));
    Ok(Arc::new(Schema::new(fields)))
}

/// About one of every `stride` rows.
pub(super) fn sample(rows: Plan, keys: Keys, piece: u32, stride: u64) -> Result<Plan> {
    let schema = sample_schema(&keys, &rows.schema())?;
    let (rows, keys) = with_only_keys(rows, keys)?;

    let properties = leaf_properties(schema.clone());
    let step = operator("Sample", properties, vec![rows], move |inputs, context| {
        let (keys, schema) = (keys.clone(), schema.clone());
        let mut picker = Picker::new(stride, piece);
        let sample_of = move |batch: Result<RecordBatch>| {
            let batch = batch?;
            let picked = picker.pick(batch.num_rows());
            let mut columns = take_arrays(&key_columns(&keys, &batch)?, &picked, None)?;
            columns.push(Arc::new(UInt32Array::from_value(piece, picked.len())));
            batch_of(&schema, columns, picked.len())
        };
        Ok(inputs[0].execute(0, context)?.map(sample_of).boxed())
    });
    Ok(step)
}

/// Picks one row from each stretch of `stride`. Its place there varies, or a column that repeats
/// at that distance would seem to have one value.
struct Picker {
    stride: u64,
    /// The position of the stretch. It starts at another number in each piece.
    stretch: u64,
    /// The rows of the stretch that have gone by.
    passed: u64,
}

impl Picker {
    fn new(stride: u64, piece: u32) -> Self {
        Self {
            stride,
            stretch: u64::from(piece),
            passed: 0,
        }
    }

    /// The positions of those among the next `rows` that are picked.
    fn pick(&mut self, rows: usize) -> UInt32Array {
        // Multiples of 2^64 divided by the golden ratio spread evenly.
        const GOLDEN: u64 = 0x9E37_79B9_7F4A_7C15;

        let mut picked = Vec::new();
        let mut row = 0;
        while row < rows as u64 {
            let place = ((self.stretch.wrapping_mul(GOLDEN) >> 32) * self.stride) >> 32;
            let length = (self.stride - self.passed).min(rows as u64 - row);
            if (self.passed..self.passed + length).contains(&place) {
                picked.push((row + place - self.passed) as u32);
            }
            row += length;
            self.passed += length;
            if self.passed == self.stride {
                (self.stretch, self.passed) = (self.stretch + 1, 0);
            }
        }
        picked.into()
    }
}

/// The same keys over a plan that computes and reads no other columns, as far as that is easy.
fn with_only_keys(mut rows: Plan, mut keys: Keys) -> Result<(Plan, Keys)> {
    while let Some(projection) = rows.downcast_ref::<ProjectionExec>() {
        replace_columns(&mut keys, |at| projection.expr()[at].expr.clone())?;
        rows = projection.input().clone();
    }
    let Some(scan) = rows.downcast_ref::<Scan>() else {
        return Ok((rows, keys));
    };

    let columns = keys.iter().flat_map(|key| collect_columns(&key.expr));
    let mut positions: Vec<usize> = columns.map(|column| column.index()).collect();
    positions.sort_unstable();
    positions.dedup();

    let narrow = scan.of_columns(&positions)?;
    let schema = narrow.schema();
    replace_columns(&mut keys, |at| {
        column(&schema, positions.partition_point(|&kept| kept < at))
    })?;
    Ok((narrow, keys))
}

fn replace_columns(keys: &mut Keys, new: impl Fn(usize) -> Arc<dyn PhysicalExpr>) -> Result<()> {
    let replace = |part: Arc<dyn PhysicalExpr>| match part.downcast_ref::<Column>() {
        Some(column) => Ok(Transformed::yes(new(column.index()))),
        None => Ok(Transformed::no(part)),
    };
    for key in keys {
        key.expr = key.expr.clone().transform_up(replace).data()?;
    }
    Ok(())
}

/// The samples that start each of `buckets` even ranges but the first.
pub(super) fn bounds(samples: &RecordBatch, keys: &Keys, buckets: usize) -> Result<Plan> {
    let sort_keys = SortKeys::new(samples.columns(), &options_of(keys));
    let order = sort_keys.map_err(as_datafusion)?.into_order();

    let starts = (1..buckets).filter_map(|bucket| order.get(bucket * order.len() / buckets));
    let starts: Vec<u32> = starts.copied().collect();
    let bounds = take_record_batch(samples, &UInt32Array::from(starts))?;
    let properties = leaf_properties(bounds.schema());
    Ok(feed(properties, stream::iter([Ok(bounds)]).boxed()))
}

pub(super) fn route(
    keys: Keys,
    bounds: RecordBatch,
    piece: Option<u32>,
) -> impl Fn(&RecordBatch) -> taxiway_sdk::Result<Vec<u32>> {
    move |rows| {
        let mut columns = key_columns(&keys, rows).map_err(while_running)?;
        if let Some(piece) = piece {
            columns.push(Arc::new(UInt32Array::from_value(piece, rows.num_rows())));
        }

        let mut after_bounds: Vec<ArrayRef> = Vec::new();
        for (of_bounds, of_rows) in bounds.columns().iter().zip(&columns) {
            after_bounds.push(concat(&[of_bounds, of_rows])?);
        }
        Ok(SortKeys::new(&after_bounds, &options_of(&keys))?.ranges(bounds.num_rows()))
    }
}

/// How the columns of a sample are sorted.
fn options_of(keys: &Keys) -> Vec<SortOptions> {
    let mut options: Vec<SortOptions> = keys.iter().map(|key| key.options).collect();
    options.push(SortOptions::default().asc());
    options
}
