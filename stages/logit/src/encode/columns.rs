//! The two kinds of column that a task encodes. Each holds the rows of the current segment, and
//! what it has learnt from all rows so far.

use std::mem;

use taxiway_model::{Distinct, Numbering, Value, numbers};
use taxiway_sdk::Result;
use taxiway_sdk::arrow_array::Array;

use super::segment::ColumnData;
use super::stats::{Level, NumberStats};

/// One row in this many goes into a number's centre, which need only be near the mean.
const SAMPLE_STRIDE: usize = 64;

/// A factor or the label. Its codes hold for the whole task.
#[derive(Default)]
pub struct FactorEncoder {
    distinct: Distinct,
    pub codes: Vec<u32>,
    /// For each level, the weight of its rows under each code of the label.
    classes: Vec<[f64; 2]>,
    /// For each level, the number of its rows. It is kept only if they have weights.
    rows: Vec<usize>,
}

impl FactorEncoder {
    pub fn extend(&mut self, array: &dyn Array, rows: &[u32]) -> Result<()> {
        self.distinct.extend(array, rows, &mut self.codes)
    }

    /// What each code stands for.
    pub fn values(&self) -> &[Value] {
        self.distinct.values()
    }

    /// Counts the rows of the current segment, given their labels' codes.
    pub fn count_classes(&mut self, labels: &[u32], weights: Option<&[f64]>) {
        self.classes.resize(self.values().len(), [0.0; 2]);
        for (row, (&code, &label)) in self.codes.iter().zip(labels).enumerate() {
            let weight = weights.map_or(1.0, |weights| weights[row]);
            // A label's code is 0 or 1 already. The mask spares a bounds check.
            self.classes[code as usize][label as usize & 1] += weight;
        }

        if weights.is_some() {
            self.rows.resize(self.values().len(), 0);
            for &code in &self.codes {
                self.rows[code as usize] += 1;
            }
        }
    }

    pub fn levels(&self) -> Vec<Level> {
        let mut levels = Vec::new();
        for (code, (value, &classes)) in self.values().iter().zip(&self.classes).enumerate() {
            let weight = classes[0] + classes[1];
            levels.push(Level {
                name: value.to_string(),
                classes,
                rows: self.rows.get(code).copied().unwrap_or(weight as usize),
            });
        }
        levels
    }

    pub fn data(&self) -> ColumnData<'_> {
        ColumnData::Factor {
            codes: &self.codes,
            levels: self.values().len(),
        }
    }

    pub fn clear_rows(&mut self) {
        self.codes.clear();
    }
}

/// A column of numbers: codes while it has few distinct values, and floats from then on.
pub struct NumberEncoder {
    /// Finds a value's code by its bits. It is `None` once the column is kept as floats.
    numbering: Option<Numbering>,
    max_dictionary: usize,
    dictionary: Vec<f64>,
    codes: Vec<u32>,
    pub floats: Vec<f64>,
    pub stats: NumberStats,
}

impl NumberEncoder {
    /// With a `max_dictionary` of 0, the column is kept as floats from the start.
    pub fn new(max_dictionary: usize) -> Self {
        Self {
            numbering: (max_dictionary > 0).then(Numbering::default),
            max_dictionary,
            dictionary: Vec::new(),
            codes: Vec::new(),
            floats: Vec::new(),
            stats: NumberStats::default(),
        }
    }

    pub fn extend(&mut self, array: &dyn Array, rows: &[u32]) -> Result<()> {
        let values = numbers(array)?;
        let values: &[f64] = values.values();
        for &row in rows.iter().step_by(SAMPLE_STRIDE) {
            self.stats.add_sample(values[row as usize]);
        }

        let Some(numbering) = &mut self.numbering else {
            self.floats.extend(rows.iter().map(|&row| {
                let value = values[row as usize];
                self.stats.widen_range(value);
                value
            }));
            return Ok(());
        };

        let add_to_dictionary = |row: usize| {
            // Only a new value can widen the range.
            self.stats.widen_range(values[row]);
            self.dictionary.push(values[row]);
            self.dictionary.len() as u32 - 1
        };
        let key_of = |row: usize| values[row].to_bits();
        numbering.extend(rows, &mut self.codes, key_of, add_to_dictionary);
        if self.dictionary.len() > self.max_dictionary {
            self.switch_to_floats();
        }
        Ok(())
    }

    fn switch_to_floats(&mut self) {
        let dictionary = mem::take(&mut self.dictionary);
        let codes = mem::take(&mut self.codes);
        self.floats = codes
            .iter()
            .map(|&code| dictionary[code as usize])
            .collect();
        self.numbering = None;
    }

    pub fn data(&self) -> ColumnData<'_> {
        if self.numbering.is_none() {
            return ColumnData::Floats(&self.floats);
        }
        ColumnData::Dictionary {
            codes: &self.codes,
            values: &self.dictionary,
        }
    }

    pub fn clear_rows(&mut self) {
        self.codes.clear();
        self.floats.clear();
    }
}
