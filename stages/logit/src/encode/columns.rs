//! The two kinds of column that a task encodes.

use taxiway_model::{Distinct, Numbering, Value, numbers};
use taxiway_sdk::Result;
use taxiway_sdk::arrow_array::Array;

use super::census::{Level, Spread};
use super::segment::Cells;

/// A factor or the label. Its codes hold for the whole task.
#[derive(Default)]
pub struct Factor {
    pub distinct: Distinct,
    pub codes: Vec<u32>,
    /// For each level, the weight of its rows under each code of the label.
    classes: Vec<[f64; 2]>,
}

impl Factor {
    /// Counts the rows of the current segment, given their labels' codes.
    pub fn count(&mut self, labels: &[u32], weights: Option<&[f64]>) {
        self.classes.resize(self.distinct.values().len(), [0.0; 2]);
        for (row, (&code, &label)) in self.codes.iter().zip(labels).enumerate() {
            self.classes[code as usize][label as usize & 1] +=
                weights.map_or(1.0, |weights| weights[row]);
        }
    }

    pub fn names(&self) -> Vec<String> {
        self.distinct
            .values()
            .iter()
            .map(Value::to_string)
            .collect()
    }

    pub fn levels(&self) -> Vec<Level> {
        self.names()
            .into_iter()
            .zip(&self.classes)
            .map(|(name, &classes)| Level { name, classes })
            .collect()
    }
}

/// A column of numbers: codes while it has few distinct values, and floats from then on.
pub struct Number {
    numbering: Option<Numbering>,
    limit: usize,
    dictionary: Vec<f64>,
    codes: Vec<u32>,
    pub floats: Vec<f64>,
    pub spread: Spread,
}

impl Number {
    /// `limit` is the size of the largest dictionary. With 0 there is none.
    pub fn new(limit: usize) -> Self {
        let (dictionary, codes, floats, spread) = Default::default();
        Self {
            numbering: (limit > 0).then(Numbering::default),
            limit,
            dictionary,
            codes,
            floats,
            spread,
        }
    }

    pub fn extend(&mut self, array: &dyn Array, rows: &[u32]) -> Result<()> {
        const SAMPLED: usize = 64;
        let values = numbers(array)?;
        let values: &[f64] = values.values();
        rows.iter()
            .step_by(SAMPLED)
            .for_each(|&row| self.spread.sample(values[row as usize]));
        let Some(numbering) = &mut self.numbering else {
            self.floats.extend(
                rows.iter()
                    .map(|&row| values[row as usize])
                    .inspect(|&value| self.spread.cover(value)),
            );
            return Ok(());
        };
        let (dictionary, spread) = (&mut self.dictionary, &mut self.spread);
        let assign = |row: usize| {
            spread.cover(values[row]);
            dictionary.push(values[row]);
            dictionary.len() as u32 - 1
        };
        numbering.extend(rows, &mut self.codes, |row| values[row].to_bits(), assign);
        if self.dictionary.len() > self.limit {
            let dictionary = std::mem::take(&mut self.dictionary);
            self.floats = std::mem::take(&mut self.codes)
                .iter()
                .map(|&code| dictionary[code as usize])
                .collect();
            self.numbering = None;
        }
        Ok(())
    }

    pub fn cells(&self) -> Cells<'_> {
        if self.numbering.is_some() {
            Cells::Coded(&self.codes, &self.dictionary)
        } else {
            Cells::Floats(&self.floats)
        }
    }

    pub fn clear(&mut self) {
        self.codes.clear();
        self.floats.clear();
    }
}
