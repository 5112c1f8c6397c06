//! A short cut for sorted rows.
//!
//! Data usually comes in order of time or place, so some factors stay at one level for many blocks.
//! Such a term is *uniform*, and its products with any other sparse term are just that other's own
//! totals by cell, its *margin*. So each margin is kept once, however many terms are uniform, and
//! is added to their tables of pairs when the cell of any of them changes.

use super::block::Block;
use super::layout::SumsLayout;

/// A flush takes time for each cell and may come at every block. With more, it is not worth it.
const MAX_CELLS: usize = 4096;

pub struct Margins {
    /// For each sparse term, its cell if it has been uniform since the last flush.
    pub uniform_cells: Vec<Option<usize>>,
    /// Where each sparse term's margin begins among the sums. The margins follow the layout's own
    /// sums, so that one sweep over the rows can add to both.
    pub starts: Vec<usize>,
    /// Where the last margin ends.
    pub end: usize,
}

impl Margins {
    pub fn new(layout: &SumsLayout) -> Self {
        let mut starts = Vec::new();
        let mut end = layout.length;
        for sparse in &layout.sparse {
            starts.push(end);
            end += sparse.cells;
        }
        Self {
            uniform_cells: vec![None; starts.len()],
            starts,
            end,
        }
    }

    pub fn any_uniform(&self) -> bool {
        self.uniform_cells.iter().any(Option::is_some)
    }

    /// Takes on the uniform terms of the next block, after a flush if they differ.
    #[inline(always)]
    pub fn advance(&mut self, layout: &SumsLayout, block: &Block, sums: &mut [f64]) {
        if self.end - layout.length > MAX_CELLS {
            return;
        }
        let mut pairs = block.sparse.iter().zip(&self.uniform_cells);
        if pairs.all(|(sparse, &cell)| sparse.uniform_cell == cell) {
            return;
        }

        self.flush(layout, sums);
        for (cell, sparse) in self.uniform_cells.iter_mut().zip(&block.sparse) {
            *cell = sparse.uniform_cell;
        }
    }

    /// Moves the margins into the tables of pairs.
    pub fn flush(&self, layout: &SumsLayout, sums: &mut [f64]) {
        for (later_index, later) in layout.sparse.iter().enumerate() {
            for (earlier_index, earlier) in layout.sparse[..later_index].iter().enumerate() {
                // The table has a row for each cell of the later term.
                let table = layout.pairs_start(later, earlier);
                if let Some(row) = self.uniform_cells[later_index] {
                    let margin = self.starts[earlier_index];
                    for column in 0..earlier.cells {
                        sums[table + row * earlier.cells + column] += sums[margin + column];
                    }
                } else if let Some(column) = self.uniform_cells[earlier_index] {
                    let margin = self.starts[later_index];
                    for row in 0..later.cells {
                        sums[table + row * earlier.cells + column] += sums[margin + row];
                    }
                }
            }
        }
        sums[layout.length..self.end].fill(0.0);
    }
}
