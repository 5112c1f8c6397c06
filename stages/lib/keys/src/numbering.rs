//! Numbering the distinct keys of a table.
//!
//! Each column gives a digit, and a row's digits are packed into one word, column by column over a
//! whole batch. So a key of five columns costs one look-up of one integer.

use arrow_array::Array;
use taxiway_sdk::{Error, Result, Table, grouped, widest};

use crate::ids::{ABSENT, BytesIds, WordIds};
use crate::pages::{PAGE, PagedIds};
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
    expected: usize,
}

/// One column's place in the word. The digit 0 stands for a null, or for a value never inserted.
struct Digit {
    column: usize,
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
    Paged(PagedIds),
    Hashed(WordIds),
}

impl Numbering {
    /// A numbering for rows of `table`, with room for `expected` keys before it grows.
    pub fn new(columns: &[KeyColumn], table: &Table, expected: usize) -> Self {
        let any = table.rows().min(MOST) + 2;
        let span = |(column, key): (usize, &KeyColumn)| {
            let narrow = key
                .word_bounds(table)
                .filter(|(min, max)| max.abs_diff(*min) < MOST);
            (
                column,
                narrow.map(|(min, _)| min),
                narrow.map_or(any, |(min, max)| max.abs_diff(min) + 2),
            )
        };
        let mut spans: Vec<_> = columns.iter().enumerate().map(span).collect();
        // Wide columns are often sparse codes. With those first and the most varied of the rest last, pages fill well.
        spans.sort_by_key(|&(.., radix)| (radix <= PAGE as u64, radix));
        let mut possible = 1_u64;
        let digit = |(column, base, radix): (usize, Option<i64>, u64)| {
            let fits = possible.checked_mul(radix);
            possible = fits.unwrap_or(any * radix);
            Digit {
                column,
                shrink: fits.is_none().then(|| WordIds::with_capacity(0)),
                radix,
                base,
                words: WordIds::with_capacity(0),
                bytes: BytesIds::default(),
            }
        };
        let digits = spans.into_iter().map(digit).collect();
        let numbers = if possible <= DENSE.max(4 * expected as u64)
            || (columns.len() == 1 && possible <= 8 * DENSE)
        {
            Numbers::Dense(vec![ABSENT; possible as usize])
        } else {
            PagedIds::new(possible).map_or_else(
                || Numbers::Hashed(WordIds::with_capacity(expected)),
                Numbers::Paged,
            )
        };
        Self {
            digits,
            numbers,
            count: 0,
            expected,
        }
    }

    /// How many distinct keys have been inserted.
    pub fn count(&self) -> usize {
        self.count
    }

    /// The number of each of `rows` rows. Here a null is a value like any other.
    pub fn insert(&mut self, keys: &[Key], rows: usize) -> Result<Vec<u32>> {
        if (self.count + rows) as u64 > MOST {
            return Err(Error::new(format!(
                "one task cannot hold more than {} distinct keys",
                grouped(MOST)
            )));
        }
        let mut packed = vec![0; rows];
        for Digit {
            column,
            shrink,
            radix,
            base,
            words,
            bytes,
        } in &mut self.digits
        {
            if let Some(shrink) = shrink {
                packed
                    .iter_mut()
                    .for_each(|word| *word = digit_of(shrink.insert(*word)));
            }
            append(
                &mut packed,
                &keys[*column],
                *radix,
                *base,
                |word| words.insert(word),
                |value| bytes.insert(value),
            );
        }
        Ok(self.number(&packed))
    }

    fn number(&mut self, packed: &[u64]) -> Vec<u32> {
        let count = &mut self.count;
        match &mut self.numbers {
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
            Numbers::Paged(pages) => {
                if let Some(numbers) = pages.insert_all(packed) {
                    *count = pages.count();
                    return numbers;
                }
                let mut ids = WordIds::with_capacity(self.expected);
                ids.insert_all(&pages.words());
                self.numbers = Numbers::Hashed(ids);
                self.number(packed)
            }
            Numbers::Hashed(ids) => {
                let numbers = ids.insert_all(packed);
                *count = ids.count();
                numbers
            }
        }
    }

    /// The number of each of `rows` rows, or [`ABSENT`] for a key that was never inserted. An unknown
    /// value reads as a null, so a numbering that is searched must have had no null inserted.
    pub fn find(&self, keys: &[Key], rows: usize) -> Vec<u32> {
        let mut packed = vec![0; rows];
        for Digit {
            column,
            shrink,
            radix,
            base,
            words,
            bytes,
        } in &self.digits
        {
            if let Some(shrink) = shrink {
                packed
                    .iter_mut()
                    .for_each(|word| *word = digit_of(shrink.find(*word)));
            }
            append(
                &mut packed,
                &keys[*column],
                *radix,
                *base,
                |word| words.find(word),
                |value| bytes.find(value),
            );
        }
        match &self.numbers {
            Numbers::Dense(numbers) => packed.iter().map(|&word| numbers[word as usize]).collect(),
            Numbers::Paged(pages) => pages.find_all(&packed),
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
        (Key::Words(values), Some(base)) => widest(
            #[inline(always)]
            || {
                each_valid(packed, key, radix, values.values().iter(), |value| {
                    let distance = value.wrapping_sub(base) as u64;
                    if distance < radix - 1 {
                        distance + 1
                    } else {
                        0
                    }
                })
            },
        ),
        (Key::Words(values), None) => {
            each_valid(packed, key, radix, values.values().iter(), |&value| {
                digit_of(word_id(value as u64))
            });
        }
        (Key::Bytes(values), _) => {
            each_valid(packed, key, radix, 0..values.len(), |row| {
                digit_of(bytes_id(values.value(row)))
            });
        }
    }
}

#[inline(always)]
fn each_valid<T>(
    packed: &mut [u64],
    key: &Key,
    radix: u64,
    values: impl Iterator<Item = T>,
    mut digit: impl FnMut(T) -> u64,
) {
    let rows = packed.iter_mut().zip(values);
    match key.nulls() {
        None => {
            for (word, value) in rows {
                *word = *word * radix + digit(value);
            }
        }
        Some(nulls) => rows.zip(nulls).for_each(|((word, value), valid)| {
            *word = *word * radix + if valid { digit(value) } else { 0 }
        }),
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

    /// Rows of `columns` columns, each of `values` values that lie `step` apart.
    fn rows(
        seed: u64,
        count: u64,
        (columns, values, step): (u64, i64, i64),
    ) -> (Vec<Vec<i64>>, RecordBatch) {
        let value = |index: u64| ((mix(seed + index) >> 40) as i64 % values - 1) * step;
        let row = |row: u64| {
            (0..columns)
                .map(|column| value(row * columns + column))
                .collect()
        };
        let rows: Vec<Vec<i64>> = (0..count).map(row).collect();
        let column = |at: usize| {
            Arc::new(Int64Array::from_iter_values(rows.iter().map(|row| row[at]))) as ArrayRef
        };
        let batch = RecordBatch::try_from_iter(
            (0..columns as usize).map(|at| (at.to_string(), column(at))),
        )
        .unwrap();
        (rows, batch)
    }

    #[test]
    fn numbers_keys_as_a_map_does_however_wide_they_are() {
        // Large steps overflow the word, and larger ones a digit. The last keys fill pages, and then prove scattered.
        let wide = [1, 1000, 1 << 30, i64::MAX].map(|step| (200, (5, 3, step)));
        for (count, shape) in wide
            .into_iter()
            .chain([(200, (2, 20, 300)), (30_000, (2, 300, 30))])
        {
            let ((known, batch), (asked, other)) =
                (rows(0, count, shape), rows(1 << 20, count, shape));
            let ranges = batch
                .columns()
                .iter()
                .map(|column| Range::of(column))
                .collect();
            let part = Part {
                hash: String::new(),
                shape: String::new(),
                rows: count,
                bytes: 0,
                memory: 0,
                ranges,
            };
            let table = Table::new(Layout::new(batch.schema_ref()), vec![part]);
            let columns: Vec<_> = (0..shape.0)
                .map(|at| KeyColumn::new(&table.schema, &at.to_string()).unwrap())
                .collect();

            let mut map = HashMap::new();
            let number = |row| {
                let next = map.len() as u32;
                *map.entry(row).or_insert(next)
            };
            let expected: Vec<u32> = known.into_iter().map(number).collect();
            let mut numbering = Numbering::new(&columns, &table, 0);
            assert_eq!(matches!(numbering.numbers, Numbers::Paged(_)), shape.0 == 2);
            assert_eq!(
                numbering
                    .insert(&keys_of(&batch, &columns).unwrap(), count as usize)
                    .unwrap(),
                expected
            );
            assert_eq!(
                matches!(numbering.numbers, Numbers::Paged(_)),
                shape.1 == 20
            );
            assert_eq!(numbering.count(), map.len());
            let expected: Vec<u32> = asked
                .iter()
                .map(|row| map.get(row).copied().unwrap_or(ABSENT))
                .collect();
            assert_eq!(
                numbering.find(&keys_of(&other, &columns).unwrap(), count as usize),
                expected
            );
        }
    }
}
