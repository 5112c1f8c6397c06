//! Turning segments into blocks.
//!
//! Whatever depends only on a value, such as its level, its cell or its centred and scaled form, is
//! worked out once for each code of a segment. A row then costs one look-up for each variable.

use std::collections::HashMap;
use std::ops::Range;

use taxiway_sdk::{Job, Result};

use super::block::{Block, BlockColumn, Panel, ROWS, SparseTerm};
use super::layout::{CONSTANT, LANES, SumsLayout};
use super::vector::each_row_unrolled;
use crate::design::{Design, DesignTerm};
use crate::encode::segment::Segment;
use crate::work::EncodedRows;

/// The offset of a level that has no column. A saturating sum that includes it stays at least this,
/// and so ends in the spare cell.
const NO_COLUMN: u16 = u16::MAX;

/// Shows `visit` every block of `rows`, in order.
#[inline(always)]
pub fn each_block(
    job: &Job,
    rows: &EncodedRows,
    design: &Design,
    layout: &SumsLayout,
    mut visit: impl FnMut(&Block),
) -> Result<()> {
    let mut decoder = Decoder::new(design, layout);
    let mut block = Block::new(design, layout);
    for stored in &rows.segments {
        decoder.segment.load(job, stored)?;
        decoder.build_tables();
        for first in (0..stored.rows).step_by(ROWS) {
            let end = stored.rows.min(first + ROWS);
            decoder.fill(&mut block, &(first..end));
            visit(&block);
        }
    }
    Ok(())
}

struct Decoder<'a> {
    design: &'a Design,
    layout: &'a SumsLayout,
    /// For each variable, its levels by name.
    levels: Vec<HashMap<&'a str, usize>>,
    segment: Segment,
    /// The sign for each code of the segment's label.
    signs: [f64; 2],
    /// For each term and each of its numbers, the segment's dictionary, centred and scaled.
    dictionaries: Vec<Vec<Vec<f64>>>,
    /// For each sparse term and each of its factors, what a code of the segment adds to the cell.
    cell_offsets: Vec<Vec<Vec<u16>>>,
}

// Once for each segment.

impl<'a> Decoder<'a> {
    fn new(design: &'a Design, layout: &'a SumsLayout) -> Self {
        let mut levels = Vec::new();
        for variable in &design.variables {
            let names = variable.levels.iter().map(String::as_str);
            levels.push(names.zip(0..).collect());
        }
        Self {
            design,
            layout,
            levels,
            segment: Segment::default(),
            signs: [0.0; 2],
            dictionaries: Vec::new(),
            cell_offsets: Vec::new(),
        }
    }

    /// Each task numbered the values as it met them, so a segment's codes are matched by value.
    fn build_tables(&mut self) {
        let design = self.design;
        let classes = &self.segment.columns[self.label_column()].levels;
        let sign = |class: &String| {
            if *class == design.label.positive {
                1.0
            } else {
                -1.0
            }
        };
        // A task may have met only one class.
        self.signs = [sign(&classes[0]), sign(&classes[classes.len() - 1])];

        self.dictionaries.clear();
        for term in &design.terms {
            self.dictionaries.push(self.scaled_dictionaries(term));
        }

        self.cell_offsets.clear();
        for sparse in &self.layout.sparse {
            let offsets = self.cell_offsets_of(&design.terms[sparse.term]);
            self.cell_offsets.push(offsets);
        }
    }

    fn label_column(&self) -> usize {
        self.design.variables.len()
    }

    fn scaled_dictionaries(&self, term: &DesignTerm) -> Vec<Vec<f64>> {
        let mut dictionaries = Vec::new();
        for &number in &term.numbers {
            let scale = scaler(self.design, term, number);
            dictionaries.push(self.segment.dictionary(number).map(scale).collect());
        }
        dictionaries
    }

    /// A cell is a number whose digits are the positions of the factors' levels, the first lowest.
    fn cell_offsets_of(&self, term: &DesignTerm) -> Vec<Vec<u16>> {
        let mut tables = Vec::new();
        let mut stride = 1;
        for coding in &term.factors {
            let mut offsets = Vec::new();
            for name in &self.segment.columns[coding.variable].levels {
                let level = self.levels[coding.variable].get(name.as_str());
                offsets.push(match level.and_then(|&level| coding.position(level)) {
                    Some(position) => (position * stride) as u16,
                    None => NO_COLUMN,
                });
            }
            tables.push(offsets);
            stride *= coding.width();
        }
        tables
    }
}

// Once for each block.

impl Decoder<'_> {
    /// Fills the block with these rows of the segment.
    #[inline(always)]
    fn fill(&self, block: &mut Block, rows: &Range<usize>) {
        block.rows = rows.len();
        self.fill_signs_and_weights(block, rows);

        for dense in &self.layout.dense {
            // The constant column never changes.
            if dense.position != CONSTANT {
                let panel = &mut block.dense[dense.position / LANES];
                self.fill_lane(panel, dense.position % LANES, dense.term, rows);
            }
        }

        for (index, sparse) in block.sparse.iter_mut().enumerate() {
            let term = self.layout.sparse[index].term;
            let offsets = &self.cell_offsets[index];
            self.fill_cells(sparse, &self.design.terms[term], offsets, rows);
            if let Some(values) = &mut sparse.values {
                **values = self.product_of_numbers(term, rows);
            }
        }
    }

    #[inline(always)]
    fn fill_signs_and_weights(&self, block: &mut Block, rows: &Range<usize>) {
        let label = self.label_column();
        let codes = self.segment.codes::<ROWS>(label, rows.clone());
        let [first_sign, second_sign] = self.signs;
        for (row, &code) in codes.iter().enumerate() {
            // A choice between two values vectorises, where a look-up would not.
            block.sign[row] = if code == 0 { first_sign } else { second_sign };
            block.weight[row] = if row < rows.len() { 1.0 } else { 0.0 };
        }

        if self.design.weighted {
            let weights = self.segment.floats(label + 1, rows.clone());
            for (out, weight) in block.weight.iter_mut().zip(weights) {
                *out = weight;
            }
        }
    }

    /// Writes the column of a term without factors into one lane of a panel.
    #[inline(always)]
    fn fill_lane(&self, Panel(panel): &mut Panel, lane: usize, term: usize, rows: &Range<usize>) {
        // The usual term has one number, which can go straight to its place.
        if self.design.terms[term].numbers.len() == 1 {
            self.read_number(
                term,
                0,
                rows,
                #[inline(always)]
                |row, value| panel[row][lane] = value,
            );
            return;
        }

        let products = self.product_of_numbers(term, rows);
        for (panel_row, &product) in panel.iter_mut().zip(&products) {
            panel_row[lane] = product;
        }
    }

    /// `offsets` has a table for each of the term's factors.
    #[inline(always)]
    fn fill_cells(
        &self,
        sparse: &mut SparseTerm,
        term: &DesignTerm,
        offsets: &[Vec<u16>],
        rows: &Range<usize>,
    ) {
        let spare_cell = term.width as u16;
        let mut is_uniform = sparse.values.is_none();
        sparse.cells = [0; ROWS];
        for (coding, offsets) in term.factors.iter().zip(offsets) {
            let codes = self.segment.codes::<ROWS>(coding.variable, rows.clone());
            let mut addends = [offsets[usize::from(codes[0])]; ROWS];
            if !all_equal(&codes) {
                is_uniform = false;
                each_row_unrolled(
                    #[inline(always)]
                    |row| addends[row] = offsets[usize::from(codes[row])],
                );
            }
            for (cell, &addend) in sparse.cells.iter_mut().zip(&addends) {
                *cell = cell.saturating_add(addend).min(spare_cell);
            }
        }
        sparse.uniform_cell = is_uniform.then_some(sparse.cells[0].into());
    }

    #[inline(always)]
    fn product_of_numbers(&self, term: usize, rows: &Range<usize>) -> BlockColumn {
        let mut products = [1.0; ROWS];
        for index in 0..self.design.terms[term].numbers.len() {
            self.read_number(
                term,
                index,
                rows,
                #[inline(always)]
                |row, value| products[row] *= value,
            );
        }
        products
    }

    /// Gives `take` each row of the block, with its centred and scaled value of the term's number
    /// at `index`. Rows of padding may be left out.
    #[inline(always)]
    fn read_number(
        &self,
        term: usize,
        index: usize,
        rows: &Range<usize>,
        mut take: impl FnMut(usize, f64),
    ) {
        let dictionary = self.dictionaries[term][index].as_slice();
        let term = &self.design.terms[term];
        let number = term.numbers[index];
        if dictionary.is_empty() {
            let scale = scaler(self.design, term, number);
            let values = self.segment.floats(number, rows.clone());
            for (row, value) in (0..ROWS).zip(values) {
                take(row, scale(value));
            }
        } else {
            let codes = self.segment.codes::<ROWS>(number, rows.clone());
            each_row_unrolled(
                #[inline(always)]
                |row| take(row, dictionary[usize::from(codes[row])]),
            );
        }
    }
}

/// The function from a number's plain value to the one that it has in this term.
#[inline(always)]
fn scaler(design: &Design, term: &DesignTerm, number: usize) -> impl Fn(f64) -> f64 + use<> {
    let scaling = design.scalings[number];
    let centre = if term.centred { scaling.centre } else { 0.0 };
    move |value| (value - centre) * scaling.shrink
}

#[inline(always)]
fn all_equal(codes: &[u16; ROWS]) -> bool {
    // A fold vectorises, where a search that stops early does not.
    let differing_bits = codes.iter().fold(0, |bits, code| bits | (code ^ codes[0]));
    differing_bits == 0
}
