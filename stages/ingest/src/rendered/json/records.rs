//! Cutting a stream of JSON into its records, without parsing them.
//!
//! serde_json cannot go on after a bad record, or stream the items of an array. With the cutting
//! done here, one bad record is one bad row, and memory holds one record.

use std::io::{self, BufRead, BufReader};

use crate::source::stream::{ByteStream, MAX_ROW_BYTES, Unreadable, buffered};

/// How a file sets its records apart.
#[derive(Clone, Copy, PartialEq)]
pub enum Framing {
    /// One on each line.
    Lines,
    /// One after another, each over any number of lines.
    Sequence,
    /// As the items of an array.
    Array,
}

impl Framing {
    /// `None` if a text that begins so is not JSON. A header may begin with a bracket too.
    pub fn of_start(start: &[u8]) -> Option<Self> {
        let (&first, rest) = start.trim_ascii_start().split_first()?;
        let content = rest.trim_ascii_start();
        let breaks_line = rest[..rest.len() - content.len()].contains(&b'\n');
        match (first, content) {
            (b'{', [b'"' | b'}', ..]) if breaks_line => Some(Self::Sequence),
            (b'{', [b'"' | b'}', ..]) => Some(Self::Lines),
            (b'[', [b'{' | b'[', ..]) => Some(Self::Array),
            (b'[', [b']', after @ ..]) if after.trim_ascii().is_empty() => Some(Self::Array),
            _ => None,
        }
    }
}

pub struct Records<'a> {
    input: BufReader<ByteStream<'a>>,
    framing: Framing,
    /// The array's opening bracket has come, and its closing one has not.
    is_in_array: bool,
    /// How many records have been read, counting blank lines.
    pub count: u64,
}

impl<'a> Records<'a> {
    pub fn new(input: ByteStream<'a>, framing: Framing) -> Self {
        Self {
            input: buffered(input),
            framing,
            is_in_array: false,
            count: 0,
        }
    }

    /// Puts the next record in `record`. Returns false after the last.
    pub fn next(&mut self, record: &mut Vec<u8>) -> io::Result<bool> {
        record.clear();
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

/// Follows brackets and strings through one value.
#[derive(Default)]
struct ValueScan {
    depth: usize,
    strings: StringScan,
    has_begun: bool,
}

impl ValueScan {
    fn find_end(&mut self, text: &[u8]) -> Option<usize> {
        for (at, &byte) in text.iter().enumerate() {
            match byte {
                _ if self.strings.is_within(byte) => {}
                // A value without brackets ends at what follows it.
                b',' | b']' | b'\n' if self.depth == 0 && self.has_begun => return Some(at),
                b'{' | b'[' => self.depth += 1,
                b'}' | b']' if self.depth <= 1 => return Some(at + 1),
                b'}' | b']' => self.depth -= 1,
                _ => {}
            }
            self.has_begun = true;
        }
        None
    }
}

/// Tells the bytes of strings from the others.
#[derive(Default)]
pub struct StringScan {
    is_open: bool,
    is_escaped: bool,
}

impl StringScan {
    /// Takes the next byte. A string's quotes count as within it.
    #[inline]
    pub fn is_within(&mut self, byte: u8) -> bool {
        let was_open = self.is_open;
        if self.is_escaped {
            self.is_escaped = false;
        } else if byte == b'"' {
            self.is_open = !was_open;
        } else if byte == b'\\' {
            self.is_escaped = was_open;
        }
        was_open || self.is_open
    }
}
