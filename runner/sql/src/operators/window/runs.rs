//! Runs of rows with equal keys: a window's partitions, and the peers within them.

use std::ops::Range;

use arrow_array::ArrayRef;
use datafusion::arrow::compute::partition;
use datafusion::error::Result;

/// The runs of rows with equal keys. Without keys, all rows are one run.
pub(super) fn runs_of(keys: &[ArrayRef], rows: usize) -> Result<Vec<Range<usize>>> {
    if keys.is_empty() {
        let all_rows = 0..rows;
        return Ok(vec![all_rows]);
    }
    Ok(partition(keys)?.ranges())
}

/// For each row of some neighbouring runs, the position of its run among them.
pub(super) fn run_of_each(runs: &[Range<usize>]) -> Vec<usize> {
    let mut positions = Vec::with_capacity(runs.iter().map(Range::len).sum());
    for (position, run) in runs.iter().enumerate() {
        positions.resize(positions.len() + run.len(), position);
    }
    positions
}

/// Rows in the order of a window, of which some are due to be computed. Those before and after
/// them are there to be looked at.
pub(super) struct Stretch {
    pub due: Range<usize>,
    /// For each row, a number that only the rows of its partition have.
    pub partitions: Vec<usize>,
    /// The same for its peers, which tie with it in the `ORDER BY`. It is empty unless a function
    /// needs it.
    pub peers: Vec<usize>,
}

impl Stretch {
    /// A row that is due is the first of the stretch only if it is the first of all.
    pub(super) fn starts_partition(&self, row: usize) -> bool {
        row == 0 || self.partitions[row] != self.partitions[row - 1]
    }

    pub(super) fn starts_peers(&self, row: usize) -> bool {
        row == 0 || self.peers[row] != self.peers[row - 1]
    }

    /// The row that lies `distance` after this one, if it is of the same partition.
    pub(super) fn neighbour(&self, row: usize, distance: isize) -> Option<usize> {
        let other = row.checked_add_signed(distance)?;
        (self.partitions.get(other) == Some(&self.partitions[row])).then_some(other)
    }
}
