//! Hash tables that number values in the order in which they first appear.

use std::hash::BuildHasher;

use foldhash::fast::FixedState;
use hashbrown::HashTable;

/// The number of a value that is not in a table.
pub const ABSENT: u32 = u32::MAX;

/// Numbers 64-bit words. Open addressing with the word in the slot makes most look-ups one cache
/// miss and no branch that depends on it, so the processor overlaps the look-ups of many rows.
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
        Self { slots: vec![Slot { word: 0, id: ABSENT }; slots], shift: 64 - slots.ilog2(), count: 0 }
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
        self.slots[place] = Slot { word, id: self.count };
        self.count += 1;
        // A small table is kept sparse: there a mispredicted collision costs more than the cache does.
        let fill = if self.slots.len() < 1 << 15 { 8 } else { 2 };
        if self.count() * fill > self.slots.len() {
            self.grow();
        }
        self.count - 1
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
        let mut larger = Self { count: self.count, ..Self::with_capacity(self.slots.len()) };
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

/// Numbers byte strings.
pub struct BytesIds {
    table: HashTable<u32>,
    bytes: Vec<u8>,
    offsets: Vec<usize>,
}

impl Default for BytesIds {
    fn default() -> Self {
        Self { table: HashTable::new(), bytes: Vec::new(), offsets: vec![0] }
    }
}

impl BytesIds {
    /// How many distinct strings it holds.
    pub fn count(&self) -> usize {
        self.table.len()
    }

    /// The string with this number.
    #[inline]
    pub fn get(&self, id: u32) -> &[u8] {
        &self.bytes[self.offsets[id as usize]..self.offsets[id as usize + 1]]
    }

    /// The string's number, or [`ABSENT`].
    #[inline]
    pub fn find(&self, value: &[u8]) -> u32 {
        self.table.find(hash_bytes(value), |&id| same(self.get(id), value)).map_or(ABSENT, |&id| id)
    }

    /// The string's number, which is the next free one if the string is new.
    #[inline]
    pub fn insert(&mut self, value: &[u8]) -> u32 {
        match self.find(value) {
            ABSENT => self.add(value),
            id => id,
        }
    }

    fn add(&mut self, value: &[u8]) -> u32 {
        let Self { table, bytes, offsets } = self;
        let id = table.len() as u32;
        bytes.extend_from_slice(value);
        offsets.push(bytes.len());
        let rehash = |&id: &u32| hash_bytes(&bytes[offsets[id as usize]..offsets[id as usize + 1]]);
        table.insert_unique(hash_bytes(value), id, rehash);
        id
    }
}

/// Codes are a few bytes long, and a call to `memcmp` costs more than comparing them here.
#[inline]
fn same(a: &[u8], b: &[u8]) -> bool {
    if a.len() > 4 { a == b } else { a.len() == b.len() && a.iter().zip(b).all(|(a, b)| a == b) }
}
