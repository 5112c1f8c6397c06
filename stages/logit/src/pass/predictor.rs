//! The linear predictor Xb of a block: a multiple of each dense column, and a look-up for each
//! sparse term.

use super::block::{Block, BlockColumn, ROWS};
use super::layout::SumsLayout;
use super::vector::each_row_unrolled;
use crate::design::Design;

/// The estimates, arranged as a block's columns are.
pub struct LinearPredictor {
    /// For each dense column, its position and its estimate.
    dense: Vec<(usize, f64)>,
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
        let mut dense = Vec::new();
        for column in &layout.dense {
            let term = &design.terms[column.term];
            dense.push((column.position, estimates[term.start]));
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
    pub fn log_odds(&self, block: &Block) -> BlockColumn {
        let mut log_odds = [0.0; ROWS];
        for &(position, estimate) in &self.dense {
            for (sum, value) in log_odds.iter_mut().zip(block.dense_column(position)) {
                *sum = value.mul_add(estimate, *sum);
            }
        }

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
}
