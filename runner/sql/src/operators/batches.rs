//! Numbering, projecting and cutting batches, and streams of them.

use std::slice;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, RecordBatch, RecordBatchOptions, UInt64Array};
use arrow_schema::{DataType, Field, FieldRef, Schema, SchemaRef, SortOptions};
use datafusion::arrow::compute::BatchCoalescer;
use datafusion::error::Result;
use datafusion::execution::async_try_stream;
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr::{PhysicalExpr, PhysicalSortExpr};
use futures::{StreamExt, TryStreamExt};
use taxiway_sdk::RowSizes;

use super::node::BatchStream;

/// The name of the column that [`numbered`] adds.
pub(crate) const ROW_NUMBER: &str = "#row";

pub(crate) fn bytes_of(batch: &RecordBatch) -> usize {
    let rows = batch.num_rows();
    let bytes_of_column = |column: &ArrayRef| match column.as_string_opt::<i32>() {
        // These need not be measured one by one.
        Some(texts) if texts.null_count() == 0 => {
            let offsets = texts.value_offsets();
            (offsets[rows] - offsets[0]) as usize + rows * RowSizes::fixed_width(&DataType::Utf8)
        }
        _ => RowSizes::of(slice::from_ref(column)).total(0..rows),
    };
    batch.columns().iter().map(bytes_of_column).sum()
}

/// The count of rows is given, because there may be no column to take it from.
pub(crate) fn batch_of(
    schema: &SchemaRef,
    columns: Vec<ArrayRef>,
    rows: usize,
) -> Result<RecordBatch> {
    let options = RecordBatchOptions::new().with_row_count(Some(rows));
    let batch = RecordBatch::try_new_with_options(schema.clone(), columns, &options)?;
    Ok(batch)
}

/// A batch in slices of at most `rows`.
pub(crate) fn slices(batch: &RecordBatch, rows: usize) -> impl Iterator<Item = RecordBatch> {
    let total = batch.num_rows();
    let starts = (0..total).step_by(rows);
    starts.map(move |start| batch.slice(start, rows.min(total - start)))
}

/// A schema with more fields after its own.
pub(super) fn extended(schema: &Schema, more: impl IntoIterator<Item = FieldRef>) -> SchemaRef {
    let mut fields = schema.fields().to_vec();
    fields.extend(more);
    Arc::new(Schema::new(fields))
}

pub(crate) fn column(schema: &Schema, position: usize) -> Arc<dyn PhysicalExpr> {
    Arc::new(Column::new(schema.field(position).name(), position))
}

/// A key that sorts ascending, with nulls last.
pub(crate) fn by_column(schema: &Schema, position: usize) -> PhysicalSortExpr {
    let options = SortOptions {
        descending: false,
        nulls_first: false,
    };
    PhysicalSortExpr::new(column(schema, position), options)
}

pub(crate) fn evaluate_all(
    expressions: &[Arc<dyn PhysicalExpr>],
    batch: &RecordBatch,
) -> Result<Vec<ArrayRef>> {
    expressions
        .iter()
        .map(|expression| expression.evaluate(batch)?.into_array(batch.num_rows()))
        .collect()
}

/// The schema of [`numbered`] rows.
pub(crate) fn with_number(schema: &Schema) -> SchemaRef {
    let number = Field::new(ROW_NUMBER, DataType::UInt64, true);
    extended(schema, [Arc::new(number)])
}

/// Adds a last column that counts the rows.
pub(super) fn numbered(batches: BatchStream, schema: &Schema) -> BatchStream {
    numbered_from(0, batches, schema)
}

pub(crate) fn numbered_from(first: u64, batches: BatchStream, schema: &Schema) -> BatchStream {
    let schema = with_number(schema);
    let mut next = first;
    let add_numbers = move |batch: Result<RecordBatch>| {
        let (_, mut columns, rows) = batch?.into_parts();
        let end = next + rows as u64;
        columns.push(Arc::new(UInt64Array::from_iter_values(next..end)));
        next = end;
        batch_of(&schema, columns, rows)
    };
    batches.map(add_numbers).boxed()
}

/// The columns at these positions, as `schema` names them.
pub(super) fn projected(
    batches: BatchStream,
    positions: Vec<usize>,
    schema: SchemaRef,
) -> BatchStream {
    let project = move |batch: Result<RecordBatch>| {
        let batch = batch?;
        let columns = positions.iter().map(|&at| batch.column(at).clone());
        batch_of(&schema, columns.collect(), batch.num_rows())
    };
    batches.map(project).boxed()
}

/// The first columns, as many as `schema` has and as it names them.
pub(super) fn leading_columns(batches: BatchStream, schema: &SchemaRef) -> BatchStream {
    let positions = (0..schema.fields().len()).collect();
    projected(batches, positions, schema.clone())
}

/// The same rows in batches of exactly `rows`, but for the last. Each is a copy, which keeps
/// nothing larger alive.
pub(super) fn in_even_batches(
    mut batches: BatchStream,
    schema: SchemaRef,
    rows: usize,
) -> BatchStream {
    let stream = async_try_stream(move |mut output| async move {
        let mut coalescer = BatchCoalescer::new(schema, rows);
        while let Some(batch) = batches.try_next().await? {
            // A slice completes at most one batch, so full batches never pile up.
            for slice in slices(&batch, rows) {
                coalescer.push_batch(slice)?;
                if let Some(full) = coalescer.next_completed_batch() {
                    output.emit(full).await;
                }
            }
        }

        coalescer.finish_buffered_batch()?;
        if let Some(last) = coalescer.next_completed_batch() {
            output.emit(last).await;
        }
        Ok(())
    });
    stream.boxed()
}
