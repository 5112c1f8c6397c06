//! Where a pass keeps each block of X'WX, in one list of floats that tasks can add up.

use crate::cholesky::Triangle;
use crate::design::Design;

/// Dense columns are handled this many at a time: a panel.
pub const LANES: usize = 8;
/// The residual rides along as a dense column, so the gradient costs nothing more.
pub const RESIDUAL: usize = 0;
/// The constant column. It is there also with no intercept, because it gives each level's weight.
pub const CONSTANT: usize = 1;

/// The sums begin with the deviance and the number of rows with a probability of all but 0 or 1.
/// The rest of the head is padding: every block begins at a multiple of [`LANES`].
pub const HEAD: usize = LANES;

/// After the head come dense x dense, then for each slot: slot x dense, its diagonal, and slot x slot
/// with each earlier one. A slot has one more cell than columns, for the rows that have no entry.
pub struct Layout {
    /// The position among the dense columns and the term, for each term without factors.
    pub dense: Vec<(usize, usize)>,
    pub panels: usize,
    pub slots: Vec<Place>,
    pub length: usize,
}

pub struct Place {
    pub term: usize,
    pub cells: usize,
    start: usize,
    /// The cells of all earlier slots.
    before: usize,
}

impl Layout {
    pub fn new(design: &Design) -> Self {
        let terms = || design.terms.iter().enumerate();
        let first = CONSTANT + usize::from(!design.has_intercept());
        let dense: Vec<_> = (first..)
            .zip(
                terms()
                    .filter(|(_, term)| term.factors.is_empty())
                    .map(|it| it.0),
            )
            .collect();
        let panels = (first + dense.len()).div_ceil(LANES);
        let (mut slots, mut length, mut before) = (Vec::new(), HEAD + (panels * LANES).pow(2), 0);
        for (index, term) in terms().filter(|(_, term)| !term.factors.is_empty() && term.width > 0)
        {
            let cells = term.width + 1;
            slots.push(Place {
                term: index,
                cells,
                start: length,
                before,
            });
            length += (cells * (panels * LANES + 1 + before)).next_multiple_of(LANES);
            before += cells;
        }
        Self {
            dense,
            panels,
            slots,
            length,
        }
    }

    /// Where the products of a dense column with the lanes of a panel begin.
    pub fn dense_at(&self, column: usize, panel: usize) -> usize {
        HEAD + (panel * self.panels * LANES + column) * LANES
    }

    /// Where the products of a slot's cells with the lanes of a panel begin.
    pub fn panel_at(&self, slot: &Place, panel: usize) -> usize {
        slot.start + panel * slot.cells * LANES
    }

    /// Where the diagonal of a slot with values begins.
    pub fn diagonal_at(&self, slot: &Place) -> usize {
        self.panel_at(slot, self.panels)
    }

    /// Where the table of a slot's cells by those of an earlier one begins.
    pub fn pairs_at(&self, slot: &Place, earlier: &Place) -> usize {
        self.diagonal_at(slot) + slot.cells * (1 + earlier.before)
    }

    /// The gradient and the Hessian, in the order of the design's columns.
    pub fn assemble(&self, design: &Design, sums: &[f64]) -> (Vec<f64>, Triangle) {
        let (mut gradient, mut hessian) =
            (vec![0.0; design.width()], Triangle::zero(design.width()));
        let start = |term: usize| design.terms[term].start;
        for (index, &(position, term)) in self.dense.iter().enumerate() {
            let with = |other: usize| sums[self.dense_at(position, other / LANES) + other % LANES];
            gradient[start(term)] = with(RESIDUAL);
            self.dense[..=index]
                .iter()
                .for_each(|&(at, other)| *hessian.at(start(term), start(other)) = with(at));
        }
        for (index, slot) in self.slots.iter().enumerate() {
            let term = &design.terms[slot.term];
            for (cell, column) in (term.start..term.start + term.width).enumerate() {
                let with = |other: usize| {
                    sums[self.panel_at(slot, other / LANES) + cell * LANES + other % LANES]
                };
                gradient[column] = with(RESIDUAL);
                self.dense
                    .iter()
                    .for_each(|&(at, other)| *hessian.at(column, start(other)) = with(at));
                *hessian.at(column, column) = if term.numbers.is_empty() {
                    with(CONSTANT)
                } else {
                    sums[self.diagonal_at(slot) + cell]
                };
                for earlier in &self.slots[..index] {
                    let row = &sums[self.pairs_at(slot, earlier) + cell * earlier.cells..]
                        [..earlier.cells - 1];
                    (start(earlier.term)..)
                        .zip(row)
                        .for_each(|(other, &sum)| *hessian.at(column, other) = sum);
                }
            }
        }
        (gradient, hessian)
    }
}
