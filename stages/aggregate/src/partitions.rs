//! Cutting a table into partitions that share no group.
//!
//! A [`grid`] over the keys is tried first, because it copies nothing. Where that does not bring
//! the size down, rows are cut into buckets by hash.
//!
//! The partitions decide the order of the result, so nothing here may depend on memory or threads.

use taxiway_keys::KeyColumn;
use taxiway_keys::partition::{Scatter, buckets_for, memory_of};
use taxiway_sdk::prelude::*;

use crate::grid::{self, Region};
use crate::query::{GroupQuery, key_columns};
use crate::task::AggregateTask;
use crate::window::KeyWindow;

/// The most rows and bytes that a task is given, unless they are one group.
pub const MAX_PARTITION_ROWS: u64 = 1 << 20;
const MAX_PARTITION_BYTES: u64 = 96 << 20;

/// The rows of `table` that are inside `window`.
pub struct Partition {
    pub table: Table,
    pub window: KeyWindow,
}

pub fn cut(job: &Job, table: &Table, query: &GroupQuery) -> Result<Vec<Partition>> {
    let keys = key_columns(&table.schema, &query.by)?;
    let columns = query.columns(&table.schema);
    let row_bytes = memory_of(table, &columns) / table.rows().max(1);
    let max_rows = MAX_PARTITION_ROWS.min(MAX_PARTITION_BYTES / row_bytes.max(1));
    if keys.is_empty() || table.rows() <= max_rows {
        let whole = Partition {
            table: table.clone(),
            window: KeyWindow::default(),
        };
        return Ok(vec![whole]);
    }

    let regions = match grid::regions(job, table, &keys)? {
        Some(regions) => regions,
        None => vec![Region {
            table: table.clone(),
            window: KeyWindow::default(),
            rows: table.rows(),
        }],
    };
    let partitioner = HashPartitioner {
        job,
        keys: &keys,
        columns: &columns,
        max_rows,
    };

    let mut partitions = Vec::new();
    for region in regions {
        let tables = if region.rows <= max_rows {
            vec![region.table]
        } else {
            partitioner.buckets(&region.table, 0)?
        };
        // Buckets hold all rows of the region's parts, so they need its window too.
        for table in tables {
            let window = region.window.clone();
            partitions.push(Partition { table, window });
        }
    }
    Ok(partitions)
}

struct HashPartitioner<'a> {
    job: &'a Job,
    keys: &'a [KeyColumn],
    /// The columns that go into the buckets.
    columns: &'a [String],
    max_rows: u64,
}

impl HashPartitioner<'_> {
    /// Cuts a table into buckets, and those that are still too large in further rounds.
    fn buckets(&self, table: &Table, round: u64) -> Result<Vec<Table>> {
        // Buckets come out uneven, so aim a little below the limit.
        let target_rows = self.max_rows * 7 / 8;
        let scatter = Scatter {
            keys: self.keys.to_vec(),
            columns: self.columns.to_vec(),
            buckets: buckets_for(table.rows(), target_rows),
            round,
        };
        let state = AggregateTask::Scatter(scatter.clone());
        let scattered = scatter.run(self.job, std::slice::from_ref(table), &state)?;

        let mut buckets = Vec::new();
        for bucket in scattered.into_iter().flatten() {
            let rows = bucket.rows();
            if rows == 0 {
                continue;
            }
            // A bucket that hardly shrank is mostly one group, which no hash can cut.
            let hardly_shrank = rows > table.rows() * 3 / 4;
            if rows <= self.max_rows || hardly_shrank {
                buckets.push(bucket);
            } else {
                buckets.extend(self.buckets(&bucket, round + 1)?);
            }
        }
        Ok(buckets)
    }
}
