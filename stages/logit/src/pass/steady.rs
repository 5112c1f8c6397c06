//! A short cut for sorted rows.
//!
//! Data usually comes in order of time or place, so some factors stay at one level for many blocks.
//! The products of such a steady slot with any other are just that other's own totals. So these are
//! kept once, in margins, and are credited to all steady slots when one of them moves on.

use super::block::Block;
use super::layout::Layout;

/// Crediting takes time for each cell, and may happen at every block.
const MAX_CELLS: usize = 4096;

pub struct Steady {
    /// The cell of each slot that has only one in the current block.
    pub cells: Vec<Option<usize>>,
    /// Where each slot's margin begins among the sums. The margins follow the layout's own sums.
    pub margins: Vec<usize>,
    pub end: usize,
}

impl Steady {
    pub fn new(layout: &Layout) -> Self {
        let (mut margins, mut end) = (Vec::new(), layout.length);
        for slot in &layout.slots {
            margins.push(end);
            end += slot.cells;
        }
        Self {
            cells: vec![None; margins.len()],
            margins,
            end,
        }
    }

    pub fn any(&self) -> bool {
        self.cells.iter().any(Option::is_some)
    }

    /// Finds the steady slots of the next block.
    #[inline(always)]
    pub fn advance(&mut self, layout: &Layout, block: &Block, sums: &mut [f64]) {
        if self.end - layout.length > MAX_CELLS {
            return;
        }
        let mut credited = false;
        for (index, slot) in block.slots.iter().enumerate() {
            if slot.steady != self.cells[index] {
                if !std::mem::replace(&mut credited, true) {
                    self.credit(layout, sums);
                }
                self.cells[index] = slot.steady;
            }
        }
    }

    /// Moves the margins into the tables of pairs.
    pub fn credit(&self, layout: &Layout, sums: &mut [f64]) {
        for (index, slot) in layout.slots.iter().enumerate() {
            for (other, earlier) in layout.slots[..index].iter().enumerate() {
                let (margin, cells, first, stride) = match (self.cells[index], self.cells[other]) {
                    (Some(cell), _) => {
                        (self.margins[other], earlier.cells, cell * earlier.cells, 1)
                    }
                    (None, Some(cell)) => (self.margins[index], slot.cells, cell, earlier.cells),
                    (None, None) => continue,
                };
                let first = layout.pairs_at(slot, earlier) + first;
                (0..cells).for_each(|cell| sums[first + cell * stride] += sums[margin + cell]);
            }
        }
        sums[layout.length..self.end].fill(0.0);
    }
}
