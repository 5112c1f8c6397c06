//! Leaving out the last lines of a stream, for `skip_footer`.

use std::collections::VecDeque;
use std::io::{self, Read};

use super::lines::first_line_length;
use super::stream::{BUFFER_BYTES, ByteStream, Generator, MAX_ROW_BYTES, Unreadable, generated};

/// `input` without its last `lines` lines. Blank lines at the very end are not among those.
pub fn without_footer(input: ByteStream<'_>, lines: usize) -> ByteStream<'_> {
    if lines == 0 {
        return input;
    }
    generated(Footer {
        input,
        lines,
        held: Vec::new(),
        line_ends: VecDeque::new(),
        counted_lines: 0,
    })
}

struct Footer<'a> {
    input: ByteStream<'a>,
    lines: usize,
    /// The text that may yet prove to be the footer.
    held: Vec<u8>,
    /// Where each whole line in `held` ends.
    line_ends: VecDeque<usize>,
    /// How many of those lines there are up to the last that is not blank.
    counted_lines: usize,
}

impl Generator for Footer<'_> {
    fn generate(&mut self, out: &mut Vec<u8>) -> io::Result<bool> {
        let mut more = self.input.by_ref().take(BUFFER_BYTES as u64);
        let has_more = more.read_to_end(&mut self.held)? > 0;
        if !has_more {
            self.held.push(b'\n');
        }
        self.find_lines(has_more);

        let released_lines = self.counted_lines.saturating_sub(self.lines);
        let released_bytes = self.line_ends.drain(..released_lines).next_back();
        let released_bytes = released_bytes.unwrap_or(0);
        out.extend(self.held.drain(..released_bytes));
        self.counted_lines -= released_lines;
        for end in &mut self.line_ends {
            *end -= released_bytes;
        }

        if self.held.len() > 2 * MAX_ROW_BYTES {
            let fact = format!(
                "has a footer of more than {} MiB",
                (2 * MAX_ROW_BYTES) >> 20
            );
            return Err(Unreadable::error(fact, "lower `skip_footer`"));
        }
        Ok(has_more)
    }
}

impl Footer<'_> {
    fn find_lines(&mut self, has_more: bool) {
        let mut text = &self.held[..];
        if has_more {
            // Its LF may be yet to come.
            text = text.strip_suffix(b"\r").unwrap_or(text);
        }

        let mut start = self.line_ends.back().copied().unwrap_or(0);
        while let Some(length) = first_line_length(&text[start..]) {
            let line = &text[start..start + length];
            start += length;
            self.line_ends.push_back(start);
            if !line.iter().all(|byte| b" \t\r\n,;|\"\x1a".contains(byte)) {
                self.counted_lines = self.line_ends.len();
            }
        }
    }
}
