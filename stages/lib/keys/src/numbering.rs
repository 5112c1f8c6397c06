//! Numbering the distinct keys of a table.
//!
//! Each column gives a digit, and a row's digits are packed into one word, column by column over a
//! whole batch. So a key of five columns costs one look-up of one integer.

use arrow_array::Array;
use taxiway_sdk::{Error, Result, Table, grouped, widest};

use crate::ids::{ABSENT, BytesIds, WordIds};
use crate::key::{Key, KeyColumn};
use crate::pages::{PAGE_WORDS, PagedIds};

/// Up to this many possible words, an array indexed by the word (1 MiB) beats a hash table.
const DENSE_WORDS: u64 = 1 << 18;
/// Numbers fit 32 bits, and so do digits, which have a value for the null besides.
const MAX_KEYS: u64 = ABSENT as u64 - 2;

/// Gives each distinct combination of keys a number, counting from 0 in order of first appearance.
pub struct Numbering {
    /// From the most significant to the least.
    digits: Vec<Digit>,
    numbers: NumbersByWord,
    count: usize,
    expected: usize,
}

/// One column's share of the word.
struct Digit {
    range: DigitRange,
    /// Renumbers the word so far, where this digit would not fit beside it.
    prefix_ids: Option<WordIds>,
    /// Where the range has no `base`, a value's digit comes from its number in one of these.
    word_ids: WordIds,
    bytes_ids: BytesIds,
}

/// The digits that a column can have. The digit 0 stands for a null, or for a value never inserted.
#[derive(Clone, Copy)]
struct DigitRange {
    /// The column's position among the keys.
    column: usize,
    /// The least value, if the column is narrow enough for a digit to be the distance from it.
    base: Option<i64>,
    /// Every digit is below this.
    radix: u64,
}

/// The number of each packed word.
enum NumbersByWord {
    Dense(Vec<u32>),
    Paged(PagedIds),
    Hashed(WordIds),
}

impl Numbering {
    /// A numbering for rows of `table`, with room for `expected` keys before it grows.
    pub fn new(columns: &[KeyColumn], table: &Table, expected: usize) -> Self {
        // Whatever its values, a column has no more distinct ones than the table has rows.
        let radix_of_ids = table.rows().min(MAX_KEYS) + 2;
        let mut ranges = Vec::new();
        for (column, key) in columns.iter().enumerate() {
            let (base, radix) = match key.word_bounds(table) {
                Some((min, max)) if max.abs_diff(min) < MAX_KEYS => {
                    (Some(min), max.abs_diff(min) + 2)
                }
                _ => (None, radix_of_ids),
            };
            ranges.push(DigitRange {
                column,
                base,
                radix,
            });
        }
        Self::of_ranges(ranges, radix_of_ids, expected)
    }

    /// A numbering for words within these bounds, one pair for each column.
    pub(crate) fn within(bounds: &[(i64, i64)], expected: usize) -> Self {
        let mut ranges = Vec::new();
        for (column, &(min, max)) in bounds.iter().enumerate() {
            ranges.push(DigitRange {
                column,
                base: Some(min),
                radix: max.abs_diff(min) + 2,
            });
        }
        Self::of_ranges(ranges, MAX_KEYS + 2, expected)
    }

    fn of_ranges(mut ranges: Vec<DigitRange>, radix_of_ids: u64, expected: usize) -> Self {
        // Wide columns are often sparse codes. With those first and the most varied of the rest
        // last, pages fill well.
        ranges.sort_by_key(|range| (range.radix <= PAGE_WORDS as u64, range.radix));

        let mut digits = Vec::new();
        let mut possible_words = 1_u64;
        for range in ranges {
            let product = possible_words.checked_mul(range.radix);
            possible_words = product.unwrap_or(radix_of_ids * range.radix);
            digits.push(Digit {
                range,
                prefix_ids: product.is_none().then(|| WordIds::with_capacity(0)),
                word_ids: WordIds::with_capacity(0),
                bytes_ids: BytesIds::default(),
            });
        }

        Self {
            numbers: NumbersByWord::new(possible_words, digits.len(), expected),
            digits,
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
        if (self.count + rows) as u64 > MAX_KEYS {
            let limit = grouped(MAX_KEYS);
            let message = format!("one task cannot hold more than {limit} distinct keys");
            return Err(Error::new(message));
        }

        let mut packed = vec![0; rows];
        for digit in &mut self.digits {
            if let Some(prefix_ids) = &mut digit.prefix_ids {
                for word in &mut packed {
                    *word = digit_of(prefix_ids.insert(*word));
                }
            }
            let word_id = |word| digit.word_ids.insert(word);
            let bytes_id = |value: &[u8]| digit.bytes_ids.insert(value);
            append_column(&mut packed, keys, digit.range, word_id, bytes_id);
        }
        Ok(self.insert_words(&packed))
    }

    fn insert_words(&mut self, packed: &[u64]) -> Vec<u32> {
        let count = &mut self.count;
        match &mut self.numbers {
            NumbersByWord::Dense(numbers) => {
                let number_of = |&word: &u64| {
                    let number = &mut numbers[word as usize];
                    if *number == ABSENT {
                        *number = *count as u32;
                        *count += 1;
                    }
                    *number
                };
                packed.iter().map(number_of).collect()
            }
            NumbersByWord::Paged(pages) => {
                if let Some(numbers) = pages.insert_all(packed) {
                    *count = pages.count();
                    return numbers;
                }

                // They are too scattered for pages. Inserted in order, they keep their numbers.
                let mut ids = WordIds::with_capacity(self.expected);
                ids.insert_all(&pages.words());
                self.numbers = NumbersByWord::Hashed(ids);
                self.insert_words(packed)
            }
            NumbersByWord::Hashed(ids) => {
                let numbers = ids.insert_all(packed);
                *count = ids.count();
                numbers
            }
        }
    }

    /// The number of each of `rows` rows, or [`ABSENT`] for a key that was never inserted. An
    /// unknown value reads as a null, so a numbering that is searched must have had no null
    /// inserted.
    pub fn find(&self, keys: &[Key], rows: usize) -> Vec<u32> {
        let mut packed = vec![0; rows];
        for digit in &self.digits {
            if let Some(prefix_ids) = &digit.prefix_ids {
                for word in &mut packed {
                    *word = digit_of(prefix_ids.find(*word));
                }
            }
            let word_id = |word| digit.word_ids.find(word);
            let bytes_id = |value: &[u8]| digit.bytes_ids.find(value);
            append_column(&mut packed, keys, digit.range, word_id, bytes_id);
        }

        match &self.numbers {
            NumbersByWord::Dense(numbers) => {
                packed.iter().map(|&word| numbers[word as usize]).collect()
            }
            NumbersByWord::Paged(pages) => pages.find_all(&packed),
            NumbersByWord::Hashed(ids) => ids.find_all(&packed),
        }
    }
}

impl NumbersByWord {
    /// The quickest form that does not take too much memory for words below `possible_words`.
    fn new(possible_words: u64, columns: usize, expected: usize) -> Self {
        let is_small = possible_words <= DENSE_WORDS;
        let is_well_filled = possible_words <= 4 * expected as u64;
        let is_one_narrow_column = columns == 1 && possible_words <= 8 * DENSE_WORDS;
        if is_small || is_well_filled || is_one_narrow_column {
            return Self::Dense(vec![ABSENT; possible_words as usize]);
        }
        match PagedIds::new(possible_words) {
            Some(pages) => Self::Paged(pages),
            None => Self::Hashed(WordIds::with_capacity(expected)),
        }
    }
}

/// Numbers count from 0 and digits from 1. [`ABSENT`] wraps round to the digit 0.
fn digit_of(id: u32) -> u64 {
    u64::from(id.wrapping_add(1))
}

/// Puts one more column's digit at the end of each row's word.
fn append_column(
    packed: &mut [u64],
    keys: &[Key],
    range: DigitRange,
    mut word_id: impl FnMut(u64) -> u32,
    mut bytes_id: impl FnMut(&[u8]) -> u32,
) {
    let key = &keys[range.column];
    let radix = range.radix;
    match (key, range.base) {
        (Key::Words(words), Some(base)) => {
            // A value below the base wraps round, so one comparison finds all outside the range.
            let digit = |value: &i64| {
                let distance = value.wrapping_sub(base) as u64;
                if distance < radix - 1 {
                    distance + 1
                } else {
                    0
                }
            };
            widest(
                #[inline(always)]
                || append_digits(packed, key, radix, words.values().iter(), digit),
            );
        }
        (Key::Words(words), None) => {
            let digit = |&value: &i64| digit_of(word_id(value as u64));
            append_digits(packed, key, radix, words.values().iter(), digit);
        }
        (Key::Bytes(strings), _) => {
            let digit = |row| digit_of(bytes_id(strings.value(row)));
            append_digits(packed, key, radix, 0..strings.len(), digit);
        }
    }
}

/// Appends `digit` of each value, and 0 for each null.
#[inline(always)]
fn append_digits<T>(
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
        Some(nulls) => {
            for ((word, value), is_valid) in rows.zip(nulls) {
                let last = if is_valid { digit(value) } else { 0 };
                *word = *word * radix + last;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashMap;
    use std::sync::Arc;

    use arrow_array::{ArrayRef, Int64Array, RecordBatch};
    use taxiway_sdk::{Layout, Part, Range};

    use super::*;
    use crate::hash::hash_word;
    use crate::key::keys_of;

    /// Random rows, in which each column has `values` values that lie `step` apart.
    struct Sample {
        rows: usize,
        columns: usize,
        values: i64,
        step: i64,
    }

    impl Sample {
        fn draw(&self, seed: usize) -> Vec<Vec<i64>> {
            let value = |index: usize| {
                let random = (hash_word((seed + index) as u64) >> 40) as i64;
                (random % self.values - 1) * self.step
            };
            let values: Vec<i64> = (0..self.rows * self.columns).map(value).collect();
            values.chunks(self.columns).map(<[i64]>::to_vec).collect()
        }
    }

    fn batch_of(rows: &[Vec<i64>]) -> RecordBatch {
        let column = |position: usize| {
            let values = Int64Array::from_iter_values(rows.iter().map(|row| row[position]));
            (position.to_string(), Arc::new(values) as ArrayRef)
        };
        RecordBatch::try_from_iter((0..rows[0].len()).map(column)).unwrap()
    }

    fn table_of(batch: &RecordBatch) -> Table {
        let ranges = batch.columns().iter().map(|column| Range::of(column));
        let part = Part {
            hash: String::new(),
            shape: String::new(),
            rows: batch.num_rows() as u64,
            bytes: 0,
            memory: 0,
            ranges: ranges.collect(),
        };
        Table::new(Layout::new(batch.schema_ref()), vec![part])
    }

    /// Inserts one draw and looks up another, as a map does. Returns whether the numbers were in
    /// pages before the insertion, and after it.
    fn compare_with_map(sample: &Sample) -> (bool, bool) {
        let inserted = sample.draw(0);
        let asked = sample.draw(1 << 20);

        let mut map = HashMap::new();
        let mut expected_numbers = Vec::new();
        for row in &inserted {
            let next = map.len() as u32;
            expected_numbers.push(*map.entry(row).or_insert(next));
        }
        let look_up = |row| map.get(row).copied().unwrap_or(ABSENT);
        let expected_found: Vec<u32> = asked.iter().map(look_up).collect();

        let batch = batch_of(&inserted);
        let table = table_of(&batch);
        let columns: Vec<KeyColumn> = (0..sample.columns)
            .map(|position| KeyColumn::new(&table.schema, &position.to_string()).unwrap())
            .collect();
        let mut numbering = Numbering::new(&columns, &table, 0);
        let paged_before = matches!(numbering.numbers, NumbersByWord::Paged(_));

        let keys = keys_of(&batch, &columns).unwrap();
        let numbers = numbering.insert(&keys, sample.rows).unwrap();
        assert_eq!(numbers, expected_numbers);
        assert_eq!(numbering.count(), map.len());

        let keys = keys_of(&batch_of(&asked), &columns).unwrap();
        assert_eq!(numbering.find(&keys, sample.rows), expected_found);

        let paged_after = matches!(numbering.numbers, NumbersByWord::Paged(_));
        (paged_before, paged_after)
    }

    #[test]
    fn numbers_keys_as_a_map_does_however_wide_they_are() {
        // Large steps overflow the word, and larger ones a digit.
        for step in [1, 1000, 1 << 30, i64::MAX] {
            let sample = Sample {
                rows: 200,
                columns: 5,
                values: 3,
                step,
            };
            assert_eq!(compare_with_map(&sample), (false, false));
        }
    }

    #[test]
    fn a_few_keys_of_a_wide_range_stay_in_pages() {
        let sample = Sample {
            rows: 200,
            columns: 2,
            values: 20,
            step: 300,
        };
        assert_eq!(compare_with_map(&sample), (true, true));
    }

    #[test]
    fn scattered_keys_keep_their_numbers_when_they_leave_the_pages() {
        let sample = Sample {
            rows: 30_000,
            columns: 2,
            values: 300,
            step: 30,
        };
        assert_eq!(compare_with_map(&sample), (true, false));
    }
}
