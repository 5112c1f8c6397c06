//! LZ4 frames for column buffers.
//!
//! The encoder looks for repeats of whole 8-byte words and nothing else. That finds what is cheap
//! to find in a column (runs, nulls, and readings that take few values) with one table look-up for
//! each word, where a general encoder makes one for each byte. The decoder relies on that and
//! copies whole words, so it reads only what this encoder wrote. Any LZ4 library reads the frames
//! too.
//!
//! A frame is a header, then blocks that each follow their size, then a size of zero.

mod decode;
mod encode;
mod sequence;
#[cfg(test)]
mod tests;

use twox_hash::XxHash32;

use decode::{copy_words, decode_block};
use encode::encode_block;
use sequence::WORD;

const MAGIC: [u8; 4] = 0x184D_2204_u32.to_le_bytes();
/// Version 1, independent blocks, no checksums.
const FLAGS: u8 = 0b0110_0000;
/// The largest of the format's block sizes in which 16 bits can count the words.
const BLOCK_BYTES: usize = 256 << 10;
/// How the header says [`BLOCK_BYTES`].
const BLOCK_SIZE_CODE: u8 = 5 << 4;
/// The magic number, the flags, the block size and a checksum of those two.
const HEADER_BYTES: usize = 7;
/// This bit of a block's size says that the block is not compressed.
const STORED: u32 = 1 << 31;
/// A buffer is judged by this much of its start, so that little is spent on one that is noise.
const SAMPLE_BYTES: usize = 16 << 10;
/// Room for a block of nothing but literals, and for the widest store past its end.
const SCRATCH_BYTES: usize = BLOCK_BYTES + BLOCK_BYTES / 128 + 64;

/// Appends `input` as a frame and returns true, unless that would save less than a quarter.
pub(super) fn compress(input: &[u8], output: &mut Vec<u8>, scratch: &mut Vec<u8>) -> bool {
    scratch.resize(SCRATCH_BYTES, 0);
    if input.len() > SAMPLE_BYTES {
        let compressed = encode_block(&input[..SAMPLE_BYTES], scratch);
        if !saves_enough(compressed, SAMPLE_BYTES) {
            return false;
        }
    }

    let start = output.len();
    append_frame(input, output, scratch);
    if !saves_enough(output.len() - start, input.len()) {
        output.truncate(start);
        return false;
    }
    true
}

fn saves_enough(compressed: usize, plain: usize) -> bool {
    compressed <= plain - plain / 4
}

fn append_frame(input: &[u8], output: &mut Vec<u8>, scratch: &mut [u8]) {
    let descriptor = [FLAGS, BLOCK_SIZE_CODE];
    let checksum = (XxHash32::oneshot(0, &descriptor) >> 8) as u8;
    output.extend(MAGIC);
    output.extend(descriptor);
    output.push(checksum);

    for plain in input.chunks(BLOCK_BYTES) {
        let length = encode_block(plain, scratch);
        let (flag, block) = if length < plain.len() {
            (0, &scratch[..length])
        } else {
            (STORED, plain)
        };
        output.extend((block.len() as u32 | flag).to_le_bytes());
        output.extend_from_slice(block);
    }
    output.extend([0; 4]);
}

/// Decodes a frame that [`compress`] made of `length` bytes, padded to whole words. `None` if it is
/// damaged.
pub(super) fn decompress(frame: &[u8], length: usize) -> Option<Vec<u64>> {
    let mut words = vec![0; length.div_ceil(WORD)];
    let mut rest = frame.get(HEADER_BYTES..)?;
    for block_words in words.chunks_mut(BLOCK_BYTES / WORD) {
        let (size, after_size) = rest.split_first_chunk()?;
        let size = u32::from_le_bytes(*size);
        let (block, after_block) = after_size.split_at_checked((size & !STORED) as usize)?;

        let filled = if size & STORED != 0 {
            copy_words(block, block_words)?
        } else {
            decode_block(block, block_words)?
        };
        if filled != block_words.len() {
            return None;
        }
        rest = after_block;
    }
    Some(words)
}
