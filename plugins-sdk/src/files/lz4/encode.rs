//! Encoding one block. Positions in the input and distances count words.

use super::sequence::{
    GROUP, MIN_MATCH, SHORT_BYTES, SHORT_TOKEN, WORD, length_code, write_length_rest,
};

type Word = [u8; WORD];

/// An offset has 16 bits.
const MAX_DISTANCE: usize = u16::MAX as usize / WORD;
/// The table has about one slot for each word in reach, and takes 16 KiB.
const TABLE_BITS: u32 = 13;
/// 2^64 divided by the golden ratio, the multiplier of Fibonacci hashing.
const HASH_MULTIPLIER: u64 = 0x9E37_79B9_7F4A_7C15;
/// A repeat is followed to its end only if it has this many words. In noisy data that keeps the
/// branch predictable.
const LONG_MATCH: usize = 4;

/// Encodes one block into `output`, and gives its length.
pub fn encode_block(input: &[u8], output: &mut [u8]) -> usize {
    // The format wants a block to end in literals, so its last words are never matched.
    let matchable = &input[..input.len().saturating_sub(2 * WORD)];
    let (words, _) = matchable.as_chunks::<WORD>();
    let mut seen = SeenWords {
        words,
        positions: [0; 1 << TABLE_BITS],
    };

    // The words from `first_literal` up to `at` have found no match, and are not yet written.
    let mut first_literal = 0;
    let mut at = 1;
    // That of the latest match. A run goes on at the same distance.
    let mut distance = 1;
    // How much of `output` is written.
    let mut end = 0;

    while at < words.len() {
        let ahead = &words[at..];
        let behind = &words[at - distance..];
        let match_words = if starts_long_match(ahead, behind) {
            ahead.iter().zip(behind).take_while(|(a, b)| a == b).count()
        } else if first_literal == at
            && let Some(group) = ahead.first_chunk::<GROUP>()
        {
            let matched = seen.write_short_matches(group, at, &mut distance, &mut output[end..]);
            end += SHORT_BYTES * matched;
            first_literal = at + matched;
            // The word that ended the group early has been looked up, and is a literal.
            at = first_literal + usize::from(matched < GROUP);
            continue;
        } else if let Some(found) = seen.replace(words[at], at) {
            distance = found;
            1
        } else {
            at += 1;
            continue;
        };

        let literals = &input[first_literal * WORD..at * WORD];
        let stored_length = match_words * WORD - MIN_MATCH;
        let offset = (distance * WORD) as u16;
        end = write_literals(literals, length_code(stored_length), output, end);
        output[end..end + 2].copy_from_slice(&offset.to_le_bytes());
        end = write_length_rest(stored_length, output, end + 2);

        at += match_words;
        first_literal = at;
    }
    write_literals(&input[first_literal * WORD..], 0, output, end)
}

#[inline(always)]
fn starts_long_match(ahead: &[Word], behind: &[Word]) -> bool {
    let start = ahead.first_chunk::<LONG_MATCH>();
    start.is_some_and(|start| Some(start) == behind.first_chunk())
}

/// Where in a block each word was last seen, by its hash.
struct SeenWords<'a> {
    words: &'a [Word],
    positions: [u16; 1 << TABLE_BITS],
}

impl SeenWords<'_> {
    /// Notes that `word` stands at `at`, and gives the distance to where it last stood, if that is
    /// in reach.
    #[inline(always)]
    fn replace(&mut self, word: Word, at: usize) -> Option<usize> {
        let hash = u64::from_le_bytes(word).wrapping_mul(HASH_MULTIPLIER);
        let slot = &mut self.positions[(hash >> (64 - TABLE_BITS)) as usize];
        let earlier = usize::from(std::mem::replace(slot, at as u16));
        if self.words[earlier] == word && at - earlier <= MAX_DISTANCE {
            Some(at - earlier)
        } else {
            None
        }
    }

    /// Writes a short sequence for each word of the group at `at`, until one has no match. Returns
    /// how many it wrote, and leaves the last one's distance in `distance`.
    #[inline(always)]
    fn write_short_matches(
        &mut self,
        group: &[Word; GROUP],
        at: usize,
        distance: &mut usize,
        output: &mut [u8],
    ) -> usize {
        // A sequence's three bytes are one store of four, of which the next overwrites the last.
        let output = &mut output[..SHORT_BYTES * GROUP + 1];
        let mut matched = 0;
        while matched < GROUP
            && let Some(found) = self.replace(group[matched], at + matched)
        {
            let offset = (found * WORD) as u32;
            let sequence = u32::from(SHORT_TOKEN) | offset << 8;
            output[SHORT_BYTES * matched..][..4].copy_from_slice(&sequence.to_le_bytes());
            *distance = found;
            matched += 1;
        }
        matched
    }
}

/// Writes at `at` a sequence up to the end of its literals, and returns where that is.
#[inline(always)]
fn write_literals(literals: &[u8], match_code: u8, output: &mut [u8], at: usize) -> usize {
    output[at] = length_code(literals.len()) << 4 | match_code;
    let at = write_length_rest(literals.len(), output, at + 1);
    match <&Word>::try_from(literals) {
        // A copy of a known length is one store, and not a call.
        Ok(word) => output[at..at + WORD].copy_from_slice(word),
        Err(_) => output[at..at + literals.len()].copy_from_slice(literals),
    }
    at + literals.len()
}
