//! Window functions that need to see their whole partition. DataFusion holds the whole table for these.
//!
//! A partition that lies within one batch is computed there. Any other waits in a spool while it is read once
//! for the functions and once more to be written. An aggregate over the whole partition needs no more than
//! that. Any other function has the columns that it reads in memory.

use std::ops::Range;
use std::sync::Arc;

use arrow_array::{Array, ArrayRef, NullArray, RecordBatch};
use arrow_schema::{DataType, Field, Schema, SchemaRef};
use datafusion::arrow::compute::{concat, partition};
use datafusion::common::ScalarValue;
use datafusion::error::{DataFusionError, Result};
use datafusion::execution::{TryEmitter, async_try_stream};
use datafusion::physical_expr::utils::collect_columns;
use datafusion::physical_expr::window::{PlainAggregateWindowExpr, WindowExpr};
use datafusion::physical_plan::windows::{BoundedWindowAggExec, WindowAggExec};
use datafusion::physical_plan::{ExecutionPlan, InputOrderMode};
use futures::{StreamExt, TryStreamExt};

use super::budget::Budget;
use super::node::{Batches, Plan, operator};
use super::rows::{batch_of, bytes_of, evaluate_all, extended, projected};
use super::spool::{Spool, Waiting};

type Function = Arc<dyn WindowExpr>;
type Output = TryEmitter<RecordBatch, DataFusionError>;

pub(super) fn replace(window: &WindowAggExec, budget: &Budget) -> Result<Option<Plan>> {
    let functions = window.window_expr();
    // This one alone may still have a FILTER, and the columns that a FILTER reads cannot be asked for.
    if functions.iter().any(|function| {
        aggregate_of(function).is_some_and(|it| it.get_aggregate_expr().fun().name() == "array_agg")
    }) {
        return Ok(None);
    }
    // The functions that DataFusion streams run first, in a step of their own.
    let (streamed, whole): (Vec<usize>, Vec<usize>) =
        (0..functions.len()).partition(|&at| functions[at].uses_bounded_memory());
    let chosen = |positions: &[usize]| {
        positions
            .iter()
            .map(|&at| functions[at].clone())
            .collect::<Vec<_>>()
    };
    let mut input = window.input().clone();
    let width = input.schema().fields().len();
    if !streamed.is_empty() {
        input = Arc::new(BoundedWindowAggExec::try_new(
            chosen(&streamed),
            input,
            InputOrderMode::Sorted,
            false,
        )?);
    }
    let mut columns: Vec<usize> = (0..width + functions.len()).collect();
    for (computed, written) in streamed.iter().chain(&whole).enumerate() {
        columns[width + written] = width + computed;
    }

    let fields = chosen(&whole)
        .iter()
        .map(|function| function.field())
        .collect::<Result<Vec<_>>>()?;
    let windows = Arc::new(Windows {
        functions: chosen(&whole),
        output: extended(&input.schema(), fields),
        input: input.schema(),
        budget: budget.clone(),
    });
    let schema = window.schema();
    Ok(Some(operator(
        "Windows",
        window.properties().clone(),
        vec![input],
        move |inputs, context| {
            let (windows, rows) = (windows.clone(), inputs[0].execute(0, context)?.boxed());
            let rows =
                async_try_stream(|mut output| async move { windows.run(rows, &mut output).await });
            Ok(projected(rows.boxed(), columns.clone(), schema.clone()))
        },
    )))
}

fn aggregate_of(function: &Function) -> Option<&PlainAggregateWindowExpr> {
    function.as_any().downcast_ref()
}

struct Windows {
    functions: Vec<Function>,
    input: SchemaRef,
    output: SchemaRef,
    budget: Budget,
}

/// What a function gives for a partition.
enum Values {
    Same(ScalarValue),
    ForEachRow(ArrayRef),
}

impl Windows {
    /// The rows come sorted by partition.
    async fn run(&self, mut batches: Batches, output: &mut Output) -> Result<()> {
        let new_spool = || Spool::new(self.input.clone(), self.budget.memory, &self.budget);
        let (mut open, mut open_keys) = (new_spool(), None::<Vec<ArrayRef>>);
        while let Some(batch) = batches.try_next().await? {
            if batch.num_rows() == 0 {
                continue;
            }
            let keys = evaluate_all(self.functions[0].partition_by(), &batch)?;
            let all_rows = 0..batch.num_rows();
            let mut partitions = if keys.is_empty() {
                vec![all_rows]
            } else {
                partition(&keys)?.ranges()
            };
            let slice = |rows: &Range<usize>| batch.slice(rows.start, rows.len());
            if let Some(open_keys) = &open_keys
                && starts_with(&keys, open_keys)?
            {
                open.push(slice(&partitions.remove(0)))?;
            }
            // The last partition of a batch may go on in the next.
            let Some(last) = partitions.pop() else {
                continue;
            };
            self.write_spooled(std::mem::replace(&mut open, new_spool()).finish()?, output)
                .await?;
            if !partitions.is_empty() {
                output.emit(self.within_batch(&batch, &partitions)?).await;
            }
            open.push(slice(&last))?;
            open_keys = Some(keys.iter().map(|key| key.slice(last.start, 1)).collect());
        }
        self.write_spooled(open.finish()?, output).await
    }

    /// The result for neighbouring partitions of one batch.
    fn within_batch(
        &self,
        batch: &RecordBatch,
        partitions: &[Range<usize>],
    ) -> Result<RecordBatch> {
        let rows = batch.slice(partitions[0].start, partitions.iter().map(Range::len).sum());
        let mut columns = rows.columns().to_vec();
        for function in &self.functions {
            let values = partitions
                .iter()
                .map(|rows| function.evaluate(&batch.slice(rows.start, rows.len())));
            columns.push(joined(&values.collect::<Result<Vec<_>>>()?)?);
        }
        batch_of(&self.output, columns, rows.num_rows())
    }

    async fn write_spooled(&self, partition: Waiting, output: &mut Output) -> Result<()> {
        if partition.rows == 0 {
            return Ok(());
        }
        let mut results = Vec::new();
        for function in &self.functions {
            results.push(self.compute(function, &partition).await?);
        }
        let (mut batches, mut start) = (partition.read()?, 0);
        while let Some(batch) = batches.try_next().await? {
            let (_, mut columns, rows) = batch.into_parts();
            for values in &results {
                columns.push(match values {
                    Values::Same(value) => value.to_array_of_size(rows)?,
                    Values::ForEachRow(values) => values.slice(start, rows),
                });
            }
            start += rows;
            output.emit(batch_of(&self.output, columns, rows)?).await;
        }
        Ok(())
    }

    async fn compute(&self, function: &Function, partition: &Waiting) -> Result<Values> {
        let frame = function.get_window_frame();
        let is_whole = frame.start_bound.is_unbounded() && frame.end_bound.is_unbounded();
        let Some(aggregate) = aggregate_of(function).filter(|_| is_whole) else {
            return Ok(Values::ForEachRow(
                function.evaluate(&self.columns_for(function, partition).await?)?,
            ));
        };
        let (mut batches, mut accumulator) = (
            partition.read()?,
            aggregate.get_aggregate_expr().create_accumulator()?,
        );
        while let Some(batch) = batches.try_next().await? {
            accumulator.update_batch(&function.evaluate_args(&batch)?)?;
            self.check_fits(accumulator.size())?;
        }
        Ok(Values::Same(accumulator.evaluate()?))
    }

    /// A whole partition as one batch, in which only the columns that a function reads hold anything.
    async fn columns_for(&self, function: &Function, partition: &Waiting) -> Result<RecordBatch> {
        let expressions = function
            .expressions()
            .into_iter()
            .chain(function.order_by().iter().map(|key| key.expr.clone()));
        let mut read: Vec<usize> = expressions
            .flat_map(|expression| collect_columns(&expression))
            .map(|column| column.index())
            .collect();
        read.sort_unstable();
        read.dedup();

        // DataFusion gathers a value for each row before it makes an array of them.
        let mut needed = partition.rows * size_of::<ScalarValue>();
        let (mut batches, mut pieces) = (partition.read()?, vec![Vec::new(); read.len()]);
        while let Some(batch) = batches.try_next().await? {
            let batch = batch.project(&read)?;
            needed += 2 * bytes_of(&batch);
            self.check_fits(needed)?;
            for (pieces, column) in pieces.iter_mut().zip(batch.columns()) {
                pieces.push(column.clone());
            }
        }

        let width = self.input.fields().len();
        let unread = Arc::new(Field::new("unread", DataType::Null, true));
        let nulls: ArrayRef = Arc::new(NullArray::new(partition.rows));
        let (mut fields, mut columns) = (vec![unread; width], vec![nulls; width]);
        for (&position, pieces) in read.iter().zip(pieces) {
            (fields[position], columns[position]) =
                (self.input.fields()[position].clone(), joined(&pieces)?);
        }
        batch_of(&Arc::new(Schema::new(fields)), columns, partition.rows)
    }

    fn check_fits(&self, bytes: usize) -> Result<()> {
        match bytes <= self.budget.memory_limit.max(self.budget.memory) {
            true => Ok(()),
            false => Err(DataFusionError::ResourcesExhausted(
                "a window's partition does not fit".to_owned(),
            )),
        }
    }
}

/// Whether the first row of `keys` equals the one row of `open_keys`.
fn starts_with(keys: &[ArrayRef], open_keys: &[ArrayRef]) -> Result<bool> {
    let pairs = open_keys
        .iter()
        .zip(keys)
        .map(|(open, key)| joined(&[open.clone(), key.slice(0, 1)]));
    Ok(keys.is_empty() || partition(&pairs.collect::<Result<Vec<_>>>()?)?.len() == 1)
}

fn joined(pieces: &[ArrayRef]) -> Result<ArrayRef> {
    Ok(concat(
        &pieces
            .iter()
            .map(AsRef::as_ref)
            .collect::<Vec<&dyn Array>>(),
    )?)
}
