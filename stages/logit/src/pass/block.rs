//! A few hundred rows of the design, small enough to stay in the processor's cache.

use std::collections::HashMap;

use super::layout::{CONSTANT, LANES, Layout};
use crate::design::{Design, Term};
use crate::encode::segment::Segment;

/// A product of this many numbers up to 2 must not overflow: the deviance relies on it.
pub const ROWS: usize = 256;

pub type Lane = [f64; ROWS];

/// The rows past `rows` are padding, with finite values and no weight.
pub struct Block {
    pub rows: usize,
    /// 1 for a positive row and -1 for a negative one.
    pub sign: Lane,
    pub weight: Lane,
    /// The columns at the positions of [`Layout::dense`].
    pub dense: Vec<Lane>,
    pub slots: Vec<Slot>,
}

/// A term with factors, which has at most one entry in a row.
pub struct Slot {
    /// The entry's offset among the term's columns, or the term's width where there is none.
    pub cells: [u16; ROWS],
    /// The entry, where it is not always 1.
    pub values: Option<Box<Lane>>,
}

/// Turns segments into blocks.
pub struct Expander<'a> {
    design: &'a Design,
    layout: &'a Layout,
    levels: Vec<HashMap<&'a str, usize>>,
    /// For each slot and each of its factors, what a code of this segment adds to the cell.
    steps: Vec<Vec<Vec<u16>>>,
    signs: Vec<f64>,
    pub block: Block,
}

impl<'a> Expander<'a> {
    pub fn new(design: &'a Design, layout: &'a Layout) -> Self {
        let mut dense = vec![[0.0; ROWS]; layout.panels * LANES];
        dense[CONSTANT] = [1.0; ROWS];
        let slots = layout.slots.iter().map(|slot| Slot {
            cells: [0; ROWS],
            values: (!design.terms[slot.term].numbers.is_empty()).then(|| Box::new([0.0; ROWS])),
        });
        let block = Block { rows: 0, sign: [1.0; ROWS], weight: [0.0; ROWS], dense, slots: slots.collect() };
        let levels = design.variables.iter().map(|it| it.levels.iter().map(String::as_str).zip(0..).collect());
        Self { design, layout, levels: levels.collect(), steps: Vec::new(), signs: Vec::new(), block }
    }

    /// Codes mean nothing across segments, so each segment's are matched by value.
    pub fn start(&mut self, segment: &Segment) {
        let labels = &segment.columns[self.design.variables.len()].levels;
        self.signs = labels.iter().map(|label| if *label == self.design.label.positive { 1.0 } else { -1.0 }).collect();
        self.steps.clear();
        for slot in &self.layout.slots {
            let (mut tables, mut stride) = (Vec::new(), 1);
            for coding in &self.design.terms[slot.term].factors {
                let position = |name: &String| coding.position(*self.levels[coding.variable].get(name.as_str())?);
                let positions = segment.columns[coding.variable].levels.iter().map(position);
                tables.push(positions.map(|position| position.map_or(u16::MAX, |at| (at * stride) as u16)).collect());
                stride *= coding.width();
            }
            self.steps.push(tables);
        }
    }

    /// Fills the block with `rows` rows of the segment, from `first` on.
    #[inline(always)]
    pub fn fill(&mut self, segment: &Segment, first: usize, rows: usize) {
        let (design, block, label) = (self.design, &mut self.block, self.design.variables.len());
        block.rows = rows;
        segment.look_up(label, first, &self.signs, &mut block.sign[..rows], |out, sign| *out = sign);
        block.weight[..rows].fill(1.0);
        block.weight[rows..].fill(0.0);
        if design.weighted {
            segment.floats(label + 1, first, &mut block.weight[..rows]);
        }
        for &(position, term) in self.layout.dense.iter().filter(|(position, _)| *position != CONSTANT) {
            multiply(design, &design.terms[term], segment, first, &mut block.dense[position][..rows]);
        }
        for ((slot, place), steps) in block.slots.iter_mut().zip(&self.layout.slots).zip(&self.steps) {
            let term = &design.terms[place.term];
            slot.cells = [0; ROWS];
            for (coding, steps) in term.factors.iter().zip(steps) {
                let add = |cell: &mut u16, step| *cell = cell.saturating_add(step);
                segment.look_up(coding.variable, first, steps, &mut slot.cells[..rows], add);
            }
            slot.cells.iter_mut().for_each(|cell| *cell = (*cell).min(term.width as u16));
            if let Some(values) = &mut slot.values {
                multiply(design, term, segment, first, &mut values[..rows]);
            }
        }
    }
}

/// The product of a term's numbers, each centred and scaled.
#[inline(always)]
fn multiply(design: &Design, term: &Term, segment: &Segment, first: usize, out: &mut [f64]) {
    for (index, &number) in term.numbers.iter().enumerate() {
        let scaling = design.scalings[number];
        let centre = if term.centred { scaling.centre } else { 0.0 };
        if index == 0 {
            segment.floats(number, first, out);
            out.iter_mut().for_each(|value| *value = (*value - centre) * scaling.shrink);
        } else {
            let mut values = [0.0; ROWS];
            segment.floats(number, first, &mut values[..out.len()]);
            out.iter_mut().zip(values).for_each(|(product, value)| *product *= (value - centre) * scaling.shrink);
        }
    }
}
