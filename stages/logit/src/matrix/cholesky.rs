//! A Cholesky factorisation that finds aliased columns in their given order.
//!
//! R drops a column when it is a combination of the columns before it. The rank-revealing
//! factorisations of libraries pivot by size instead, and so would drop other columns than R does.
//! Their rounding also varies with the processor.

use std::ops::Range;
use std::slice;

use taxiway_sdk::widest;

use super::tile::{LANES, STRIPS_AT_ONCE, Tile, Vector, ZERO_TILES, multiply, plus_times};
use super::triangle::{Strip, Triangle};

/// A column that keeps this share of its square is clear of rounding error, which saves the solve
/// that estimates that error.
const CLEARLY_INDEPENDENT: f64 = 1e-3;

/// A column is dropped if its squared distance from those before it is at most its floor, or is
/// lost in rounding errors of relative size `noise`.
pub struct DropRule<'a> {
    /// Each column's sum of squares, before anything was eliminated from the matrix.
    pub squares: &'a [f64],
    pub floors: &'a [f64],
    pub noise: f64,
}

/// L of LL'. A dropped column is all zeros. Its row is kept, and says what it is a combination of.
pub struct Cholesky(pub Triangle);

impl Cholesky {
    /// Factorises in place.
    pub fn new(matrix: Triangle, rule: &DropRule) -> Self {
        let mut factor = Self(matrix);
        factor.finish_band(0..factor.0.strips.len(), rule);
        factor
    }

    /// Factorises these strips. All before them are finished, and [`solve_strips`] has been applied
    /// to the band with those.
    pub fn finish_band(&mut self, band: Range<usize>, rule: &DropRule) {
        for index in band.clone() {
            self.finish_diagonal_tile(index, rule);
            let (finished, below) = self.0.strips[..band.end].split_at_mut(index + 1);
            solve_strips(&finished[index..], below, 0);
        }
    }

    /// Finishes a strip whose other tiles are known.
    fn finish_diagonal_tile(&mut self, index: usize, rule: &DropRule) {
        let first = index * LANES;
        let strip = &self.0.strips[index];
        let mut tiles = ZERO_TILES;
        multiply(slice::from_ref(strip), strip, 0..first, &mut tiles);

        for column in first..self.0.size.min(first + LANES) {
            let lane = column - first;
            let strip = &self.0.strips[index];
            let remainders = remainders(strip, strip, &tiles[0], column);
            let mut entries = [0.0; LANES];
            if self.is_independent(column, remainders[lane], rule) {
                let pivot = remainders[lane].sqrt();
                entries[lane] = pivot;
                for below in lane + 1..LANES {
                    entries[below] = remainders[below] / pivot;
                }
            }
            self.0.strips[index][column] = entries;
        }
    }

    fn is_independent(&self, column: usize, remainder: f64, rule: &DropRule) -> bool {
        let square = rule.squares[column];
        let is_above_noise = || {
            // A rare level can be the difference of common ones, and then carries rounding errors
            // of their size.
            let multipliers = self.multipliers(column);
            let pairs = multipliers.iter().zip(rule.squares);
            let inherited: f64 = pairs.map(|(times, square)| times * times * square).sum();
            remainder > rule.noise * (square + inherited)
        };
        remainder > rule.floors[column].max(rule.noise * square)
            && (remainder > CLEARLY_INDEPENDENT * square || is_above_noise())
    }

    /// A row of L, up to the diagonal. Its square is what the earlier columns explain of this one.
    pub fn row(&self, row: usize) -> Vec<f64> {
        (0..row).map(|column| self.0.get(row, column)).collect()
    }

    /// The combination of the earlier columns that comes nearest to this one.
    pub fn multipliers(&self, column: usize) -> Vec<f64> {
        self.solve_backward(self.row(column))
    }

    /// For each column, whether it was dropped.
    pub fn dropped(&self) -> Vec<bool> {
        let pivots = self.0.diagonal().into_iter();
        pivots.map(|pivot| pivot == 0.0).collect()
    }

    /// Solves LL'x = b, with 0 for each dropped column.
    pub fn solve(&self, mut b: Vec<f64>) -> Vec<f64> {
        for row in 0..b.len() {
            let explained = dot(&self.row(row), &b);
            b[row] = divide(b[row] - explained, self.0.get(row, row));
        }
        self.solve_backward(b)
    }

    /// Solves L'x = b, with as many rows of L as `b` has.
    fn solve_backward(&self, mut b: Vec<f64>) -> Vec<f64> {
        for row in (0..b.len()).rev() {
            let solved = divide(b[row], self.0.get(row, row));
            b[row] = solved;
            if solved != 0.0 {
                for (entry, vector) in b[..row].iter_mut().zip(&self.0.strips[row / LANES]) {
                    *entry -= vector[row % LANES] * solved;
                }
            }
        }
        b
    }

    /// Solves LX = B in place. B is given row after row, each of this `width`.
    #[inline(always)]
    pub fn solve_rows_forward(&self, b: &mut [f64], width: usize) {
        for row in 0..self.0.size {
            let (solved, rest) = b.split_at_mut(row * width);
            for (column, earlier) in solved.chunks(width).enumerate() {
                subtract_multiple(rest, earlier, self.0.get(row, column));
            }
            divide_all(&mut rest[..width], self.0.get(row, row));
        }
    }

    /// The same for L'X = B.
    #[inline(always)]
    pub fn solve_rows_backward(&self, b: &mut [f64], width: usize) {
        for row in (0..self.0.size).rev() {
            let (unsolved, rest) = b.split_at_mut(row * width);
            divide_all(&mut rest[..width], self.0.get(row, row));
            for (column, earlier) in unsolved.chunks_mut(width).enumerate() {
                subtract_multiple(earlier, rest, self.0.get(row, column));
            }
        }
    }
}

/// Takes the solution of Lx = b as far as `factor` reaches, in place, for each row b of `strips`.
/// `factor` is consecutive strips of L, and those before them have been applied. All columns of
/// `strips` before `first_column` are 0.
pub fn solve_strips(factor: &[Strip], strips: &mut [Strip], first_column: usize) {
    let mut tiles = ZERO_TILES;
    widest(
        #[inline(always)]
        || {
            for group in strips.chunks_mut(STRIPS_AT_ONCE) {
                for pivots in factor {
                    let first = pivots.len() - LANES;
                    multiply(group, pivots, first_column.min(first)..first, &mut tiles);
                    for (strip, tile) in group.iter_mut().zip(&tiles) {
                        for column in first..first + LANES {
                            let mut entries = remainders(strip, pivots, tile, column);
                            divide_all(&mut entries, pivots[column][column % LANES]);
                            strip[column] = entries;
                        }
                    }
                }
            }
        },
    );
}

/// A strip's entries in a column, less what all earlier columns explain. `pivots` is the strip of L
/// with that column's pivot, and `tile` is the product of the two up to its last tile.
#[inline(always)]
fn remainders(strip: &[Vector], pivots: &[Vector], tile: &Tile, column: usize) -> Vector {
    let lane = column % LANES;
    let mut explained = tile[lane];
    for earlier in column - lane..column {
        explained = plus_times(explained, &strip[earlier], pivots[earlier][lane]);
    }
    plus_times(strip[column], &explained, -1.0)
}

#[inline(always)]
fn subtract_multiple(values: &mut [f64], others: &[f64], multiplier: f64) {
    if multiplier != 0.0 {
        for (value, other) in values.iter_mut().zip(others) {
            *value -= multiplier * other;
        }
    }
}

/// Gives 0 for a dropped column.
#[inline(always)]
fn divide(value: f64, pivot: f64) -> f64 {
    if pivot == 0.0 { 0.0 } else { value / pivot }
}

#[inline(always)]
fn divide_all(values: &mut [f64], pivot: f64) {
    for value in values {
        *value = divide(*value, pivot);
    }
}

/// The dot product, as far as the shorter list goes.
pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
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

            let rule = DropRule {
                squares: &matrix.diagonal(),
                floors: &[0.0; 42],
                noise: 1e-12,
            };
            let dropped = Cholesky::new(matrix, &rule).dropped();
            assert_eq!(dropped, [&[false; 41][..], &[aliased]].concat());
        }
    }
}
