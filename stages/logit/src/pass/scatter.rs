//! Adding each row of a block to one sum in each of several tables.
//!
//! Neighbouring rows often share a cell, so each addition to one table waits for the last. Taking
//! several tables row by row gives the processor independent work meanwhile. Each sum still gets
//! its rows in order, so the result is that of one table at a time.

use super::block::ROWS;

/// Tables that are added to in one sweep over the rows.
pub const TABLES_AT_ONCE: usize = 4;

/// For each row, the index of the sum that it adds to.
pub type Targets = [u32; ROWS];

/// Calls `add` with the sum, the table and the row, for each row in each of up to
/// [`TABLES_AT_ONCE`] tables.
#[inline(always)]
pub fn scatter<T>(sums: &mut [T], tables: &[Targets], add: impl Fn(&mut T, usize, usize)) {
    // With a constant count, the loop over the tables is unrolled.
    match tables.len() {
        0 => {}
        1 => scatter_exactly::<T, 1>(sums, tables, add),
        2 => scatter_exactly::<T, 2>(sums, tables, add),
        3 => scatter_exactly::<T, 3>(sums, tables, add),
        _ => scatter_exactly::<T, TABLES_AT_ONCE>(sums, tables, add),
    }
}

#[inline(always)]
fn scatter_exactly<T, const N: usize>(
    sums: &mut [T],
    tables: &[Targets],
    add: impl Fn(&mut T, usize, usize),
) {
    for row in 0..ROWS {
        for (table, targets) in tables[..N].iter().enumerate() {
            add(&mut sums[targets[row] as usize], table, row);
        }
    }
}
