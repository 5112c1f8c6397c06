//! Cutting a stream of JSON into its records, without parsing them.
//!
//! serde_json cannot go on after a bad record, or stream the items of an array. With the cutting
//! done here, one bad record is one bad row, and memory holds one record.

use std::io::{self, BufRead, BufReader};

use super::framing::Framing;
use super::scan::ValueScan;
use crate::source::stream::{ByteStream, MAX_ROW_BYTES, Unreadable, buffered};

pub struct Records<'a> {
    input: BufReader<ByteStream<'a>>,
    framing: Framing,
    lines_to_skip: u64,
    /// The array's opening bracket has come, and its closing one has not.
    is_in_array: bool,
    /// How many records have been read, counting blank lines.
    pub count: u64,
}

impl<'a> Records<'a> {
    pub fn new(input: ByteStream<'a>, framing: Framing, lines_to_skip: u64) -> Self {
        Self {
            input: buffered(input),
            framing,
            lines_to_skip,
            is_in_array: false,
            count: 0,
        }
    }

    /// Puts the next record in `record`. Returns false after the last.
    pub fn next(&mut self, record: &mut Vec<u8>) -> io::Result<bool> {
        record.clear();
        while self.lines_to_skip > 0 && self.read_line(record)? {
            record.clear();
            self.lines_to_skip -= 1;
            // As a blank line, it keeps the numbers of the others right.
            if self.framing == Framing::Lines {
                self.count += 1;
                return Ok(true);
            }
        }

        let has_record = match self.framing {
            Framing::Lines => self.read_line(record)?,
            Framing::Sequence | Framing::Array => self.read_value(record)?,
        };
        self.count += u64::from(has_record);
        Ok(has_record)
    }

    fn read_line(&mut self, record: &mut Vec<u8>) -> io::Result<bool> {
        self.read_through(record, |text| {
            memchr::memchr2(b'\n', b'\r', text).map(|at| at + 1)
        })?;
        if record.ends_with(b"\r") && self.input.fill_buf()?.starts_with(b"\n") {
            self.input.consume(1);
        }
        Ok(!record.is_empty())
    }

    fn read_value(&mut self, record: &mut Vec<u8>) -> io::Result<bool> {
        if !self.skip_to_value()? {
            return Ok(false);
        }
        let mut scan = ValueScan::default();
        let is_whole = self.read_through(record, |text| scan.find_end(text))?;
        if !is_whole && self.is_in_array {
            return Err(io::Error::other("the file ends within it"));
        }
        Ok(true)
    }

    /// Returns false at the end of the file.
    fn skip_to_value(&mut self) -> io::Result<bool> {
        while let Some(&byte) = self.input.fill_buf()?.first() {
            match byte {
                b'[' if self.framing == Framing::Array && !self.is_in_array => {
                    self.is_in_array = true
                }
                b']' if self.is_in_array => self.is_in_array = false,
                b',' | b' ' | b'\t' | b'\r' | b'\n' => {}
                _ => return Ok(true),
            }
            self.input.consume(1);
        }
        if self.is_in_array {
            return Err(io::Error::other("the file ends before its array does"));
        }
        Ok(false)
    }

    /// Adds text to `record` until `find_end` gives the length of its last part. Returns false if
    /// the file ends before that.
    fn read_through(
        &mut self,
        record: &mut Vec<u8>,
        mut find_end: impl FnMut(&[u8]) -> Option<usize>,
    ) -> io::Result<bool> {
        loop {
            let text = self.input.fill_buf()?;
            let end = find_end(text);
            let length = end.unwrap_or(text.len());
            record.extend_from_slice(&text[..length]);
            self.input.consume(length);

            if record.len() > MAX_ROW_BYTES {
                let (number, limit) = (self.count + 1, MAX_ROW_BYTES >> 20);
                let fact =
                    format!("has a record, number {number}, that passes the limit of {limit} MiB");
                let hint =
                    "if the rows are a list within it, take them out, as with `jq -c '.data[]'`";
                return Err(Unreadable::error(fact, hint));
            }
            if end.is_some() || length == 0 {
                return Ok(end.is_some());
            }
        }
    }
}
