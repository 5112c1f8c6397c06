//! Splitting text into records and fields.
//!
//! A field is quoted if its first character other than a space is `"`. Any other quote is an ordinary
//! character. CR and LF each end a record, so CRLF leaves an empty record that readers pass over.

use std::borrow::Cow;
use std::ops::Range;

/// Where the fields of some whole records are.
#[derive(Default)]
pub struct Index {
    /// Where each field starts, and then where the next would. A field ends one byte before the next starts.
    pub bounds: Vec<u32>,
    /// For each record, the entry of `bounds` at which the next record starts.
    pub ends: Vec<u32>,
    /// The first entries of `bounds` of the records with a quote that is never closed, in order.
    pub unclosed: Vec<u32>,
    /// The number of line breaks in the records, quoted ones included.
    pub lines: u64,
}

impl Index {
    /// Indexes the whole records at the start of `text`. With `is_last`, no more text follows.
    pub fn build(&mut self, text: &[u8], delimiter: u8, is_last: bool) {
        #[cfg(target_arch = "x86_64")]
        {
            self.reset();
            if super::x86::split(text, delimiter, self, true)
                && (!is_last || self.length() == text.len())
            {
                self.lines -= count_lines(&text[self.length()..]);
                return;
            }
        }
        self.build_portably(text, delimiter, is_last);
    }

    /// Like [`build`](Self::build), on any processor and for any use of quotes.
    pub fn build_portably(&mut self, text: &[u8], delimiter: u8, is_last: bool) {
        self.reset();
        let mut ends_field = [false; 256];
        [delimiter, b'\n', b'\r']
            .iter()
            .for_each(|&byte| ends_field[usize::from(byte)] = true);
        let mut at = 0;
        while at < text.len() {
            let padding = text[at..]
                .iter()
                .take_while(|&&byte| byte == b' ' && byte != delimiter)
                .count();
            if text.get(at + padding) == Some(&b'"') {
                match closing_quote(text, at + padding, &ends_field, is_last) {
                    Closing::Before(after) => at = after,
                    Closing::Never => self.unclosed.push(self.ends.last().copied().unwrap_or(0)),
                    Closing::Unseen => break,
                }
            }
            let Some(length) = text[at..]
                .iter()
                .position(|&byte| ends_field[usize::from(byte)])
            else {
                break;
            };
            at += length + 1;
            self.bounds.push(at as u32);
            if text[at - 1] != delimiter {
                self.ends.push(self.bounds.len() as u32 - 1);
            }
        }
        self.lines = count_lines(&text[..self.length()]);
    }

    pub(super) fn reset(&mut self) {
        self.bounds.clear();
        self.bounds.push(0);
        self.ends.clear();
        self.unclosed.clear();
    }

    /// The bytes that the records take up.
    pub fn length(&self) -> usize {
        self.ends
            .last()
            .map_or(0, |&end| self.bounds[end as usize] as usize)
    }

    /// Each record, as the entries of `bounds` at which its fields start.
    pub fn records(&self) -> impl Iterator<Item = Range<usize>> {
        self.ends.iter().scan(0, |first, &end| {
            Some(std::mem::replace(first, end as usize)..end as usize)
        })
    }

    /// The bytes of a run of fields, without the delimiter or line break after them.
    pub fn span(&self, fields: &Range<usize>) -> Range<usize> {
        self.bounds[fields.start] as usize..self.bounds[fields.end] as usize - 1
    }

    pub fn field<'a>(&self, text: &'a [u8], entry: usize) -> &'a [u8] {
        &text[self.span(&(entry..entry + 1))]
    }
}

enum Closing {
    Before(usize),
    Never,
    /// More text is needed to tell.
    Unseen,
}

fn closing_quote(text: &[u8], opening: usize, ends_field: &[bool; 256], is_last: bool) -> Closing {
    let mut after = opening + 1;
    loop {
        let Some(distance) = memchr::memchr(b'"', &text[after..]) else {
            return if is_last {
                Closing::Never
            } else {
                Closing::Unseen
            };
        };
        after += distance + 1;
        if text.get(after) != Some(&b'"') {
            break;
        }
        after += 1;
    }
    match text[after..]
        .iter()
        .find(|&&byte| byte != b' ' || ends_field[usize::from(byte)])
    {
        None => Closing::Unseen,
        // A quote lines later in the middle of a field opens something else. Pairing the two would swallow rows.
        Some(&next)
            if !ends_field[usize::from(next)]
                && memchr::memchr2(b'\n', b'\r', &text[opening..after]).is_some() =>
        {
            Closing::Never
        }
        Some(_) => Closing::Before(after),
    }
}

/// Counts LF, CR and CRLF.
pub fn count_lines(text: &[u8]) -> u64 {
    let is_lone = |at: &usize| text.get(at + 1) != Some(&b'\n');
    (memchr::memchr_iter(b'\n', text).count()
        + memchr::memchr_iter(b'\r', text).filter(is_lone).count()) as u64
}

/// The content of a field. One that is only partly in quotes, such as `"Big" Jim`, keeps them.
pub fn unquote(field: &[u8], trim: bool) -> Cow<'_, [u8]> {
    let trimmed = field.trim_ascii();
    let [b'"', inner @ .., b'"'] = trimmed else {
        return if trim { trimmed } else { field }.into();
    };
    if !inner.contains(&b'"') {
        return inner.into();
    }
    let mut content = Vec::with_capacity(inner.len());
    let mut bytes = inner.iter().peekable();
    while let Some(&byte) = bytes.next() {
        content.push(byte);
        if byte == b'"' {
            bytes.next_if_eq(&&b'"');
        }
    }
    content.into()
}
