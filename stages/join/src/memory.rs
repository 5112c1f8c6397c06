//! How much memory a lookup takes, and how much it may take.

use taxiway_keys::partition::memory_of;
use taxiway_sdk::Batches;
use taxiway_sdk::prelude::*;

use crate::pass::JoinPass;

/// About what a row takes in the hash tables and orderings of a lookup.
pub const INDEX_BYTES_PER_ROW: u64 = 64;

/// A lookup holds its rows in one batch, in which a text column holds at most 2 GiB.
const MAX_LOOKUP_BYTES: u64 = 2 << 30;

/// The memory that one task may spend on a lookup of its own.
pub fn lookup_budget(job: &Job) -> u64 {
    (job.task_memory() / 2).min(MAX_LOOKUP_BYTES)
}

/// Whether a lookup of all of `build` is within the budget.
pub fn lookup_fits(job: &Job, pass: &JoinPass, build: &Table, shared: bool) -> bool {
    let mut budget = lookup_budget(job);
    if shared {
        // There is one copy for all tasks, so it may take a share of the whole.
        let share_of_whole = (job.memory() / 3).min(MAX_LOOKUP_BYTES);
        budget = budget.max(share_of_whole);
    }
    table_cost(build, &pass.build_columns()) <= budget
}

/// The memory needed for a lookup of these columns.
pub fn table_cost(table: &Table, columns: &[String]) -> u64 {
    lookup_cost(memory_of(table, columns), table.rows())
}

/// Like [`table_cost`], for rows that have been read.
pub fn batch_cost(batch: &RecordBatch) -> u64 {
    let mut bytes = 0;
    for array in batch.columns() {
        // A slice should not count the whole of the buffers that it points into.
        let own_bytes = array.to_data().get_slice_memory_size();
        bytes += own_bytes.unwrap_or(array.get_buffer_memory_size());
    }
    lookup_cost(bytes as u64, batch.num_rows() as u64)
}

fn lookup_cost(bytes: u64, rows: u64) -> u64 {
    // The rows are held twice while they are put into one batch.
    2 * bytes + INDEX_BYTES_PER_ROW * rows
}

/// Cuts a stream into lists of batches, each of which ends once its [`batch_cost`] passes `budget`.
pub fn chunks(mut batches: Batches, budget: u64) -> impl Iterator<Item = Result<Vec<RecordBatch>>> {
    std::iter::from_fn(move || next_chunk(&mut batches, budget).transpose())
}

fn next_chunk(batches: &mut Batches, budget: u64) -> Result<Option<Vec<RecordBatch>>> {
    let mut chunk = Vec::new();
    let mut cost = 0;
    for batch in batches {
        let batch = batch?;
        cost += batch_cost(&batch);
        chunk.push(batch);
        if cost > budget {
            break;
        }
    }
    Ok(if chunk.is_empty() { None } else { Some(chunk) })
}
