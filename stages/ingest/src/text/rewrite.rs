//! Rewriting text of any dialect in the standard one, line for line.
//!
//! So the splitter's kernels and the readers of cells know one way of quoting only.

use std::io::{self, BufRead, BufReader};

use super::dialect::{Delimiter, Dialect};
use crate::source::stream::{ByteStream, Generator, MAX_ROW_BYTES, buffered, generated};

pub fn standardised(input: ByteStream<'_>, dialect: Dialect) -> ByteStream<'_> {
    generated(Standardised {
        input: buffered(input),
        rewriter: Rewriter::new(dialect),
    })
}

/// The same for a text in memory. Its last line may be unfinished.
pub fn standardise(text: &[u8], dialect: Dialect) -> Vec<u8> {
    let mut out = Vec::with_capacity(text.len());
    let mut rewriter = Rewriter::new(dialect);
    for &byte in text {
        rewriter.push(byte, &mut out);
    }
    rewriter.finish(&mut out);
    out
}

struct Standardised<'a> {
    input: BufReader<ByteStream<'a>>,
    rewriter: Rewriter,
}

impl Generator for Standardised<'_> {
    fn generate(&mut self, out: &mut Vec<u8>) -> io::Result<bool> {
        let text = self.input.fill_buf()?;
        let length = text.len();
        for &byte in text {
            self.rewriter.push(byte, out);
        }
        self.input.consume(length);

        // The window refuses a field that is too long, once it is given one.
        if length == 0 || self.rewriter.bare.len() > MAX_ROW_BYTES {
            self.rewriter.finish(out);
        }
        Ok(length > 0)
    }
}

#[derive(Clone, Copy, PartialEq)]
enum State {
    /// Nothing but spaces has come in this field.
    Start,
    Bare,
    Quoted,
    /// The last byte was a quote, which closes the field unless another follows.
    AfterQuote,
    /// Between the closing quote and the end of the field.
    Closed,
}

struct Rewriter {
    dialect: Dialect,
    state: State,
    /// The last byte was the escape character.
    is_escaped: bool,
    /// The field so far, if it has no quotes. It may turn out to need some.
    bare: Vec<u8>,
    /// Whitespace has ended a field. It becomes a delimiter only if another field follows.
    owes_delimiter: bool,
}

impl Rewriter {
    fn new(dialect: Dialect) -> Self {
        Self {
            dialect,
            state: State::Start,
            is_escaped: false,
            bare: Vec::new(),
            owes_delimiter: false,
        }
    }

    fn push(&mut self, byte: u8, out: &mut Vec<u8>) {
        let is_quote = Some(byte) == self.dialect.quoting.quote;
        let is_escape = Some(byte) == self.dialect.quoting.escape;
        let is_line_break = matches!(byte, b'\r' | b'\n');
        let ends_field = is_line_break || self.is_delimiter(byte);

        if self.is_escaped {
            // Before any other character it is text itself, as in `C:\data`. So it is before CR,
            // as a line cannot break between CR and LF.
            if !(is_quote || is_escape || ends_field) || byte == b'\r' {
                self.keep_escape(out);
                return self.push(byte, out);
            }
            self.is_escaped = false;
            return self.push_content(byte, out);
        }

        match self.state {
            State::Quoted if is_quote => self.state = State::AfterQuote,
            State::Quoted if is_escape => self.is_escaped = true,
            State::Quoted => self.push_content(byte, out),
            State::AfterQuote if is_quote => {
                self.state = State::Quoted;
                self.push_content(byte, out);
            }
            State::AfterQuote => {
                out.push(b'"');
                self.state = State::Closed;
                self.push(byte, out);
            }
            _ if ends_field => self.end_field(byte, is_line_break, out),
            State::Closed => out.push(byte),
            State::Start if byte == b' ' => self.bare.push(byte),
            State::Start | State::Bare => {
                if self.owes_delimiter {
                    out.push(self.dialect.delimiter.byte());
                    self.owes_delimiter = false;
                }
                if is_quote && self.state == State::Start {
                    self.bare.clear();
                    out.push(b'"');
                    self.state = State::Quoted;
                    return;
                }
                self.state = State::Bare;
                self.is_escaped = is_escape;
                if !is_escape {
                    self.bare.push(byte);
                }
            }
        }
    }

    fn finish(&mut self, out: &mut Vec<u8>) {
        if self.is_escaped {
            self.keep_escape(out);
        }
        if self.state == State::AfterQuote {
            out.push(b'"');
        }
        self.write_bare(out);
    }

    fn is_delimiter(&self, byte: u8) -> bool {
        match self.dialect.delimiter {
            Delimiter::Byte(delimiter) => byte == delimiter,
            Delimiter::Whitespace => matches!(byte, b' ' | b'\t'),
        }
    }

    fn keep_escape(&mut self, out: &mut Vec<u8>) {
        self.is_escaped = false;
        if let Some(escape) = self.dialect.quoting.escape {
            self.push_content(escape, out);
        }
    }

    fn push_content(&mut self, byte: u8, out: &mut Vec<u8>) {
        match self.state {
            State::Quoted => push_within_quotes(byte, out),
            _ => self.bare.push(byte),
        }
    }

    fn end_field(&mut self, byte: u8, is_line_break: bool, out: &mut Vec<u8>) {
        self.write_bare(out);
        if is_line_break || self.dialect.delimiter != Delimiter::Whitespace {
            out.push(byte);
            self.owes_delimiter = false;
        } else if self.state != State::Start {
            self.owes_delimiter = true;
        }
        self.state = State::Start;
    }

    fn write_bare(&mut self, out: &mut Vec<u8>) {
        let delimiter = self.dialect.delimiter.byte();
        let needs_quotes = self.bare.trim_ascii_start().starts_with(b"\"")
            || self
                .bare
                .iter()
                .any(|&byte| byte == delimiter || byte == b'\n');
        if !needs_quotes {
            return out.append(&mut self.bare);
        }

        out.push(b'"');
        for byte in self.bare.drain(..) {
            push_within_quotes(byte, out);
        }
        out.push(b'"');
    }
}

fn push_within_quotes(byte: u8, out: &mut Vec<u8>) {
    if byte == b'"' {
        out.push(b'"');
    }
    out.push(byte);
}
