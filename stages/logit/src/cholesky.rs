//! A Cholesky factorisation that finds aliased columns in their given order.
//!
//! R drops a column when it is a combination of the columns before it. The rank-revealing
//! factorisations of libraries pivot by size instead, and so would drop other columns than R does.

use std::ops::Range;

use taxiway_sdk::widest;

/// Rows factorised together, so that each earlier row is fetched once for all of them.
const ROWS_AT_ONCE: usize = 16;
/// A column that keeps this share of its square is clear of rounding error, which saves the solve
/// that estimates that error.
const CLEARLY_INDEPENDENT: f64 = 1e-3;

/// The lower triangle of a square matrix, row after row.
pub struct Triangle {
    size: usize,
    entries: Vec<f64>,
}

/// Where a row begins among a triangle's entries.
fn row_start(row: usize) -> usize {
    row * (row + 1) / 2
}

impl Triangle {
    pub fn zero(size: usize) -> Self {
        Self {
            size,
            entries: vec![0.0; row_start(size)],
        }
    }

    /// An entry of the symmetric matrix.
    pub fn at(&mut self, a: usize, b: usize) -> &mut f64 {
        &mut self.entries[row_start(a.max(b)) + a.min(b)]
    }

    fn left_of_diagonal(&self, row: usize) -> &[f64] {
        &self.entries[row_start(row)..][..row]
    }

    fn diagonal(&self, row: usize) -> f64 {
        self.entries[row_start(row) + row]
    }
}

/// L of LL'. A dropped column has a row and a column of zeros.
pub struct Cholesky(Triangle);

impl Cholesky {
    /// Factorises in place. Drops each column whose squared distance from those before it is at
    /// most its entry in `floors`, or is lost in rounding errors of relative size `noise`.
    pub fn new(matrix: Triangle, floors: &[f64], noise: f64) -> Self {
        let size = matrix.size;
        let squares: Vec<f64> = (0..size).map(|row| matrix.diagonal(row)).collect();

        let mut factor = Self(matrix);
        for first in (0..size).step_by(ROWS_AT_ONCE) {
            let end = size.min(first + ROWS_AT_ONCE);
            for (column, &floor) in floors[..end].iter().enumerate() {
                if column >= first {
                    factor.set_pivot(column, &squares, floor, noise);
                }
                factor.eliminate(column, first.max(column + 1)..end);
            }
        }
        factor
    }

    /// Finishes a row whose other entries are known. `squares` is the matrix's own diagonal.
    fn set_pivot(&mut self, column: usize, squares: &[f64], floor: f64, noise: f64) {
        let row = self.0.left_of_diagonal(column);
        let square = squares[column];
        let remainder = square - dot(row, row);

        let is_independent = remainder > floor
            && (remainder > CLEARLY_INDEPENDENT * square
                || remainder > noise * (square + self.inherited_size(row, squares)));
        if is_independent {
            *self.0.at(column, column) = remainder.sqrt();
        } else {
            self.0.entries[row_start(column)..row_start(column + 1)].fill(0.0);
        }
    }

    /// The squared size of the earlier columns that make up this row's column. A rare level can be
    /// the difference of common ones, and then carries rounding errors of their size.
    fn inherited_size(&self, row: &[f64], squares: &[f64]) -> f64 {
        let multipliers = self.solve_backward(row.to_vec());
        let pairs = multipliers.iter().zip(squares);
        pairs.map(|(times, square)| times * times * square).sum()
    }

    /// Computes L's entry in `column` for each of `rows`, which lie below that column's pivot.
    fn eliminate(&mut self, column: usize, rows: Range<usize>) {
        let (above, below) = self.0.entries.split_at_mut(row_start(column + 1));
        let pivot_row = &above[row_start(column)..][..column];
        let pivot = above[row_start(column) + column];
        widest(
            #[inline(always)]
            || {
                for row in rows {
                    let row = &mut below[row_start(row) - row_start(column + 1)..][..=column];
                    let explained = dot(&row[..column], pivot_row);
                    row[column] = divide(row[column] - explained, pivot);
                }
            },
        );
    }

    /// For each column, whether it was dropped.
    pub fn dropped(&self) -> Vec<bool> {
        let rows = 0..self.0.size;
        rows.map(|row| self.0.diagonal(row) == 0.0).collect()
    }

    /// Solves LL'x = b, with 0 for each dropped column.
    pub fn solve(&self, b: Vec<f64>) -> Vec<f64> {
        self.solve_backward(self.solve_forward(b))
    }

    /// b'(LL')⁻¹b: the variance of a combination of the estimates.
    pub fn variance(&self, b: Vec<f64>) -> f64 {
        let solved = self.solve_forward(b);
        dot(&solved, &solved)
    }

    /// Solves Lx = b.
    fn solve_forward(&self, mut b: Vec<f64>) -> Vec<f64> {
        // Leading zeros stay zeros, and for a variance `b` is mostly zeros.
        let first = b.iter().position(|&entry| entry != 0.0).unwrap_or(b.len());
        widest(
            #[inline(always)]
            || {
                for index in first..b.len() {
                    let row = self.0.left_of_diagonal(index);
                    let explained = dot(&row[first..], &b[first..index]);
                    b[index] = divide(b[index] - explained, self.0.diagonal(index));
                }
            },
        );
        b
    }

    /// Solves L'x = b, with as many rows of L as `b` has.
    fn solve_backward(&self, mut b: Vec<f64>) -> Vec<f64> {
        for index in (0..b.len()).rev() {
            let solved = divide(b[index], self.0.diagonal(index));
            b[index] = solved;
            for (entry, multiplier) in b.iter_mut().zip(self.0.left_of_diagonal(index)) {
                *entry -= multiplier * solved;
            }
        }
        b
    }
}

/// Gives 0 for a dropped column.
#[inline(always)]
fn divide(value: f64, pivot: f64) -> f64 {
    if pivot == 0.0 { 0.0 } else { value / pivot }
}

/// The dot product, in eight partial sums. The compiler may not reorder a single sum to vectorise
/// it, and a fixed count gives the same bits whatever the width of the processor's vectors.
#[inline(always)]
pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    let (a_chunks, a_rest) = a.as_chunks::<8>();
    let (b_chunks, b_rest) = b.as_chunks::<8>();

    let mut lanes = [0.0; 8];
    for (a, b) in a_chunks.iter().zip(b_chunks) {
        for lane in 0..lanes.len() {
            lanes[lane] += a[lane] * b[lane];
        }
    }
    let rest: f64 = a_rest.iter().zip(b_rest).map(|(a, b)| a * b).sum();
    lanes.iter().sum::<f64>() + rest
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A constant and an indicator for every level: the last, of one row, is the difference of all
    /// others.
    #[test]
    fn a_rare_level_is_aliased_among_common_ones_only_if_it_is_their_combination() {
        let common = (0..40).map(|level| f64::from(2_000_003 + 7919 * level));
        let counts: Vec<f64> = common.chain([1.0]).collect();

        for (other_rows, aliased) in [(0.0, true), (1.0, false)] {
            let mut matrix = Triangle::zero(counts.len() + 1);
            *matrix.at(0, 0) = counts.iter().sum::<f64>() + other_rows;
            for (column, &count) in (1..).zip(&counts) {
                *matrix.at(column, 0) = count;
                *matrix.at(column, column) = count;
            }

            let dropped = Cholesky::new(matrix, &[0.0; 42], 1e-12).dropped();
            assert_eq!(dropped, [&[false; 41][..], &[aliased]].concat());
        }
    }
}
