//! Arithmetic on one row of a panel, and loops in the shapes that the compiler handles well.

use super::block::{BlockColumn, ROWS};
use super::layout::LANES;

/// One row of a panel.
pub type Vector = [f64; LANES];

#[inline(always)]
pub fn plus(mut sums: Vector, addends: &Vector) -> Vector {
    for lane in 0..LANES {
        sums[lane] += addends[lane];
    }
    sums
}

/// `sums + values * multiplier`, with one rounding.
#[inline(always)]
pub fn plus_times(mut sums: Vector, values: &Vector, multiplier: f64) -> Vector {
    for lane in 0..LANES {
        sums[lane] = values[lane].mul_add(multiplier, sums[lane]);
    }
    sums
}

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
