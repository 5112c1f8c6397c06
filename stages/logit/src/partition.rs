//! Dividing the design's columns into those of a large factor and the rest.
//!
//! A row is at one level of a factor. So among the terms that hold that factor, the columns of
//! different levels never meet, and their part of X'WX is a small block for each level. These are
//! the *level columns*, and a column's position in its level's block is its *slot*. Eliminating
//! them, one level at a time, leaves a dense system in the *shared columns* alone.
//!
//! In `y ~ x + week + shop + shop:x`, each shop has two slots, and the intercept, `x` and the weeks
//! are shared. Without a large factor all columns are shared.

use crate::design::{Coding, Design, DesignTerm};

/// With fewer levels, the blocks are little smaller than the whole.
const MIN_LEVELS: usize = 10;
/// A large factor's terms have at least one in this many of the columns.
const MIN_SHARE: usize = 10;
/// Sorting a row by level takes about as long as this much of the cube of the number of columns
/// takes in the dense solves of a fit.
const COST_OF_A_ROW: f64 = 1000.0;
/// The cube of 3,000 columns. From here on their memory counts too, however many rows there are.
const ALWAYS_WORTH: f64 = 2.7e10;

/// The factor to eliminate, if any is worth it. This decides the rounding, so it depends on the
/// data alone.
pub fn choose_large_factor(design: &Design, rows: u64) -> Option<usize> {
    let mut columns_of = vec![0; design.variables.len()];
    for term in &design.terms {
        for coding in &term.factors {
            columns_of[coding.variable] += term.width;
        }
    }

    let levels_of = |variable: usize| design.variables[variable].levels.len();
    let candidates = (0..columns_of.len()).filter(|&variable| levels_of(variable) >= MIN_LEVELS);
    let largest = candidates.max_by_key(|&variable| (columns_of[variable], levels_of(variable)))?;

    let cube = |columns: usize| (columns as f64) * (columns as f64) * (columns as f64);
    let saving = cube(design.width()) - cube(design.width() - columns_of[largest]);
    let cost = (COST_OF_A_ROW * rows as f64).min(ALWAYS_WORTH);
    let is_large = columns_of[largest] * MIN_SHARE >= design.width() && saving > cost;
    is_large.then_some(largest)
}

pub struct Partition {
    /// The design's column for each shared column, in order.
    pub shared: Vec<usize>,
    /// For each term, its first position among the shared columns, unless it holds the large
    /// factor.
    pub shared_starts: Vec<Option<usize>>,
    /// The terms that hold the large factor and have any columns.
    pub level_terms: Vec<LevelTerm>,
    /// The large factor's levels, and the slots of each. Both are 0 if there is none.
    pub levels: usize,
    pub slots: usize,
}

pub struct LevelTerm {
    /// Its index in [`Design::terms`].
    pub term: usize,
    pub first_slot: usize,
    /// One for each combination of the levels of its other factors.
    pub slots: usize,
    large: Coding,
    first_column: usize,
    /// The distance between its columns for neighbouring levels of the large factor.
    stride: usize,
}

/// Where a column of the design belongs.
#[derive(Clone, Copy)]
pub enum Home {
    Shared(usize),
    Level { level: usize, slot: usize },
}

impl Partition {
    pub fn new(design: &Design) -> Self {
        let mut partition = Self {
            shared: Vec::new(),
            shared_starts: Vec::new(),
            level_terms: Vec::new(),
            levels: 0,
            slots: 0,
        };
        for (index, term) in design.terms.iter().enumerate() {
            let is_large = |coding: &Coding| Some(coding.variable) == design.large_factor;
            match term.factors.iter().position(is_large) {
                Some(position) if term.width > 0 => partition.add_level_term(index, term, position),
                _ => {
                    partition.shared_starts.push(Some(partition.shared.len()));
                    partition.shared.extend(term.start..term.end());
                }
            }
        }
        partition
    }

    /// `position` is that of the large factor among the term's factors.
    fn add_level_term(&mut self, index: usize, term: &DesignTerm, position: usize) {
        let large = term.factors[position];
        let slots = term.width / large.width();
        self.shared_starts.push(None);
        self.level_terms.push(LevelTerm {
            term: index,
            first_slot: self.slots,
            slots,
            large,
            first_column: term.start,
            stride: term.factors[..position].iter().map(Coding::width).product(),
        });
        self.levels = large.levels;
        self.slots += slots;
    }

    pub fn has_large_factor(&self) -> bool {
        self.slots > 0
    }

    /// The design's column in each slot of a level, in ascending order. The reference level lacks
    /// some.
    pub fn level_columns(&self, level: usize) -> impl Iterator<Item = Option<usize>> {
        let terms = self.level_terms.iter();
        terms.flat_map(move |term| (0..term.slots).map(move |cell| term.column(level, cell)))
    }

    /// The entries for the shared columns, of a list that has one for each column of the design.
    pub fn shared_part(&self, values: &[f64]) -> Vec<f64> {
        self.shared.iter().map(|&column| values[column]).collect()
    }

    /// For each column of the design.
    pub fn homes(&self, design: &Design) -> Vec<Home> {
        let mut homes = vec![Home::Shared(0); design.width()];
        for (position, &column) in self.shared.iter().enumerate() {
            homes[column] = Home::Shared(position);
        }
        for level in 0..self.levels {
            for (slot, column) in self.level_columns(level).enumerate() {
                if let Some(column) = column {
                    homes[column] = Home::Level { level, slot };
                }
            }
        }
        homes
    }
}

impl LevelTerm {
    /// The design's column for a level and a cell, which counts the term's own slots. There is none
    /// for a skipped level, or for the spare cell that follows the slots.
    #[inline(always)]
    pub fn column(&self, level: usize, cell: usize) -> Option<usize> {
        let position = self.large.position(level).filter(|_| cell < self.slots)?;
        let later_factors = cell / self.stride;
        let earlier_factors = cell % self.stride;
        let offset = (later_factors * self.large.width() + position) * self.stride;
        Some(self.first_column + offset + earlier_factors)
    }
}
