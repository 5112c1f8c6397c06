//! Cutting tables into buckets by the hash of their keys. Rows with equal keys share a bucket, and
//! keep their order in it.

use arrow_array::{Array, RecordBatch, UInt32Array};
use arrow_select::take::take_record_batch;
use serde::{Deserialize, Serialize};
use taxiway_sdk::{Done, IN, Job, Layout, Result, Table, Task};

use crate::hash::{hash_bytes, hash_word};
use crate::key::{Key, KeyColumn, keys_of};

/// A task holds one unfinished batch for each bucket, so more buckets take another round.
const MAX_BUCKETS: u64 = 32;
/// Neighbouring small parts are read by one task, up to this many rows.
const TASK_ROWS: u64 = 1 << 20;

/// The state of a task that sorts rows into buckets. The stage hands it back to [`Scatter::task`].
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Scatter {
    /// The keys to hash.
    pub keys: Vec<KeyColumn>,
    /// The columns to keep, keys included.
    pub columns: Vec<String>,
    /// How many buckets to make.
    pub buckets: u64,
    /// Each round hashes differently, so that it can cut a bucket of the round before.
    pub round: u64,
}

/// How many buckets bring a table of this size down to `limit` each, as far as one round can.
pub fn buckets_for(size: u64, limit: u64) -> u64 {
    let needed = size.div_ceil(limit.max(1));
    needed.next_power_of_two().clamp(2, MAX_BUCKETS)
}

/// A table as groups of neighbouring parts, each of at most `rows` rows or else a single part.
pub fn part_groups(table: &Table, rows: u64) -> Vec<Table> {
    let mut runs: Vec<Table> = Vec::new();
    let mut rows_in_run = 0;
    for part in &table.parts {
        match runs.last_mut() {
            Some(run) if rows_in_run + part.rows <= rows => run.parts.push(part.clone()),
            _ => {
                runs.push(table.with_parts([part]));
                rows_in_run = 0;
            }
        }
        rows_in_run += part.rows;
    }
    runs
}

/// About how many bytes these columns of a table take once they are read.
pub fn memory_of(table: &Table, columns: &[String]) -> u64 {
    let mut wanted_width = 0;
    let mut unwanted_width = 0;
    let mut wants_varying_width = false;
    for field in table.schema.fields() {
        let is_wanted = columns.contains(field.name());
        match field.data_type().primitive_width() {
            Some(width) if is_wanted => wanted_width += width as u64,
            Some(width) => unwanted_width += width as u64,
            None => wants_varying_width |= is_wanted,
        }
    }
    if !wants_varying_width {
        return wanted_width * table.rows();
    }

    // A part records only the size of all its columns together. Texts that are not wanted cannot
    // be told from those that are, so they count too.
    let all_columns: u64 = table.parts.iter().map(|part| part.memory).sum();
    all_columns.saturating_sub(unwanted_width * table.rows())
}

impl Scatter {
    /// Cuts each table into buckets with scratch tasks, whose state is `state`: this value as the
    /// stage's own tasks expect it.
    pub fn run(
        &self,
        job: &Job,
        tables: &[Table],
        state: &impl Serialize,
    ) -> Result<Vec<Vec<Table>>> {
        let Some(first) = tables.first() else {
            return Ok(Vec::new());
        };
        let positions = first.schema.positions(Some(&self.columns))?;
        let schema = Layout::new(&first.schema.project(&positions)?);
        let mut template = Task::new().state(state)?.scratch();
        for bucket in 0..self.buckets {
            template = template.output(&port_of(bucket), &schema);
        }

        // The tasks of all tables are run together, so that small tables keep the cores busy too.
        let runs_by_table: Vec<Vec<Table>> = tables
            .iter()
            .map(|table| part_groups(table, TASK_ROWS))
            .collect();
        let inputs = runs_by_table.iter().flatten();
        let done = job.run_tasks(inputs.map(|run| template.clone().input(IN, run.clone())))?;

        let mut remaining = done.as_slice();
        let mut buckets_by_table = Vec::new();
        for runs in &runs_by_table {
            let (of_this_table, rest) = remaining.split_at(runs.len());
            buckets_by_table.push(self.collect_buckets(of_this_table, &schema));
            remaining = rest;
        }
        Ok(buckets_by_table)
    }

    /// Each bucket as a table of what these tasks wrote to it, in their order.
    fn collect_buckets(&self, tasks: &[Done], schema: &Layout) -> Vec<Table> {
        let mut buckets = Vec::new();
        for bucket in 0..self.buckets {
            buckets.push(Table::of_tasks(schema, tasks, &port_of(bucket)));
        }
        buckets
    }

    /// Does one of the tasks of [`run`](Self::run).
    pub fn task(&self, job: &Job) -> Result<()> {
        for batch in job.read_columns(job.input(IN)?, &self.columns)? {
            let batch = batch?;
            for (bucket, rows) in (0..).zip(self.rows_by_bucket(&batch)?) {
                if !rows.is_empty() {
                    let taken = take_record_batch(&batch, &UInt32Array::from(rows))?;
                    job.write(&port_of(bucket), &taken)?;
                }
            }
        }
        Ok(())
    }

    fn rows_by_bucket(&self, batch: &RecordBatch) -> Result<Vec<Vec<u32>>> {
        let keys = keys_of(batch, &self.keys)?;
        let buckets = bucket_of_each(&keys, batch.num_rows(), self.buckets, self.round);

        let mut rows = vec![Vec::new(); self.buckets as usize];
        for (row, bucket) in (0..).zip(buckets) {
            rows[bucket as usize].push(row);
        }
        Ok(rows)
    }
}

/// The bucket of each of `rows` rows, by the hash of its keys. Each `round` hashes differently.
pub fn bucket_of_each(keys: &[Key], rows: usize, buckets: u64, round: u64) -> Vec<u32> {
    let mut hashes = vec![hash_word(round + 1); rows];
    for key in keys {
        add_to_hashes(&mut hashes, key);
    }
    // This scales the hash's high half, the better mixed one, to the number of buckets.
    let scale = |hash: u64| (((hash >> 32) * buckets) >> 32) as u32;
    hashes.into_iter().map(scale).collect()
}

/// The name of the task's output that holds a bucket.
fn port_of(bucket: u64) -> String {
    bucket.to_string()
}

/// Combines each row's hash with its value in one more key column.
fn add_to_hashes(hashes: &mut [u64], key: &Key) {
    let add = |hash: &mut u64, value: u64| *hash = hash_word(hash.rotate_left(26) ^ value);
    if let (Key::Words(words), None) = (key, key.nulls()) {
        for (hash, &word) in hashes.iter_mut().zip(words.values()) {
            add(hash, word as u64);
        }
        return;
    }

    for (row, hash) in hashes.iter_mut().enumerate() {
        let value = match key {
            Key::Words(words) if words.is_valid(row) => words.value(row) as u64,
            Key::Bytes(bytes) if bytes.is_valid(row) => hash_bytes(bytes.value(row)),
            // Nulls must hash alike, whatever lies beneath them.
            _ => 0,
        };
        add(hash, value);
    }
}
