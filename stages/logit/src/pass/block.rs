//! A run of rows of the design matrix, small enough to stay in the processor's cache.

use super::layout::{CONSTANT, LANES, SumsLayout};
use crate::design::Design;

/// The rows in a block. A product of this many numbers up to 2 must not overflow: the deviance
/// relies on it.
pub const ROWS: usize = 128;

/// A float for each row of a block.
pub type BlockColumn = [f64; ROWS];

/// [`LANES`] dense columns, row by row. Each row is one cache line.
#[derive(Clone)]
#[repr(align(64))]
pub struct Panel(pub [[f64; LANES]; ROWS]);

impl Panel {
    pub const ZERO: Self = Self([[0.0; LANES]; ROWS]);
}

/// A block always has [`ROWS`] rows, so that every loop has a known length. Those past `rows` are
/// padding, with finite values and no weight.
pub struct Block {
    pub rows: usize,
    /// 1 for a positive row and -1 for a negative one.
    pub sign: BlockColumn,
    /// The user's weight, or 1.
    pub weight: BlockColumn,
    /// The columns of [`SumsLayout::dense`] and the constant. All other lanes hold 0.
    pub dense: Vec<Panel>,
    /// For each of [`SumsLayout::sparse`].
    pub sparse: Vec<SparseTerm>,
}

/// A term with factors, which has at most one entry in a row.
pub struct SparseTerm {
    /// The entry's offset among the term's columns, or the term's width where there is none.
    pub cells: [u16; ROWS],
    /// The entry, if the term has numbers. Otherwise it is 1.
    pub values: Option<Box<BlockColumn>>,
    /// The one cell of all rows, if they have the same levels and the term has no numbers.
    pub uniform_cell: Option<usize>,
}

/// What IRLS makes of each row of a block. Both include the user's weight.
pub struct WorkingValues {
    /// The diagonal of W.
    pub weight: BlockColumn,
    /// The r of the gradient X'r.
    pub residual: BlockColumn,
}

impl Block {
    /// A block with no rows.
    pub fn new(design: &Design, layout: &SumsLayout) -> Self {
        let mut dense = vec![Panel::ZERO; layout.panels];
        for row in &mut dense[0].0 {
            row[CONSTANT] = 1.0;
        }

        let mut sparse = Vec::new();
        for sparse_layout in &layout.sparse {
            let has_numbers = !design.terms[sparse_layout.term].numbers.is_empty();
            sparse.push(SparseTerm {
                cells: [0; ROWS],
                values: has_numbers.then(|| Box::new([0.0; ROWS])),
                uniform_cell: None,
            });
        }

        Self {
            rows: 0,
            sign: [1.0; ROWS],
            weight: [0.0; ROWS],
            dense,
            sparse,
        }
    }

    /// Writes one row out in full, with an entry for each column of the design.
    pub fn copy_row(&self, design: &Design, layout: &SumsLayout, row: usize, out: &mut [f64]) {
        out.fill(0.0);
        for dense in &layout.dense {
            let Panel(panel) = &self.dense[dense.position / LANES];
            out[design.terms[dense.term].start] = panel[row][dense.position % LANES];
        }
        for (sparse, sparse_layout) in self.sparse.iter().zip(&layout.sparse) {
            let term = &design.terms[sparse_layout.term];
            let cell = usize::from(sparse.cells[row]);
            if cell < term.width {
                out[term.start + cell] = sparse.values.as_ref().map_or(1.0, |values| values[row]);
            }
        }
    }
}
