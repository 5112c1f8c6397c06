//! Splitting text into records and fields.
//!
//! A field is quoted if its first character other than a space is `"`. Any other quote is an
//! ordinary character. CR and LF each end a record, so CRLF leaves an empty record that readers
//! pass over.
//!
//! [`split_portably`] defines the result. It branches on every byte, and the branch that ends a
//! field is hard to predict, so [`split`] first tries the vector kernel in `x86`. That one knows
//! only quotes that stand around whole fields, and hands back a text that has others.

use super::index::FieldIndex;
use crate::source::lines::count_lines;

/// Indexes the whole records at the start of `text`. With `is_last`, no more text follows.
pub fn split(text: &[u8], delimiter: u8, is_last: bool, index: &mut FieldIndex) {
    #[cfg(target_arch = "x86_64")]
    {
        index.reset();
        let is_regular = super::x86::split(text, delimiter, index, true);

        // The last text ends with a line break, so any of it that is left over is within a quote
        // that is never closed.
        if is_regular && (!is_last || index.length() == text.len()) {
            let left_over = &text[index.length()..];
            index.lines -= count_lines(left_over);
            index.has_regular_quotes = true;
            return;
        }
    }
    split_portably(text, delimiter, is_last, index);
}

/// Like [`split`], on any processor and for any use of quotes.
pub fn split_portably(text: &[u8], delimiter: u8, is_last: bool, index: &mut FieldIndex) {
    index.reset();

    // One look-up for each byte, in place of three comparisons.
    let mut ends_field = [false; 256];
    for byte in [delimiter, b'\n', b'\r'] {
        ends_field[usize::from(byte)] = true;
    }

    // Each turn passes one field.
    let mut at = 0;
    while at < text.len() {
        let is_padding = |&&byte: &&u8| byte == b' ' && byte != delimiter;
        let content = at + text[at..].iter().take_while(is_padding).count();
        if text.get(content) == Some(&b'"') {
            match find_closing_quote(text, content, &ends_field, is_last) {
                ClosingQuote::Before(after) => at = after,
                // The quote then counts as an ordinary character, and spoils one record only.
                ClosingQuote::Missing => {
                    let this_record = index.ends.last().copied().unwrap_or(0);
                    index.unclosed.push(this_record);
                }
                ClosingQuote::NeedsMoreText => break,
            }
        }

        let is_end = |&byte: &u8| ends_field[usize::from(byte)];
        let Some(length) = text[at..].iter().position(is_end) else {
            break;
        };
        at += length + 1;
        index.bounds.push(at as u32);
        if text[at - 1] != delimiter {
            index.ends.push(index.bounds.len() as u32 - 1);
        }
    }
    index.lines = count_lines(&text[..index.length()]);
}

/// Whether a record of this many fields has several lines, which would each have as many without its
/// quotes. Two quotes that are only punctuation then hold whole rows between them.
pub fn swallows_rows(record: &[u8], delimiter: u8, fields: usize) -> bool {
    if fields < 2 || memchr::memchr2(b'\n', b'\r', record).is_none() {
        return false;
    }
    let lines = record.split(|byte| b"\r\n".contains(byte));
    let mut filled_lines = lines.filter(|line| !line.is_empty());
    filled_lines.all(|line| memchr::memchr_iter(delimiter, line).count() == fields - 1)
}

enum ClosingQuote {
    /// It is the byte before this offset.
    Before(usize),
    Missing,
    NeedsMoreText,
}

fn find_closing_quote(
    text: &[u8],
    opening: usize,
    ends_field: &[bool; 256],
    is_last: bool,
) -> ClosingQuote {
    // Find the next quote that is not doubled.
    let mut after = opening + 1;
    loop {
        match memchr::memchr(b'"', &text[after..]) {
            Some(distance) => after += distance + 1,
            None if is_last => return ClosingQuote::Missing,
            None => return ClosingQuote::NeedsMoreText,
        }
        if text.get(after) != Some(&b'"') {
            break;
        }
        after += 1;
    }

    let is_past_padding = |&&byte: &&u8| byte != b' ' || ends_field[usize::from(byte)];
    let Some(&next) = text[after..].iter().find(is_past_padding) else {
        return ClosingQuote::NeedsMoreText;
    };

    // A quote lines later in the middle of a field opens something else. Pairing the two would
    // swallow rows.
    let is_mid_field = !ends_field[usize::from(next)];
    if is_mid_field && memchr::memchr2(b'\n', b'\r', &text[opening..after]).is_some() {
        return ClosingQuote::Missing;
    }
    ClosingQuote::Before(after)
}
