//! Finding where rows end in the middle of a large file.

use std::io::{Seek, SeekFrom};

use taxiway_sdk::FileReader;
use taxiway_sdk::prelude::*;

use super::window::Window;
use crate::source::lines::{count_lines, is_crlf_at};

/// The rows that begin from `start` and before `limit`.
#[derive(Clone, Copy, Deserialize, Serialize)]
pub struct Segment {
    pub start: u64,
    pub limit: u64,
    pub delimiter: u8,
}

/// Where a segment's last row ends, and how many lines the segment has.
#[derive(Clone, Copy, Deserialize, Serialize)]
pub struct Measurement {
    pub end: u64,
    pub lines: u64,
}

impl Segment {
    /// `None` if a row is too long, as it may seem to be from a start that was guessed wrong.
    pub fn measure(&self, mut reader: FileReader) -> Result<Option<Measurement>> {
        // The last row of the segment before may have run past all of this one.
        if self.start >= self.limit {
            return Ok(Some(Measurement {
                end: self.start,
                lines: 0,
            }));
        }

        let size = reader.size();
        reader.seek(SeekFrom::Start(self.start))?;
        let mut window = Window::new(Box::new(reader), size - self.start);
        window.offset = self.start;
        window.line = 0;

        loop {
            match window.advance(self.delimiter) {
                Ok(true) => {}
                Ok(false) => {
                    return Ok(Some(Measurement {
                        end: size,
                        lines: window.line,
                    }));
                }
                Err(_) if window.is_at_limit() => return Ok(None),
                Err(error) => return Err(error.into()),
            }

            if let Some(length) = self.length_in(&window) {
                // The window may have added a line break that the file lacks.
                let end = size.min(window.offset + length as u64);
                let lines = window.line + count_lines(&window.bytes()[..length]);
                return Ok(Some(Measurement { end, lines }));
            }
        }
    }

    /// How many of the window's bytes belong to the segment, if it ends there.
    fn length_in(&self, window: &Window) -> Option<usize> {
        let reaches_limit = |length: usize| window.offset + length as u64 >= self.limit;
        if !reaches_limit(window.index.length()) {
            return None;
        }

        for record in window.index.records() {
            let line_break = window.index.span(&record).end;
            // A cut between CR and LF would count that line twice.
            if reaches_limit(line_break + 1) && !is_crlf_at(window.bytes(), line_break) {
                return Some(line_break + 1);
            }
        }
        None
    }
}
