//! A run of rows of the design, small enough to stay in the processor's cache.

use std::collections::HashMap;
use std::ops::Range;

use super::layout::{CONSTANT, LANES, Layout};
use crate::design::{Design, Term};
use crate::encode::segment::Segment;

/// A product of this many numbers up to 2 must not overflow: the deviance relies on it.
pub const ROWS: usize = 128;

pub type Lane = [f64; ROWS];

/// [`LANES`] columns, row by row. Each row is one cache line.
#[derive(Clone)]
#[repr(align(64))]
pub struct Panel(pub [[f64; LANES]; ROWS]);

/// The rows past `rows` are padding, with finite values and no weight.
pub struct Block {
    pub rows: usize,
    /// 1 for a positive row and -1 for a negative one.
    pub sign: Lane,
    pub weight: Lane,
    /// The columns at the positions of [`Layout::dense`].
    pub dense: Vec<Panel>,
    pub slots: Vec<Slot>,
}

impl Block {
    pub fn value(&self, position: usize, row: usize) -> f64 {
        self.dense[position / LANES].0[row][position % LANES]
    }
}

/// A term with factors, which has at most one entry in a row.
pub struct Slot {
    /// The entry's offset among the term's columns, or the term's width where there is none.
    pub cells: [u16; ROWS],
    /// The entry, where it is not always 1.
    pub values: Option<Box<Lane>>,
    /// The cell, if all rows have the same entry.
    pub steady: Option<usize>,
}

/// Calls `each` with every row, in a loop that is unrolled although `each` checks bounds.
#[inline(always)]
pub fn unrolled(mut each: impl FnMut(usize)) {
    for first in (0..ROWS).step_by(8) {
        for offset in 0..8 {
            each(first + offset);
        }
    }
}

/// Turns segments into blocks.
pub struct Expander<'a> {
    design: &'a Design,
    layout: &'a Layout,
    levels: Vec<HashMap<&'a str, usize>>,
    /// For each slot and each of its factors, what a code of this segment adds to the cell.
    steps: Vec<Vec<Vec<u16>>>,
    /// For each term and each of its numbers, this segment's dictionary, centred and scaled.
    dictionaries: Vec<Vec<Vec<f64>>>,
    signs: Vec<f64>,
    pub block: Block,
}

impl<'a> Expander<'a> {
    pub fn new(design: &'a Design, layout: &'a Layout) -> Self {
        let mut dense = vec![Panel([[0.0; LANES]; ROWS]); layout.panels];
        dense[0].0.iter_mut().for_each(|row| row[CONSTANT] = 1.0);
        let slots = layout.slots.iter().map(|slot| Slot {
            cells: [0; ROWS],
            values: (!design.terms[slot.term].numbers.is_empty()).then(|| Box::new([0.0; ROWS])),
            steady: None,
        });
        let block = Block {
            rows: 0,
            sign: [1.0; ROWS],
            weight: [0.0; ROWS],
            dense,
            slots: slots.collect(),
        };
        let levels = design
            .variables
            .iter()
            .map(|it| it.levels.iter().map(String::as_str).zip(0..).collect());
        let (steps, dictionaries, signs) = Default::default();
        Self {
            design,
            layout,
            levels: levels.collect(),
            steps,
            dictionaries,
            signs,
            block,
        }
    }

    /// Codes mean nothing across segments, so each segment's are matched by value.
    pub fn start(&mut self, segment: &Segment) {
        let labels = &segment.columns[self.design.variables.len()].levels;
        self.signs = labels
            .iter()
            .map(|label| {
                if *label == self.design.label.positive {
                    1.0
                } else {
                    -1.0
                }
            })
            .collect();
        let dictionaries = self.design.terms.iter().map(|term| {
            let scaled = |&number: &usize| {
                segment
                    .dictionary(number)
                    .map(scaler(self.design, term, number))
                    .collect()
            };
            term.numbers.iter().map(scaled).collect()
        });
        self.dictionaries = dictionaries.collect();
        self.steps.clear();
        for slot in &self.layout.slots {
            let (mut tables, mut stride) = (Vec::new(), 1);
            for coding in &self.design.terms[slot.term].factors {
                let position = |name: &String| {
                    coding.position(*self.levels[coding.variable].get(name.as_str())?)
                };
                let positions = segment.columns[coding.variable].levels.iter().map(position);
                tables.push(
                    positions
                        .map(|position| position.map_or(u16::MAX, |at| (at * stride) as u16))
                        .collect(),
                );
                stride *= coding.width();
            }
            self.steps.push(tables);
        }
    }

    /// Fills the block with these rows of the segment.
    #[inline(always)]
    pub fn fill(&mut self, segment: &Segment, rows: Range<usize>) {
        let (design, block, label) = (self.design, &mut self.block, self.design.variables.len());
        block.rows = rows.len();
        // There are at most two labels.
        let (labels, signs) = (
            segment.codes::<ROWS>(label, rows.clone()),
            [self.signs[0], self.signs[self.signs.len() - 1]],
        );
        for (row, &code) in labels.iter().enumerate() {
            block.sign[row] = if code == 0 { signs[0] } else { signs[1] };
            block.weight[row] = if row < rows.len() { 1.0 } else { 0.0 };
        }
        if design.weighted {
            block
                .weight
                .iter_mut()
                .zip(segment.floats(label + 1, rows.clone()))
                .for_each(|(out, weight)| *out = weight);
        }
        let numbers = |term: usize| Numbers {
            design,
            term: &design.terms[term],
            dictionaries: &self.dictionaries[term],
            segment,
        };
        for &(position, term) in self
            .layout
            .dense
            .iter()
            .filter(|(position, _)| *position != CONSTANT)
        {
            let (Panel(panel), lane) = (&mut block.dense[position / LANES], position % LANES);
            if design.terms[term].numbers.len() == 1 {
                numbers(term).read(
                    0,
                    &rows,
                    #[inline(always)]
                    |row, value| panel[row][lane] = value,
                );
            } else {
                panel
                    .iter_mut()
                    .zip(numbers(term).product(&rows))
                    .for_each(|(row, value)| row[lane] = value);
            }
        }
        for ((slot, place), steps) in block
            .slots
            .iter_mut()
            .zip(&self.layout.slots)
            .zip(&self.steps)
        {
            let (term, mut is_steady) = (&design.terms[place.term], slot.values.is_none());
            slot.cells = [0; ROWS];
            for (coding, steps) in term.factors.iter().zip(steps) {
                let codes = segment.codes::<ROWS>(coding.variable, rows.clone());
                let mut adds = [steps[usize::from(codes[0])]; ROWS];
                if codes
                    .iter()
                    .fold(0, |differ, code| differ | (code ^ codes[0]))
                    != 0
                {
                    is_steady = false;
                    unrolled(
                        #[inline(always)]
                        |row| adds[row] = steps[usize::from(codes[row])],
                    );
                }
                for (cell, add) in slot.cells.iter_mut().zip(&adds) {
                    *cell = cell.saturating_add(*add).min(term.width as u16);
                }
            }
            slot.steady = is_steady.then_some(slot.cells[0].into());
            if let Some(values) = &mut slot.values {
                **values = numbers(place.term).product(&rows);
            }
        }
    }
}

#[inline(always)]
fn scaler(design: &Design, term: &Term, number: usize) -> impl Fn(f64) -> f64 + use<> {
    let scaling = design.scalings[number];
    let centre = if term.centred { scaling.centre } else { 0.0 };
    move |value| (value - centre) * scaling.shrink
}

/// A term's numbers in one segment, each centred and scaled.
struct Numbers<'a> {
    design: &'a Design,
    term: &'a Term,
    dictionaries: &'a [Vec<f64>],
    segment: &'a Segment,
}

impl Numbers<'_> {
    /// Gives `take` each row of the block with its value of the term's number at `index`.
    #[inline(always)]
    fn read(&self, index: usize, rows: &Range<usize>, mut take: impl FnMut(usize, f64)) {
        let (number, dictionary) = (
            self.term.numbers[index],
            self.dictionaries[index].as_slice(),
        );
        if dictionary.is_empty() {
            let values = self.segment.floats(number, rows.clone()).map(scaler(
                self.design,
                self.term,
                number,
            ));
            (0..ROWS)
                .zip(values)
                .for_each(|(row, value)| take(row, value));
        } else {
            let codes = self.segment.codes::<ROWS>(number, rows.clone());
            unrolled(
                #[inline(always)]
                |row| take(row, dictionary[usize::from(codes[row])]),
            );
        }
    }

    #[inline(always)]
    fn product(&self, rows: &Range<usize>) -> Lane {
        let mut product = [1.0; ROWS];
        for index in 0..self.term.numbers.len() {
            self.read(
                index,
                rows,
                #[inline(always)]
                |row, value| product[row] *= value,
            );
        }
        product
    }
}
