//! Encoding the large parts of a Parquet folder one column at a time.
//!
//! Each column of each part is a task, so a new or changed column costs only its own encoding.
//! Another task then copies the encoded columns into the part's file.

use taxiway_sdk::Blob;
use taxiway_sdk::prelude::*;

use crate::parquet::GROUP_BYTES;
use crate::task::ExportTask;

/// With fewer rows, a column is encoded in less time than it takes to record a task.
const MIN_ROWS: u64 = 1 << 17;
/// A wider table would leave too many small files in the cache.
const MAX_COLUMNS: usize = 128;
/// A part becomes one row group, which readers may hold whole.
const MAX_PART_BYTES: u64 = 256 << 20;

/// For each part, a Parquet file of each column, or `None` if the part is better encoded whole.
pub fn encode(job: &Job, table: &Table) -> Result<Vec<Option<Vec<Blob>>>> {
    let width = table.schema.fields().len();
    let mut chosen: Vec<usize> = (0..table.parts.len()).collect();
    chosen.retain(|&index| {
        let part = &table.parts[index];
        part.rows >= MIN_ROWS && part.memory <= MAX_PART_BYTES
    });
    let mut files = vec![None; table.parts.len()];
    if chosen.is_empty() || !(2..=MAX_COLUMNS).contains(&width) {
        return Ok(files);
    }

    let parts = chosen.iter().map(|&index| &table.parts[index]);
    let columns = each_column(job, table.with_parts(parts))?;
    let mut tasks = Vec::new();
    let mut encoded_parts = Vec::new();
    for (position, index) in chosen.into_iter().enumerate() {
        // A task holds its column until all of it is encoded.
        let fits = |column: &Table| column.parts[position].memory <= GROUP_BYTES as u64;
        if !columns.iter().all(fits) {
            continue;
        }
        encoded_parts.push(index);
        for column in &columns {
            let input = column.with_parts([&column.parts[position]]);
            let task = Task::new().input(IN, input).without_outputs().auxiliary();
            tasks.push(task.state(&ExportTask::EncodeColumn)?);
        }
    }

    let done = job.run_tasks(tasks)?;
    for (index, tasks) in encoded_parts.into_iter().zip(done.chunks(width)) {
        let blobs = tasks.iter().map(|task| task.result());
        files[index] = Some(blobs.collect::<Result<_>>()?);
    }
    Ok(files)
}

/// Each column as a table of its own. Every selection sends the runner a whole manifest, so halving
/// costs far less than picking one column after another.
fn each_column(job: &Job, table: Table) -> Result<Vec<Table>> {
    let fields = table.schema.fields();
    if fields.len() == 1 {
        return Ok(vec![table]);
    }
    let names: Vec<&String> = fields.iter().map(|field| field.name()).collect();
    let (first, second) = names.split_at(names.len() / 2);
    let mut columns = each_column(job, job.select(&table, first)?)?;
    columns.extend(each_column(job, job.select(&table, second)?)?);
    Ok(columns)
}
