//! A sort that keeps tied rows in the order in which they came.

use arrow_schema::SchemaRef;
use datafusion::common::internal_datafusion_err;
use datafusion::error::Result;
use datafusion::physical_expr::{LexOrdering, PhysicalSortExpr};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::limit::GlobalLimitExec;
use datafusion::physical_plan::sorts::sort::SortExec;
use futures::StreamExt;
use taxiway_sdk::RowSizes;

use super::budget::Budget;
use super::node::{Batches, Plan, feed, leaf_properties, operator};
use super::rows::{by_column, in_even_batches, numbered, projected, with_number};

/// A sort that spills merges one batch of each of its runs, so its batches are kept to this.
const BATCH_BYTES: usize = 2 << 20;
/// DataFusion's sort fails unless it has room for a number of batches.
const LEAST_MEMORY: usize = 16 * BATCH_BYTES;

pub(super) fn replace(sort: &SortExec, budget: &Budget) -> Option<Plan> {
    // For a small LIMIT, DataFusion holds only the best rows so far, and never spills.
    if sort.fetch().is_some_and(|rows| rows <= budget.batch_rows()) {
        return None;
    }
    let (keys, budget, schema) = (sort.expr().to_vec(), budget.clone(), sort.schema());
    let sorted = operator(
        "StableSort",
        sort.properties().clone(),
        vec![sort.input().clone()],
        move |inputs, context| {
            let (width, with_number) = (schema.fields().len(), with_number(&schema));
            let rows = numbered(inputs[0].execute(0, context)?.boxed(), &schema);
            let keys = keys
                .iter()
                .cloned()
                .chain([by_column(&with_number, width)])
                .collect();
            let rows = projected(
                sorted(rows, with_number, keys, &budget)?,
                (0..width).collect(),
                schema.clone(),
            );
            Ok(in_even_batches(rows, schema.clone(), budget.batch_rows()))
        },
    );
    Some(match sort.fetch() {
        Some(rows) => std::sync::Arc::new(GlobalLimitExec::new(sorted, 0, Some(rows))),
        None => sorted,
    })
}

/// Sorts by keys in which no two rows are tied. How the result is cut into batches may depend on the budget.
pub(super) fn sorted(
    rows: Batches,
    schema: SchemaRef,
    keys: Vec<PhysicalSortExpr>,
    budget: &Budget,
) -> Result<Batches> {
    let fixed_bytes: usize = schema
        .fields()
        .iter()
        .map(|field| RowSizes::fixed_width(field.data_type()))
        .sum();
    let batch_rows =
        (BATCH_BYTES / budget.row_bytes.max(fixed_bytes)).clamp(1, budget.batch_rows());
    let (mut budget, memory) = (budget.clone(), budget.memory.max(LEAST_MEMORY));
    budget.config = budget
        .config
        .with_batch_size(batch_rows)
        .with_sort_spill_reservation_bytes(memory / 4);

    let rows = feed(
        leaf_properties(schema.clone()),
        in_even_batches(rows, schema, batch_rows),
    );
    let keys =
        LexOrdering::new(keys).ok_or_else(|| internal_datafusion_err!("a sort has no key"))?;
    Ok(SortExec::new(keys, rows)
        .execute(0, budget.spilling(memory)?)?
        .boxed())
}
