//! Where the fields of some text are.
//!
//! A *record* is what stands between two line breaks that are not in quotes. Only later is it
//! judged to be a *row* of the table, or empty, or ragged. An *entry* is a position in `bounds`,
//! and so names one field.
//!
//! ```text
//! text      a,bc\n"d,e",\n
//! bounds    [0, 2, 5, 11, 12]
//! ends      [2, 4]
//! ```
//!
//! Splitting so copies no text, and a column that is not wanted costs nothing more.

use std::ops::Range;

/// The fields of the whole records at the start of a text. A window's size keeps the offsets
/// within 32 bits.
#[derive(Default)]
pub struct FieldIndex {
    /// Where each field starts, and then where the next would. A field ends one byte before the
    /// next starts. Entries after the last record's end mean nothing.
    pub bounds: Vec<u32>,
    /// For each record, the entry at which the next record starts.
    pub ends: Vec<u32>,
    /// The first entries of the records with a quote that is never closed, in order.
    pub unclosed: Vec<u32>,
    /// The number of line breaks in the records, quoted ones included.
    pub lines: u64,
    /// Quotes are known to stand only around whole fields, or doubled within them.
    pub has_regular_quotes: bool,
}

impl FieldIndex {
    /// Leaves only the start of the first field, and keeps the memory.
    pub fn reset(&mut self) {
        self.bounds.clear();
        self.bounds.push(0);
        self.ends.clear();
        self.unclosed.clear();
        self.has_regular_quotes = false;
    }

    /// The bytes that the records take up.
    pub fn length(&self) -> usize {
        match self.ends.last() {
            Some(&end) => self.bounds[end as usize] as usize,
            None => 0,
        }
    }

    /// Each record, as the entries of its fields.
    pub fn records(&self) -> impl Iterator<Item = Range<usize>> {
        let mut first = 0;
        self.ends.iter().map(move |&end| {
            let record = first..end as usize;
            first = record.end;
            record
        })
    }

    /// The record at this place among them.
    pub fn record(&self, number: usize) -> Range<usize> {
        let first = number.checked_sub(1).map_or(0, |before| self.ends[before]);
        first as usize..self.ends[number] as usize
    }

    /// The entry `first` and the rest of its record.
    pub fn record_at(&self, first: u32) -> Range<usize> {
        let number = self.ends.partition_point(|&end| end <= first);
        first as usize..self.ends[number] as usize
    }

    pub fn has_unclosed_quote(&self, record: &Range<usize>) -> bool {
        self.unclosed.binary_search(&(record.start as u32)).is_ok()
    }

    /// The bytes of a run of fields, without the delimiter or line break after them.
    pub fn span(&self, entries: &Range<usize>) -> Range<usize> {
        self.bounds[entries.start] as usize..self.bounds[entries.end] as usize - 1
    }

    pub fn field<'a>(&self, text: &'a [u8], entry: usize) -> &'a [u8] {
        &text[self.span(&(entry..entry + 1))]
    }
}
