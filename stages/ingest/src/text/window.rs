//! A buffer that slides over a stream of text, a few hundred whole records at a time.

use std::io::{self, Cursor, Read};
use std::mem;

use taxiway_sdk::prelude::*;

use super::index::FieldIndex;
use super::split::split;
use crate::source::lines::count_lines;
use crate::source::origin::Origin;
use crate::source::stream::{ByteStream, MAX_ROW_BYTES, Unreadable, failing};

/// With its index, this much text stays in a core's own cache between splitting and parsing.
const USUAL_BYTES: usize = 128 << 10;
/// Room after the text for a final line break, and for parsers that load whole words.
const PADDING_BYTES: usize = 32;

pub struct Window<'a> {
    input: ByteStream<'a>,
    buffer: Vec<u8>,
    /// How much of `buffer` is text.
    filled: usize,
    /// The most that `buffer` is to be filled with.
    capacity: usize,
    /// What the next step passes over.
    consumed_bytes: usize,
    consumed_lines: u64,
    /// An error in reading is held back until the rows before it have been dealt with.
    pending_error: Option<io::Error>,
    pub has_ended: bool,
    /// The stream did not end with a line break, so one was added.
    pub was_unfinished: bool,
    /// The position and the line number of the first byte.
    pub offset: u64,
    pub line: u64,
    pub index: FieldIndex,
}

impl<'a> Window<'a> {
    /// `size` is a guess at the stream's length, which keeps the buffer small for a small file.
    pub fn new(input: ByteStream<'a>, size: u64) -> Self {
        // With a little to spare, the first fill also meets the stream's end.
        let capacity = size.saturating_add(64).min(USUAL_BYTES as u64);
        Self {
            input,
            buffer: Vec::new(),
            filled: 0,
            capacity: capacity as usize,
            consumed_bytes: 0,
            consumed_lines: 0,
            pending_error: None,
            has_ended: false,
            was_unfinished: false,
            offset: 0,
            line: 1,
            index: FieldIndex::default(),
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

    /// Moves on to the next records and indexes them. Returns false after the last.
    pub fn advance(&mut self, delimiter: u8) -> io::Result<bool> {
        self.fill(self.capacity);
        loop {
            let mut index = mem::take(&mut self.index);
            split(self.bytes(), delimiter, self.has_ended, &mut index);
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

    /// Has the next step begin after this many bytes and lines.
    pub fn consume(&mut self, bytes: usize, lines: u64) {
        self.consumed_bytes = bytes;
        self.consumed_lines = lines;
    }

    /// Drops what was consumed, and reads until `wanted` bytes are in hand or the buffer is full.
    pub fn fill(&mut self, wanted: usize) {
        let consumed = mem::take(&mut self.consumed_bytes);
        self.buffer.copy_within(consumed..self.filled, 0);
        self.filled -= consumed;
        self.offset += consumed as u64;
        self.line += mem::take(&mut self.consumed_lines);

        let wanted = wanted.min(self.capacity);
        if self.buffer.len() < wanted + PADDING_BYTES {
            self.buffer.resize(wanted + PADDING_BYTES, 0);
        }

        while self.filled < wanted && !self.has_ended && self.pending_error.is_none() {
            match self.input.read(&mut self.buffer[self.filled..wanted]) {
                Ok(0) => self.end(),
                Ok(length) => self.filled += length,
                Err(error) => self.pending_error = Some(error),
            }
        }
    }

    /// Takes in more text, because what is in hand is not enough.
    pub fn grow(&mut self) -> io::Result<()> {
        if let Some(error) = self.pending_error.take() {
            return Err(error);
        }
        if self.is_at_limit() {
            return Err(Unreadable::long_row(self.line));
        }

        let wanted = (4 * self.filled).min(MAX_ROW_BYTES + "\r\n".len());
        self.capacity = self.capacity.max(wanted);
        self.fill(self.capacity);
        Ok(())
    }

    /// Whether it holds more than the longest row, and so cannot grow.
    pub fn is_at_limit(&self) -> bool {
        self.filled > MAX_ROW_BYTES
    }

    /// The line on which the next step begins.
    pub fn next_line(&self) -> u64 {
        self.line + self.consumed_lines
    }

    /// Has all text that is not consumed pass through `wrapper`, from the next step on.
    pub fn wrap(&mut self, wrapper: impl FnOnce(ByteStream<'a>) -> ByteStream<'a>) {
        self.fill(0);
        let own_bytes = self.filled.saturating_sub(usize::from(self.was_unfinished));
        let in_hand = Cursor::new(self.buffer[..own_bytes].to_vec());
        let rest: ByteStream = match self.pending_error.take() {
            Some(error) => failing(error),
            None if self.has_ended => Box::new(io::empty()),
            None => mem::replace(&mut self.input, Box::new(io::empty())),
        };

        self.input = wrapper(Box::new(in_hand.chain(rest)));
        // The text may come out longer.
        self.capacity = self.capacity.max(USUAL_BYTES);
        self.filled = 0;
        self.has_ended = false;
        self.was_unfinished = false;
    }

    /// Words an error that this window has just given.
    pub fn explain(&self, error: io::Error, origin: &Origin) -> Error {
        let line = self.line + count_lines(self.bytes());
        origin.unreadable(error, &format!("at line {line}"))
    }

    fn end(&mut self) {
        self.has_ended = true;

        // DOS programs end a file with Ctrl-Z.
        if self.bytes().ends_with(b"\x1a") {
            self.filled -= 1;
        }
        // The splitter sees only records that a line break ends.
        if !matches!(self.bytes().last(), None | Some(b'\n' | b'\r')) {
            self.buffer[self.filled] = b'\n';
            self.filled += 1;
            self.was_unfinished = true;
        }
    }
}
