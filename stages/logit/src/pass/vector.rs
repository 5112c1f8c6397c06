//! Loops in the shapes that the compiler handles well.

use super::block::{BlockColumn, ROWS};
use crate::matrix::tile::{LANES, Vector};

/// Folds every eighth row into the same lane. In a single fold each step would wait for the last,
/// and the compiler may not reorder them.
#[inline(always)]
pub fn fold_in_lanes(column: &BlockColumn, start: f64, step: impl Fn(f64, f64) -> f64) -> Vector {
    let mut lanes = [start; LANES];
    let (chunks, _) = column.as_chunks::<LANES>();
    for chunk in chunks {
        for lane in 0..LANES {
            lanes[lane] = step(lanes[lane], chunk[lane]);
        }
    }
    lanes
}

#[inline(always)]
pub fn sum_column(column: &BlockColumn) -> f64 {
    let lanes = fold_in_lanes(column, 0.0, |sum, value| sum + value);
    lanes.iter().sum()
}

/// Calls `visit` with every row, in a loop that is unrolled although `visit` checks bounds.
#[inline(always)]
pub fn each_row_unrolled(mut visit: impl FnMut(usize)) {
    for first in (0..ROWS).step_by(8) {
        for offset in 0..8 {
            visit(first + offset);
        }
    }
}

/// For the body of a loop in which each row is a vector already. It keeps the compiler from
/// vectorising across rows instead, which takes slow gathers.
#[inline(always)]
pub fn keep_rows_apart() {
    std::hint::black_box(());
}
