//! Window functions that need to see their whole partition. DataFusion holds the whole table for
//! these.
//!
//! A partition that lies within one batch is computed there. Any other waits in a spool while it is
//! read once for the functions and once more to be written. An aggregate over the whole partition
//! needs no more than that. Any other function has the columns that it reads in memory.

use std::mem;
use std::ops::Range;
use std::sync::Arc;

use arrow_array::{Array, ArrayRef, NullArray, RecordBatch, UInt32Array};
use arrow_schema::{DataType, Field, Schema, SchemaRef};
use datafusion::arrow::compute::{concat, partition, take};
use datafusion::common::ScalarValue;
use datafusion::error::{DataFusionError, Result};
use datafusion::execution::async_try_stream;
use datafusion::logical_expr::EmitTo;
use datafusion::physical_expr::utils::collect_columns;
use datafusion::physical_expr::window::{PlainAggregateWindowExpr, WindowExpr};
use futures::{StreamExt, TryStreamExt};

use super::kernels::is_sound_by_groups;
use super::runs::{run_of_each, runs_of};
use crate::operators::batches::{batch_of, bytes_of, evaluate_all, extended};
use crate::operators::budget::Budget;
use crate::operators::node::{BatchEmitter, BatchStream, Plan, leaf_properties, operator};
use crate::operators::spool::{Spool, SpoolWriter};

type WindowFunction = Arc<dyn WindowExpr>;

/// The input's columns, and then one for each function.
pub(super) fn step(input: Plan, functions: Vec<WindowFunction>, budget: &Budget) -> Result<Plan> {
    let ours = Arc::new(Windows::new(functions, input.schema(), budget)?);
    let properties = leaf_properties(ours.output_schema.clone());
    let step = operator("Whole", properties, vec![input], move |inputs, context| {
        let ours = ours.clone();
        let rows = inputs[0].execute(0, context)?.boxed();
        let rows = async_try_stream(|mut output| async move { ours.run(rows, &mut output).await });
        Ok(rows.boxed())
    });
    Ok(step)
}

/// The function as an aggregate, if it is one whose frame is all the partition.
fn as_whole_aggregate(function: &WindowFunction) -> Option<&PlainAggregateWindowExpr> {
    let frame = function.get_window_frame();
    let is_whole = frame.start_bound.is_unbounded() && frame.end_bound.is_unbounded();
    function.as_any().downcast_ref().filter(|_| is_whole)
}

/// Functions that share their `PARTITION BY`.
struct Windows {
    functions: Vec<WindowFunction>,
    input_schema: SchemaRef,
    /// The input's columns, and then one for each function.
    output_schema: SchemaRef,
    budget: Budget,
}

/// What a function gives for a partition.
enum PartitionValues {
    Same(ScalarValue),
    ForEachRow(ArrayRef),
}

impl Windows {
    fn new(
        functions: Vec<WindowFunction>,
        input_schema: SchemaRef,
        budget: &Budget,
    ) -> Result<Self> {
        let mut fields = Vec::new();
        for function in &functions {
            fields.push(function.field()?);
        }
        Ok(Self {
            functions,
            output_schema: extended(&input_schema, fields),
            input_schema,
            budget: budget.clone(),
        })
    }

    /// The rows come sorted by partition.
    async fn run(&self, mut batches: BatchStream, output: &mut BatchEmitter) -> Result<()> {
        // The last partition of a batch may go on in the next, so it stays open.
        let mut open = self.new_spool();
        let mut open_keys: Option<Vec<ArrayRef>> = None;

        while let Some(batch) = batches.try_next().await? {
            if batch.num_rows() == 0 {
                continue;
            }
            let keys = evaluate_all(self.functions[0].partition_by(), &batch)?;
            let mut partitions = runs_of(&keys, batch.num_rows())?;

            if let Some(open_keys) = &open_keys
                && starts_with(&keys, open_keys)?
            {
                let continuation = partitions.remove(0);
                open.push(slice(&batch, &continuation))?;
            }
            let Some(last) = partitions.pop() else {
                continue;
            };

            // Another partition has begun, so all before it are complete.
            let complete = mem::replace(&mut open, self.new_spool()).finish()?;
            self.emit_spooled(complete, output).await?;
            if !partitions.is_empty() {
                output.emit(self.within_batch(&batch, &partitions)?).await;
            }

            open.push(slice(&batch, &last))?;
            open_keys = Some(keys.iter().map(|key| key.slice(last.start, 1)).collect());
        }
        self.emit_spooled(open.finish()?, output).await
    }

    fn new_spool(&self) -> SpoolWriter {
        SpoolWriter::new(self.input_schema.clone(), self.budget.memory, &self.budget)
    }

    /// The result for neighbouring partitions of one batch.
    fn within_batch(
        &self,
        batch: &RecordBatch,
        partitions: &[Range<usize>],
    ) -> Result<RecordBatch> {
        let row_count = partitions.iter().map(Range::len).sum();
        let rows = batch.slice(partitions[0].start, row_count);

        let mut columns = rows.columns().to_vec();
        for function in &self.functions {
            if let Some(aggregate) = as_whole_aggregate(function)
                && is_sound_by_groups(aggregate.get_aggregate_expr())
            {
                columns.push(by_groups(aggregate, &rows, partitions)?);
                continue;
            }

            let mut values = Vec::with_capacity(partitions.len());
            for partition in partitions {
                values.push(function.evaluate(&slice(batch, partition))?);
            }
            columns.push(concatenated(&values)?);
        }
        batch_of(&self.output_schema, columns, row_count)
    }

    /// Emits the result for one partition of any size.
    async fn emit_spooled(&self, partition: Spool, output: &mut BatchEmitter) -> Result<()> {
        if partition.rows == 0 {
            return Ok(());
        }

        let mut results = Vec::new();
        for function in &self.functions {
            results.push(self.compute(function, &partition).await?);
        }

        let mut batches = partition.read()?;
        let mut start = 0;
        while let Some(batch) = batches.try_next().await? {
            let (_, mut columns, rows) = batch.into_parts();
            for values in &results {
                columns.push(match values {
                    PartitionValues::Same(value) => value.to_array_of_size(rows)?,
                    PartitionValues::ForEachRow(values) => values.slice(start, rows),
                });
            }
            start += rows;

            let batch = batch_of(&self.output_schema, columns, rows)?;
            output.emit(batch).await;
        }
        Ok(())
    }

    async fn compute(
        &self,
        function: &WindowFunction,
        partition: &Spool,
    ) -> Result<PartitionValues> {
        if let Some(aggregate) = as_whole_aggregate(function) {
            let value = self.accumulate(aggregate, partition).await?;
            return Ok(PartitionValues::Same(value));
        }

        let rows = self.load_columns(function, partition).await?;
        Ok(PartitionValues::ForEachRow(function.evaluate(&rows)?))
    }

    /// An aggregate of a whole partition, which needs only one batch at a time.
    async fn accumulate(
        &self,
        aggregate: &PlainAggregateWindowExpr,
        partition: &Spool,
    ) -> Result<ScalarValue> {
        let mut batches = partition.read()?;
        let mut accumulator = aggregate.get_aggregate_expr().create_accumulator()?;
        while let Some(batch) = batches.try_next().await? {
            accumulator.update_batch(&aggregate.evaluate_args(&batch)?)?;
            self.check_fits(accumulator.size())?;
        }
        accumulator.evaluate()
    }

    /// A whole partition as one batch, in which only the columns that a function reads hold
    /// anything.
    async fn load_columns(
        &self,
        function: &WindowFunction,
        partition: &Spool,
    ) -> Result<RecordBatch> {
        let positions = columns_read_by(function);

        // DataFusion gathers a value for each row before it makes an array of them.
        let mut needed = partition.rows * size_of::<ScalarValue>();
        let mut batches = partition.read()?;
        let mut chunks_by_column = vec![Vec::new(); positions.len()];
        while let Some(batch) = batches.try_next().await? {
            let batch = batch.project(&positions)?;
            // The chunks are held together with their concatenation.
            needed += 2 * bytes_of(&batch);
            self.check_fits(needed)?;
            for (chunks, column) in chunks_by_column.iter_mut().zip(batch.columns()) {
                chunks.push(column.clone());
            }
        }

        // The function finds its columns by position, so the others stay, as nulls of no size.
        let width = self.input_schema.fields().len();
        let unread_field = Arc::new(Field::new("unread", DataType::Null, true));
        let unread_column: ArrayRef = Arc::new(NullArray::new(partition.rows));
        let mut fields = vec![unread_field; width];
        let mut columns = vec![unread_column; width];
        for (&position, chunks) in positions.iter().zip(chunks_by_column) {
            fields[position] = self.input_schema.fields()[position].clone();
            columns[position] = concatenated(&chunks)?;
        }
        batch_of(&Arc::new(Schema::new(fields)), columns, partition.rows)
    }

    fn check_fits(&self, bytes: usize) -> Result<()> {
        if bytes <= self.budget.memory_limit.max(self.budget.memory) {
            return Ok(());
        }
        let reason = "a window's partition does not fit";
        Err(DataFusionError::ResourcesExhausted(reason.to_owned()))
    }
}

/// The positions of the columns in a function's arguments and in its `ORDER BY`, ascending.
fn columns_read_by(function: &WindowFunction) -> Vec<usize> {
    let mut expressions = function.expressions();
    expressions.extend(function.order_by().iter().map(|key| key.expr.clone()));

    let columns = expressions.iter().flat_map(collect_columns);
    let mut positions: Vec<usize> = columns.map(|column| column.index()).collect();
    positions.sort_unstable();
    positions.dedup();
    positions
}

/// An aggregate of each of the partitions that make up `rows`, once for each of its rows.
fn by_groups(
    aggregate: &PlainAggregateWindowExpr,
    rows: &RecordBatch,
    partitions: &[Range<usize>],
) -> Result<ArrayRef> {
    let groups = run_of_each(partitions);
    let arguments = aggregate.evaluate_args(rows)?;
    let mut accumulator = aggregate.get_aggregate_expr().create_groups_accumulator()?;
    accumulator.update_batch(&arguments, &groups, None, partitions.len())?;

    let values = accumulator.evaluate(EmitTo::All)?;
    let groups = UInt32Array::from_iter_values(groups.iter().map(|&group| group as u32));
    Ok(take(&values, &groups, None)?)
}

/// Whether the first row of `keys` equals the one row of `open_keys`.
fn starts_with(keys: &[ArrayRef], open_keys: &[ArrayRef]) -> Result<bool> {
    if keys.is_empty() {
        return Ok(true);
    }

    // The two rows go through the kernel that cuts a batch, so that equality means the same.
    let mut two_rows = Vec::new();
    for (open_key, key) in open_keys.iter().zip(keys) {
        two_rows.push(concatenated(&[open_key.clone(), key.slice(0, 1)])?);
    }
    Ok(partition(&two_rows)?.len() == 1)
}

fn slice(batch: &RecordBatch, rows: &Range<usize>) -> RecordBatch {
    batch.slice(rows.start, rows.len())
}

fn concatenated(chunks: &[ArrayRef]) -> Result<ArrayRef> {
    let chunks: Vec<&dyn Array> = chunks.iter().map(AsRef::as_ref).collect();
    Ok(concat(&chunks)?)
}
