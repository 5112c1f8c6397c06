//! A column of text.

use arrow_buffer::OffsetBuffer;
use taxiway_sdk::prelude::*;

use super::column::{ColumnBuilder, take_nulls, take_values};
use crate::values::cells::{Cells, is_bare_null};
use crate::values::error::{ReportError, ValueError};
use crate::values::quick::within_quotes;
use crate::values::rules::Rules;
use crate::values::swar::{HIGH_BITS, repeated, word_at};

/// Arrow's layout: all the texts end to end, and the offsets between them.
pub struct StringColumn {
    bytes: Vec<u8>,
    offsets: Vec<i32>,
    null_rows: Vec<usize>,
}

impl StringColumn {
    pub fn new() -> Self {
        Self {
            bytes: Vec::new(),
            offsets: vec![0],
            null_rows: Vec::new(),
        }
    }

    /// Adds `text`, with which `padded` begins.
    #[inline(always)]
    fn push_plain(&mut self, text: &[u8], padded: &[u8]) {
        let end = self.bytes.len() + text.len();
        // A copy of fixed length is one instruction, where one of any length is a call.
        match padded.first_chunk::<16>() {
            Some(chunk) if text.len() <= chunk.len() => self.bytes.extend_from_slice(chunk),
            _ => self.bytes.extend_from_slice(text),
        }
        self.bytes.truncate(end);
        self.offsets.push(end as i32);
    }

    fn push_null(&mut self) {
        self.null_rows.push(self.offsets.len() - 1);
        self.offsets.push(self.bytes.len() as i32);
    }
}

impl ColumnBuilder for StringColumn {
    fn extend(&mut self, cells: Cells, rules: &Rules, report: &mut ReportError) {
        self.offsets.reserve(cells.spans().len());
        for (row, cell) in cells.spans().enumerate() {
            let inner = within_quotes(cells.bytes, cell.clone());
            let text = &cells.bytes[inner.clone()];

            if rules.has_bare_nulls && is_bare_null(&cells.bytes[cell.clone()]) {
                self.push_null();
                continue;
            }
            if is_plain(text, word_at(cells.bytes, inner.start)) && !rules.is_null_marker(text) {
                self.push_plain(text, &cells.bytes[inner.start..]);
                continue;
            }

            let pushed = rules.with_text(&cells.bytes[cell], |text| self.push(Some(text), rules));
            if let Err(error) = pushed {
                report(row, error);
                self.push_null();
            }
        }
    }

    fn push(&mut self, text: Option<&str>, rules: &Rules) -> Result<(), ValueError> {
        match text {
            Some(text) if !rules.is_null_marker(text.trim().as_bytes()) => {
                self.bytes.extend_from_slice(text.as_bytes());
                self.offsets.push(self.bytes.len() as i32);
            }
            _ => self.push_null(),
        }
        Ok(())
    }

    fn finish(&mut self) -> Result<ArrayRef> {
        let nulls = take_nulls(&mut self.null_rows, self.offsets.len() - 1);
        let offsets = OffsetBuffer::new(take_values(&mut self.offsets).into());
        let bytes = take_values(&mut self.bytes);
        self.offsets.push(0);

        Ok(Arc::new(StringArray::try_new(
            offsets,
            bytes.into(),
            nulls,
        )?))
    }

    fn text_bytes(&self) -> usize {
        self.bytes.len()
    }
}

/// Whether a cell's content is its value as it stands: ASCII, with no quote and no padding.
/// `word` is the eight bytes from its start.
#[inline(always)]
fn is_plain(text: &[u8], word: u64) -> bool {
    let is_padded = matches!(text, [..=b' ', ..] | [.., ..=b' ']);
    if is_padded {
        return false;
    }

    if let length @ 1..=8 = text.len() {
        // Quotes become zeros, which alone among ASCII get their high bit by subtracting one.
        let quotes = (word ^ repeated(b'"')).wrapping_sub(repeated(1));
        return ((quotes | word) & HIGH_BITS) << (64 - 8 * length) == 0;
    }

    // With no early exit, the loop has no branch that depends on a byte.
    let mut needs_decoding = false;
    for &byte in text {
        needs_decoding = needs_decoding | (byte == b'"') | !byte.is_ascii();
    }
    !needs_decoding
}
