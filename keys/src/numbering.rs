//! Numbering the distinct keys of a table.
//!
//! Each column gives a digit, and a row's digits are packed into one word, column by column over a
//! whole batch. So a key of five columns costs one look-up of one integer.

use arrow_array::Array;
use taxiway_sdk::{Error, Result, Table, grouped};

use crate::ids::{ABSENT, BytesIds, WordIds};
use crate::{Key, KeyColumn};

/// Up to this many possible words, an array indexed by the word beats a hash table.
const DENSE: u64 = 1 << 18;
/// Numbers, and so rows held at once, fit 32 bits.
const MOST: u64 = ABSENT as u64 - 2;

/// Gives each distinct combination of keys a number, counting from 0 in order of first appearance.
pub struct Numbering {
    digits: Vec<Digit>,
    numbers: Numbers,
    count: usize,
}

/// One column's place in the word. The digit 0 stands for a null, or for a value never inserted.
struct Digit {
    /// Renumbers the word so far, where this digit would not fit beside it.
    shrink: Option<WordIds>,
    radix: u64,
    /// The least value, if the column's range is narrow enough for a digit to be the distance from it.
    base: Option<i64>,
    words: WordIds,
    bytes: BytesIds,
}

enum Numbers {
    Dense(Vec<u32>),
    Hashed(WordIds),
}

impl Numbering {
    /// A numbering for rows of `table`, with room for `expected` keys before it grows.
    pub fn new(columns: &[KeyColumn], table: &Table, expected: usize) -> Self {
        let any = table.rows().min(MOST) + 2;
        let mut possible = 1_u64;
        let digit = |column: &KeyColumn| {
            let narrow = column.word_bounds(table).filter(|(min, max)| max.abs_diff(*min) < MOST);
            let radix = narrow.map_or(any, |(min, max)| max.abs_diff(min) + 2);
            let fits = possible.checked_mul(radix);
            possible = fits.unwrap_or(any * radix);
            Digit {
                shrink: fits.is_none().then(|| WordIds::with_capacity(0)),
                radix,
                base: narrow.map(|(min, _)| min),
                words: WordIds::with_capacity(0),
                bytes: BytesIds::default(),
            }
        };
        let digits = columns.iter().map(digit).collect();
        let numbers = if possible <= DENSE.max(4 * expected as u64) || (columns.len() == 1 && possible <= 8 * DENSE) {
            Numbers::Dense(vec![ABSENT; possible as usize])
        } else {
            Numbers::Hashed(WordIds::with_capacity(expected))
        };
        Self { digits, numbers, count: 0 }
    }

    /// How many distinct keys have been inserted.
    pub fn count(&self) -> usize {
        self.count
    }

    /// The number of each of `rows` rows. Here a null is a value like any other.
    pub fn insert(&mut self, keys: &[Key], rows: usize) -> Result<Vec<u32>> {
        if (self.count + rows) as u64 > MOST {
            return Err(Error::new(format!("one task cannot hold more than {} distinct keys", grouped(MOST))));
        }
        let mut packed = vec![0; rows];
        for (Digit { shrink, radix, base, words, bytes }, key) in self.digits.iter_mut().zip(keys) {
            if let Some(shrink) = shrink {
                packed.iter_mut().for_each(|word| *word = digit_of(shrink.insert(*word)));
            }
            append(&mut packed, key, *radix, *base, |word| words.insert(word), |value| bytes.insert(value));
        }
        let count = &mut self.count;
        Ok(match &mut self.numbers {
            Numbers::Dense(numbers) => {
                let number = |&word: &u64| {
                    let number = &mut numbers[word as usize];
                    if *number == ABSENT {
                        *number = *count as u32;
                        *count += 1;
                    }
                    *number
                };
                packed.iter().map(number).collect()
            }
            Numbers::Hashed(ids) => {
                let numbers = ids.insert_all(&packed);
                *count = ids.count();
                numbers
            }
        })
    }

    /// The number of each of `rows` rows, or [`ABSENT`] for a key that was never inserted. An unknown
    /// value reads as a null, so a numbering that is searched must have had no null inserted.
    pub fn find(&self, keys: &[Key], rows: usize) -> Vec<u32> {
        let mut packed = vec![0; rows];
        for (Digit { shrink, radix, base, words, bytes }, key) in self.digits.iter().zip(keys) {
            if let Some(shrink) = shrink {
                packed.iter_mut().for_each(|word| *word = digit_of(shrink.find(*word)));
            }
            append(&mut packed, key, *radix, *base, |word| words.find(word), |value| bytes.find(value));
        }
        match &self.numbers {
            Numbers::Dense(numbers) => packed.iter().map(|&word| numbers[word as usize]).collect(),
            Numbers::Hashed(ids) => ids.find_all(&packed),
        }
    }
}

fn digit_of(id: u32) -> u64 {
    u64::from(id.wrapping_add(1))
}

/// Puts one more digit at the end of each row's word.
fn append(
    packed: &mut [u64],
    key: &Key,
    radix: u64,
    base: Option<i64>,
    mut word_id: impl FnMut(u64) -> u32,
    mut bytes_id: impl FnMut(&[u8]) -> u32,
) {
    match (key, base) {
        (Key::Words(values), Some(base)) => each_valid(packed, key, radix, values.values().iter(), |value| {
            let distance = value.wrapping_sub(base) as u64;
            if distance < radix - 1 { distance + 1 } else { 0 }
        }),
        (Key::Words(values), None) => {
            each_valid(packed, key, radix, values.values().iter(), |&value| digit_of(word_id(value as u64)));
        }
        (Key::Bytes(values), _) => {
            each_valid(packed, key, radix, 0..values.len(), |row| digit_of(bytes_id(values.value(row))));
        }
    }
}

fn each_valid<T>(
    packed: &mut [u64],
    key: &Key,
    radix: u64,
    values: impl Iterator<Item = T>,
    mut digit: impl FnMut(T) -> u64,
) {
    let rows = packed.iter_mut().zip(values);
    match key.nulls() {
        None => rows.for_each(|(word, value)| *word = *word * radix + digit(value)),
        Some(nulls) => rows
            .zip(nulls)
            .for_each(|((word, value), valid)| *word = *word * radix + if valid { digit(value) } else { 0 }),
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashMap;
    use std::sync::Arc;

    use arrow_array::{ArrayRef, Int64Array, RecordBatch};
    use taxiway_sdk::{Layout, Part, Range};

    use super::*;
    use crate::ids::mix;
    use crate::keys_of;

    /// Five columns of three values each, `step` apart. Large steps overflow the word, and larger ones a digit.
    fn rows(seed: u64, step: i64) -> (Vec<[i64; 5]>, RecordBatch) {
        let value = |index: u64| ((mix(seed + index) >> 40) as i64 % 3 - 1) * step;
        let rows: Vec<[i64; 5]> = (0..200).map(|row| [0, 1, 2, 3, 4].map(|column| value(row * 5 + column))).collect();
        let column =
            |index: usize| Arc::new(Int64Array::from_iter_values(rows.iter().map(|row| row[index]))) as ArrayRef;
        let batch = RecordBatch::try_from_iter((0..5).map(|index| (index.to_string(), column(index)))).unwrap();
        (rows, batch)
    }

    #[test]
    fn numbers_keys_as_a_map_does_however_wide_they_are() {
        for step in [1, 1000, 1 << 30, i64::MAX] {
            let ((known, batch), (asked, other)) = (rows(0, step), rows(5000, step));
            let ranges = batch.columns().iter().map(|column| Range::of(column)).collect();
            let part = Part { hash: String::new(), shape: String::new(), rows: 200, bytes: 0, memory: 0, ranges };
            let table = Table::new(Layout::new(batch.schema_ref()), vec![part]);
            let columns = ["0", "1", "2", "3", "4"].map(|name| KeyColumn::new(&table.schema, name).unwrap());

            let mut map = HashMap::new();
            let number = |row| {
                let next = map.len() as u32;
                *map.entry(row).or_insert(next)
            };
            let expected: Vec<u32> = known.into_iter().map(number).collect();
            let mut numbering = Numbering::new(&columns, &table, 0);
            assert_eq!(numbering.insert(&keys_of(&batch, &columns).unwrap(), 200).unwrap(), expected);
            let expected: Vec<u32> = asked.iter().map(|row| map.get(row).copied().unwrap_or(ABSENT)).collect();
            assert_eq!(numbering.find(&keys_of(&other, &columns).unwrap(), 200), expected);
        }
    }
}
