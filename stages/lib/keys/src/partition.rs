//! Cutting tables into buckets by the hash of their keys. Rows with equal keys share a bucket, and
//! keep their order in it.

use arrow_array::{Array, UInt32Array};
use arrow_select::take::take_record_batch;
use serde::{Deserialize, Serialize};
use taxiway_sdk::{IN, Job, Layout, Part, Result, Table, Task};

use crate::ids::{hash_bytes, mix};
use crate::{Key, KeyColumn, keys_of};

/// A task holds one unfinished batch for each bucket, so more buckets take another round.
const MOST_BUCKETS: u64 = 32;
/// Neighbouring small parts are read by one task, up to this many rows.
const RUN_ROWS: u64 = 1 << 20;

/// The state of a task that deals rows into buckets. The stage hands it back to [`Scatter::task`].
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
    size.div_ceil(limit.max(1))
        .next_power_of_two()
        .clamp(2, MOST_BUCKETS)
}

/// A table as runs of neighbouring parts, each of at most `rows` rows or else a single part.
pub fn runs(table: &Table, rows: u64) -> Vec<Table> {
    let mut runs: Vec<Table> = Vec::new();
    let mut held = 0;
    for part in &table.parts {
        match runs.last_mut() {
            Some(run) if held + part.rows <= rows => run.parts.push(part.clone()),
            _ => {
                runs.push(table.with_parts([part]));
                held = 0;
            }
        }
        held += part.rows;
    }
    runs
}

/// About how many bytes these columns of a table take once they are read.
pub fn memory_of(table: &Table, columns: &[String]) -> u64 {
    let width = |kind: &arrow_schema::DataType| kind.primitive_width().map(|width| width as u64);
    let (wanted, others): (Vec<_>, Vec<_>) = table
        .schema
        .fields()
        .iter()
        .partition(|f| columns.contains(f.name()));
    match wanted
        .iter()
        .map(|field| width(field.data_type()))
        .sum::<Option<u64>>()
    {
        Some(fixed) => fixed * table.rows(),
        None => {
            let unread: u64 = others
                .iter()
                .filter_map(|field| width(field.data_type()))
                .sum();
            table
                .parts
                .iter()
                .map(|part| part.memory)
                .sum::<u64>()
                .saturating_sub(unread * table.rows())
        }
    }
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
        let schema = Layout::new(
            &first
                .schema
                .project(&first.schema.positions(Some(&self.columns))?)?,
        );
        let ports = || (0..self.buckets).map(|bucket| bucket.to_string());
        let template = ports().fold(Task::new().state(state)?.scratch(), |task, port| {
            task.output(&port, &schema)
        });
        let runs: Vec<Vec<Table>> = tables.iter().map(|table| runs(table, RUN_ROWS)).collect();
        let tasks = runs
            .iter()
            .flatten()
            .map(|run| template.clone().input(IN, run.clone()));
        let mut done = job.run_tasks(tasks)?.into_iter();
        let buckets = |runs: &Vec<Table>| {
            let own: Vec<_> = done.by_ref().take(runs.len()).collect();
            let parts = |port: &str| {
                own.iter()
                    .flat_map(|task| task.parts(port))
                    .cloned()
                    .collect::<Vec<Part>>()
            };
            ports()
                .map(|port| Table::new(schema.clone(), parts(&port)))
                .collect()
        };
        Ok(runs.iter().map(buckets).collect())
    }

    /// Does one of the tasks of [`run`](Self::run).
    pub fn task(&self, job: &Job) -> Result<()> {
        for batch in job.read_columns(job.input(IN)?, &self.columns)? {
            let batch = batch?;
            let mut hashes = vec![mix(self.round + 1); batch.num_rows()];
            keys_of(&batch, &self.keys)?
                .iter()
                .for_each(|key| stir(&mut hashes, key));
            let mut rows = vec![Vec::new(); self.buckets as usize];
            for (row, hash) in hashes.into_iter().enumerate() {
                rows[(((hash >> 32) * self.buckets) >> 32) as usize].push(row as u32);
            }
            for (bucket, rows) in rows
                .into_iter()
                .enumerate()
                .filter(|(_, rows)| !rows.is_empty())
            {
                job.write(
                    &bucket.to_string(),
                    &take_record_batch(&batch, &UInt32Array::from(rows))?,
                )?;
            }
        }
        Ok(())
    }
}

fn stir(hashes: &mut [u64], key: &Key) {
    for (row, hash) in hashes.iter_mut().enumerate() {
        let value = match key {
            Key::Words(words) if words.is_valid(row) => words.value(row) as u64,
            Key::Bytes(bytes) if bytes.is_valid(row) => hash_bytes(bytes.value(row)),
            _ => 0,
        };
        *hash = mix(hash.rotate_left(26) ^ value);
    }
}
