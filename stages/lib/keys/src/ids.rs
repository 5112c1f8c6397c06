//! Hash tables that number values in the order in which they first appear.

use std::hint::select_unpredictable;
use std::ops::Range;

use hashbrown::HashTable;
use taxiway_sdk::widest;

use crate::hash::{hash_bytes, hash_word};

/// The number of a value that is not in a table.
pub const ABSENT: u32 = u32::MAX;

/// Words that are looked up together, one for each bit of a mask.
const BLOCK: usize = 64;
const MIN_SLOTS: usize = 4096;
/// A table of fewer slots is kept a quarter full, and a larger one half full: in a small table a
/// mispredicted collision costs more than the cache does.
const SMALL_TABLE_SLOTS: usize = 1 << 15;

/// Numbers 64-bit words, by linear probing with the word in the slot.
pub struct WordIds {
    /// A power of two of them.
    slots: Vec<Slot>,
    /// A hash shifted right by this much is a position in `slots`.
    shift: u32,
    count: u32,
}

/// Packed to take 12 bytes and not 16.
#[derive(Clone, Copy)]
#[repr(C, packed(4))]
struct Slot {
    word: u64,
    id: u32,
}

const EMPTY_SLOT: Slot = Slot {
    word: 0,
    id: ABSENT,
};

impl WordIds {
    /// A table that takes this many words before it grows.
    pub fn with_capacity(words: usize) -> Self {
        let slots = (2 * words).next_power_of_two().max(MIN_SLOTS);
        Self {
            slots: vec![EMPTY_SLOT; slots],
            shift: 64 - slots.ilog2(),
            count: 0,
        }
    }

    /// How many distinct words it holds.
    pub fn count(&self) -> usize {
        self.count as usize
    }

    /// The word's number, or [`ABSENT`].
    #[inline]
    pub fn find(&self, word: u64) -> u32 {
        self.slots[self.position_of(word)].id
    }

    /// The word's number, which is the next free one if the word is new.
    #[inline]
    pub fn insert(&mut self, word: u64) -> u32 {
        let position = self.position_of(word);
        if self.slots[position].id != ABSENT {
            return self.slots[position].id;
        }

        let id = self.count;
        self.slots[position] = Slot { word, id };
        self.count += 1;

        let is_small = self.slots.len() < SMALL_TABLE_SLOTS;
        let slots_per_word = if is_small { 4 } else { 2 };
        if self.count() * slots_per_word > self.slots.len() {
            self.grow();
        }
        id
    }

    /// Like [`find`](Self::find), for many words.
    pub fn find_all(&self, words: &[u64]) -> Vec<u32> {
        let mut ids = vec![0; words.len()];
        for (words, ids) in words.chunks(BLOCK).zip(ids.chunks_mut(BLOCK)) {
            let missed = self.try_first_slots(words, ids);
            for index in set_bits(missed) {
                ids[index] = self.find(words[index]);
            }
        }
        ids
    }

    /// Like [`insert`](Self::insert), for many words.
    pub fn insert_all(&mut self, words: &[u64]) -> Vec<u32> {
        let mut ids = vec![0; words.len()];
        for (words, ids) in words.chunks(BLOCK).zip(ids.chunks_mut(BLOCK)) {
            let missed = self.try_first_slots(words, ids);
            for index in set_bits(missed) {
                ids[index] = self.insert(words[index]);
            }
        }
        ids
    }

    /// Looks for each word of a block in its first slot, and returns a mask of those that were not
    /// there. No branch depends on a slot, so the processor waits for many of them at once.
    fn try_first_slots(&self, words: &[u64], ids: &mut [u32]) -> u64 {
        let slots = self.slots.as_slice();
        let shift = self.shift;
        widest(
            #[inline(always)]
            || {
                let mut positions = [0; BLOCK];
                for (position, &word) in positions.iter_mut().zip(words) {
                    *position = (hash_word(word) >> shift) as usize;
                }

                for ((id, &word), &position) in ids.iter_mut().zip(words).zip(&positions) {
                    let slot = slots[position];
                    *id = select_unpredictable(slot.word == word, slot.id, ABSENT);
                }

                let mut missed = 0_u64;
                for (index, &id) in ids.iter().enumerate() {
                    missed |= u64::from(id == ABSENT) << index;
                }
                missed
            },
        )
    }

    /// The slot that holds the word, or else the empty one that would.
    #[inline]
    fn position_of(&self, word: u64) -> usize {
        let mut position = (hash_word(word) >> self.shift) as usize;
        loop {
            let slot = self.slots[position];
            if slot.word == word || slot.id == ABSENT {
                return position;
            }
            position = (position + 1) & (self.slots.len() - 1);
        }
    }

    #[cold]
    fn grow(&mut self) {
        let mut larger = Self::with_capacity(self.slots.len());
        larger.count = self.count;
        for slot in self.slots.iter().filter(|slot| slot.id != ABSENT) {
            let position = larger.position_of(slot.word);
            larger.slots[position] = *slot;
        }
        *self = larger;
    }
}

/// The positions of a mask's ones, lowest first.
fn set_bits(mut mask: u64) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        if mask == 0 {
            return None;
        }
        let lowest = mask.trailing_zeros() as usize;
        mask &= mask - 1;
        Some(lowest)
    })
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

    fn find_long(&self, value: &[u8]) -> u32 {
        let is_equal = |string: &LongString| self.long_bytes[string.span.clone()] == *value;
        let found = self.long.find(hash_bytes(value), is_equal);
        found.map_or(ABSENT, |string| string.id)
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
        id
    }
}

/// A string of up to seven bytes, behind a one that marks its length.
#[inline]
fn as_word(value: &[u8]) -> Option<u64> {
    if value.len() >= 8 {
        return None;
    }
    let mut word = 1;
    for &byte in value {
        word = word << 8 | u64::from(byte);
    }
    Some(word)
}

#[cfg(test)]
mod tests {
    use super::*;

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
