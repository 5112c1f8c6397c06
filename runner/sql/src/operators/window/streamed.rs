//! The step that runs [`Kernel`]s. It holds a row only until the rows that it waits for have come.

use std::sync::Arc;

use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;
use datafusion::arrow::compute::concat_batches;
use datafusion::error::Result;
use datafusion::execution::async_try_stream;
use datafusion::physical_expr::window::WindowExpr;
use futures::{StreamExt, TryStreamExt};

use super::kernels::Kernel;
use super::runs::{Stretch, run_of_each, runs_of};
use crate::operators::batches::{batch_of, evaluate_all, extended, slices};
use crate::operators::budget::Budget;
use crate::operators::node::{BatchEmitter, BatchStream, Plan, leaf_properties, operator};
use crate::operators::sort::key_columns;

/// The input's columns, and then one for each function. They must all have a kernel.
pub(super) fn step(
    input: Plan,
    functions: Vec<Arc<dyn WindowExpr>>,
    budget: &Budget,
) -> Result<Plan> {
    let fields: Result<Vec<_>> = functions.iter().map(|function| function.field()).collect();
    let schema = extended(&input.schema(), fields?);
    let batch_rows = budget.batch_rows();

    let properties = leaf_properties(schema.clone());
    let step = operator(
        "Streamed",
        properties,
        vec![input],
        move |inputs, context| {
            let mut kernels = Vec::new();
            for function in &functions {
                kernels.extend(Kernel::of(function)?);
            }
            let streamed = Streamed {
                functions: functions.clone(),
                kernels,
                schema: schema.clone(),
                batch_rows,
                held: RecordBatch::new_empty(inputs[0].schema()),
                done: 0,
            };
            let rows = inputs[0].execute(0, context)?.boxed();
            let run = |mut output| async move { streamed.run(rows, &mut output).await };
            Ok(async_try_stream(run).boxed())
        },
    );
    Ok(step)
}

struct Streamed {
    functions: Vec<Arc<dyn WindowExpr>>,
    kernels: Vec<Kernel>,
    /// That of the result.
    schema: SchemaRef,
    batch_rows: usize,
    /// The rows that wait, after as many that are `done` as the kernels look back at.
    held: RecordBatch,
    done: usize,
}

impl Streamed {
    async fn run(mut self, mut batches: BatchStream, output: &mut BatchEmitter) -> Result<()> {
        let mut has_ended = false;
        while !has_ended {
            // Taking in as many rows as are held keeps a long wait from copying them again and
            // again.
            let mut chunks = vec![self.held.clone()];
            let mut new_rows = 0;
            while new_rows <= self.held.num_rows() {
                let Some(batch) = batches.try_next().await? else {
                    has_ended = true;
                    break;
                };
                new_rows += batch.num_rows();
                chunks.push(batch);
            }
            self.held = concat_batches(self.held.schema_ref(), &chunks)?;
            drop(chunks);

            if let Some(result) = self.compute_what_is_due(has_ended)? {
                for batch in slices(&result, self.batch_rows) {
                    output.emit(batch).await;
                }
            }
        }
        Ok(())
    }

    fn compute_what_is_due(&mut self, has_ended: bool) -> Result<Option<RecordBatch>> {
        let stretch = self.stretch(has_ended)?;
        let due = stretch.due.clone();
        if due.is_empty() {
            return Ok(None);
        }

        let mut columns = self.held.slice(due.start, due.len()).columns().to_vec();
        for (function, kernel) in self.functions.iter().zip(&mut self.kernels) {
            let arguments = function.evaluate_args(&self.held)?;
            let result = self.schema.field(columns.len()).data_type();
            columns.push(kernel.compute(&arguments, &stretch, result)?);
        }

        // One row stays in any case, by which to tell whether the next starts a partition.
        let starts = self.kernels.iter().map(|kernel| *kernel.reach().start());
        let furthest_back = starts.fold(-1, isize::min);
        let first_kept = due.end.saturating_add_signed(furthest_back);
        self.held = self
            .held
            .slice(first_kept, self.held.num_rows() - first_kept);
        self.done = due.end - first_kept;

        batch_of(&self.schema, columns, due.len()).map(Some)
    }

    fn stretch(&self, has_ended: bool) -> Result<Stretch> {
        // The functions of one step have the same partitions and the same order.
        let window = &self.functions[0];
        let rows = self.held.num_rows();
        let mut keys = evaluate_all(window.partition_by(), &self.held)?;
        let partitions = run_of_each(&runs_of(&keys, rows)?);

        let mut peers = Vec::new();
        if self.kernels.iter().any(Kernel::needs_peers) {
            keys.extend(key_columns(window.order_by(), &self.held)?);
            peers = run_of_each(&runs_of(&keys, rows)?);
        }

        let mut end = rows;
        if !has_ended {
            let ends = self.kernels.iter().map(|kernel| *kernel.reach().end());
            end = rows.saturating_add_signed(-ends.fold(0, isize::max));
            if self.kernels.iter().any(Kernel::waits_for_peers) {
                // The peers of the last row may go on in the next batch.
                let first_to_wait = peers[end.min(rows - 1)];
                end = peers.partition_point(|&run| run < first_to_wait);
            }
        }
        Ok(Stretch {
            due: self.done..end.max(self.done),
            partitions,
            peers,
        })
    }
}
