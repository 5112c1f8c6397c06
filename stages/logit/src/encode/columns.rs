//! The two kinds of column that a task encodes. Each holds the rows of the current segment, and
//! what it has learnt from all rows so far.

use std::mem;

use taxiway_keys::{WordIds, first_positions};
use taxiway_model::{Distinct, Value, numbers};
use taxiway_sdk::Result;
use taxiway_sdk::arrow_array::Array;

use super::segment::ColumnData;
use super::stats::{Level, NumberStats};

/// One row in this many goes into a number's centre, which need only be near the mean.
const SAMPLE_STRIDE: usize = 64;

/// The rows that are numbered between two looks at the size of a dictionary. A column of distinct
/// values should be given up on early.
const ROWS_PER_CHECK: usize = 2048;

/// A factor or the label. Its codes hold for the whole task.
#[derive(Default)]
pub struct FactorEncoder {
    distinct: Distinct,
    pub codes: Vec<u32>,
    /// For each level, the number of its rows under each code of the label.
    counts: Vec<[usize; 2]>,
    /// The same by weight. It is empty if the rows have none.
    weights: Vec<[f64; 2]>,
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
        let levels = self.values().len();
        // A label's code is 0 or 1 already. The mask spares a bounds check.
        let rows = self.codes.iter().zip(labels);
        let cells = rows.map(|(&code, &label)| (code as usize, label as usize & 1));

        self.counts.resize(levels, [0; 2]);
        for (level, class) in cells.clone() {
            self.counts[level][class] += 1;
        }
        if let Some(weights) = weights {
            self.weights.resize(levels, [0.0; 2]);
            for ((level, class), weight) in cells.zip(weights) {
                self.weights[level][class] += weight;
            }
        }
    }

    pub fn levels(&self) -> Vec<Level> {
        let mut levels = Vec::new();
        for (code, (value, counts)) in self.values().iter().zip(&self.counts).enumerate() {
            let unweighted = counts.map(|count| count as f64);
            levels.push(Level {
                name: value.to_string(),
                classes: self.weights.get(code).copied().unwrap_or(unweighted),
                rows: counts[0] + counts[1],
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
    numbering: Option<WordIds>,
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
            numbering: (max_dictionary > 0).then(WordIds::default),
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

        for rows in rows.chunks(ROWS_PER_CHECK) {
            self.add_rows(values, rows);
        }
        Ok(())
    }

    /// `rows` are in ascending order, and there is at least one.
    fn add_rows(&mut self, values: &[f64], rows: &[u32]) {
        let Some(numbering) = &mut self.numbering else {
            let start = self.floats.len();
            let span = &values[rows[0] as usize..=rows[rows.len() - 1] as usize];
            if span.len() == rows.len() {
                self.floats.extend_from_slice(span);
            } else {
                self.floats
                    .extend(rows.iter().map(|&row| values[row as usize]));
            }
            self.stats.widen_range_to_all(&self.floats[start..]);
            return;
        };

        let start = self.codes.len();
        let value_of = |row: u32| values[row as usize];
        numbering.insert_each(rows, |row| value_of(row).to_bits(), &mut self.codes);

        let new_codes = self.dictionary.len()..numbering.count();
        for position in first_positions(&self.codes[start..], new_codes) {
            let value = value_of(rows[position as usize]);
            // Only a new value can widen the range.
            self.stats.widen_range(value);
            self.dictionary.push(value);
        }
        if self.dictionary.len() > self.max_dictionary {
            self.switch_to_floats();
        }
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
