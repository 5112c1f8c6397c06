//! Hash tables that number values in the order in which they first appear.

use std::ops::{Range, RangeInclusive};

use foldhash::fast::FixedState;
use hashbrown::{HashMap, HashTable};

use crate::hash::hash_bytes;

/// The number of a value that is not in a table.
pub const ABSENT: u32 = u32::MAX;

/// The numbers that [`first_positions`] tests at once.
const BLOCK: usize = 64;
/// Up to this many words, a table guesses a word's number before it searches.
const FEW_WORDS: usize = 1 << 14;
/// The guesses take from 32 to 128 KiB, and within that have this many slots for each word.
const GUESS_SLOTS: RangeInclusive<usize> = 1 << 14..=1 << 16;
const SLOTS_PER_WORD: usize = 16;
/// In a slot that no word has.
const NO_GUESS: u16 = u16::MAX;
/// Up to this many long strings, a table guesses their numbers too.
const FEW_STRINGS: usize = 1 << 8;
/// Those guesses take 48 KiB.
const STRING_GUESS_BITS: u32 = 10;
/// 2^64 divided by the golden ratio, the multiplier of Fibonacci hashing.
const GOLDEN_RATIO: u64 = 0x9E37_79B9_7F4A_7C15;

/// Numbers 64-bit words.
///
/// Most columns have few distinct values. So before the hash table stands an array that holds, for
/// each hash, the number of the first word that had it. That answers with two loads and one
/// comparison, in half the time of a search.
pub struct WordIds {
    ids: HashMap<u64, u32, FixedState>,
    /// Its length is a power of two.
    guesses: Vec<u16>,
    /// The word of each number. It is emptied once they are more than [`FEW_WORDS`].
    few_words: Vec<u64>,
}

impl Default for WordIds {
    fn default() -> Self {
        Self::with_capacity(0)
    }
}

#[inline]
fn guess_slot(word: u64, slots: usize) -> usize {
    // Round floats differ only in their high bits, which a product alone would not spread.
    let hash = (word ^ word >> 32).wrapping_mul(GOLDEN_RATIO);
    (hash >> (64 - GUESS_SLOTS.end().ilog2())) as usize & (slots - 1)
}

impl WordIds {
    /// A table that takes this many words before it grows.
    pub fn with_capacity(words: usize) -> Self {
        Self {
            ids: HashMap::with_capacity_and_hasher(words, FixedState::default()),
            guesses: vec![NO_GUESS; *GUESS_SLOTS.start()],
            few_words: Vec::new(),
        }
    }

    /// How many distinct words it holds.
    pub fn count(&self) -> usize {
        self.ids.len()
    }

    /// The word's number, or [`ABSENT`].
    #[inline]
    pub fn find(&self, word: u64) -> u32 {
        if !self.few_words.is_empty() {
            let guess = self.guesses[guess_slot(word, self.guesses.len())];
            if self.few_words.get(usize::from(guess)) == Some(&word) {
                return u32::from(guess);
            }
        }
        self.ids.get(&word).copied().unwrap_or(ABSENT)
    }

    /// The word's number, which is the next free one if the word is new.
    #[inline]
    pub fn insert(&mut self, word: u64) -> u32 {
        match self.find(word) {
            ABSENT => self.insert_new(word),
            id => id,
        }
    }

    /// Like [`find`](Self::find), for many words.
    pub fn find_all(&self, words: &[u64]) -> Vec<u32> {
        words.iter().map(|&word| self.find(word)).collect()
    }

    /// Like [`insert`](Self::insert), for many words.
    pub fn insert_all(&mut self, words: &[u64]) -> Vec<u32> {
        let mut ids = Vec::new();
        self.insert_each(words, |word| word, &mut ids);
        ids
    }

    /// Like [`insert`](Self::insert) for each value's word, with the numbers appended to `ids`.
    #[inline]
    pub fn insert_each<T: Copy>(
        &mut self,
        values: &[T],
        to_word: impl Fn(T) -> u64,
        ids: &mut Vec<u32>,
    ) {
        let start = ids.len();
        ids.resize(start + values.len(), ABSENT);
        let ids = &mut ids[start..];

        let mut row = 0;
        while row < values.len() {
            if !self.few_words.is_empty() {
                row += self.guess_run(&values[row..], &to_word, &mut ids[row..]);
            }
            if let Some(&value) = values.get(row) {
                ids[row] = self.insert(to_word(value));
                row += 1;
            }
        }
    }

    /// Fills in numbers up to the first wrong guess, and says how many. No call stands in this loop,
    /// so the table's addresses stay in registers.
    #[inline]
    fn guess_run<T: Copy>(
        &self,
        values: &[T],
        to_word: impl Fn(T) -> u64,
        ids: &mut [u32],
    ) -> usize {
        let (guesses, words) = (&self.guesses[..], &self.few_words[..]);
        for (row, (id, &value)) in ids.iter_mut().zip(values).enumerate() {
            let word = to_word(value);
            let guess = guesses[guess_slot(word, guesses.len())];
            if words.get(usize::from(guess)) != Some(&word) {
                return row;
            }
            *id = u32::from(guess);
        }
        values.len()
    }

    /// Most words have been seen before, so this stays out of the callers' loops.
    #[inline(never)]
    fn insert_new(&mut self, word: u64) -> u32 {
        let id = self.count();
        self.ids.insert(word, id as u32);
        if id >= FEW_WORDS {
            self.few_words = Vec::new();
            return id as u32;
        }

        self.few_words.push(word);
        let mut unplaced = id..=id;
        let slots = self.guesses.len();
        if id * SLOTS_PER_WORD >= slots && slots < *GUESS_SLOTS.end() {
            self.guesses = vec![NO_GUESS; 2 * slots];
            unplaced = 0..=id;
        }
        for id in unplaced {
            let slot = guess_slot(self.few_words[id], self.guesses.len());
            self.guesses[slot] = self.guesses[slot].min(id as u16);
        }
        id as u32
    }
}

/// The positions at which the numbers in `new` first occur. They must do so in ascending order, as
/// numbers from these tables do.
pub fn first_positions(numbers: &[u32], new: Range<usize>) -> Vec<u32> {
    let mut positions = Vec::with_capacity(new.len());
    let mut next = new.start as u32;
    for (start, block) in (0..).step_by(BLOCK).zip(numbers.chunks(BLOCK)) {
        if positions.len() == new.len() {
            break;
        }
        // Most blocks have no new number. This test has no early exit, so that it is vectorised.
        let has_next = block.iter().fold(false, |any, &id| any | (id == next));
        if !has_next {
            continue;
        }
        for (position, &number) in (start..).zip(block) {
            if number == next {
                positions.push(position);
                next += 1;
            }
        }
    }
    positions.truncate(new.len());
    positions
}

/// Numbers byte strings. Most keys are codes of a few letters, and those are looked up as words.
pub struct BytesIds {
    short: WordIds,
    /// For each number in `short`, the string's number among all strings.
    short_ids: Vec<u32>,
    long: HashTable<LongString>,
    /// The long strings, end to end.
    long_bytes: Vec<u8>,
    /// While the long strings are few, one of them and its number for each slot, as in [`WordIds`].
    guesses: Vec<(FourWords, u32)>,
}

struct LongString {
    id: u32,
    /// Where it is in `long_bytes`.
    span: Range<usize>,
}

impl Default for BytesIds {
    fn default() -> Self {
        Self {
            short: WordIds::with_capacity(0),
            short_ids: Vec::new(),
            long: HashTable::new(),
            long_bytes: Vec::new(),
            guesses: Vec::new(),
        }
    }
}

impl BytesIds {
    /// How many distinct strings it holds.
    pub fn count(&self) -> usize {
        self.short_ids.len() + self.long.len()
    }

    /// The string's number, or [`ABSENT`].
    #[inline]
    pub fn find(&self, value: &[u8]) -> u32 {
        let Some(word) = as_word(value) else {
            return self.find_long(value);
        };
        // ABSENT lies beyond the end of the list.
        let short_id = self.short.find(word) as usize;
        self.short_ids.get(short_id).copied().unwrap_or(ABSENT)
    }

    /// The string's number, which is the next free one if the string is new.
    #[inline]
    pub fn insert(&mut self, value: &[u8]) -> u32 {
        match self.find(value) {
            ABSENT => self.insert_new(value),
            id => id,
        }
    }

    /// It stays out of [`find`](Self::find), so that that is small enough to be inlined.
    #[inline(never)]
    fn find_long(&self, value: &[u8]) -> u32 {
        if !self.guesses.is_empty()
            && let Some(words) = FourWords::of(value)
            && let Some((guess, id)) = self.guesses.get(words.slot())
            && *guess == words
        {
            return *id;
        }
        self.search_long(value)
    }

    fn search_long(&self, value: &[u8]) -> u32 {
        let is_equal = |string: &LongString| self.long_bytes[string.span.clone()] == *value;
        let found = self.long.find(hash_bytes(value), is_equal);
        found.map_or(ABSENT, |string| string.id)
    }

    /// Has a new long string be the guess for its slot, unless an earlier one is.
    fn add_guess(&mut self, value: &[u8], id: u32) {
        if self.long.len() > FEW_STRINGS {
            self.guesses = Vec::new();
        } else if let Some(words) = FourWords::of(value) {
            (self.guesses).resize(1 << STRING_GUESS_BITS, (FourWords::default(), ABSENT));
            let guess = &mut self.guesses[words.slot()];
            if guess.1 == ABSENT {
                *guess = (words, id);
            }
        }
    }

    fn insert_new(&mut self, value: &[u8]) -> u32 {
        let id = self.count() as u32;
        if let Some(word) = as_word(value) {
            self.short.insert(word);
            self.short_ids.push(id);
            return id;
        }

        let start = self.long_bytes.len();
        self.long_bytes.extend_from_slice(value);
        let span = start..self.long_bytes.len();
        let rehash = |string: &LongString| hash_bytes(&self.long_bytes[string.span.clone()]);
        self.long
            .insert_unique(hash_bytes(value), LongString { id, span }, rehash);
        self.add_guess(value, id);
        id
    }
}

/// A string of up to seven bytes, below its length. Loads that overlap cover it without a loop.
#[inline]
fn as_word(value: &[u8]) -> Option<u64> {
    let length = value.len();
    let byte = |at: usize| u64::from(value[at]) << (8 * at);
    let four = |at: usize| Some(u64::from(u32::from_le_bytes(*value[at..].first_chunk()?)));
    let bytes = match length {
        0 => 0,
        1..=3 => byte(0) | byte(length / 2) | byte(length - 1),
        4..=7 => four(0)? | four(length - 4)? << (8 * (length - 4)),
        _ => return None,
    };
    Some(bytes | (length as u64) << 56)
}

/// A string of 8 to 32 bytes, as most names are, in words that may overlap. Hashing and comparing
/// bytes branches on their length, which no processor can predict in a column of names.
#[derive(Clone, Copy, Default)]
struct FourWords {
    words: [u64; 4],
    length: usize,
}

impl FourWords {
    #[inline]
    fn of(value: &[u8]) -> Option<Self> {
        let length = value.len();
        if !(8..=32).contains(&length) {
            return None;
        }
        let word = |at: usize| {
            Some(u64::from_le_bytes(
                *value[at.min(length - 8)..].first_chunk()?,
            ))
        };
        let words = [word(0)?, word(8)?, word(16)?, word(24)?];
        Some(Self { words, length })
    }

    #[inline]
    fn slot(self) -> usize {
        let [first, second, _, last] = self.words;
        let mixed = first ^ second.rotate_left(21) ^ last.rotate_left(42);
        (mixed.wrapping_mul(GOLDEN_RATIO) >> (64 - STRING_GUESS_BITS)) as usize
    }
}

impl PartialEq for FourWords {
    /// It has no early exit, and so no branch.
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        let pairs = self.words.iter().zip(other.words);
        let differences = pairs.fold(0, |all, (one, other)| all | one ^ other);
        (differences == 0) & (self.length == other.length)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn words_keep_their_numbers_while_they_are_few_and_after() {
        let words: Vec<u64> = (0..2 * FEW_WORDS).map(|n| (n as f64).to_bits()).collect();
        let mut ids = WordIds::default();
        for count in [1, 1000, 3000, FEW_WORDS, FEW_WORDS + 1, words.len() - 1] {
            let expected: Vec<u32> = (0..count as u32).collect();
            assert_eq!(ids.insert_all(&words[..count]), expected);
            assert_eq!(ids.find_all(&words[..count]), expected);
            assert_eq!(ids.find(words[count]), ABSENT);
        }
    }

    #[test]
    fn every_byte_and_the_length_tell_strings_apart() {
        let mut values = Vec::new();
        for length in 0..40 {
            values.push(vec![0; length]);
            for position in 0..length {
                let mut value = vec![0; length];
                value[position] = 0x81;
                values.push(value);
            }
        }
        let mut ids = BytesIds::default();
        for (id, value) in (0..).zip(&values) {
            assert_eq!((ids.insert(value), ids.find(value)), (id, id));
        }
        for (id, value) in (0..).zip(&values) {
            assert_eq!(ids.find(value), id);
        }
    }

    #[test]
    fn short_and_long_strings_share_one_numbering() {
        let values: [&[u8]; 7] = [
            b"",
            b"\0",
            b"\0\0",
            b"1234567",
            b"12345678",
            b"\x011234567",
            b"a",
        ];
        let mut ids = BytesIds::default();
        for (id, value) in (0..).zip(values) {
            assert_eq!((ids.find(value), ids.insert(value)), (ABSENT, id));
        }
        assert_eq!(values.map(|value| ids.insert(value)), [0, 1, 2, 3, 4, 5, 6]);
    }
}
