//! Finding a number's entry in a dictionary, once for every value that is exported.
//!
//! A hash table has the entries. Before it stands an array that remembers, for each hash, the entry
//! that had it last. That answers nearly all values with two loads and one comparison.

use arrow_array::ArrowPrimitiveType;
use taxiway_keys::WordIds;
use taxiway_sdk::prelude::*;

/// The array takes 32 KiB. A thousand values then seldom share a slot.
const SLOT_BITS: u32 = 14;
/// 2^64 divided by the golden ratio, the multiplier of Fibonacci hashing.
const HASH_MULTIPLIER: u64 = 0x9E37_79B9_7F4A_7C15;

pub struct NumberIndex {
    entries: WordIds,
    /// The value of each entry.
    words: Vec<u64>,
    /// A guess at the entry of each hash. It is only a guess, so its high bits may be cut off.
    guesses: Box<[u16; 1 << SLOT_BITS]>,
}

impl Default for NumberIndex {
    fn default() -> Self {
        Self {
            entries: WordIds::with_capacity(0),
            words: Vec::new(),
            guesses: Box::new([0; 1 << SLOT_BITS]),
        }
    }
}

impl NumberIndex {
    pub fn count(&self) -> usize {
        self.words.len()
    }

    /// The entry of each value, which is the next free one if the value is new.
    pub fn insert_all<T: ArrowPrimitiveType>(
        &mut self,
        array: &ArrayRef,
        to_word: impl Fn(T::Native) -> u64,
    ) -> Vec<u32> {
        let values = array.as_primitive::<T>().values();
        let entry_of = |&value: &T::Native| {
            let word = to_word(value);
            // Round floats differ only in their high bits, which a product alone would not spread.
            let hash = (word ^ word >> 32).wrapping_mul(HASH_MULTIPLIER);
            let slot = (hash >> (64 - SLOT_BITS)) as usize;
            let guess = self.guesses[slot];
            match self.words.get(usize::from(guess)) == Some(&word) {
                true => u32::from(guess),
                false => self.insert(word, slot),
            }
        };
        values.iter().map(entry_of).collect()
    }

    #[cold]
    fn insert(&mut self, word: u64, slot: usize) -> u32 {
        let entry = self.entries.insert(word);
        if entry as usize == self.words.len() {
            self.words.push(word);
        }
        self.guesses[slot] = entry as u16;
        entry
    }
}
