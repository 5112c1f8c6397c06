//! LZ4 frames for column buffers.
//!
//! The encoder looks for repeats of whole 8-byte words and nothing else. That finds what is cheap to
//! find in a column (runs, nulls, and readings that take few values) with one table lookup for each
//! word, where a general encoder makes one for each byte. The decoder relies on that and copies whole
//! words, so it reads only what this encoder wrote; any LZ4 library reads the frames too.

use twox_hash::XxHash32;

const MAGIC: [u8; 4] = 0x184D_2204_u32.to_le_bytes();
/// Version 1, independent blocks, no checksums.
const FLAGS: u8 = 0b0110_0000;
/// The code for blocks of at most [`BLOCK`] bytes.
const BLOCK_CODE: u8 = 5 << 4;
const BLOCK: usize = 256 << 10;
const HEADER: usize = 7;
const STORED: u32 = 1 << 31;
const WORD: usize = 8;
/// The token for no literals and a match of one word, which most sequences are.
const ONE_WORD: u8 = WORD as u8 - 4;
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
    let (mut last_distance, mut streak) = (0, 0_u32);
    while at < words.len() {
        let word = words[at];
        let slot = (u64::from_le_bytes(word).wrapping_mul(0x9E37_79B9_7F4A_7C15) >> (64 - TABLE_BITS)) as usize;
        let earlier = usize::from(std::mem::replace(&mut last_seen[slot], at as u16));
        if words[earlier] != word || (at - earlier).wrapping_sub(1) >= WINDOW {
            at += 1;
            continue;
        }
        // Only a repeat that has already gone on for a few words is followed to its end. In noisy data
        // that keeps this branch predictable.
        let distance = ((at - earlier) * WORD) as u32;
        streak = if distance == last_distance { streak + 1 } else { 0 };
        last_distance = distance;
        let same = |(a, b): &(&[u8; WORD], &[u8; WORD])| a == b;
        let length = if streak >= 4 { words[at..].iter().zip(&words[earlier..]).take_while(same).count() } else { 1 };
        if unsent == at && length == 1 {
            output[end..end + 4].copy_from_slice(&(u32::from(ONE_WORD) | distance << 8).to_le_bytes());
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

/// Decodes a frame that [`compress`] made of `length` bytes, padded to whole words. `None` if it is damaged.
pub(super) fn decompress(frame: &[u8], length: usize) -> Option<Vec<u64>> {
    let mut words = Vec::with_capacity(length.div_ceil(WORD));
    let mut rest = frame.get(HEADER..)?;
    for _ in 0..length.div_ceil(BLOCK) {
        let (size, after) = rest.split_first_chunk()?;
        let size = u32::from_le_bytes(*size);
        let (bytes, after) = after.split_at_checked((size & !STORED) as usize)?;
        if size & STORED != 0 {
            append(&mut words, bytes);
        } else {
            expand(bytes, &mut words)?;
        }
        rest = after;
    }
    (words.len() == length.div_ceil(WORD)).then_some(words)
}

fn append(words: &mut Vec<u64>, bytes: &[u8]) {
    let (whole, rest) = bytes.as_chunks::<WORD>();
    words.extend(whole.iter().copied().map(u64::from_ne_bytes));
    if !rest.is_empty() {
        words.push(u64::from_ne_bytes(std::array::from_fn(|index| rest.get(index).copied().unwrap_or(0))));
    }
}

fn expand(mut block: &[u8], words: &mut Vec<u64>) -> Option<()> {
    let back = |low: u8, high: u8| usize::from(u16::from_le_bytes([low, high])) / WORD;
    loop {
        while let [ONE_WORD, low, high, rest @ ..] = block {
            words.push(*words.get(words.len().wrapping_sub(back(*low, *high)))?);
            block = rest;
        }
        let (token, rest) = block.split_first()?;
        let (count, rest) = full_length(token >> 4, rest)?;
        let (literals, rest) = rest.split_at_checked(count)?;
        match literals.try_into() {
            Ok(word) => words.push(u64::from_ne_bytes(word)),
            Err(_) => append(words, literals),
        }
        let [low, high, rest @ ..] = rest else { return Some(()) };
        let (extra, rest) = full_length(token & 15, rest)?;
        let start = words.len().checked_sub(back(*low, *high))?;
        let end = words.len() + (extra + 4) / WORD;
        words.push(*words.get(start)?);
        if end > words.capacity() {
            return None;
        }
        // A match may overlap what it writes. It then repeats, and each copy can be twice as long.
        let period = back(*low, *high);
        while words.len() < end {
            let reach = (words.len() - start) / period * period;
            let from = words.len() - reach;
            words.extend_from_within(from..from + reach.min(end - words.len()));
        }
        block = rest;
    }
}

/// The inverse of [`overflow`].
fn full_length(code: u8, bytes: &[u8]) -> Option<(usize, &[u8])> {
    if code < 15 {
        return Some((code.into(), bytes));
    }
    let full = bytes.iter().position(|&byte| byte != 255)?;
    Some((15 + 255 * full + usize::from(bytes[full]), &bytes[full + 1..]))
}
