//! Hash functions without a random seed, so that a key falls into the same bucket in every process.

use std::hash::BuildHasher;

use foldhash::fast::FixedState;

/// Spreads every bit of a word over the high bits.
#[inline]
pub fn hash_word(word: u64) -> u64 {
    // A product carries bits only upwards, so the high half is folded down between the two. The
    // first factor is 2^64 divided by the golden ratio.
    let once = word.wrapping_mul(0x9E37_79B9_7F4A_7C15);
    (once ^ (once >> 32)).wrapping_mul(0xD6E8_FEB8_6659_FD93)
}

pub fn hash_bytes(bytes: &[u8]) -> u64 {
    FixedState::default().hash_one(bytes)
}
