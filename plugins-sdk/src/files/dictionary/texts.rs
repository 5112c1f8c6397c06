//! Coding texts, each by way of a word that stands for it.

use std::ops::Range;

use arrow_buffer::Buffer;
use twox_hash::XxHash3_128;

use super::words::{WordCoder, words_of};

/// A column whose distinct texts take more is stored plainly. A task may hold many dictionaries.
const MAX_BYTES: usize = 256 << 10;
/// A text of up to this many bytes fits a word beside its length.
const MAX_SHORT_TEXT: usize = 7;
/// The widest copy of a fixed length that decoding makes.
const WIDEST_COPY: usize = 32;

/// The distinct texts of one column.
pub struct Texts {
    /// The texts end to end, and [`WIDEST_COPY`] bytes of padding.
    bytes: Vec<u8>,
    /// Where each text starts, and its length.
    spans: Vec<(u32, u32)>,
    pub(super) longest: usize,
}

impl Texts {
    fn new() -> Self {
        Self {
            bytes: vec![0; WIDEST_COPY],
            spans: Vec::new(),
            longest: 0,
        }
    }

    /// The reverse of [`into_buffers`](Self::into_buffers). `None` if they are damaged.
    pub(super) fn of_buffers(offsets: &[u8], bytes: &[u8]) -> Option<Self> {
        let mut texts = Self::new();
        for ends in words_of(offsets, u32::from_ne_bytes).windows(2) {
            texts.push(bytes.get(ends[0] as usize..ends[1] as usize)?)?;
        }
        Some(texts)
    }

    /// Arrow's offsets and bytes.
    pub(super) fn into_buffers(mut self) -> Vec<Buffer> {
        self.bytes.truncate(self.bytes.len() - WIDEST_COPY);
        let ends = self.spans.iter().map(|(start, length)| start + length);
        let offsets = [0].into_iter().chain(ends).collect();
        vec![offsets, Buffer::from_vec(self.bytes)]
    }

    pub(super) fn count(&self) -> usize {
        self.spans.len()
    }

    /// `None` if there is no room.
    fn push(&mut self, text: &[u8]) -> Option<()> {
        let start = self.bytes.len() - WIDEST_COPY;
        if start + text.len() > MAX_BYTES {
            return None;
        }
        self.bytes.splice(start..start, text.iter().copied());
        self.spans.push((start as u32, text.len() as u32));
        self.longest = self.longest.max(text.len());
        Some(())
    }

    /// The offsets and the bytes of the codes' texts. `None` if a code stands for none, or if they
    /// would not fit a column.
    pub(super) fn look_up(
        &self,
        codes: impl ExactSizeIterator<Item = u16> + Clone,
    ) -> Option<(Vec<i32>, Vec<u8>)> {
        match self.longest {
            ..=8 => self.copy_texts(codes, |_| 8),
            9..=WIDEST_COPY => self.copy_texts(codes, |_| WIDEST_COPY),
            _ => self.copy_texts(codes, |length| length),
        }
    }

    /// A copy of a fixed length is an instruction or two, where one of any length is a call. So
    /// `copied` may be more than a text's length, and the next text overwrites the rest.
    #[inline(never)]
    fn copy_texts(
        &self,
        codes: impl ExactSizeIterator<Item = u16> + Clone,
        copied: impl Fn(usize) -> usize,
    ) -> Option<(Vec<i32>, Vec<u8>)> {
        let mut out = vec![0; self.room_for(codes.clone())? + WIDEST_COPY];
        let mut offsets = vec![0; codes.len() + 1];

        let (spans, bytes) = (&self.spans[..], &self.bytes[..]);
        let mut end = 0;
        for (offset, code) in offsets[1..].iter_mut().zip(codes) {
            let &(start, length) = spans.get(usize::from(code))?;
            let (start, length) = (start as usize, length as usize);
            let copied = copied(length);
            out[end..end + copied].copy_from_slice(&bytes[start..start + copied]);
            end += length;
            *offset = end as i32;
        }
        out.truncate(end);
        out.shrink_to_fit();
        Some((offsets, out))
    }

    /// At least the bytes of the codes' texts. Short ones are not worth summing.
    fn room_for(&self, codes: impl ExactSizeIterator<Item = u16>) -> Option<usize> {
        let mut room = codes.len() * self.longest;
        if self.longest > WIDEST_COPY {
            let spans = codes.filter_map(|code| self.spans.get(usize::from(code)));
            room = spans.map(|&(_, length)| length as usize).sum();
        }
        (room <= i32::MAX as usize).then_some(room)
    }
}

pub struct TextCoder {
    words: WordCoder,
    pub(super) texts: Texts,
}

impl TextCoder {
    pub(super) fn new() -> Self {
        Self {
            words: WordCoder::new(),
            texts: Texts::new(),
        }
    }

    /// The code of each text, unless they have become too many. The offsets start at 0.
    pub(super) fn encode(&mut self, offsets: &[i32], bytes: &[u8]) -> Option<Vec<u16>> {
        self.encode_with(offsets, bytes, |text| XxHash3_128::oneshot(text) as u64)
    }

    fn encode_with(
        &mut self,
        offsets: &[i32],
        bytes: &[u8],
        hash: impl Fn(&[u8]) -> u64,
    ) -> Option<Vec<u16>> {
        let spans = offsets.windows(2);
        let spans = spans.map(|ends| ends[0] as usize..ends[1] as usize);
        let words = spans.clone().map(|span| word_of(bytes, span, &hash));
        let codes = self.words.encode(&Vec::from_iter(words), |word| word)?;

        for (&code, span) in codes.iter().zip(spans) {
            if self.texts.count() == self.words.words.len() {
                break;
            }
            if usize::from(code) == self.texts.count() {
                self.texts.push(&bytes[span])?;
            }
        }

        // Two long texts may have one hash. Decoding shows that faster than comparing each would.
        if self.texts.longest > MAX_SHORT_TEXT {
            let decoded = self.texts.look_up(codes.iter().copied())?;
            if decoded.0 != offsets || decoded.1 != bytes {
                return None;
            }
        }
        Some(codes)
    }
}

/// A short text's bytes below its length, or a long one's hash below a length that none has.
#[inline(always)]
fn word_of(bytes: &[u8], span: Range<usize>, hash: impl Fn(&[u8]) -> u64) -> u64 {
    const LENGTH_SHIFT: usize = 8 * MAX_SHORT_TEXT;

    let length = span.len();
    if length > MAX_SHORT_TEXT {
        return hash(&bytes[span]) | u64::MAX << LENGTH_SHIFT;
    }

    // Load a whole word, running on into the texts that follow, and then mask those out.
    let rest = &bytes[span.start..];
    let word = match rest.first_chunk() {
        Some(&chunk) => u64::from_le_bytes(chunk),
        None => (rest.iter()).rfold(0, |word, &byte| word << 8 | u64::from(byte)),
    };
    let mask = (1 << (8 * length)) - 1;
    word & mask | (length as u64) << LENGTH_SHIFT
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn texts_that_share_a_hash_are_not_coded() {
        let encode = |offsets: &[i32], texts: &str| {
            TextCoder::new().encode_with(offsets, texts.as_bytes(), |_| 0)
        };
        assert_eq!(encode(&[0, 8, 16], "oak treeoak tree"), Some(vec![0, 0]));
        assert_eq!(encode(&[0, 8, 16], "oak treeelm tree"), None);
        // Here the bytes come out the same, and only their ends differ.
        assert_eq!(encode(&[0, 9, 17, 27], &"a".repeat(27)), None);
    }

    #[test]
    fn damaged_buffers_and_codes_are_refused() {
        let offsets = |ends: &[u32]| Buffer::from_slice_ref(ends);
        assert!(Texts::of_buffers(&offsets(&[0, 4]), b"oak").is_none());
        assert!(Texts::of_buffers(&offsets(&[0, 2, 1]), b"oak").is_none());

        let texts = Texts::of_buffers(&offsets(&[0, 3]), b"oak").unwrap();
        assert!(texts.look_up([0, 1].into_iter()).is_none());
    }
}
