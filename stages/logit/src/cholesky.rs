//! A Cholesky factorisation that finds aliased columns in their given order.
//!
//! R drops a column when it is a combination of the columns before it. The rank-revealing
//! factorisations of libraries pivot by size instead, and so would drop other columns than R does.

use taxiway_sdk::widest;

/// Rows factorised together, so that each earlier row is fetched once for all of them.
const PANEL: usize = 16;

/// The lower triangle of a square matrix, row after row.
pub struct Triangle {
    size: usize,
    entries: Vec<f64>,
}

fn start(row: usize) -> usize {
    row * (row + 1) / 2
}

impl Triangle {
    pub fn zero(size: usize) -> Self {
        Self {
            size,
            entries: vec![0.0; start(size)],
        }
    }

    /// An entry of the symmetric matrix.
    pub fn at(&mut self, a: usize, b: usize) -> &mut f64 {
        &mut self.entries[start(a.max(b)) + a.min(b)]
    }

    /// A row without its last entry, and that entry.
    fn row(&self, row: usize) -> (&[f64], f64) {
        (
            &self.entries[start(row)..][..row],
            self.entries[start(row) + row],
        )
    }
}

/// L of LL'. A dropped column has a row and a column of zeros.
pub struct Cholesky(Triangle);

impl Cholesky {
    /// Drops each column whose squared distance from those before it is at most its `floor`, or is
    /// lost in rounding errors of relative size `noise`.
    pub fn new(matrix: Triangle, floors: &[f64], noise: f64) -> Self {
        let diagonal: Vec<f64> = (0..matrix.size).map(|row| matrix.row(row).1).collect();
        let mut factor = Self(matrix);
        for first in (0..diagonal.len()).step_by(PANEL) {
            let end = diagonal.len().min(first + PANEL);
            for column in 0..end {
                if column >= first {
                    factor.pivot(column, &diagonal, floors[column], noise);
                }
                let (above, below) = factor.0.entries.split_at_mut(start(column + 1));
                let (known, pivot) = (
                    &above[start(column)..][..column],
                    above[start(column) + column],
                );
                widest(
                    #[inline(always)]
                    || {
                        for row in first.max(column + 1)..end {
                            let row = &mut below[start(row) - start(column + 1)..][..=column];
                            row[column] = divide(row[column] - dot(&row[..column], known), pivot);
                        }
                    },
                );
            }
        }
        factor
    }

    fn pivot(&mut self, column: usize, diagonal: &[f64], floor: f64, noise: f64) {
        let row = self.0.row(column).0;
        let rest = diagonal[column] - dot(row, row);
        // A rare level can be the difference of common ones, and then carries errors of their size.
        let inherited = || {
            self.backward(row.to_vec())
                .iter()
                .zip(diagonal)
                .map(|(x, size)| x * x * size)
                .sum::<f64>()
        };
        let kept = rest > floor
            && (rest > 1e-3 * diagonal[column] || rest > noise * (diagonal[column] + inherited()));
        if kept {
            *self.0.at(column, column) = rest.sqrt();
        } else {
            self.0.entries[start(column)..start(column + 1)].fill(0.0);
        }
    }

    pub fn dropped(&self) -> Vec<bool> {
        (0..self.0.size)
            .map(|row| self.0.row(row).1 == 0.0)
            .collect()
    }

    /// Solves LL'x = b, with 0 for each dropped column.
    pub fn solve(&self, b: Vec<f64>) -> Vec<f64> {
        self.backward(self.forward(b))
    }

    /// b'(LL')⁻¹b: the variance of a combination of the estimates.
    pub fn variance(&self, b: Vec<f64>) -> f64 {
        let solved = self.forward(b);
        dot(&solved, &solved)
    }

    fn forward(&self, mut b: Vec<f64>) -> Vec<f64> {
        let first = b.iter().position(|&entry| entry != 0.0).unwrap_or(b.len());
        widest(
            #[inline(always)]
            || {
                for index in first..b.len() {
                    let (row, pivot) = self.0.row(index);
                    b[index] = divide(b[index] - dot(&row[first..], &b[first..index]), pivot);
                }
            },
        );
        b
    }

    /// Solves with the transpose of as many rows as `b` has.
    fn backward(&self, mut b: Vec<f64>) -> Vec<f64> {
        for index in (0..b.len()).rev() {
            let (row, pivot) = self.0.row(index);
            let solved = divide(b[index], pivot);
            b[index] = solved;
            b.iter_mut()
                .zip(row)
                .for_each(|(entry, factor)| *entry -= factor * solved);
        }
        b
    }
}

#[inline(always)]
fn divide(value: f64, pivot: f64) -> f64 {
    if pivot == 0.0 { 0.0 } else { value / pivot }
}

#[inline(always)]
pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    let ((a, a_rest), (b, b_rest)) = (a.as_chunks::<8>(), b.as_chunks::<8>());
    let mut lanes = [0.0; 8];
    for (a, b) in a.iter().zip(b) {
        for lane in 0..lanes.len() {
            lanes[lane] += a[lane] * b[lane];
        }
    }
    lanes.iter().sum::<f64>() + a_rest.iter().zip(b_rest).map(|(a, b)| a * b).sum::<f64>()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A constant and an indicator for every level: the last, of one row, is the difference of all others.
    #[test]
    fn a_rare_level_is_aliased_among_common_ones_only_if_it_is_their_combination() {
        for (other_rows, aliased) in [(0.0, true), (1.0, false)] {
            let counts: Vec<f64> = (0..40)
                .map(|level| f64::from(2_000_003 + 7919 * level))
                .chain([1.0])
                .collect();
            let mut matrix = Triangle::zero(counts.len() + 1);
            *matrix.at(0, 0) = counts.iter().sum::<f64>() + other_rows;
            for (column, &count) in (1..).zip(&counts) {
                (*matrix.at(column, 0), *matrix.at(column, column)) = (count, count);
            }
            let dropped = Cholesky::new(matrix, &[0.0; 42], 1e-12).dropped();
            assert_eq!(dropped, [&[false; 41][..], &[aliased]].concat());
        }
    }
}
