//! LZ4 frames for column buffers.
//!
//! The encoder looks for repeats of whole 8-byte words and nothing else. That finds what is cheap to
//! find in a column (runs, nulls, and readings that take few values) with one table lookup for each
//! word, where a general encoder makes one for each byte.

use twox_hash::XxHash32;

use crate::{Error, Result};

const MAGIC: [u8; 4] = 0x184D_2204_u32.to_le_bytes();
/// Version 1, independent blocks, no checksums.
const FLAGS: u8 = 0b0110_0000;
/// The code for blocks of at most [`BLOCK`] bytes.
const BLOCK_CODE: u8 = 5 << 4;
const BLOCK: usize = 256 << 10;
const HEADER: usize = 7;
const STORED: u32 = 1 << 31;
const WORD: usize = 8;
/// A match reaches back at most 65,535 bytes.
const WINDOW: usize = u16::MAX as usize / WORD;
/// A buffer is judged by this much of its start.
const TRIAL: usize = 16 << 10;
const TABLE_BITS: u32 = 12;

/// Appends `input` as a frame and returns true, unless that would save less than a quarter.
pub(super) fn compress(input: &[u8], output: &mut Vec<u8>, scratch: &mut Vec<u8>) -> bool {
    // Room for a block of nothing but literals, and for the widest store past its end.
    scratch.resize(BLOCK + BLOCK / 128 + 64, 0);
    let pays = |packed: usize, plain: usize| packed <= plain - plain / 4;
    if input.len() > TRIAL && !pays(block(&input[..TRIAL], scratch), TRIAL) {
        return false;
    }
    let start = output.len();
    output.extend(MAGIC);
    output.extend([FLAGS, BLOCK_CODE, (XxHash32::oneshot(0, &[FLAGS, BLOCK_CODE]) >> 8) as u8]);
    for plain in input.chunks(BLOCK) {
        let length = block(plain, scratch);
        let (flag, bytes) = if length < plain.len() { (0, &scratch[..length]) } else { (STORED, plain) };
        output.extend((bytes.len() as u32 | flag).to_le_bytes());
        output.extend_from_slice(bytes);
    }
    output.extend([0; 4]);
    let paid = pays(output.len() - start, input.len());
    if !paid {
        output.truncate(start);
    }
    paid
}

/// Encodes one block into `output`, and gives its length.
fn block(input: &[u8], output: &mut [u8]) -> usize {
    // The format wants a block to end in literals, so its last words are never matched.
    let words = input[..input.len().saturating_sub(2 * WORD)].as_chunks::<WORD>().0;
    let mut last_seen = [0_u16; 1 << TABLE_BITS];
    let (mut at, mut unsent, mut end) = (0, 0, 0);
    while at < words.len() {
        let word = words[at];
        let slot = (u64::from_le_bytes(word).wrapping_mul(0x9E37_79B9_7F4A_7C15) >> (64 - TABLE_BITS)) as usize;
        let earlier = usize::from(std::mem::replace(&mut last_seen[slot], at as u16));
        if words[earlier] != word || (at - earlier).wrapping_sub(1) >= WINDOW {
            at += 1;
            continue;
        }
        // A match of two words takes no less room than two matches of one, so only a repeat of three
        // or more is followed. In noisy data that keeps this branch predictable.
        let same = |step: usize| words.get(at + step) == Some(&words[earlier + step]);
        let length = if at + 2 < words.len() && same(1) & same(2) {
            3 + (3..).take_while(|&step| same(step)).count()
        } else {
            1
        };
        let distance = ((at - earlier) * WORD) as u32;
        if unsent == at && length == 1 {
            output[end..end + 4].copy_from_slice(&((WORD as u32 - 4) | distance << 8).to_le_bytes());
            end += 3;
        } else {
            let extra = length * WORD - 4;
            end = literals(&input[unsent * WORD..at * WORD], extra.min(15) as u8, output, end);
            output[end..end + 2].copy_from_slice(&(distance as u16).to_le_bytes());
            end = overflow(extra, output, end + 2);
        }
        at += length;
        unsent = at;
    }
    literals(&input[unsent * WORD..], 0, output, end)
}

fn literals(bytes: &[u8], match_code: u8, output: &mut [u8], at: usize) -> usize {
    output[at] = (bytes.len().min(15) as u8) << 4 | match_code;
    let at = overflow(bytes.len(), output, at + 1);
    output[at..at + bytes.len()].copy_from_slice(bytes);
    at + bytes.len()
}

/// Writes the part of a length that the token's four bits cannot hold.
fn overflow(length: usize, output: &mut [u8], at: usize) -> usize {
    let Some(rest) = length.checked_sub(15) else { return at };
    let full = rest / 255;
    output[at..at + full].fill(255);
    output[at + full] = (rest % 255) as u8;
    at + full + 1
}

/// Decodes a frame that [`compress`] wrote into a buffer of its exact size.
pub(super) fn decompress(frame: &[u8], output: &mut [u8]) -> Result<()> {
    let damaged = || Error::new("a compressed buffer is damaged");
    let mut rest = frame.get(HEADER..).ok_or_else(damaged)?;
    for plain in output.chunks_mut(BLOCK) {
        let (size, after) = rest.split_first_chunk().ok_or_else(damaged)?;
        let size = u32::from_le_bytes(*size);
        let (bytes, after) = after.split_at_checked((size & !STORED) as usize).ok_or_else(damaged)?;
        if size & STORED != 0 && bytes.len() == plain.len() {
            plain.copy_from_slice(bytes);
        } else if lz4_flex::block::decompress_into(bytes, plain).ok() != Some(plain.len()) {
            return Err(damaged());
        }
        rest = after;
    }
    Ok(())
}
