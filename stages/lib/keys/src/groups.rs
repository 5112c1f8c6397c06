//! The groups of a stream of rows, of whose values nothing is known beforehand.
//!
//! A [`Numbering`] is quick because it knows each column's range. Here the ranges are learnt from
//! the rows. When a value falls outside one, it is made at least twice as wide, and the keys so far
//! are numbered again.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, Int64Array, UInt32Array};
use arrow_schema::DataType;
use arrow_select::take::take;
use taxiway_sdk::{Range, Result, Scalar};

use crate::ids::{BytesIds, WordIds, first_positions};
use crate::key::{Key, KeyKind};
use crate::numbering::Numbering;

/// A range is worth keeping while it has at most this many values for each row so far, or is
/// within [`MIN_SPAN`]. The values of a wider one are numbered by a hash table.
const SPAN_PER_ROW: u64 = 16;
const MIN_SPAN: u64 = 1 << 10;
const MAX_SPAN: u64 = 1 << 30;
/// About what a key takes in a numbering, or a value in a hash table.
const ENTRY_BYTES: usize = 32;

/// Numbers the distinct rows of some columns from 0, in order of first appearance, and keeps them.
/// Values are equal as their [`KeyKind`] has it, and a null is a value like any other.
#[derive(Default)]
pub struct Groups {
    coders: Vec<Coder>,
    numbering: Option<Numbering>,
    /// For each batch that brought new groups, their keys.
    keys: Vec<Vec<ArrayRef>>,
    key_bytes: usize,
    rows: u64,
}

/// Turns one column into words of a narrow range.
#[derive(Default)]
struct Coder {
    /// The least and the greatest word that the numbering takes.
    bounds: Option<(i64, i64)>,
    /// One of these is there if the words are the numbers of values, and not the values.
    word_ids: Option<WordIds>,
    bytes_ids: Option<BytesIds>,
}

impl Groups {
    /// How many groups there are.
    pub fn count(&self) -> usize {
        self.numbering.as_ref().map_or(0, Numbering::count)
    }

    /// About how many bytes it holds, apart from a few megabytes that do not grow with the groups.
    pub fn memory(&self) -> usize {
        let values: usize = self.coders.iter().map(Coder::numbered_values).sum();
        // A long text is also in the table that numbers it.
        2 * self.key_bytes + (self.count() + values) * ENTRY_BYTES
    }

    /// The number of each row's group. There must be at least one column.
    pub fn insert(&mut self, columns: &[ArrayRef]) -> Result<Vec<u32>> {
        let rows = columns[0].len();
        let known = self.count();
        self.rows += rows as u64;
        self.coders.resize_with(columns.len(), Coder::default);

        let max_span = (self.rows * SPAN_PER_ROW).clamp(MIN_SPAN, MAX_SPAN);
        let mut words = Vec::new();
        for (coder, column) in self.coders.iter_mut().zip(columns) {
            let (coded, has_changed) = coder.adapt_to(column, max_span)?;
            words.push(Key::Words(coded));
            if has_changed {
                self.numbering = None;
            }
        }

        let mut numbering = match self.numbering.take() {
            Some(numbering) => numbering,
            None => self.number_again(known)?,
        };
        let numbers = numbering.insert(&words, rows)?;
        self.keep_new_keys(columns, first_positions(&numbers, known..numbering.count()))?;
        self.numbering = Some(numbering);
        Ok(numbers)
    }

    /// The keys of the groups in the order of their numbers, as batches of columns.
    pub fn into_keys(self) -> Vec<Vec<ArrayRef>> {
        self.keys
    }

    /// A numbering for the present ranges. Inserted in order, the keys keep their numbers.
    fn number_again(&mut self, known: usize) -> Result<Numbering> {
        // A column that has just begun to number its values must do so for the old ones too, and
        // only then is its range known.
        for (position, coder) in self.coders.iter_mut().enumerate() {
            if coder.word_ids.is_some() {
                for columns in &self.keys {
                    coder.adapt_to(&columns[position], MAX_SPAN)?;
                }
            }
        }

        let bounds = self.coders.iter().map(|coder| coder.bounds);
        let bounds: Vec<(i64, i64)> = bounds.map(Option::unwrap_or_default).collect();
        let mut numbering = Numbering::within(&bounds, known);
        for columns in &self.keys {
            let mut words = Vec::new();
            for (coder, column) in self.coders.iter_mut().zip(columns) {
                words.push(Key::Words(coder.code(column)?));
            }
            numbering.insert(&words, columns[0].len())?;
        }
        Ok(numbering)
    }

    fn keep_new_keys(&mut self, columns: &[ArrayRef], positions: Vec<u32>) -> Result<()> {
        if positions.is_empty() {
            return Ok(());
        }
        let positions = UInt32Array::from(positions);
        let mut keys = Vec::new();
        for column in columns {
            let mut values = take(column, &positions, None)?;
            // Views would keep the text of all the batch's rows alive.
            if *values.data_type() == DataType::Utf8View {
                values = Arc::new(values.as_string_view().gc());
            }
            self.key_bytes += values.get_array_memory_size();
            keys.push(values);
        }
        self.keys.push(keys);
        Ok(())
    }
}

impl Coder {
    fn numbered_values(&self) -> usize {
        let words = self.word_ids.as_ref().map_or(0, WordIds::count);
        words + self.bytes_ids.as_ref().map_or(0, BytesIds::count)
    }

    fn code(&mut self, column: &ArrayRef) -> Result<Int64Array> {
        let key = KeyKind::of(column.data_type()).read(column)?;
        Ok(match (key, &mut self.word_ids) {
            (Key::Words(words), None) => words,
            (Key::Words(words), Some(ids)) => {
                let id_of = |&word: &i64| i64::from(ids.insert(word as u64));
                let numbers = words.values().iter().map(id_of).collect();
                Int64Array::new(numbers, words.nulls().cloned())
            }
            (Key::Bytes(strings), _) => {
                let ids = self.bytes_ids.get_or_insert_default();
                let id_of = |row| i64::from(ids.insert(strings.value(row)));
                let numbers = (0..strings.len()).map(id_of).collect();
                Int64Array::new(numbers, strings.nulls().cloned())
            }
        })
    }

    /// The column's words, and whether the range or the coding had to change for them.
    fn adapt_to(&mut self, column: &ArrayRef, max_span: u64) -> Result<(Int64Array, bool)> {
        let words = self.code(column)?;
        let before = self.bounds;

        if self.word_ids.is_some() || self.bytes_ids.is_some() {
            let values = self.numbered_values() as i64;
            if before.is_none_or(|(_, max)| values > max) {
                self.bounds = Some((0, 2 * values));
            }
            return Ok((words, self.bounds != before));
        }

        let Some((Scalar::Int(min), Scalar::Int(max))) = Range::of(&words).bounds else {
            return Ok((words, false));
        };
        let (min, max) = widened(before, min, max);
        if max.abs_diff(min) <= max_span {
            self.bounds = Some((min, max));
            return Ok((words, self.bounds != before));
        }

        self.word_ids = Some(WordIds::with_capacity(0));
        self.bounds = None;
        self.adapt_to(column, max_span)
    }
}

/// Bounds that also take `min` and `max`. An end that moves goes further by the old span.
fn widened(bounds: Option<(i64, i64)>, min: i64, max: i64) -> (i64, i64) {
    let Some((mut low, mut high)) = bounds else {
        return (min, max);
    };
    let span = high - low;
    if min < low {
        low = min.saturating_sub(span);
    }
    if max > high {
        high = max.saturating_add(span);
    }
    (low, high)
}
