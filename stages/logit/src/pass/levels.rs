//! The level columns' part of X'WX and of X'r.
//!
//! The rows come in order of the large factor, so the sums of one level are held at a time. When
//! its rows end, it is eliminated. A table for all levels would be mostly zeros beside a second
//! large factor, and every row would miss the processor's cache.

use std::mem;
use std::ops::Range;

use taxiway_sdk::{Blob, Job, Result};

use super::block::{Block, Panel, WorkingValues};
use super::layout::{MIN_ROWS_PER_SUM, SumsLayout};
use crate::elimination::{Eliminator, Reduction, SolvedLevel};
use crate::float_blob::read_floats;
use crate::matrix::tile::{LANES, Vector, plus_times};
use crate::matrix::triangle::Triangle;
use crate::work::LevelRules;

/// The columns that one comparison can pass over, where a level has met none of them.
const MET_AT_ONCE: usize = 16;

pub struct LevelProducts<'a> {
    layout: &'a SumsLayout,
    /// These three have an entry for each column of the design.
    estimates: &'a [f64],
    penalties: Vec<f64>,
    floors: Vec<f64>,
    noise: f64,

    /// The level whose sums follow.
    level: Option<usize>,
    /// For each slot.
    gradient: Vec<f64>,
    /// `[slot][slot]`, on and below the diagonal.
    by_slot: Vec<f64>,
    /// `[slot][panel]`.
    by_panel: Vec<Vector>,
    /// `[slot][shared column]`. The dense columns get here only when the level ends.
    by_shared: Vec<f64>,
    /// For each shared column, whether the level's rows have met it.
    met: Vec<bool>,
    /// The rows in those sums, and the sums of the level's earlier rows, if it has so many.
    rows: usize,
    set_aside: Vec<f64>,

    solved: SolvedLevel,
    eliminator: Eliminator,
}

impl<'a> LevelProducts<'a> {
    pub fn new(
        job: &Job,
        layout: &'a SumsLayout,
        estimates: &'a [f64],
        rules: &LevelRules,
    ) -> Result<Self> {
        let slots = layout.partition.slots;
        let shared = layout.partition.shared.len();
        Ok(Self {
            layout,
            estimates,
            penalties: read_floats(job, &rules.penalties)?,
            floors: read_floats(job, &rules.floors)?,
            noise: rules.noise,
            level: None,
            gradient: vec![0.0; slots],
            by_slot: vec![0.0; slots * slots],
            by_panel: vec![[0.0; LANES]; slots * layout.panels],
            by_shared: vec![0.0; slots * shared],
            met: vec![false; shared.next_multiple_of(MET_AT_ONCE)],
            rows: 0,
            set_aside: Vec::new(),
            solved: SolvedLevel::default(),
            eliminator: Eliminator::new(job, shared)?,
        })
    }

    /// `panels` are the block's dense columns.
    #[inline(always)]
    pub fn add_block(
        &mut self,
        block: &Block,
        panels: &[Panel],
        working: &WorkingValues,
    ) -> Result<()> {
        let mut first = 0;
        for run in block.levels[..block.rows].chunk_by(|a, b| a == b) {
            let level = Some(run[0] as usize);
            if self.level != level {
                self.end_level()?;
                self.level = level;
            }
            self.add_rows(block, panels, working, first..first + run.len());
            first += run.len();
            self.rows += run.len();
        }

        // Setting aside should cost no more than a sum for each row.
        let sum_count = self.sums_mut().map(|sums| sums.len()).iter().sum();
        if self.rows >= MIN_ROWS_PER_SUM.max(sum_count) {
            let mut totals = mem::take(&mut self.set_aside);
            totals.resize(sum_count, 0.0);
            for (total, sum) in totals.iter_mut().zip(self.sums_mut().into_iter().flatten()) {
                *total += mem::take(sum);
            }
            self.set_aside = totals;
            self.rows = 0;
        }
        Ok(())
    }

    fn sums_mut(&mut self) -> [&mut [f64]; 4] {
        [
            &mut self.gradient,
            &mut self.by_slot,
            self.by_panel.as_flattened_mut(),
            &mut self.by_shared,
        ]
    }

    #[inline(always)]
    fn add_rows(
        &mut self,
        block: &Block,
        panels: &[Panel],
        working: &WorkingValues,
        rows: Range<usize>,
    ) {
        let layout = self.layout;
        let partition = &layout.partition;
        let shared = partition.shared.len();
        let terms = || partition.level_terms.iter().zip(&block.level_terms);

        for (index, (term, entries)) in terms().enumerate() {
            for row in rows.clone() {
                let Some((cell, value)) = entries.entry(row, term.slots) else {
                    continue;
                };
                let slot = term.first_slot + cell;
                let weighted = value * working.weight[row];
                self.gradient[slot] += value * working.residual[row];

                let sums = &mut self.by_slot[slot * partition.slots..];
                for (other, entries) in terms().take(index + 1) {
                    if let Some((cell, value)) = entries.entry(row, other.slots) {
                        sums[other.first_slot + cell] += weighted * value;
                    }
                }

                let sums = &mut self.by_panel[slot * layout.panels..];
                for (sum, panel) in sums.iter_mut().zip(panels) {
                    *sum = plus_times(*sum, &panel.0[row], weighted);
                }

                let sums = &mut self.by_shared[slot * shared..];
                for (sparse, entries) in layout.sparse.iter().zip(&block.sparse) {
                    if let Some((cell, value)) = entries.entry(row, sparse.cells - 1) {
                        sums[sparse.first_shared + cell] += weighted * value;
                        self.met[sparse.first_shared + cell] = true;
                    }
                }
            }
        }
    }

    /// Eliminates the current level, if any, and clears its sums.
    #[inline(always)]
    fn end_level(&mut self) -> Result<()> {
        let Some(level) = self.level.take() else {
            return Ok(());
        };
        let set_aside = mem::take(&mut self.set_aside);
        for (sum, total) in self.sums_mut().into_iter().flatten().zip(set_aside) {
            *sum += total;
        }
        self.rows = 0;

        let partition = &self.layout.partition;
        let slots = partition.slots;
        let mut block = Triangle::zero(slots);
        // A slot without a column is dropped.
        let mut floors = vec![f64::INFINITY; slots];
        for (slot, column) in partition.level_columns(level).enumerate() {
            for other in 0..=slot {
                *block.at(slot, other) = mem::take(&mut self.by_slot[slot * slots + other]);
            }
            if let Some(column) = column {
                floors[slot] = self.floors[column];
                *block.at(slot, slot) += self.penalties[column];
                self.gradient[slot] -= self.penalties[column] * self.estimates[column];
            }
        }

        self.solved.level = level;
        self.solved.squares = block.diagonal();
        self.take_met_columns();
        self.take_rows();
        let eliminator = &mut self.eliminator;
        eliminator.eliminate(&mut self.solved, block, &floors, self.noise)
    }

    fn take_met_columns(&mut self) {
        for dense in &self.layout.dense {
            self.met[dense.shared] = true;
        }
        self.solved.columns.clear();
        let (chunks, _) = self.met.as_chunks_mut::<MET_AT_ONCE>();
        for (index, chunk) in chunks.iter_mut().enumerate() {
            if *chunk == [false; MET_AT_ONCE] {
                continue;
            }
            let met = (0..MET_AT_ONCE).filter(|&offset| chunk[offset]);
            let columns = met.map(|offset| index * MET_AT_ONCE + offset);
            self.solved.columns.extend(columns);
            chunk.fill(false);
        }
    }

    /// Moves the sums into the rows of [C g I].
    fn take_rows(&mut self) {
        let layout = self.layout;
        let slots = layout.partition.slots;
        let SolvedLevel { columns, rows, .. } = &mut self.solved;
        rows.clear();
        for slot in 0..slots {
            let by_shared = &mut self.by_shared[slot * layout.partition.shared.len()..];
            let by_position = self.by_panel[slot * layout.panels..].as_flattened();
            for dense in &layout.dense {
                by_shared[dense.shared] = by_position[dense.position];
            }

            rows.extend(columns.iter().map(|&at| mem::take(&mut by_shared[at])));
            rows.push(mem::take(&mut self.gradient[slot]));
            rows.extend((0..slots).map(|other| f64::from(other == slot)));
        }
        self.by_panel.fill([0.0; LANES]);
    }

    /// The reduction, and the file of the solved levels.
    pub fn finish(mut self) -> Result<(Reduction, Blob)> {
        self.end_level()?;
        self.eliminator.finish()
    }
}
