//! The layout of a sequence, of which an LZ4 block is a series.
//!
//! | Bytes | Meaning |
//! |---|---|
//! | 1 | The token: four bits for the number of literals, then four for the length of the match |
//! | any | The rest of the number of literals, if their four bits are full |
//! | any | The literals: bytes to output as they are |
//! | 2 | The match's offset: how far back the bytes to repeat begin |
//! | any | The rest of the length of the match, if its four bits are full |
//!
//! A block's last sequence ends after its literals.

/// Every offset and every length is a multiple of this, but for the literals that end a block.
pub const WORD: usize = 8;
/// The format stores the length of a match less this.
pub const MIN_MATCH: usize = 4;
/// Four bits of a token, when they are full.
pub const FULL_CODE: u8 = 15;

/// Most sequences are short: no literals, and a match of one word. This is their token.
pub const SHORT_TOKEN: u8 = (WORD - MIN_MATCH) as u8;
/// A short sequence is its token and its offset.
pub const SHORT_BYTES: usize = 3;
/// Short sequences are written and read this many at a time, with one check of the bounds.
pub const GROUP: usize = 8;

/// A length's four bits in the token.
#[inline(always)]
pub fn length_code(length: usize) -> u8 {
    length.min(FULL_CODE.into()) as u8
}

/// Writes at `at` the part of a length that its code cannot hold, and returns where that ends. It
/// is a sum of bytes, of which all but the last are 255.
#[inline]
pub fn write_length_rest(length: usize, output: &mut [u8], at: usize) -> usize {
    let Some(rest) = length.checked_sub(FULL_CODE.into()) else {
        return at;
    };
    let full_bytes = rest / 255;
    output[at..at + full_bytes].fill(255);
    output[at + full_bytes] = (rest % 255) as u8;
    at + full_bytes + 1
}

/// The length that has this code and whose rest starts `bytes`, and the bytes that follow it.
#[inline]
pub fn read_length(code: u8, bytes: &[u8]) -> Option<(usize, &[u8])> {
    if code < FULL_CODE {
        return Some((code.into(), bytes));
    }
    let full_bytes = bytes.iter().position(|&byte| byte != 255)?;
    let length = usize::from(FULL_CODE) + 255 * full_bytes + usize::from(bytes[full_bytes]);
    Some((length, &bytes[full_bytes + 1..]))
}
