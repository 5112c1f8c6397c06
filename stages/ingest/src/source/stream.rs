//! Streams of bytes, which wrap one another.

use std::io::{BufReader, Read};

const BUFFER_BYTES: usize = 64 << 10;

pub type ByteStream<'a> = Box<dyn Read + 'a>;

/// Stands for the size of a stream that is known only at its end.
pub const UNKNOWN_SIZE: u64 = u64::MAX;

/// A buffer for a decoder to read from.
pub fn buffered<R: Read>(input: R) -> BufReader<R> {
    BufReader::with_capacity(BUFFER_BYTES, input)
}
