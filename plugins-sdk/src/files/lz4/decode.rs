//! Decoding one block, a word at a time. `None` always means that the block is damaged.

use super::sequence::{FULL_CODE, GROUP, MIN_MATCH, SHORT_BYTES, SHORT_TOKEN, WORD, read_length};

/// Decodes one block, and says how many words it held.
pub fn decode_block(mut block: &[u8], words: &mut [u64]) -> Option<usize> {
    let mut at = 0;
    loop {
        // First all short sequences, for as long as a whole group of them would be in bounds.
        'short: while let Some(group) = block.first_chunk::<{ SHORT_BYTES * GROUP }>()
            && let Some(words) = words.get_mut(..at + GROUP)
        {
            let (sequences, _) = group.as_chunks::<SHORT_BYTES>();
            for (index, &[token, low, high]) in sequences.iter().enumerate() {
                if token != SHORT_TOKEN {
                    at += index;
                    block = &block[SHORT_BYTES * index..];
                    break 'short;
                }
                // A distance that reaches before the block wraps round, and so is out of bounds.
                let source = (at + index).wrapping_sub(distance_of(low, high));
                words[at + index] = *words.get(source)?;
            }
            at += GROUP;
            block = &block[SHORT_BYTES * GROUP..];
        }

        // Then one sequence of any form.
        let (token, rest) = block.split_first()?;
        let (literal_count, rest) = read_length(token >> 4, rest)?;
        let (literals, rest) = rest.split_at_checked(literal_count)?;
        at += copy_words(literals, words.get_mut(at..)?)?;

        let [low, high, rest @ ..] = rest else {
            return Some(at);
        };
        let distance = distance_of(*low, *high);
        let (stored_length, rest) = read_length(token & FULL_CODE, rest)?;
        let match_words = (stored_length + MIN_MATCH) / WORD;
        let source = at.checked_sub(distance)?;
        repeat(words.get_mut(source..at + match_words)?, distance);

        at += match_words;
        block = rest;
    }
}

/// The two bytes of an offset, as a number of words.
#[inline(always)]
fn distance_of(low: u8, high: u8) -> usize {
    usize::from(u16::from_le_bytes([low, high])) / WORD
}

/// Fills `span` with its first `period` words, over and over: a match may overlap what it writes.
#[inline(always)]
fn repeat(span: &mut [u64], period: usize) {
    if period == 1 {
        let word = span[0];
        span.fill(word);
        return;
    }
    for index in period..span.len() {
        span[index] = span[index - period];
    }
}

/// Fills the first words with these bytes, and says how many that took.
#[inline(always)]
pub fn copy_words(bytes: &[u8], words: &mut [u64]) -> Option<usize> {
    let (whole, rest) = bytes.as_chunks::<WORD>();
    let words = words.get_mut(..bytes.len().div_ceil(WORD))?;
    if let ([word], []) = (whole, rest) {
        // One word is worth no loop.
        words[0] = u64::from_ne_bytes(*word);
        return Some(1);
    }

    for (word, bytes) in words.iter_mut().zip(whole) {
        *word = u64::from_ne_bytes(*bytes);
    }
    if !rest.is_empty() {
        let mut last = [0; WORD];
        last[..rest.len()].copy_from_slice(rest);
        words[whole.len()] = u64::from_ne_bytes(last);
    }
    Some(words.len())
}
