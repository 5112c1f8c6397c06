//! Where a pass keeps each piece of X'WX, in one list of floats that tasks can add up.
//!
//! The order suits the kernels: whatever one row of a panel is added to is [`LANES`] consecutive
//! floats. Only the total is put into the order of the design, by [`SumsLayout::assemble`].
//!
//! ```text
//! head                    [HEAD]
//! dense by dense          [panel][dense position][lane]
//! for each sparse term:
//!     by dense            [panel][cell][lane]
//!     diagonal            [cell]
//!     by each earlier     [cell][earlier term's cell]
//!     padding             to a multiple of LANES
//! ```

use crate::cholesky::Triangle;
use crate::design::Design;

/// The dense columns in a panel. Eight doubles are one cache line, and one AVX-512 register.
pub const LANES: usize = 8;

/// The dense position in which the residual rides along, so that the gradient costs nothing more.
pub const RESIDUAL: usize = 0;
/// The dense position of the constant column. It is there also with no intercept, because it gives
/// each level's weight.
pub const CONSTANT: usize = 1;

// The sums in the head.
pub const DEVIANCE: usize = 0;
pub const EXTREME_ROWS: usize = 1;
/// The rest of the head is padding, so that what follows begins at a multiple of [`LANES`].
pub const HEAD: usize = LANES;

/// What a pass adds up: the head, and unless only the deviance was wanted, all that follows it.
pub struct Sums(pub Vec<f64>);

impl Sums {
    pub fn deviance(&self) -> f64 {
        self.0[DEVIANCE]
    }

    /// The rows whose fitted probability is all but 0 or 1.
    pub fn extreme_rows(&self) -> u64 {
        self.0[EXTREME_ROWS] as u64
    }
}

pub struct SumsLayout {
    /// One for each term without factors.
    pub dense: Vec<DenseColumn>,
    pub panels: usize,
    /// One for each term that has factors and any columns.
    pub sparse: Vec<SparseLayout>,
    /// The number of sums.
    pub length: usize,
}

#[derive(Clone, Copy)]
pub struct DenseColumn {
    /// Its index in [`Design::terms`].
    pub term: usize,
    /// Its panel times [`LANES`], plus its lane.
    pub position: usize,
}

pub struct SparseLayout {
    /// Its index in [`Design::terms`].
    pub term: usize,
    /// One more than its columns. The spare cell takes the rows that have no entry, so that the
    /// kernels need no branch, and its sums are never used.
    pub cells: usize,
    /// Where its sums begin.
    start: usize,
    /// The cells of all earlier sparse terms.
    earlier_cells: usize,
}

impl SumsLayout {
    pub fn new(design: &Design) -> Self {
        // An intercept is the first term, and so falls on the constant column.
        let mut position = CONSTANT + usize::from(!design.has_intercept());
        let mut dense = Vec::new();
        for term in 0..design.terms.len() {
            if design.terms[term].factors.is_empty() {
                dense.push(DenseColumn { term, position });
                position += 1;
            }
        }
        let panels = position.div_ceil(LANES);
        let dense_width = panels * LANES;

        let mut sparse = Vec::new();
        let mut length = HEAD + dense_width.pow(2);
        let mut earlier_cells = 0;
        for (index, term) in design.terms.iter().enumerate() {
            if term.factors.is_empty() || term.width == 0 {
                continue;
            }
            let cells = term.width + 1;
            sparse.push(SparseLayout {
                term: index,
                cells,
                start: length,
                earlier_cells,
            });
            let sums_per_cell = dense_width + 1 + earlier_cells;
            length += (cells * sums_per_cell).next_multiple_of(LANES);
            earlier_cells += cells;
        }

        Self {
            dense,
            panels,
            sparse,
            length,
        }
    }

    /// Where the products of a dense column with the lanes of a panel begin. They are computed only
    /// for the column's own panel and the earlier ones, as X'WX is symmetric.
    pub fn dense_start(&self, position: usize, panel: usize) -> usize {
        HEAD + (panel * self.panels * LANES + position) * LANES
    }

    /// Where the products of a sparse term's cells with the lanes of a panel begin.
    pub fn panel_start(&self, sparse: &SparseLayout, panel: usize) -> usize {
        sparse.start + panel * sparse.cells * LANES
    }

    /// Where a sparse term's products with itself begin. They form a diagonal, since no row has two
    /// of its cells. Only a term with numbers uses them.
    pub fn diagonal_start(&self, sparse: &SparseLayout) -> usize {
        self.panel_start(sparse, self.panels)
    }

    /// Where the table of a sparse term's cells by those of an earlier one begins.
    pub fn pairs_start(&self, sparse: &SparseLayout, earlier: &SparseLayout) -> usize {
        self.diagonal_start(sparse) + sparse.cells * (1 + earlier.earlier_cells)
    }

    /// The gradient and the Hessian, in the order of the design's columns.
    pub fn assemble(&self, design: &Design, sums: &[f64]) -> (Vec<f64>, Triangle) {
        let mut gradient = vec![0.0; design.width()];
        let mut hessian = Triangle::zero(design.width());
        let first_column = |term: usize| design.terms[term].start;

        for (index, dense) in self.dense.iter().enumerate() {
            let product_with = |position: usize| {
                sums[self.dense_start(dense.position, position / LANES) + position % LANES]
            };
            let column = first_column(dense.term);
            gradient[column] = product_with(RESIDUAL);
            for other in &self.dense[..=index] {
                *hessian.at(column, first_column(other.term)) = product_with(other.position);
            }
        }

        for (index, sparse) in self.sparse.iter().enumerate() {
            let term = &design.terms[sparse.term];
            for cell in 0..term.width {
                let product_with = |position: usize| {
                    let lanes = self.panel_start(sparse, position / LANES) + cell * LANES;
                    sums[lanes + position % LANES]
                };
                let column = term.start + cell;
                gradient[column] = product_with(RESIDUAL);
                for dense in &self.dense {
                    *hessian.at(column, first_column(dense.term)) = product_with(dense.position);
                }

                // An indicator is its own square.
                *hessian.at(column, column) = if term.numbers.is_empty() {
                    product_with(CONSTANT)
                } else {
                    sums[self.diagonal_start(sparse) + cell]
                };

                for earlier in &self.sparse[..index] {
                    let row_start = self.pairs_start(sparse, earlier) + cell * earlier.cells;
                    let without_spare = &sums[row_start..][..earlier.cells - 1];
                    for (other, &sum) in (first_column(earlier.term)..).zip(without_spare) {
                        *hessian.at(column, other) = sum;
                    }
                }
            }
        }
        (gradient, hessian)
    }
}
