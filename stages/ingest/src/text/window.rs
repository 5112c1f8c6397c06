//! A buffer that slides over a stream of text, a few hundred whole records at a time.

use std::io::{self, Read};

use super::split::Index;

/// The longest row.
pub const MOST_ROW_BYTES: usize = 16 << 20;
/// With its index, this much text stays in a core's own cache between splitting and parsing.
const USUAL_BYTES: usize = 128 << 10;
/// Room after the text for a final line break, and for parsers that load whole words.
const SLACK: usize = 32;

/// Why a stream cannot be read on.
pub enum Stop {
    TooLong,
    Unreadable(io::Error),
}

pub struct Window<'a> {
    input: Box<dyn Read + 'a>,
    buffer: Vec<u8>,
    filled: usize,
    /// The most that `buffer` is to be filled with.
    capacity: usize,
    /// The bytes and the lines that the next step passes over.
    consumed: (usize, u64),
    /// A failure to read is held back until the rows before it have been dealt with.
    failure: Option<io::Error>,
    pub has_ended: bool,
    /// The stream did not end with a line break, so one was added.
    pub was_unfinished: bool,
    /// The position and the line number of the first byte.
    pub offset: u64,
    pub line: u64,
    pub index: Index,
}

impl<'a> Window<'a> {
    /// `size` is a guess at the stream's length, which keeps the buffer small for a small file.
    pub fn new(input: Box<dyn Read + 'a>, size: u64) -> Self {
        Self {
            input,
            buffer: Vec::new(),
            filled: 0,
            capacity: size.saturating_add(64).min(USUAL_BYTES as u64) as usize,
            consumed: (0, 0),
            failure: None,
            has_ended: false,
            was_unfinished: false,
            offset: 0,
            line: 1,
            index: Index::default(),
        }
    }

    /// The text in hand, less a last CR whose LF may be yet to come.
    pub fn bytes(&self) -> &[u8] {
        let text = &self.buffer[..self.filled];
        if self.has_ended {
            text
        } else {
            text.strip_suffix(b"\r").unwrap_or(text)
        }
    }

    /// The text in hand, followed by at least 16 bytes that mean nothing.
    pub fn padded(&self) -> &[u8] {
        &self.buffer
    }

    /// Has the next step begin after this many bytes and lines.
    pub fn consume(&mut self, bytes: usize, lines: u64) {
        self.consumed = (bytes, lines);
    }

    /// Drops what was consumed, and reads until `wanted` bytes are in hand or the buffer is full.
    pub fn fill(&mut self, wanted: usize) {
        let (bytes, lines) = std::mem::take(&mut self.consumed);
        self.buffer.copy_within(bytes..self.filled, 0);
        self.filled -= bytes;
        self.offset += bytes as u64;
        self.line += lines;
        let wanted = wanted.min(self.capacity);
        if self.buffer.len() < wanted + SLACK {
            self.buffer.resize(wanted + SLACK, 0);
        }
        while self.filled < wanted && !self.has_ended && self.failure.is_none() {
            match self.input.read(&mut self.buffer[self.filled..wanted]) {
                Ok(0) => self.end(),
                Ok(length) => self.filled += length,
                Err(error) => self.failure = Some(error),
            }
        }
    }

    fn end(&mut self) {
        self.has_ended = true;
        // DOS programs end a file with Ctrl-Z.
        self.filled -= usize::from(self.bytes().ends_with(b"\x1a"));
        if !matches!(self.bytes().last(), None | Some(b'\n' | b'\r')) {
            self.buffer[self.filled] = b'\n';
            self.filled += 1;
            self.was_unfinished = true;
        }
    }

    /// Takes in more text, because what is in hand is not enough.
    pub fn grow(&mut self) -> Result<(), Stop> {
        if let Some(error) = self.failure.take() {
            return Err(Stop::Unreadable(error));
        }
        if self.filled > MOST_ROW_BYTES {
            return Err(Stop::TooLong);
        }
        self.capacity = self.capacity.max((4 * self.filled).min(MOST_ROW_BYTES + 2));
        self.fill(self.capacity);
        Ok(())
    }

    /// Moves on to the next records and indexes them. Returns false after the last.
    pub fn advance(&mut self, delimiter: u8) -> Result<bool, Stop> {
        self.fill(self.capacity);
        loop {
            let mut index = std::mem::take(&mut self.index);
            index.build(self.bytes(), delimiter, self.has_ended);
            self.index = index;
            if !self.index.ends.is_empty() {
                self.consume(self.index.length(), self.index.lines);
                return Ok(true);
            }
            if self.has_ended {
                return Ok(false);
            }
            self.grow()?;
        }
    }
}
