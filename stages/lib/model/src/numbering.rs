//! Numbers for 64-bit keys.

use taxiway_keys::WordIds;

/// Remembers the number that the caller gave each key.
#[derive(Default)]
pub struct Numbering {
    ids: WordIds,
    /// The number of the key with each id.
    numbers: Vec<u32>,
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
        match self.numbers.get(self.ids.find(key) as usize) {
            Some(&number) => number,
            None => self.insert_new(key, assign),
        }
    }

    /// Nearly all keys have been seen before, so this stays out of the callers' loops.
    #[cold]
    #[inline(never)]
    fn insert_new(&mut self, key: u64, assign: impl FnOnce() -> u32) -> u32 {
        let number = assign();
        self.ids.insert(key);
        self.numbers.push(number);
        number
    }
}
