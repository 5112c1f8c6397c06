//! Adding blocks to X'WX and to the gradient X'r.
//!
//! Each panel is multiplied by W once, and r is put into its free lane. Then there is a kernel for
//! each kind of pair:
//!
//! | Pair | What a row costs |
//! |---|---|
//! | Dense column by panel | One fused multiply-add of a vector, in registers |
//! | Sparse term by panel | One addition of a vector, to the sums of the row's cell |
//! | Sparse term by sparse term | One addition of a float, as in a weighted cross-tabulation |

use std::{array, mem};

use super::block::{Block, BlockColumn, Panel, ROWS, WorkingValues};
use super::layout::{MIN_ROWS_PER_SUM, RESIDUAL, SumsLayout};
use super::margins::Margins;
use super::scatter::{TABLES_AT_ONCE, Targets, scatter};
use super::vector::{keep_rows_apart, sum_column};
use crate::matrix::tile::{
    LANES, STRIPS_AT_ONCE, Tiles, Vector, ZERO_TILES, interleave, multiply, plus, plus_times,
};

pub struct CrossProducts<'a> {
    layout: &'a SumsLayout,
    /// The layout's sums and then the margins, from `origin` on.
    sums: Vec<f64>,
    /// The first element that begins a cache line, so that no vector of sums straddles two.
    origin: usize,
    margins: Margins,
    /// The earlier rows' products of sparse terms with panels, and the rows since.
    set_aside: Vec<f64>,
    rows: usize,
    /// The dense columns of the latest block.
    pub panels: Vec<Panel>,
    /// Space for one weighted panel, and for its products.
    weighted: Box<Panel>,
    tiles: Tiles,
    queue: Box<PairQueue>,
}

impl<'a> CrossProducts<'a> {
    pub fn new(layout: &'a SumsLayout) -> Self {
        let margins = Margins::new(layout);
        let sums = vec![0.0; margins.end + LANES];
        let origin = sums.as_ptr().addr().wrapping_neg() / size_of::<f64>() % LANES;
        Self {
            layout,
            sums,
            origin,
            margins,
            set_aside: vec![0.0; layout.sparse_by_dense_length()],
            rows: 0,
            panels: vec![Panel::ZERO; layout.panels],
            weighted: Box::new(Panel::ZERO),
            tiles: ZERO_TILES,
            queue: Box::new(PairQueue::new()),
        }
    }

    /// The sums, as the layout describes them. The head is left for the caller to fill.
    pub fn finish(&mut self) -> &mut [f64] {
        self.each_set_aside(|sum, total| *sum += *total);
        let sums = &mut self.sums[self.origin..];
        self.margins.flush(self.layout, sums);
        &mut sums[..self.layout.length]
    }

    #[inline(always)]
    pub fn add_block(&mut self, block: &Block, working: &WorkingValues) {
        let sums = &mut self.sums[self.origin..];
        self.margins.advance(self.layout, block, sums);

        for (columns, panel) in block.dense.iter().zip(&mut self.panels) {
            interleave(&columns.0, &mut panel.0);
        }
        for index in 0..self.panels.len() {
            weigh_panel(&self.panels[index], index, working, &mut self.weighted);
            self.add_dense_by_panel(index);
            self.add_sparse_by_panel(block, index);
        }
        self.add_sparse_by_sparse(block, &working.weight);

        // Setting aside should cost no more than a sum for each row.
        self.rows += block.rows;
        if self.rows >= MIN_ROWS_PER_SUM.max(self.set_aside.len()) {
            self.each_set_aside(|sum, total| *total += mem::take(sum));
            self.rows = 0;
        }
    }

    /// Shows `visit` each product of a sparse term with a panel, and what is set aside of it.
    #[inline(always)]
    fn each_set_aside(&mut self, visit: impl Fn(&mut f64, &mut f64)) {
        let sums = &mut self.sums[self.origin..];
        let mut rest = self.set_aside.as_mut_slice();
        for sparse in &self.layout.sparse {
            let range = self.layout.panel_start(sparse, 0)..self.layout.diagonal_start(sparse);
            let (totals, later) = rest.split_at_mut(range.len());
            for (sum, total) in sums[range].iter_mut().zip(totals) {
                visit(sum, total);
            }
            rest = later;
        }
    }

    /// Multiplies the weighted panel at `index` by its own columns and those of all later panels.
    #[inline(always)]
    fn add_dense_by_panel(&mut self, index: usize) {
        let mut panel = index;
        for panels in self.panels[index..].chunks(STRIPS_AT_ONCE) {
            multiply(panels, &self.weighted.0, 0..ROWS, &mut self.tiles);
            for tile in &self.tiles[..panels.len()] {
                let start = self.origin + self.layout.dense_start(index * LANES, panel);
                for (sum, product) in self.sums[start..].iter_mut().zip(tile.as_flattened()) {
                    *sum += product;
                }
                panel += 1;
            }
        }
    }

    /// Adds each row of the weighted panel at `index` to the sums of its cell, in each sparse term.
    #[inline(always)]
    fn add_sparse_by_panel(&mut self, block: &Block, index: usize) {
        let Panel(weighted) = &*self.weighted;
        let (sums, _) = self.sums[self.origin..].as_chunks_mut::<LANES>();
        // A uniform term has all rows in one cell, so they are added up once for all such terms.
        let total = if self.margins.any_uniform() {
            sum_panel(weighted)
        } else {
            [0.0; LANES]
        };
        let add_row = |sum: &mut Vector, _table: usize, row: usize| {
            *sum = plus(*sum, &weighted[row]);
        };

        let mut queue = [[0; ROWS]; TABLES_AT_ONCE];
        let mut queued = 0;
        for (term, sparse) in block.sparse.iter().enumerate() {
            let start = self.layout.panel_start(&self.layout.sparse[term], index) / LANES;
            if let Some(cell) = self.margins.uniform_cells[term] {
                sums[start + cell] = plus(sums[start + cell], &total);
                continue;
            }
            if let Some(values) = &sparse.values {
                for row in 0..ROWS {
                    let sum = &mut sums[start + usize::from(sparse.cells[row])];
                    *sum = plus_times(*sum, &weighted[row], values[row]);
                }
                continue;
            }

            for (target, &cell) in queue[queued].iter_mut().zip(&sparse.cells) {
                *target = start as u32 + u32::from(cell);
            }
            queued = (queued + 1) % TABLES_AT_ONCE;
            if queued == 0 {
                scatter(sums, &queue, add_row);
            }
        }
        scatter(sums, &queue[..queued], add_row);
    }

    /// Adds each row's weight, times the entries of both terms, to one sum in the table of each
    /// pair of sparse terms. A pair with a uniform term is left to the [`Margins`].
    #[inline(always)]
    fn add_sparse_by_sparse(&mut self, block: &Block, working_weights: &BlockColumn) {
        let layout = self.layout;
        let margins = &self.margins;
        let sums = &mut self.sums[self.origin..];
        let total_weight = sum_column(working_weights);

        let queue = &mut self.queue;
        for (index, (sparse, own_layout)) in block.sparse.iter().zip(&layout.sparse).enumerate() {
            if let Some(cell) = margins.uniform_cells[index] {
                sums[margins.starts[index] + cell] += total_weight;
                continue;
            }

            // W times this term's entries, which every pair of this term needs.
            let mut weighted = *working_weights;
            if let Some(values) = &sparse.values {
                let diagonal = layout.diagonal_start(own_layout);
                for row in 0..ROWS {
                    weighted[row] *= values[row];
                    sums[diagonal + usize::from(sparse.cells[row])] += weighted[row] * values[row];
                }
            }

            for (other, earlier) in block.sparse[..index].iter().enumerate() {
                if margins.uniform_cells[other].is_some() {
                    continue;
                }
                let earlier_layout = &layout.sparse[other];
                let table = PairTable {
                    start: layout.pairs_start(own_layout, earlier_layout),
                    width: earlier_layout.cells,
                    row_cells: &sparse.cells,
                    column_cells: &earlier.cells,
                };
                queue.push(sums, &table, &weighted, earlier.values.as_deref());
            }

            if margins.any_uniform() {
                // The term's margin is filled like a table with one column.
                let table = PairTable {
                    start: margins.starts[index],
                    width: 1,
                    row_cells: &sparse.cells,
                    column_cells: &[0; ROWS],
                };
                queue.push(sums, &table, &weighted, None);
            }
        }
        queue.finish(sums);
    }
}

/// Writes W times the panel at `index` to `out`. The first panel also gets the residuals.
#[inline(always)]
fn weigh_panel(Panel(panel): &Panel, index: usize, working: &WorkingValues, out: &mut Panel) {
    // The residual's lane holds 0 in the block, so a multiply-add sets it within the vector.
    let is_residual = |lane: usize| index == 0 && lane == RESIDUAL;
    let residual_mask: Vector = array::from_fn(|lane| if is_residual(lane) { 1.0 } else { 0.0 });
    for (row, values) in panel.iter().enumerate() {
        let weighted = values.map(|value| value * working.weight[row]);
        out.0[row] = plus_times(weighted, &residual_mask, working.residual[row]);
        keep_rows_apart();
    }
}

/// The sum of a panel's rows.
#[inline(always)]
fn sum_panel(panel: &[Vector; ROWS]) -> Vector {
    // Four sums, so that no addition waits for the last.
    let mut totals = [[0.0; LANES]; 4];
    let (groups, _) = panel.as_chunks::<4>();
    for rows in groups {
        totals = [
            plus(totals[0], &rows[0]),
            plus(totals[1], &rows[1]),
            plus(totals[2], &rows[2]),
            plus(totals[3], &rows[3]),
        ];
    }
    totals.iter().fold([0.0; LANES], plus)
}

/// A table among the sums, and the place in it of each row of the block.
struct PairTable<'a> {
    start: usize,
    width: usize,
    row_cells: &'a [u16; ROWS],
    column_cells: &'a [u16; ROWS],
}

/// Collects the additions to tables of pairs until there are enough for one [`scatter`].
struct PairQueue {
    targets: [Targets; TABLES_AT_ONCE],
    addends: [BlockColumn; TABLES_AT_ONCE],
    queued: usize,
}

impl PairQueue {
    fn new() -> Self {
        Self {
            targets: [[0; ROWS]; TABLES_AT_ONCE],
            addends: [[0.0; ROWS]; TABLES_AT_ONCE],
            queued: 0,
        }
    }

    /// Each row is to add its entry in `weighted`, times that in `multipliers` if there are any.
    #[inline(always)]
    fn push(
        &mut self,
        sums: &mut [f64],
        table: &PairTable,
        weighted: &BlockColumn,
        multipliers: Option<&BlockColumn>,
    ) {
        let start = table.start as u32;
        let width = table.width as u32;
        let cells = table.row_cells.iter().zip(table.column_cells);
        for (target, (&row, &column)) in self.targets[self.queued].iter_mut().zip(cells) {
            *target = start + u32::from(row) * width + u32::from(column);
        }

        let addends = &mut self.addends[self.queued];
        *addends = *weighted;
        if let Some(multipliers) = multipliers {
            for (addend, multiplier) in addends.iter_mut().zip(multipliers) {
                *addend *= multiplier;
            }
        }

        self.queued = (self.queued + 1) % TABLES_AT_ONCE;
        if self.queued == 0 {
            self.add_first(sums, TABLES_AT_ONCE);
        }
    }

    /// Adds what is still queued.
    #[inline(always)]
    fn finish(&mut self, sums: &mut [f64]) {
        self.add_first(sums, self.queued);
        self.queued = 0;
    }

    #[inline(always)]
    fn add_first(&self, sums: &mut [f64], tables: usize) {
        let add = |sum: &mut f64, table: usize, row: usize| *sum += self.addends[table][row];
        scatter(sums, &self.targets[..tables], add);
    }
}
