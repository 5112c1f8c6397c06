//! A sort that keeps tied rows in the order in which they came.

use arrow_schema::{Schema, SchemaRef};
use datafusion::common::internal_datafusion_err;
use datafusion::error::Result;
use datafusion::physical_expr::{LexOrdering, PhysicalSortExpr};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::sorts::sort::SortExec;
use futures::StreamExt;
use taxiway_sdk::RowSizes;

use super::batches::{by_column, in_even_batches, leading_columns, numbered, with_number};
use super::budget::Budget;
use super::node::{BatchStream, Plan, feed, leaf_properties, limited, operator};

/// A sort that spills merges one batch of each of its runs, so its batches are kept to this.
const BATCH_BYTES: usize = 2 << 20;
/// DataFusion's sort fails unless it has room for a number of batches.
const MIN_MEMORY: usize = 16 * BATCH_BYTES;

pub(super) fn replace(sort: &SortExec, budget: &Budget) -> Option<Plan> {
    // For a small LIMIT, DataFusion holds only the best rows so far, and never spills.
    if sort.fetch().is_some_and(|rows| rows <= budget.batch_rows()) {
        return None;
    }

    let keys = sort.expr().to_vec();
    let schema = sort.schema();
    let budget = budget.clone();

    let properties = sort.properties().clone();
    let inputs = vec![sort.input().clone()];
    let step = operator("StableSort", properties, inputs, move |inputs, context| {
        let rows = inputs[0].execute(0, context)?.boxed();
        stably_sorted(rows, &schema, keys.clone(), &budget)
    });
    Some(limited(step, sort.fetch()))
}

fn stably_sorted(
    rows: BatchStream,
    schema: &SchemaRef,
    mut keys: Vec<PhysicalSortExpr>,
    budget: &Budget,
) -> Result<BatchStream> {
    // With each row's number as the last key, no two rows are tied.
    let numbered_schema = with_number(schema);
    keys.push(by_column(&numbered_schema, schema.fields().len()));

    let rows = numbered(rows, schema);
    let rows = sorted(rows, numbered_schema, keys, budget)?;
    let rows = leading_columns(rows, schema);
    Ok(in_even_batches(rows, schema.clone(), budget.batch_rows()))
}

/// Sorts by keys in which no two rows are tied. How the result is cut into batches may depend on
/// the budget.
pub(super) fn sorted(
    rows: BatchStream,
    schema: SchemaRef,
    keys: Vec<PhysicalSortExpr>,
    budget: &Budget,
) -> Result<BatchStream> {
    let row_bytes = budget.row_bytes.max(fixed_row_bytes(&schema));
    let batch_rows = (BATCH_BYTES / row_bytes).clamp(1, budget.batch_rows());
    let memory = budget.memory.max(MIN_MEMORY);

    let mut budget = budget.clone();
    budget.config = budget
        .config
        .with_batch_size(batch_rows)
        .with_sort_spill_reservation_bytes(memory / 4);

    let properties = leaf_properties(schema.clone());
    let input = feed(properties, in_even_batches(rows, schema, batch_rows));
    let Some(ordering) = LexOrdering::new(keys) else {
        return Err(internal_datafusion_err!("a sort has no key"));
    };

    let sort = SortExec::new(ordering, input);
    let context = budget.spilling(memory)?;
    Ok(sort.execute(0, context)?.boxed())
}

/// The bytes that every row takes, whatever its values.
fn fixed_row_bytes(schema: &Schema) -> usize {
    let types = schema.fields().iter().map(|field| field.data_type());
    types.map(RowSizes::fixed_width).sum()
}
