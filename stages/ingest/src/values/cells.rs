//! Cells as they stand in a text file, with their quotes and padding.

use std::borrow::Cow;
use std::ops::Range;

/// One column of some rows. Nothing is copied: a cell is a range of the file's own bytes.
#[derive(Clone, Copy)]
pub struct Cells<'a> {
    /// At least 16 bytes follow each cell, so that a parser may load whole words.
    pub bytes: &'a [u8],
    /// Where each field starts in `bytes`. A field ends one byte before the next starts.
    bounds: &'a [u32],
    /// For each row, the entry of `bounds` that is its cell.
    entries: &'a [u32],
}

impl<'a> Cells<'a> {
    #[inline]
    pub fn new(bytes: &'a [u8], bounds: &'a [u32], entries: &'a [u32]) -> Self {
        Self {
            bytes,
            bounds,
            entries,
        }
    }

    /// The cells, `rows` at a time.
    pub fn chunks(self, rows: usize) -> impl Iterator<Item = Self> {
        self.entries
            .chunks(rows)
            .map(move |entries| Self { entries, ..self })
    }

    #[inline]
    pub fn span(self, row: usize) -> Range<usize> {
        self.span_of_entry(self.entries[row])
    }

    #[inline]
    pub fn spans(self) -> impl ExactSizeIterator<Item = Range<usize>> {
        self.entries
            .iter()
            .map(move |&entry| self.span_of_entry(entry))
    }

    #[inline]
    fn span_of_entry(self, entry: u32) -> Range<usize> {
        // With the later entry checked first, the earlier one needs no check of its own.
        let end = self.bounds[entry as usize + 1] as usize - 1;
        let start = self.bounds[entry as usize] as usize;
        start..end
    }
}

pub fn is_quoted(cell: &[u8]) -> bool {
    matches!(cell.trim_ascii(), [b'"', .., b'"'])
}

/// Whether a cell has nothing in it, with or without quotes.
pub fn is_empty(cell: &[u8]) -> bool {
    match cell {
        // Most cells begin with what is neither padding nor a quote.
        [b'#'..=u8::MAX, ..] => false,
        _ => matches!(cell.trim_ascii(), b"" | b"\"\""),
    }
}

/// Whether a cell is one that stands for null among quoted text.
pub fn is_bare_null(cell: &[u8]) -> bool {
    matches!(cell.trim_ascii(), b"" | b"NA")
}

/// The content of a cell. One that is only partly in quotes, such as `"Big" Jim`, keeps them.
pub fn unquote(cell: &[u8], trim: bool) -> Cow<'_, [u8]> {
    let trimmed = cell.trim_ascii();
    let [b'"', inner @ .., b'"'] = trimmed else {
        return Cow::Borrowed(if trim { trimmed } else { cell });
    };
    if !inner.contains(&b'"') {
        return Cow::Borrowed(inner);
    }

    // A doubled quote stands for one.
    let mut content = Vec::with_capacity(inner.len());
    let mut bytes = inner.iter().peekable();
    while let Some(&byte) = bytes.next() {
        content.push(byte);
        if byte == b'"' {
            bytes.next_if_eq(&&b'"');
        }
    }
    Cow::Owned(content)
}

/// Whether a quoted cell holds a quote that is not doubled, as `"a" and "b"` and `"5\" nail"` do.
pub fn has_lone_quote(cell: &[u8]) -> bool {
    let [b'"', inner @ .., b'"'] = cell.trim_ascii() else {
        return false;
    };
    if !inner.contains(&b'"') {
        return false;
    }
    let mut runs = inner.split(|&byte| byte != b'"');
    runs.any(|quotes| !quotes.len().is_multiple_of(2))
}
