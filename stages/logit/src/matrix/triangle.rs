//! The lower triangle of a square matrix, laid out for the tile product.

use super::tile::{LANES, STRIPS_AT_ONCE, Vector, ZERO_TILES, multiply};

/// Eight rows of a matrix, with a vector for each column.
pub type Strip = Vec<Vector>;

/// Each strip ends with its tile on the diagonal. Whatever that tile holds above the diagonal means
/// nothing, and the rows that fill up the last strip are 0.
pub struct Triangle {
    pub size: usize,
    pub strips: Vec<Strip>,
}

impl Triangle {
    pub fn zero(size: usize) -> Self {
        let strip = |index: usize| vec![[0.0; LANES]; (index + 1) * LANES];
        Self {
            size,
            strips: (0..size.div_ceil(LANES)).map(strip).collect(),
        }
    }

    /// An entry of the symmetric matrix.
    #[inline(always)]
    pub fn at(&mut self, a: usize, b: usize) -> &mut f64 {
        let row = a.max(b);
        &mut self.strips[row / LANES][a.min(b)][row % LANES]
    }

    /// An entry on or below the diagonal.
    #[inline(always)]
    pub fn get(&self, row: usize, column: usize) -> f64 {
        self.strips[row / LANES][column][row % LANES]
    }

    pub fn diagonal(&self) -> Vec<f64> {
        (0..self.size).map(|row| self.get(row, row)).collect()
    }

    /// Subtracts ZZ', where Z is the first `columns` of these strips.
    pub fn subtract_square(&mut self, z: &[Strip], columns: usize) {
        let mut tiles = ZERO_TILES;
        for (index, right) in z.iter().enumerate() {
            let lefts = z[index..].chunks(STRIPS_AT_ONCE);
            for (lefts, strips) in lefts.zip(self.strips[index..].chunks_mut(STRIPS_AT_ONCE)) {
                multiply(lefts, right, 0..columns, &mut tiles);
                for (strip, tile) in strips.iter_mut().zip(&tiles) {
                    let entries = strip[index * LANES..].as_flattened_mut();
                    for (entry, product) in entries.iter_mut().zip(tile.as_flattened()) {
                        *entry -= product;
                    }
                }
            }
        }
    }
}
