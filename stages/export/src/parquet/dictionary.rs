//! The dictionary of one column chunk: its distinct values, in order of first appearance.

use arrow_array::types::{
    Date32Type, Float32Type, Float64Type, Int8Type, Int16Type, Int32Type, Int64Type,
    TimestampMicrosecondType,
};
use arrow_array::{ArrowPrimitiveType, UInt32Array};
use arrow_select::take::take;
use taxiway_keys::{BytesIds, WordIds, first_positions};
use taxiway_sdk::Range;
use taxiway_sdk::prelude::*;

use super::{hybrid, plain};

/// The `parquet` crate's default limit on a dictionary page.
const MAX_PAGE_BYTES: usize = 1 << 20;
/// About what an entry takes in the hash table that finds it.
const INDEX_BYTES_PER_ENTRY: usize = 96;

pub struct Dictionary {
    /// `None` once the values have proved too many. The entries stay, for the pages before that.
    index: Option<EntryIndex>,
    /// The entries, plainly encoded, if any data page refers to them.
    page: Option<Vec<u8>>,
    entries: usize,
}

/// Finds a value's entry. A column has either numbers or texts.
struct EntryIndex {
    numbers: WordIds,
    texts: BytesIds,
}

impl Dictionary {
    pub fn new() -> Self {
        let index = EntryIndex {
            numbers: WordIds::default(),
            texts: BytesIds::default(),
        };
        Self {
            index: Some(index),
            page: None,
            entries: 0,
        }
    }

    pub fn entries(&self) -> usize {
        self.entries
    }

    /// The content of the dictionary page, if the chunk needs one.
    pub fn page(&self) -> Option<&[u8]> {
        self.page.as_deref()
    }

    pub fn page_bytes(&self) -> usize {
        self.page().map_or(0, <[u8]>::len)
    }

    /// About how many bytes it holds.
    pub fn memory(&self) -> usize {
        match self.index {
            Some(_) => self.page_bytes() + INDEX_BYTES_PER_ENTRY * self.entries,
            None => self.page_bytes(),
        }
    }

    /// The entry of each value, of which none is null, and widens `range` by those that are new.
    /// `None` means that the dictionary is given up, for the rest of the chunk.
    pub fn encode(&mut self, values: &ArrayRef, range: &mut Range) -> Result<Option<Vec<u32>>> {
        let Some(index) = &mut self.index else {
            return Ok(None);
        };
        let indices = index.insert_all(values);
        let new_rows = first_positions(&indices, self.entries..index.count());

        // If more than seven in eight of the first values differ, indices would save little.
        let is_mostly_distinct = self.entries == 0 && new_rows.len() * 8 > indices.len() * 7;
        let has_too_many_entries = self.entries + new_rows.len() > hybrid::MAX_ENTRIES;
        if is_mostly_distinct || has_too_many_entries || self.page_bytes() > MAX_PAGE_BYTES {
            self.index = None;
            return Ok(None);
        }

        let new_values = take(values, &UInt32Array::from(new_rows), None)?;
        range.merge(&Range::of(&new_values));
        self.entries += new_values.len();
        plain::append(self.page.get_or_insert_default(), &new_values);
        Ok(Some(indices))
    }
}

impl EntryIndex {
    fn count(&self) -> usize {
        self.numbers.count() + self.texts.count()
    }

    fn insert_all(&mut self, array: &ArrayRef) -> Vec<u32> {
        let numbers = &mut self.numbers;
        match array.data_type() {
            DataType::Int8 => entries_of::<Int8Type>(numbers, array, |value| value as u64),
            DataType::Int16 => entries_of::<Int16Type>(numbers, array, |value| value as u64),
            DataType::Int32 => entries_of::<Int32Type>(numbers, array, |value| value as u64),
            DataType::Int64 => entries_of::<Int64Type>(numbers, array, |value| value as u64),
            DataType::Date32 => entries_of::<Date32Type>(numbers, array, |value| value as u64),
            DataType::Timestamp(..) => {
                entries_of::<TimestampMicrosecondType>(numbers, array, |value| value as u64)
            }
            // Floats are compared by their bits, so that -0 and each NaN read back as they were.
            DataType::Float32 => {
                entries_of::<Float32Type>(numbers, array, |value| value.to_bits().into())
            }
            DataType::Float64 => entries_of::<Float64Type>(numbers, array, f64::to_bits),
            _ => {
                let texts = array.as_string::<i32>();
                let entry_of = |row| self.texts.insert(texts.value(row).as_bytes());
                (0..texts.len()).map(entry_of).collect()
            }
        }
    }
}

fn entries_of<T: ArrowPrimitiveType>(
    numbers: &mut WordIds,
    array: &ArrayRef,
    to_word: impl Fn(T::Native) -> u64,
) -> Vec<u32> {
    let mut entries = Vec::new();
    numbers.insert_each(array.as_primitive::<T>().values(), to_word, &mut entries);
    entries
}
