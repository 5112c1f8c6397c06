//! Numbers for 64-bit keys.
//!
//! Every value of every row of a fit passes through here, and nearly all have been seen before. So a
//! cache with one place for each key stands before the hash table. A first sweep over the rows asks
//! only that, and has no branch to mispredict. A second takes the few that it missed to the table.

use foldhash::fast::FixedState;
use hashbrown::HashMap;

/// In place of a number, marks a key that is not in the cache.
const MISSED: u32 = u32::MAX;
/// The cache has this many places for each key, so that few keys share one.
const PLACES_PER_KEY: usize = 8;
const MIN_PLACES: usize = 1 << 6;
/// A larger cache would itself miss the processor's.
const MAX_PLACES: usize = 1 << 16;
/// The rows in a sweep. A new key is missed until its sweep ends.
const ROWS_AT_ONCE: usize = 256;

/// Remembers the number that the caller gave each key.
pub struct Numbering {
    numbers: HashMap<u64, u32, FixedState>,
    /// Keys and their numbers. The length is a power of two.
    cache: Vec<(u64, u32)>,
}

impl Default for Numbering {
    fn default() -> Self {
        Self {
            numbers: HashMap::default(),
            cache: vec![(0, MISSED); MIN_PLACES],
        }
    }
}

impl Numbering {
    /// Appends to `numbers` the number of each row's key. `assign` is called with the first row of
    /// each new key, in the order of the rows, and gives that key its number.
    #[inline(always)]
    pub fn extend(
        &mut self,
        rows: &[u32],
        numbers: &mut Vec<u32>,
        key_of: impl Fn(usize) -> u64,
        mut assign: impl FnMut(usize) -> u32,
    ) {
        let mut found = [0; ROWS_AT_ONCE];
        // Positions in the sweep, which a byte holds.
        let mut missed = [0u8; ROWS_AT_ONCE];
        for rows in rows.chunks(ROWS_AT_ONCE) {
            let cache = self.cache.as_slice();
            let mut misses = 0;
            for (position, (out, &row)) in found.iter_mut().zip(rows).enumerate() {
                let key = key_of(row as usize);
                let (cached_key, number) = cache[place(key, cache.len())];
                *out = number;
                missed[misses % ROWS_AT_ONCE] = position as u8;
                misses += usize::from((cached_key != key) | (number == MISSED));
            }

            for &position in &missed[..misses] {
                let row = rows[usize::from(position)] as usize;
                let key = key_of(row);
                let number = self.get_or_insert(key, || assign(row));
                let place = place(key, self.cache.len());
                self.cache[place] = (key, number);
                found[usize::from(position)] = number;
            }
            numbers.extend_from_slice(&found[..rows.len()]);
            self.grow_cache();
        }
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

    /// A new cache starts empty, and fills as keys are missed.
    fn grow_cache(&mut self) {
        let wanted = (self.numbers.len() * PLACES_PER_KEY).min(MAX_PLACES);
        if wanted > self.cache.len() {
            self.cache = vec![(0, MISSED); wanted.next_power_of_two()];
        }
    }
}

/// Fibonacci hashing: the top bits of the product depend on all bits of the key, and neighbouring
/// integers are spread evenly.
#[inline(always)]
fn place(key: u64, places: usize) -> usize {
    const GOLDEN_RATIO: u64 = 0x9e37_79b9_7f4a_7c15;
    (key.wrapping_mul(GOLDEN_RATIO) >> (u64::BITS - places.trailing_zeros())) as usize
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;

    #[test]
    fn keys_are_numbered_in_order_of_appearance() {
        // Squares modulo a prime repeat, begin with 0, and are too many for the largest cache.
        let key_of = |row: usize| (row as u64).pow(2) % 150_001;
        let rows: Vec<u32> = (0..200_000).collect();

        let mut plain = BTreeMap::new();
        let mut expected = Vec::new();
        for &row in &rows {
            let next = plain.len() as u32;
            expected.push(*plain.entry(key_of(row as usize)).or_insert(next));
        }

        let mut numbering = Numbering::default();
        let mut numbers = Vec::new();
        let mut unused = 0..;
        for rows in rows.chunks(1001) {
            numbering.extend(rows, &mut numbers, key_of, |_| unused.next().unwrap());
        }
        assert!(numbers == expected);
    }
}
