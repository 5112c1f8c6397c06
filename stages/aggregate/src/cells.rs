//! The cells of a grid over some keys, and the task that finds which of them a part has rows in.

use std::collections::BTreeMap;

use taxiway_keys::KeyColumn;
use taxiway_sdk::prelude::*;

use crate::window::key_values;

/// A grid is given up if a part reaches into more cells than this.
const MAX_CELLS_PER_PART: usize = 256;

/// One key of the grid. A value's coordinate is the value without its low bits.
#[derive(Clone, Deserialize, Serialize)]
pub struct Axis {
    pub key: KeyColumn,
    pub low_bits: u32,
}

/// A coordinate for each axis.
pub type Cell = Vec<i64>;

/// The cells that a part has rows in, and how many. `None` if the cells are too many.
pub type CellCounts = Option<Vec<(Cell, u64)>>;

impl Axis {
    /// The least value that has this coordinate.
    pub fn least(&self, coordinate: i64) -> i64 {
        coordinate << self.low_bits
    }

    /// The greatest value that has this coordinate.
    pub fn greatest(&self, coordinate: i64) -> i64 {
        self.least(coordinate) | ((1 << self.low_bits) - 1)
    }

    fn coordinates(&self, batch: &RecordBatch) -> Result<Vec<i64>> {
        let keys = key_values(&self.key, batch)?;
        let coordinates = keys.values().iter().map(|value| value >> self.low_bits);
        Ok(coordinates.collect())
    }
}

/// Finds the [`CellCounts`] of one part.
pub fn task(job: &Job, axes: &[Axis]) -> Result<()> {
    let names: Vec<&str> = axes.iter().map(|axis| axis.key.name.as_str()).collect();
    let mut counts = BTreeMap::new();
    for batch in job.read_columns(job.input(IN)?, &names)? {
        count_batch(&batch?, axes, &mut counts)?;
        if counts.len() > MAX_CELLS_PER_PART {
            return job.set_result(&CellCounts::None);
        }
    }
    job.set_result(&CellCounts::Some(counts.into_iter().collect()))
}

fn count_batch(batch: &RecordBatch, axes: &[Axis], counts: &mut BTreeMap<Cell, u64>) -> Result<()> {
    let mut columns = Vec::new();
    for axis in axes {
        columns.push(axis.coordinates(batch)?);
    }

    // Neighbouring rows mostly share a cell, so the map is searched once for each run of them.
    let rows = batch.num_rows();
    let mut cell = Cell::new();
    let mut start = 0;
    while start < rows {
        let leaves_cell = |&row: &usize| columns.iter().any(|column| column[row] != column[start]);
        let end = (start + 1..rows).find(leaves_cell).unwrap_or(rows);
        let run_rows = (end - start) as u64;

        cell.clear();
        cell.extend(columns.iter().map(|column| column[start]));
        // `entry` would need a copy of the cell each time.
        if let Some(count) = counts.get_mut(&cell) {
            *count += run_rows;
        } else {
            counts.insert(cell.clone(), run_rows);
        }
        start = end;
    }
    Ok(())
}
