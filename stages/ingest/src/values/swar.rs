//! Eight characters in one `u64`, worked on together ("SIMD within a register").
//!
//! A loop over a cell's characters ends after a number of steps that changes from row to row, which
//! the processor mispredicts. These steps are the same for any content.
//!
//! A word is little-endian, so its first character is its lowest byte, and a shift to the left
//! moves text towards the end. Pictures here and in the kernels show bytes in the order of the
//! text. A number is read like this:
//!
//! ```text
//! word_at          '4' '2' '7' ',' '1' '.' '5' ','    the cell `427`, and whatever follows it
//! digit_values      4   2   7  1C   1  1E   5  1C
//! << 8 * 5          0   0   0   0   0   4   2   7     the rest falls off, and zeros lead
//! eight_digits     427
//! ```

/// The high bit of every byte.
pub const HIGH_BITS: u64 = repeated(0x80);

/// A word with `byte` in all eight places.
#[inline(always)]
pub const fn repeated(byte: u8) -> u64 {
    byte as u64 * 0x0101_0101_0101_0101
}

/// The eight bytes from `at`. Past the end it gives a word that no parser accepts.
#[inline(always)]
pub fn word_at(bytes: &[u8], at: usize) -> u64 {
    let word = bytes.get(at..at + 8).and_then(|word| word.try_into().ok());
    word.map_or(u64::MAX, u64::from_le_bytes)
}

/// Turns each digit into its value, and each other character into a byte above 9.
#[inline(always)]
pub fn digit_values(word: u64) -> u64 {
    word ^ repeated(b'0')
}

/// The high bit of each byte above 9. It is exact up to the first such byte.
#[inline(always)]
pub fn non_digits(digits: u64) -> u64 {
    // The sum reaches 0x80 from 10 up. Where it wraps, the byte's own high bit is set, and the
    // carry may mark the next byte too.
    (digits.wrapping_add(repeated(0x80 - 10)) | digits) & HIGH_BITS
}

/// Puts the value of each two digits in the first byte of the two. The second is meaningless.
#[inline(always)]
pub fn digit_pairs(digits: u64) -> u64 {
    digits.wrapping_mul(10 << 8 | 1) >> 8
}

/// The number whose eight digits are the bytes of `digits`, the most significant first.
#[inline(always)]
pub fn eight_digits(digits: u64) -> u32 {
    // Each product adds every group, times a power of ten, to the group after it.
    let pairs = digit_pairs(digits) & 0x00FF_00FF_00FF_00FF;
    let fours = (pairs.wrapping_mul(100 << 16 | 1) >> 16) & 0x0000_FFFF_0000_FFFF;
    (fours.wrapping_mul(10_000 << 32 | 1) >> 32) as u32
}
