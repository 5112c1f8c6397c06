//! Streams of bytes, which wrap one another.

use std::io::{self, BufRead, BufReader, Cursor, Read};
use std::{fmt, mem};

pub const BUFFER_BYTES: usize = 64 << 10;
/// The longest row. Without a limit, one stray quote could draw a whole file into memory.
pub const MAX_ROW_BYTES: usize = 16 << 20;

pub type ByteStream<'a> = Box<dyn Read + 'a>;

/// Stands for the size of a stream that is known only at its end.
pub const UNKNOWN_SIZE: u64 = u64::MAX;

/// A buffer for a decoder to read from.
pub fn buffered<R: Read>(input: R) -> BufReader<R> {
    BufReader::with_capacity(BUFFER_BYTES, input)
}

/// A copy of a stream's first bytes. It will still give them, and any error that came after them.
pub fn peek(input: &mut ByteStream, bytes: usize) -> Vec<u8> {
    let mut rest = mem::replace(input, Box::new(io::empty()));
    let mut start = Vec::new();
    if let Err(error) = rest.by_ref().take(bytes as u64).read_to_end(&mut start) {
        rest = failing(error);
    }
    *input = Box::new(Cursor::new(start.clone()).chain(rest));
    start
}

/// A stream of nothing but an error.
pub fn failing<'a>(error: io::Error) -> ByteStream<'a> {
    struct Failure(Option<io::Error>);

    impl Read for Failure {
        fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
            self.0.take().map_or(Ok(0), Err)
        }
    }
    Box::new(Failure(Some(error)))
}

/// Makes a stream a little at a time.
pub trait Generator {
    /// Adds some bytes to `out`, perhaps none. Returns whether more may follow.
    fn generate(&mut self, out: &mut Vec<u8>) -> io::Result<bool>;
}

/// The stream that a generator makes.
pub fn generated<'a>(generator: impl Generator + 'a) -> ByteStream<'a> {
    Box::new(Generated {
        generator,
        ready: Cursor::default(),
        has_more: Ok(true),
    })
}

struct Generated<G> {
    generator: G,
    ready: Cursor<Vec<u8>>,
    /// The bytes before an error are given first, so that the error has the right line.
    has_more: io::Result<bool>,
}

impl<G: Generator> Read for Generated<G> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.ready.fill_buf()?.is_empty() {
            if !mem::replace(&mut self.has_more, Ok(false))? {
                break;
            }
            self.ready.set_position(0);
            self.ready.get_mut().clear();
            self.has_more = self.generator.generate(self.ready.get_mut());
        }
        self.ready.read(buffer)
    }
}

/// A stream that is whole, and still cannot be read on. Any other error of a stream is damage.
#[derive(Debug)]
pub struct Unreadable {
    /// Worded to follow the table's name.
    pub fact: String,
    pub hint: &'static str,
}

impl Unreadable {
    pub fn error(fact: String, hint: &'static str) -> io::Error {
        io::Error::other(Self { fact, hint })
    }

    pub fn long_row(line: u64) -> io::Error {
        let limit = MAX_ROW_BYTES >> 20;
        let fact = format!("has a row at line {line} that passes the limit of {limit} MiB");
        let hint = "check that the file is delimited text, \
                    and look there for a quote that is never closed";
        Self::error(fact, hint)
    }
}

impl fmt::Display for Unreadable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.fact)
    }
}

impl std::error::Error for Unreadable {}
