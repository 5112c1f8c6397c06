//! Storing a column of few distinct numbers as Arrow's dictionary type: two bytes a row, and each
//! value once.
//!
//! Readings, prices and codes are such columns. LZ4 takes three bytes for each of their values, and
//! twice as long to decode. Only files hold this form: a reader gives the plain column back.

use arrow_buffer::Buffer;
use arrow_schema::{DataType, Field};

/// Marks a field that is stored so, where a table may have a dictionary type of its own.
const MARK: &str = "taxiway.coded";
/// A column with more values is stored plainly. This fills a quarter of the slots.
const MAX_ENTRIES: usize = 1 << 14;
const SLOT_BITS: u32 = 16;
/// An empty slot.
const NO_ENTRY: u16 = u16::MAX;
/// 2^64 divided by the golden ratio, the multiplier of Fibonacci hashing.
const HASH_MULTIPLIER: u64 = 0x9E37_79B9_7F4A_7C15;

/// The field as a file has it, if its column is coded.
pub(super) fn coded_field(plain: &Field) -> Field {
    let values = Box::new(plain.data_type().clone());
    let data_type = DataType::Dictionary(Box::new(DataType::UInt16), values);
    let field = plain.clone().with_data_type(data_type);
    field.with_metadata([(MARK.to_owned(), "true".to_owned())].into())
}

/// The reverse of [`coded_field`]. `None` if the field is not coded.
pub(super) fn plain_field(stored: &Field) -> Option<Field> {
    let DataType::Dictionary(_, values) = stored.data_type() else {
        return None;
    };
    let is_coded = stored.metadata().contains_key(MARK) && can_code(values);
    is_coded.then(|| Field::new(stored.name(), (**values).clone(), true))
}

/// Narrower values would not shrink.
pub(super) fn can_code(data_type: &DataType) -> bool {
    matches!(data_type.primitive_width(), Some(4 | 8))
}

/// Gives each value of one column a code, in order of first appearance.
///
/// It is a hash table with linear probing, whose slots are the codes. They are so small and so
/// sparse that nearly every value costs two loads and one comparison.
pub(super) struct Coder {
    width: usize,
    /// The bits of the value that each code stands for.
    words: Vec<u64>,
    slots: Box<[u16; 1 << SLOT_BITS]>,
}

impl Coder {
    /// `None` for a type that [cannot be coded](can_code).
    pub(super) fn new(data_type: &DataType) -> Option<Self> {
        Some(Self {
            width: data_type
                .primitive_width()
                .filter(|_| can_code(data_type))?,
            words: Vec::new(),
            slots: vec![NO_ENTRY; 1 << SLOT_BITS].try_into().ok()?,
        })
    }

    pub(super) fn entries(&self) -> usize {
        self.words.len()
    }

    /// The code of each value, unless they have become too many. The earlier codes then still hold.
    pub(super) fn encode(&mut self, values: &[u8]) -> Option<Vec<u16>> {
        match self.width {
            4 => self.encode_words(values, |bytes| u32::from_ne_bytes(bytes).into()),
            _ => self.encode_words(values, u64::from_ne_bytes),
        }
    }

    fn encode_words<const WIDTH: usize>(
        &mut self,
        values: &[u8],
        to_word: impl Fn([u8; WIDTH]) -> u64,
    ) -> Option<Vec<u16>> {
        let (values, _) = values.as_chunks::<WIDTH>();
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

    /// The value of each code, as a column's buffer.
    pub(super) fn into_values(self) -> Buffer {
        match self.width {
            4 => self.words.iter().map(|&word| word as u32).collect(),
            _ => Buffer::from_vec(self.words),
        }
    }
}

#[inline]
fn first_slot(word: u64) -> u16 {
    // Round floats differ only in their high bits, which a product alone would not spread.
    let hash = (word ^ word >> 32).wrapping_mul(HASH_MULTIPLIER);
    (hash >> (64 - SLOT_BITS)) as u16
}

/// The values that a column's codes stand for.
pub(super) enum Decoder {
    Narrow(Vec<u32>),
    Wide(Vec<u64>),
}

impl Decoder {
    /// `values` is what [`Coder::into_values`] gave for a column of this type.
    pub(super) fn new(data_type: &DataType, values: &[u8]) -> Self {
        match data_type.primitive_width() {
            Some(4) => Self::Narrow(words_of(values, u32::from_ne_bytes)),
            _ => Self::Wide(words_of(values, u64::from_ne_bytes)),
        }
    }

    /// The plain values. `None` if a code stands for none.
    pub(super) fn decode(&self, codes: &[u8]) -> Option<Buffer> {
        let (codes, _) = codes.as_chunks();
        match self {
            Self::Narrow(values) => look_up(codes, values).map(Buffer::from_vec),
            Self::Wide(values) => look_up(codes, values).map(Buffer::from_vec),
        }
    }
}

fn words_of<T, const WIDTH: usize>(values: &[u8], to_word: fn([u8; WIDTH]) -> T) -> Vec<T> {
    let (values, _) = values.as_chunks();
    values.iter().copied().map(to_word).collect()
}

fn look_up<T: Copy>(codes: &[[u8; 2]], values: &[T]) -> Option<Vec<T>> {
    let codes = codes.iter().map(|&bytes| u16::from_ne_bytes(bytes));
    // This check is vectorised, and an early exit from the look-ups would halve their speed.
    let greatest = codes.clone().fold(0, u16::max);
    values.get(usize::from(greatest))?;
    Some(codes.map(|code| values[usize::from(code)]).collect())
}
