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
const TABLE_BITS: u32 = 13;
/// A repeat is followed to its end only if it has this many words. In noisy data that keeps the branch predictable.
const LONG: usize = 4;
/// Matches of one word are written and read this many at a time, with one check of the bounds.
const GROUP: usize = 8;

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
    output.extend([
        FLAGS,
        BLOCK_CODE,
        (XxHash32::oneshot(0, &[FLAGS, BLOCK_CODE]) >> 8) as u8,
    ]);
    for plain in input.chunks(BLOCK) {
        let length = block(plain, scratch);
        let (flag, bytes) = if length < plain.len() {
            (0, &scratch[..length])
        } else {
            (STORED, plain)
        };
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
    let words = input[..input.len().saturating_sub(2 * WORD)]
        .as_chunks::<WORD>()
        .0;
    let mut seen = Seen {
        words,
        places: [0; 1 << TABLE_BITS],
    };
    let (mut at, mut unsent, mut end, mut distance) = (1, 0, 0, 1);
    while at < words.len() {
        let (ahead, behind) = (&words[at..], &words[at - distance..]);
        let length = if ahead
            .first_chunk::<LONG>()
            .is_some_and(|ahead| Some(ahead) == behind.first_chunk())
        {
            ahead.iter().zip(behind).take_while(|(a, b)| a == b).count()
        } else if let Some(group) = ahead.first_chunk::<GROUP>().filter(|_| unsent == at) {
            let tokens = &mut output[end..][..3 * GROUP + 1];
            let mut found = 0;
            while found < GROUP
                && let Some(back) = seen.distance(group[found], at + found)
            {
                tokens[3 * found..][..4].copy_from_slice(
                    &(u32::from(ONE_WORD) | ((back * WORD) as u32) << 8).to_le_bytes(),
                );
                (found, distance) = (found + 1, back);
            }
            (unsent, end) = (at + found, end + 3 * found);
            at = unsent + usize::from(found < GROUP);
            continue;
        } else if let Some(back) = seen.distance(words[at], at) {
            distance = back;
            1
        } else {
            at += 1;
            continue;
        };
        let extra = length * WORD - 4;
        end = literals(
            &input[unsent * WORD..at * WORD],
            extra.min(15) as u8,
            output,
            end,
        );
        output[end..end + 2].copy_from_slice(&((distance * WORD) as u16).to_le_bytes());
        end = overflow(extra, output, end + 2);
        at += length;
        unsent = at;
    }
    literals(&input[unsent * WORD..], 0, output, end)
}

/// Where in a block each word was last seen, by its hash.
struct Seen<'a> {
    words: &'a [[u8; WORD]],
    places: [u16; 1 << TABLE_BITS],
}

impl Seen<'_> {
    /// Notes that `word` stands at `at`, and gives the number of words back to its last place, if that is in reach.
    #[inline(always)]
    fn distance(&mut self, word: [u8; WORD], at: usize) -> Option<usize> {
        let slot = (u64::from_le_bytes(word).wrapping_mul(0x9E37_79B9_7F4A_7C15)
            >> (64 - TABLE_BITS)) as usize;
        let earlier = usize::from(std::mem::replace(&mut self.places[slot], at as u16));
        (self.words[earlier] == word && at - earlier <= WINDOW).then(|| at - earlier)
    }
}

#[inline(always)]
fn literals(bytes: &[u8], match_code: u8, output: &mut [u8], at: usize) -> usize {
    output[at] = (bytes.len().min(15) as u8) << 4 | match_code;
    let at = overflow(bytes.len(), output, at + 1);
    match <&[u8; WORD]>::try_from(bytes) {
        Ok(word) => output[at..at + WORD].copy_from_slice(word),
        Err(_) => output[at..at + bytes.len()].copy_from_slice(bytes),
    }
    at + bytes.len()
}

/// Writes the part of a length that the token's four bits cannot hold.
fn overflow(length: usize, output: &mut [u8], at: usize) -> usize {
    let Some(rest) = length.checked_sub(15) else {
        return at;
    };
    let full = rest / 255;
    output[at..at + full].fill(255);
    output[at + full] = (rest % 255) as u8;
    at + full + 1
}

/// Decodes a frame that [`compress`] made of `length` bytes, padded to whole words. `None` if it is damaged.
pub(super) fn decompress(frame: &[u8], length: usize) -> Option<Vec<u64>> {
    let mut words = vec![0; length.div_ceil(WORD)];
    let mut rest = frame.get(HEADER..)?;
    for words in words.chunks_mut(BLOCK / WORD) {
        let (size, after) = rest.split_first_chunk()?;
        let size = u32::from_le_bytes(*size);
        let (bytes, after) = after.split_at_checked((size & !STORED) as usize)?;
        let filled = if size & STORED != 0 {
            copy(bytes, words)
        } else {
            expand(bytes, words)
        };
        rest = (filled? == words.len()).then_some(after)?;
    }
    Some(words)
}

/// Fills the first words with these bytes, and says how many that took.
#[inline(always)]
fn copy(bytes: &[u8], words: &mut [u64]) -> Option<usize> {
    let (whole, rest) = bytes.as_chunks::<WORD>();
    let words = words.get_mut(..bytes.len().div_ceil(WORD))?;
    match (whole, rest) {
        ([word], []) => words[0] = u64::from_ne_bytes(*word),
        (_, []) => words
            .iter_mut()
            .zip(whole)
            .for_each(|(word, bytes)| *word = u64::from_ne_bytes(*bytes)),
        _ => {
            let last: [u8; WORD] =
                std::array::from_fn(|index| rest.get(index).copied().unwrap_or(0));
            words
                .iter_mut()
                .zip(whole.iter().chain([&last]))
                .for_each(|(word, bytes)| *word = u64::from_ne_bytes(*bytes));
        }
    }
    Some(words.len())
}

/// Decodes one block, and says how many words it held.
fn expand(mut block: &[u8], words: &mut [u64]) -> Option<usize> {
    let back = |low: u8, high: u8| usize::from(u16::from_le_bytes([low, high])) / WORD;
    let mut at = 0;
    loop {
        'single: while let Some((group, _)) = block.split_first_chunk::<{ 3 * GROUP }>()
            && let Some(words) = words.get_mut(..at + GROUP)
        {
            for (index, &[token, low, high]) in group.as_chunks().0.iter().enumerate() {
                if token != ONE_WORD {
                    (at, block) = (at + index, &block[3 * index..]);
                    break 'single;
                }
                words[at + index] = *words.get((at + index).wrapping_sub(back(low, high)))?;
            }
            (at, block) = (at + GROUP, &block[3 * GROUP..]);
        }
        let (token, rest) = block.split_first()?;
        let (count, rest) = full_length(token >> 4, rest)?;
        let (literals, rest) = rest.split_at_checked(count)?;
        at += copy(literals, words.get_mut(at..)?)?;
        let [low, high, rest @ ..] = rest else {
            return Some(at);
        };
        let (extra, rest) = full_length(token & 15, rest)?;
        let (period, length) = (back(*low, *high), (extra + 4) / WORD);
        // A match may overlap what it writes, and then repeats.
        let span = words.get_mut(at.checked_sub(period)?..at + length)?;
        if period == 1 {
            let word = span[0];
            span.fill(word);
        } else {
            (period..span.len()).for_each(|index| span[index] = span[index - period]);
        }
        (at, block) = (at + length, rest);
    }
}

/// The inverse of [`overflow`].
fn full_length(code: u8, bytes: &[u8]) -> Option<(usize, &[u8])> {
    if code < 15 {
        return Some((code.into(), bytes));
    }
    let full = bytes.iter().position(|&byte| byte != 255)?;
    Some((
        15 + 255 * full + usize::from(bytes[full]),
        &bytes[full + 1..],
    ))
}
