//! A run of rows of the design matrix, small enough to stay in the processor's cache.

use super::layout::{CONSTANT, SumsLayout};
use crate::design::Design;
use crate::encode::segment::ROW_MULTIPLE;
use crate::matrix::tile::{LANES, Vector};

/// The rows in a block. A product of this many numbers up to 2 must not overflow: the deviance
/// relies on it.
pub const ROWS: usize = ROW_MULTIPLE;

/// A float for each row of a block.
pub type BlockColumn = [f64; ROWS];

/// [`LANES`] dense columns, one after another. Decoding and Xb are quickest that way.
#[derive(Clone)]
#[repr(align(64))]
pub struct PanelColumns(pub [BlockColumn; LANES]);

/// The same, row by row, as X'WX needs them. Each row is one cache line.
#[derive(Clone)]
#[repr(align(64))]
pub struct Panel(pub [Vector; ROWS]);

impl Panel {
    pub const ZERO: Self = Self([[0.0; LANES]; ROWS]);
}

impl AsRef<[Vector]> for Panel {
    fn as_ref(&self) -> &[Vector] {
        &self.0
    }
}

/// A block always has [`ROWS`] rows, so that every loop has a known length. Those past `rows` are
/// padding, with finite values and no weight.
pub struct Block {
    pub rows: usize,
    /// 1 for a positive row and -1 for a negative one.
    pub sign: BlockColumn,
    /// The user's weight, or 1.
    pub weight: BlockColumn,
    /// The columns of [`SumsLayout::dense`] and the constant. All others hold 0.
    pub dense: Vec<PanelColumns>,
    /// For each of [`SumsLayout::sparse`].
    pub sparse: Vec<SparseTerm>,
    /// The level of the large factor, if there is one.
    pub levels: [u32; ROWS],
    /// For each term that holds the large factor. Its cells are those of its other factors.
    pub level_terms: Vec<SparseTerm>,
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

impl SparseTerm {
    fn new(design: &Design, term: usize) -> Self {
        let has_numbers = !design.terms[term].numbers.is_empty();
        Self {
            cells: [0; ROWS],
            values: has_numbers.then(|| Box::new([0.0; ROWS])),
            uniform_cell: None,
        }
    }

    /// A row's cell and its entry there, unless that is the spare cell.
    #[inline(always)]
    pub fn entry(&self, row: usize, spare_cell: usize) -> Option<(usize, f64)> {
        let cell = usize::from(self.cells[row]);
        let value = self.values.as_ref().map_or(1.0, |values| values[row]);
        (cell < spare_cell).then_some((cell, value))
    }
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
        let mut dense = vec![PanelColumns([[0.0; ROWS]; LANES]); layout.panels];
        dense[0].0[CONSTANT] = [1.0; ROWS];

        let sparse = layout.sparse.iter().map(|sparse| sparse.term);
        let level_terms = layout.partition.level_terms.iter().map(|term| term.term);
        let empty_term = |term: usize| SparseTerm::new(design, term);
        Self {
            rows: 0,
            sign: [1.0; ROWS],
            weight: [0.0; ROWS],
            dense,
            sparse: sparse.map(empty_term).collect(),
            levels: [0; ROWS],
            level_terms: level_terms.map(empty_term).collect(),
        }
    }

    #[inline(always)]
    pub fn dense_column(&self, position: usize) -> &BlockColumn {
        &self.dense[position / LANES].0[position % LANES]
    }

    /// Writes one row out in full, with an entry for each column of the design.
    pub fn copy_row(&self, design: &Design, layout: &SumsLayout, row: usize, out: &mut [f64]) {
        out.fill(0.0);
        for dense in &layout.dense {
            out[design.terms[dense.term].start] = self.dense_column(dense.position)[row];
        }
        for (sparse, sparse_layout) in self.sparse.iter().zip(&layout.sparse) {
            let term = &design.terms[sparse_layout.term];
            if let Some((cell, value)) = sparse.entry(row, term.width) {
                out[term.start + cell] = value;
            }
        }
        for (entries, term) in self.level_terms.iter().zip(&layout.partition.level_terms) {
            if let Some((cell, value)) = entries.entry(row, term.slots)
                && let Some(column) = term.column(self.levels[row] as usize, cell)
            {
                out[column] = value;
            }
        }
    }
}
