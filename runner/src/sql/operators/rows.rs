//! Small things that operators do to streams of rows.

use std::sync::Arc;

use arrow_array::{ArrayRef, RecordBatch, RecordBatchOptions, UInt64Array};
use arrow_schema::{DataType, Field, FieldRef, Schema, SchemaRef, SortOptions};
use datafusion::arrow::compute::BatchCoalescer;
use datafusion::error::Result;
use datafusion::execution::async_try_stream;
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr::{PhysicalExpr, PhysicalSortExpr};
use futures::{StreamExt, TryStreamExt};
use taxiway_sdk::RowSizes;

use super::node::Batches;

pub(super) fn bytes_of(batch: &RecordBatch) -> usize {
    RowSizes::of(batch.columns()).total(0..batch.num_rows())
}

pub(super) fn batch_of(
    schema: &SchemaRef,
    columns: Vec<ArrayRef>,
    rows: usize,
) -> Result<RecordBatch> {
    let options = RecordBatchOptions::new().with_row_count(Some(rows));
    Ok(RecordBatch::try_new_with_options(
        schema.clone(),
        columns,
        &options,
    )?)
}

pub(super) fn extended(schema: &Schema, more: impl IntoIterator<Item = FieldRef>) -> SchemaRef {
    Arc::new(Schema::new(
        schema
            .fields()
            .iter()
            .cloned()
            .chain(more)
            .collect::<Vec<_>>(),
    ))
}

pub(super) fn column(schema: &Schema, position: usize) -> Arc<dyn PhysicalExpr> {
    Arc::new(Column::new(schema.field(position).name(), position))
}

/// Ascending, with nulls last.
pub(super) fn by_column(schema: &Schema, position: usize) -> PhysicalSortExpr {
    PhysicalSortExpr::new(
        column(schema, position),
        SortOptions {
            descending: false,
            nulls_first: false,
        },
    )
}

pub(super) fn evaluate_all(
    expressions: &[Arc<dyn PhysicalExpr>],
    batch: &RecordBatch,
) -> Result<Vec<ArrayRef>> {
    expressions
        .iter()
        .map(|expression| expression.evaluate(batch)?.into_array(batch.num_rows()))
        .collect()
}

/// The schema of [`numbered`] rows.
pub(super) fn with_number(schema: &Schema) -> SchemaRef {
    extended(
        schema,
        [Arc::new(Field::new("#row", DataType::UInt64, true))],
    )
}

/// Adds a last column that counts the rows.
pub(super) fn numbered(batches: Batches, schema: &Schema) -> Batches {
    let (schema, mut next) = (with_number(schema), 0);
    let number = move |batch: Result<RecordBatch>| {
        let (_, mut columns, rows) = batch?.into_parts();
        columns.push(Arc::new(UInt64Array::from_iter_values(
            next..next + rows as u64,
        )));
        next += rows as u64;
        batch_of(&schema, columns, rows)
    };
    batches.map(number).boxed()
}

/// The columns at these positions, as `schema` names them.
pub(super) fn projected(batches: Batches, positions: Vec<usize>, schema: SchemaRef) -> Batches {
    let project = move |batch: Result<RecordBatch>| {
        let batch = batch?;
        batch_of(
            &schema,
            positions
                .iter()
                .map(|&position| batch.column(position).clone())
                .collect(),
            batch.num_rows(),
        )
    };
    batches.map(project).boxed()
}

/// The same rows in batches of exactly `rows`, but for the last. Each is a copy, which keeps nothing larger alive.
pub(super) fn in_even_batches(mut batches: Batches, schema: SchemaRef, rows: usize) -> Batches {
    let stream = async_try_stream(move |mut output| async move {
        let mut waiting = BatchCoalescer::new(schema, rows);
        while let Some(batch) = batches.try_next().await? {
            for start in (0..batch.num_rows()).step_by(rows) {
                waiting.push_batch(batch.slice(start, rows.min(batch.num_rows() - start)))?;
                if let Some(full) = waiting.next_completed_batch() {
                    output.emit(full).await;
                }
            }
        }
        waiting.finish_buffered_batch()?;
        if let Some(last) = waiting.next_completed_batch() {
            output.emit(last).await;
        }
        Ok(())
    });
    stream.boxed()
}
