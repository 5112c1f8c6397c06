//! Coding values of four or eight bytes.

/// A column with more values is stored plainly. This fills a quarter of the slots.
const MAX_ENTRIES: usize = 1 << 14;
const SLOT_BITS: u32 = 16;
/// An empty slot.
const NO_ENTRY: u16 = u16::MAX;
/// 2^64 divided by the golden ratio, the multiplier of Fibonacci hashing.
const HASH_MULTIPLIER: u64 = 0x9E37_79B9_7F4A_7C15;

/// Gives each word a code, in order of first appearance.
///
/// It is a hash table with linear probing, whose slots are the codes. They are so small and so
/// sparse that nearly every value costs two loads and one comparison.
pub struct WordCoder {
    /// The word that each code stands for.
    pub(super) words: Vec<u64>,
    slots: Box<[u16; 1 << SLOT_BITS]>,
}

impl WordCoder {
    pub(super) fn new() -> Self {
        Self {
            words: Vec::new(),
            slots: Box::new([NO_ENTRY; 1 << SLOT_BITS]),
        }
    }

    /// The code of each value's word, unless they have become too many.
    pub(super) fn encode<T: Copy>(
        &mut self,
        values: &[T],
        to_word: impl Fn(T) -> u64,
    ) -> Option<Vec<u16>> {
        let mut codes = vec![0; values.len()];
        let mut row = 0;
        loop {
            // No call stands in this loop, so the table's addresses stay in registers.
            let (words, slots) = (&self.words[..], &*self.slots);
            for (code, &value) in codes[row..].iter_mut().zip(&values[row..]) {
                let word = to_word(value);
                *code = slots[usize::from(first_slot(word))];
                if words.get(usize::from(*code)) != Some(&word) {
                    break;
                }
                row += 1;
            }

            let Some(&value) = values.get(row) else {
                return Some(codes);
            };
            codes[row] = self.find_or_add(to_word(value))?;
            row += 1;
        }
    }

    #[inline]
    fn find_or_add(&mut self, word: u64) -> Option<u16> {
        let mut slot = first_slot(word);
        loop {
            let code = &mut self.slots[usize::from(slot)];
            match self.words.get(usize::from(*code)) {
                Some(&found) if found == word => return Some(*code),
                Some(_) => slot = slot.wrapping_add(1),
                None if self.words.len() == MAX_ENTRIES => return None,
                None => {
                    *code = self.words.len() as u16;
                    self.words.push(word);
                    return Some(*code);
                }
            }
        }
    }
}

#[inline]
fn first_slot(word: u64) -> u16 {
    // Round floats differ only in their high bits, which a product alone would not spread.
    let hash = (word ^ word >> 32).wrapping_mul(HASH_MULTIPLIER);
    (hash >> (64 - SLOT_BITS)) as u16
}

/// The values of a buffer that need not be aligned.
pub(super) fn words_of<T, const WIDTH: usize>(
    values: &[u8],
    to_word: fn([u8; WIDTH]) -> T,
) -> Vec<T> {
    let (values, _) = values.as_chunks();
    values.iter().copied().map(to_word).collect()
}

/// The value of each code. `None` if a code stands for none.
pub(super) fn look_up<T: Copy>(
    codes: impl Iterator<Item = u16> + Clone,
    values: &[T],
) -> Option<Vec<T>> {
    // This check is vectorised, and an early exit from the look-ups would halve their speed.
    let greatest = codes.clone().fold(0, u16::max);
    values.get(usize::from(greatest))?;
    Some(codes.map(|code| values[usize::from(code)]).collect())
}
