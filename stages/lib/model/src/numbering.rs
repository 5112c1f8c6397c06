//! Numbers for 64-bit keys.

use foldhash::fast::FixedState;
use hashbrown::HashMap;

/// In a nearly empty table a look-up seldom meets another key, and so its branches are predicted.
const FIRST_CAPACITY: usize = 1024;

/// Remembers the number that the caller gave each key. Every value of every row of a fit passes
/// through it.
pub struct Numbering {
    numbers: HashMap<u64, u32, FixedState>,
}

impl Default for Numbering {
    fn default() -> Self {
        Self {
            numbers: HashMap::with_capacity_and_hasher(FIRST_CAPACITY, FixedState::default()),
        }
    }
}

impl Numbering {
    /// Appends to `numbers` the number of each row's key. `assign` is called with the first row of
    /// a new key, and gives that key its number.
    #[inline(always)]
    pub fn extend(
        &mut self,
        rows: &[u32],
        numbers: &mut Vec<u32>,
        key_of: impl Fn(usize) -> u64,
        mut assign: impl FnMut(usize) -> u32,
    ) {
        numbers.extend(rows.iter().map(|&row| {
            let row = row as usize;
            self.get_or_insert(key_of(row), || assign(row))
        }));
    }

    /// The number of `key`. If it is new, `assign` gives it one.
    #[inline(always)]
    pub(crate) fn get_or_insert(&mut self, key: u64, assign: impl FnOnce() -> u32) -> u32 {
        match self.numbers.get(&key) {
            Some(&number) => number,
            None => self.insert_new(key, assign),
        }
    }

    /// Nearly all keys have been seen before, so this stays out of the callers' loops.
    #[cold]
    #[inline(never)]
    fn insert_new(&mut self, key: u64, assign: impl FnOnce() -> u32) -> u32 {
        let number = assign();
        self.numbers.insert(key, number);
        number
    }
}
