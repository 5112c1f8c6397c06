//! Turning segments into blocks.
//!
//! Whatever depends only on a value, such as its level, its cell or its centred and scaled form, is
//! worked out once for each code of a segment. A row then costs one look-up for each variable.

use std::ops::Range;

use taxiway_sdk::{Job, Result};

use super::block::{Block, BlockColumn, ROWS, SparseTerm};
use super::layout::{CONSTANT, SumsLayout};
use super::vector::each_row_unrolled;
use crate::design::{Design, DesignTerm};
use crate::encode::segment::{Segment, StoredSegment};
use crate::level_codes::LevelCodes;
use crate::matrix::tile::LANES;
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
    mut visit: impl FnMut(&Block) -> Result<()>,
) -> Result<()> {
    let mut decoder = Decoder::new(design, layout);
    let mut block = Block::new(design, layout);
    for stored in &rows.segments {
        decoder.open(job, stored)?;
        while let Some(rows) = decoder.segment.next_chunk()? {
            for first in (0..rows).step_by(ROWS) {
                decoder.fill(&mut block, &(first..rows.min(first + ROWS)));
                visit(&block)?;
            }
        }
    }
    Ok(())
}

struct Decoder<'a> {
    design: &'a Design,
    layout: &'a SumsLayout,
    codes: LevelCodes<'a>,
    segment: Segment,
    /// The sign for each code of the segment's label.
    signs: [f64; 2],
    /// For each term and each of its numbers, the segment's dictionary, centred and scaled.
    dictionaries: Vec<Vec<Vec<f64>>>,
    /// For each term, the factors that make up its cell: all but the large one.
    digits: Vec<Vec<Digit>>,
}

/// A cell is a number whose digits are the positions of the factors' levels, the first lowest.
struct Digit {
    variable: usize,
    /// What each code of the segment adds to the cell.
    offsets: Vec<u16>,
}

// Once for each segment.

impl<'a> Decoder<'a> {
    fn new(design: &'a Design, layout: &'a SumsLayout) -> Self {
        Self {
            design,
            layout,
            codes: LevelCodes::new(design),
            segment: Segment::default(),
            signs: [0.0; 2],
            dictionaries: Vec::new(),
            digits: Vec::new(),
        }
    }

    fn open(&mut self, job: &Job, stored: &StoredSegment) -> Result<()> {
        let terms = &self.design.terms;
        self.segment.open(job, stored)?;
        self.dictionaries = terms
            .iter()
            .map(|term| self.scaled_dictionaries(term))
            .collect();

        if self.codes.load(job, stored)? {
            self.digits = terms.iter().map(|term| self.digits_of(term)).collect();
            // A task may have met only one class.
            let classes = self.codes.levels(self.label_column()).unwrap_or_default();
            for (sign, &class) in self.signs.iter_mut().zip(classes) {
                *sign = if class == 1 { 1.0 } else { -1.0 };
            }
        }
        Ok(())
    }

    fn label_column(&self) -> usize {
        self.design.variables.len()
    }

    fn scaled_dictionaries(&self, term: &DesignTerm) -> Vec<Vec<f64>> {
        let mut dictionaries = Vec::new();
        for &number in &term.numbers {
            let scale = scaler(self.design, term, number);
            dictionaries.push(
                self.segment
                    .dictionary(number)
                    .iter()
                    .copied()
                    .map(scale)
                    .collect(),
            );
        }
        dictionaries
    }

    fn digits_of(&self, term: &DesignTerm) -> Vec<Digit> {
        let mut digits = Vec::new();
        let mut stride = 1;
        for coding in &term.factors {
            let variable = coding.variable;
            if Some(variable) == self.design.large_factor {
                continue;
            }
            let offset_of = |&level: &u32| match coding.position(level as usize) {
                Some(position) => (position * stride) as u16,
                None => NO_COLUMN,
            };
            let levels = self.codes.levels(variable).unwrap_or_default();
            let offsets = levels.iter().map(offset_of).collect();
            digits.push(Digit { variable, offsets });
            stride *= coding.width();
        }
        digits
    }
}

// Once for each block.

impl Decoder<'_> {
    /// Fills the block with these rows of the current chunk.
    #[inline(always)]
    fn fill(&self, block: &mut Block, rows: &Range<usize>) {
        block.rows = rows.len();
        self.fill_signs_and_weights(block, rows);

        for dense in &self.layout.dense {
            // The constant column never changes.
            if dense.position != CONSTANT {
                let panel = &mut block.dense[dense.position / LANES];
                self.fill_product(&mut panel.0[dense.position % LANES], dense.term, rows);
            }
        }

        for (entries, sparse) in block.sparse.iter_mut().zip(&self.layout.sparse) {
            self.fill_sparse(entries, sparse.term, sparse.cells - 1, rows);
        }

        if let Some(variable) = self.design.large_factor {
            // The rows are sorted, and in sorted segments a code is its level.
            let set_level = |row: usize, code: u32| block.levels[row] = code;
            self.segment.each_code(variable, rows.clone(), set_level);
        }
        let level_terms = &self.layout.partition.level_terms;
        for (entries, term) in block.level_terms.iter_mut().zip(level_terms) {
            self.fill_sparse(entries, term.term, term.slots, rows);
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

    #[inline(always)]
    fn fill_sparse(
        &self,
        sparse: &mut SparseTerm,
        term: usize,
        spare_cell: usize,
        rows: &Range<usize>,
    ) {
        if let Some(values) = &mut sparse.values {
            self.fill_product(values, term, rows);
        }

        let spare_cell = spare_cell as u16;
        let mut is_uniform = sparse.values.is_none();
        sparse.cells = [0; ROWS];
        for Digit { variable, offsets } in &self.digits[term] {
            let codes = self.segment.codes::<ROWS>(*variable, rows.clone());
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

    /// Sets `out` to the product of a term's numbers, of which it has at least one.
    #[inline(always)]
    fn fill_product(&self, out: &mut BlockColumn, term: usize, rows: &Range<usize>) {
        self.fill_number(out, term, 0, rows);
        for index in 1..self.design.terms[term].numbers.len() {
            let mut values = [0.0; ROWS];
            self.fill_number(&mut values, term, index, rows);
            for (product, value) in out.iter_mut().zip(&values) {
                *product *= value;
            }
        }
    }

    /// Sets `out` to the centred and scaled values of the term's number at `index`. Rows of padding
    /// keep what they had.
    #[inline(always)]
    fn fill_number(&self, out: &mut BlockColumn, term: usize, index: usize, rows: &Range<usize>) {
        let dictionary = self.dictionaries[term][index].as_slice();
        let term = &self.design.terms[term];
        let number = term.numbers[index];
        if dictionary.is_empty() {
            let scale = scaler(self.design, term, number);
            for (out, value) in out
                .iter_mut()
                .zip(self.segment.floats(number, rows.clone()))
            {
                *out = scale(value);
            }
        } else {
            self.segment.look_up(number, rows.clone(), dictionary, out);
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
