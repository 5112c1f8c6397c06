//! Hash tables that number values in the order in which they first appear.

use std::hash::BuildHasher;
use std::ops::Range;

use foldhash::fast::FixedState;
use hashbrown::HashTable;
use taxiway_sdk::widest;

/// The number of a value that is not in a table.
pub const ABSENT: u32 = u32::MAX;

/// Words that are looked up together, one for each bit of a mask.
const BLOCK: usize = 64;

/// Numbers 64-bit words, by open addressing with the word in the slot.
pub struct WordIds {
    slots: Vec<Slot>,
    shift: u32,
    count: u32,
}

#[derive(Clone, Copy)]
#[repr(C, packed(4))]
struct Slot {
    word: u64,
    id: u32,
}

impl WordIds {
    /// A table that takes this many words before it grows.
    pub fn with_capacity(words: usize) -> Self {
        let slots = (2 * words).next_power_of_two().max(4096);
        Self {
            slots: vec![
                Slot {
                    word: 0,
                    id: ABSENT
                };
                slots
            ],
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
        self.slots[self.place(word)].id
    }

    /// The word's number, which is the next free one if the word is new.
    #[inline]
    pub fn insert(&mut self, word: u64) -> u32 {
        let place = self.place(word);
        if self.slots[place].id != ABSENT {
            return self.slots[place].id;
        }
        self.slots[place] = Slot {
            word,
            id: self.count,
        };
        self.count += 1;
        // A small table is kept sparse: there a mispredicted collision costs more than the cache does.
        let fill = if self.slots.len() < 1 << 15 { 4 } else { 2 };
        if self.count() * fill > self.slots.len() {
            self.grow();
        }
        self.count - 1
    }

    /// Like [`find`](Self::find), for many words.
    pub fn find_all(&self, words: &[u64]) -> Vec<u32> {
        let mut ids = vec![0; words.len()];
        for (words, ids) in words.chunks(BLOCK).zip(ids.chunks_mut(BLOCK)) {
            self.glance(words, ids)
                .for_each(|index| ids[index] = self.find(words[index]));
        }
        ids
    }

    /// Like [`insert`](Self::insert), for many words.
    pub fn insert_all(&mut self, words: &[u64]) -> Vec<u32> {
        let mut ids = vec![0; words.len()];
        for (words, ids) in words.chunks(BLOCK).zip(ids.chunks_mut(BLOCK)) {
            self.glance(words, ids)
                .for_each(|index| ids[index] = self.insert(words[index]));
        }
        ids
    }

    /// Tries each word's first slot, and lists the words that were not there. No branch depends on a
    /// slot, so the processor waits for many of them at once.
    fn glance(&self, words: &[u64], ids: &mut [u32]) -> impl Iterator<Item = usize> + use<> {
        let (slots, shift) = (self.slots.as_slice(), self.shift);
        let mut missed = widest(
            #[inline(always)]
            || {
                let (mut places, mut missed) = ([0; BLOCK], 0_u64);
                for (place, &word) in places.iter_mut().zip(words) {
                    *place = (mix(word) >> shift) as usize;
                }
                for ((id, &word), &place) in ids.iter_mut().zip(words).zip(&places) {
                    let slot = slots[place];
                    *id = std::hint::select_unpredictable(slot.word == word, slot.id, ABSENT);
                }
                for (index, &id) in ids.iter().enumerate() {
                    missed |= u64::from(id == ABSENT) << index;
                }
                missed
            },
        );
        std::iter::from_fn(move || {
            let index = (missed != 0).then(|| missed.trailing_zeros() as usize)?;
            missed &= missed - 1;
            Some(index)
        })
    }

    #[inline]
    fn place(&self, word: u64) -> usize {
        let mut place = (mix(word) >> self.shift) as usize;
        loop {
            let slot = self.slots[place];
            if slot.word == word || slot.id == ABSENT {
                return place;
            }
            place = (place + 1) & (self.slots.len() - 1);
        }
    }

    #[cold]
    fn grow(&mut self) {
        let mut larger = Self {
            count: self.count,
            ..Self::with_capacity(self.slots.len())
        };
        for slot in self.slots.iter().filter(|slot| slot.id != ABSENT) {
            let place = larger.place(slot.word);
            larger.slots[place] = *slot;
        }
        *self = larger;
    }
}

/// Spreads every bit of a word over the high bits.
#[inline]
pub(crate) fn mix(word: u64) -> u64 {
    let once = word.wrapping_mul(0x9E37_79B9_7F4A_7C15);
    (once ^ (once >> 32)).wrapping_mul(0xD6E8_FEB8_6659_FD93)
}

pub(crate) fn hash_bytes(bytes: &[u8]) -> u64 {
    FixedState::default().hash_one(bytes)
}

/// The positions at which the numbers in `new` first occur.
pub fn first_positions(numbers: &[u32], new: Range<usize>) -> Vec<u32> {
    let (mut positions, mut next) = (Vec::with_capacity(new.len()), new.start as u32);
    for (first, numbers) in (0..).step_by(BLOCK).zip(numbers.chunks(BLOCK)) {
        if positions.len() == new.len() {
            break;
        }
        if numbers
            .iter()
            .fold(false, |any, &number| any | (number == next))
        {
            for (position, &number) in (first..).zip(numbers) {
                if number == next {
                    positions.push(position);
                    next += 1;
                }
            }
        }
    }
    positions.truncate(new.len());
    positions
}

/// Numbers byte strings. Most keys are codes of a few letters, and those are looked up as words.
pub struct BytesIds {
    short: WordIds,
    /// The number of each of `short`'s words.
    short_ids: Vec<u32>,
    /// The number of each longer string, and its place in `bytes`.
    long: HashTable<(u32, Range<usize>)>,
    bytes: Vec<u8>,
}

impl Default for BytesIds {
    fn default() -> Self {
        Self {
            short: WordIds::with_capacity(0),
            short_ids: Vec::new(),
            long: HashTable::new(),
            bytes: Vec::new(),
        }
    }
}

/// A string of up to seven bytes, behind a one that marks its length.
#[inline]
fn as_word(value: &[u8]) -> Option<u64> {
    (value.len() < 8).then(|| {
        value
            .iter()
            .fold(1, |word, &byte| word << 8 | u64::from(byte))
    })
}

impl BytesIds {
    /// How many distinct strings it holds.
    pub fn count(&self) -> usize {
        self.short_ids.len() + self.long.len()
    }

    /// The string's number, or [`ABSENT`].
    #[inline]
    pub fn find(&self, value: &[u8]) -> u32 {
        match as_word(value) {
            Some(word) => self
                .short_ids
                .get(self.short.find(word) as usize)
                .map_or(ABSENT, |&id| id),
            None => self.find_long(value),
        }
    }

    /// The string's number, which is the next free one if the string is new.
    #[inline]
    pub fn insert(&mut self, value: &[u8]) -> u32 {
        match self.find(value) {
            ABSENT => self.add(value),
            id => id,
        }
    }

    fn find_long(&self, value: &[u8]) -> u32 {
        self.long
            .find(hash_bytes(value), |(_, place)| {
                self.bytes[place.clone()] == *value
            })
            .map_or(ABSENT, |(id, _)| *id)
    }

    fn add(&mut self, value: &[u8]) -> u32 {
        let id = self.count() as u32;
        if let Some(word) = as_word(value) {
            self.short.insert(word);
            self.short_ids.push(id);
        } else {
            let place = self.bytes.len()..self.bytes.len() + value.len();
            self.bytes.extend_from_slice(value);
            self.long
                .insert_unique(hash_bytes(value), (id, place), |(_, place)| {
                    hash_bytes(&self.bytes[place.clone()])
                });
        }
        id
    }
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
