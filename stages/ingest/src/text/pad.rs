//! Adding the delimiters that short rows lack, for `short_rows: pad`.

use std::io;

use super::window::Window;
use crate::source::stream::{BUFFER_BYTES, ByteStream, Generator, UNKNOWN_SIZE, generated};

/// `input`, which begins on `line`, with at least `width` fields in every record but blank lines.
pub fn padded(input: ByteStream<'_>, line: u64, delimiter: u8, width: usize) -> ByteStream<'_> {
    let mut window = Window::new(input, UNKNOWN_SIZE);
    window.line = line;
    generated(Padder {
        window,
        delimiter,
        width,
        next_record: 0,
    })
}

struct Padder<'a> {
    window: Window<'a>,
    delimiter: u8,
    width: usize,
    /// The first of the window's records that has not been written.
    next_record: usize,
}

impl Generator for Padder<'_> {
    fn generate(&mut self, out: &mut Vec<u8>) -> io::Result<bool> {
        if self.next_record == self.window.index.ends.len() {
            self.next_record = 0;
            if !self.window.advance(self.delimiter)? {
                return Ok(false);
            }
        }

        // A window of short rows may grow many times over, so it is written a little at a time.
        let (text, index) = (self.window.bytes(), &self.window.index);
        while self.next_record < index.ends.len() && out.len() < BUFFER_BYTES {
            let record = index.record(self.next_record);
            let span = index.span(&record);
            out.extend_from_slice(&text[span.clone()]);
            if !text[span.clone()].trim_ascii().is_empty() {
                let missing = self.width.saturating_sub(record.len());
                out.resize(out.len() + missing, self.delimiter);
            }
            out.push(text[span.end]);
            self.next_record += 1;
        }
        Ok(true)
    }
}
