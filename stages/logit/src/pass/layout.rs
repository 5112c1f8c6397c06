//! Where a pass keeps each piece of X'WX, in one list of floats that tasks can add up.
//!
//! It covers the shared columns. Those of a large factor are the business of `levels`.
//!
//! The order suits the kernels: whatever one row of a panel is added to is [`LANES`] consecutive
//! floats. Only the total is put into the order of the columns, by [`SumsLayout::assemble`].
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

use crate::design::Design;
use crate::matrix::tile::LANES;
use crate::matrix::triangle::Triangle;
use crate::partition::Partition;

/// The dense position in which the residual rides along, so that the gradient costs nothing more.
pub const RESIDUAL: usize = 0;
/// The dense position of the constant column. It is there also with no intercept, because it gives
/// each level's weight.
pub const CONSTANT: usize = 1;

/// The rows that are added up one by one before their sums are set aside. One long sum of equal
/// values drifts, and a column that is constant within some levels would then not be found aliased.
pub const MIN_ROWS_PER_SUM: usize = 1 << 10;

// The sums in the head.
pub const DEVIANCE: usize = 0;
pub const EXTREME_ROWS: usize = 1;
/// The rest of the head is padding, so that what follows begins at a multiple of [`LANES`].
pub const HEAD: usize = LANES;

pub struct SumsLayout {
    pub partition: Partition,
    /// One for each term without factors.
    pub dense: Vec<DenseColumn>,
    pub panels: usize,
    /// One for each term that has factors, but not the large one, and any columns.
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
    /// Its position among the shared columns.
    pub shared: usize,
}

pub struct SparseLayout {
    /// Its index in [`Design::terms`].
    pub term: usize,
    /// One more than its columns. The spare cell takes the rows that have no entry, so that the
    /// kernels need no branch, and its sums are never used.
    pub cells: usize,
    /// The position of its first column among the shared ones.
    pub first_shared: usize,
    /// Where its sums begin.
    start: usize,
    /// The cells of all earlier sparse terms.
    earlier_cells: usize,
}

impl SumsLayout {
    pub fn new(design: &Design) -> Self {
        let partition = Partition::new(design);

        // An intercept is the first term, and so falls on the constant column.
        let mut position = CONSTANT + usize::from(!design.has_intercept());
        let mut dense = Vec::new();
        for term in 0..design.terms.len() {
            if design.terms[term].factors.is_empty()
                && let Some(shared) = partition.shared_starts[term]
            {
                dense.push(DenseColumn {
                    term,
                    position,
                    shared,
                });
                position += 1;
            }
        }
        let panels = position.div_ceil(LANES);
        let dense_width = panels * LANES;

        let mut sparse = Vec::new();
        let mut length = HEAD + dense_width.pow(2);
        let mut earlier_cells = 0;
        for (index, term) in design.terms.iter().enumerate() {
            let Some(first_shared) = partition.shared_starts[index] else {
                continue;
            };
            if term.factors.is_empty() || term.width == 0 {
                continue;
            }
            let cells = term.width + 1;
            sparse.push(SparseLayout {
                term: index,
                cells,
                first_shared,
                start: length,
                earlier_cells,
            });
            let sums_per_cell = dense_width + 1 + earlier_cells;
            length += (cells * sums_per_cell).next_multiple_of(LANES);
            earlier_cells += cells;
        }

        Self {
            partition,
            dense,
            panels,
            sparse,
            length,
        }
    }

    /// Where the products of a dense column with the lanes of a panel begin. They are computed only
    /// for the column's own panel and the later ones, as X'WX is symmetric.
    pub fn dense_start(&self, position: usize, panel: usize) -> usize {
        HEAD + (panel * self.panels * LANES + position) * LANES
    }

    /// Where the products of a sparse term's cells with the lanes of a panel begin.
    pub fn panel_start(&self, sparse: &SparseLayout, panel: usize) -> usize {
        sparse.start + panel * sparse.cells * LANES
    }

    /// The number of those products, over all sparse terms and panels.
    pub fn sparse_by_dense_length(&self) -> usize {
        let cells: usize = self.sparse.iter().map(|sparse| sparse.cells).sum();
        cells * self.panels * LANES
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

    /// Adds the sums to the gradient and the Hessian of the shared columns. It gives their own
    /// diagonal of the Hessian: each column's sum of squares.
    pub fn assemble(
        &self,
        design: &Design,
        sums: &[f64],
        gradient: &mut [f64],
        hessian: &mut Triangle,
    ) -> Vec<f64> {
        let mut squares = vec![0.0; gradient.len()];

        for (index, dense) in self.dense.iter().enumerate() {
            let product_with = |position: usize| {
                sums[self.dense_start(position, dense.position / LANES) + dense.position % LANES]
            };
            gradient[dense.shared] += product_with(RESIDUAL);
            squares[dense.shared] = product_with(dense.position);
            for other in &self.dense[..index] {
                *hessian.at(dense.shared, other.shared) += product_with(other.position);
            }
        }

        for (index, sparse) in self.sparse.iter().enumerate() {
            let term = &design.terms[sparse.term];
            for cell in 0..term.width {
                let product_with = |position: usize| {
                    let lanes = self.panel_start(sparse, position / LANES) + cell * LANES;
                    sums[lanes + position % LANES]
                };
                let column = sparse.first_shared + cell;
                gradient[column] += product_with(RESIDUAL);
                for dense in &self.dense {
                    *hessian.at(column, dense.shared) += product_with(dense.position);
                }

                // An indicator is its own square.
                squares[column] = if term.numbers.is_empty() {
                    product_with(CONSTANT)
                } else {
                    sums[self.diagonal_start(sparse) + cell]
                };

                for earlier in &self.sparse[..index] {
                    let row_start = self.pairs_start(sparse, earlier) + cell * earlier.cells;
                    let without_spare = &sums[row_start..][..earlier.cells - 1];
                    for (other, &sum) in (earlier.first_shared..).zip(without_spare) {
                        *hessian.at(column, other) += sum;
                    }
                }
            }
        }

        for (column, square) in squares.iter().enumerate() {
            *hessian.at(column, column) += square;
        }
        squares
    }
}
