//! The linear predictor Xb of a block: a dot product over the panels, and a look-up for each sparse
//! term.

use std::array;

use super::block::{Block, BlockColumn, Panel, ROWS};
use super::layout::SumsLayout;
use super::vector::{each_row_unrolled, keep_rows_apart};
use crate::design::Design;
use crate::matrix::tile::{LANES, Vector};

/// The estimates, arranged as a block's columns are.
pub struct LinearPredictor {
    /// For each panel, with 0 in the lanes that hold no term.
    dense: Vec<Vector>,
    /// For each sparse term and each of its cells, with 0 for the spare cell.
    sparse: Vec<Vec<f64>>,
    /// For each term of the large factor.
    by_level: Vec<LevelEstimates>,
}

struct LevelEstimates {
    /// The term's slots, and the spare cell.
    cells: usize,
    /// `[level][cell]`, with 0 where there is no column.
    values: Vec<f64>,
}

impl LinearPredictor {
    /// `estimates` are in the order of the design's columns.
    pub fn new(design: &Design, layout: &SumsLayout, estimates: &[f64]) -> Self {
        let mut dense = vec![[0.0; LANES]; layout.panels];
        for column in &layout.dense {
            let term = &design.terms[column.term];
            dense.as_flattened_mut()[column.position] = estimates[term.start];
        }

        let mut sparse = Vec::new();
        for sparse_layout in &layout.sparse {
            let term = &design.terms[sparse_layout.term];
            sparse.push([&estimates[term.start..term.end()], &[0.0]].concat());
        }

        let mut by_level = Vec::new();
        for term in &layout.partition.level_terms {
            let cells = term.slots + 1;
            let mut values = Vec::new();
            for level in 0..layout.partition.levels {
                let columns = (0..cells).map(|cell| term.column(level, cell));
                values.extend(columns.map(|column| column.map_or(0.0, |at| estimates[at])));
            }
            by_level.push(LevelEstimates { cells, values });
        }
        Self {
            dense,
            sparse,
            by_level,
        }
    }

    #[inline(always)]
    pub fn log_odds(&self, block: &Block, scratch: &mut Panel) -> BlockColumn {
        let mut log_odds = self.dense_part(block, scratch);
        for (sparse, estimates) in block.sparse.iter().zip(&self.sparse) {
            let estimate = |row: usize| estimates[usize::from(sparse.cells[row])];
            match (sparse.uniform_cell, &sparse.values) {
                (Some(cell), _) => {
                    for sum in &mut log_odds {
                        *sum += estimates[cell];
                    }
                }
                (None, None) => each_row_unrolled(
                    #[inline(always)]
                    |row| log_odds[row] += estimate(row),
                ),
                (None, Some(values)) => each_row_unrolled(
                    #[inline(always)]
                    |row| log_odds[row] += estimate(row) * values[row],
                ),
            }
        }

        for (entries, estimates) in block.level_terms.iter().zip(&self.by_level) {
            for row in 0..block.rows {
                let first = block.levels[row] as usize * estimates.cells;
                let estimate = estimates.values[first + usize::from(entries.cells[row])];
                let value = entries.values.as_ref().map_or(1.0, |values| values[row]);
                log_odds[row] += estimate * value;
            }
        }
        log_odds
    }

    /// Adding across lanes is slow. So the panels' products are added lane by lane, and each row's
    /// lanes are added only once, at the end.
    #[inline(always)]
    fn dense_part(&self, block: &Block, Panel(lane_sums): &mut Panel) -> BlockColumn {
        for (index, (Panel(panel), estimates)) in block.dense.iter().zip(&self.dense).enumerate() {
            for (sums, values) in lane_sums.iter_mut().zip(panel) {
                // The first panel overwrites, which saves clearing the scratch space.
                let so_far = if index == 0 { [0.0; LANES] } else { *sums };
                *sums = array::from_fn(|lane| values[lane].mul_add(estimates[lane], so_far[lane]));
                keep_rows_apart();
            }
        }

        let mut totals = [0.0; ROWS];
        for (total, [a, b, c, d, e, f, g, h]) in totals.iter_mut().zip(&*lane_sums) {
            // This is the order in which halving a vector adds its lanes.
            *total = ((a + e) + (c + g)) + ((b + f) + (d + h));
        }
        totals
    }
}
