//! The splitter's fast path: 64 bytes at a time, with no branch that depends on a field's length.
//!
//! Fields are a few bytes long and vary, so a loop over bytes mispredicts the end of many of them.
//! Here a block of 64 bytes becomes a few *masks*: `u64`s in which bit `i` says something of byte
//! `i`. So `mask << 1` marks the bytes that follow those of `mask`. In the order of the text:
//!
//! ```text
//! text          a , " b , c " , d \n
//! quotes        0 0 1 0 0 0 1 0 0 0
//! in_quotes     0 0 1 1 1 1 0 0 0 0     an odd number of quotes up to and with this byte
//! separators    0 1 0 0 0 0 0 1 0 1     delimiters and line breaks that are not in quotes
//! bounds          2           8   10    the position after each separator
//! ```
//!
//! A doubled quote closes and opens again at once, and so needs no handling. A quote within a
//! field, as in `5" disk`, would turn the rest inside out. The kernel notices such a quote and
//! gives up, and the portable splitter does that text.
//!
//! AVX2 and AVX-512 differ only in how they make a mask and how they list its bits. All else is in
//! [`split_blocks`], which is inlined into both so that it is compiled with their features.
#![allow(unsafe_code)]

use std::arch::x86_64::*;

use super::index::FieldIndex;

/// As many as a mask has bits.
const BLOCK_BYTES: usize = 64;
type Block = [u8; BLOCK_BYTES];

/// For each byte, the positions of its set bits, counted from one. Each takes a byte of the entry,
/// the lowest first: `0b0000_0101` gives `0x03_01`.
static BIT_POSITIONS: [u64; 256] = {
    let mut table = [0; 256];
    let mut byte = 0;
    while byte < 256 {
        let mut bit = 8;
        while bit > 0 {
            if byte >> (bit - 1) & 1 == 1 {
                table[byte] = table[byte] << 8 | bit;
            }
            bit -= 1;
        }
        byte += 1;
    }
    table
};

/// Adds the fields of `text` to an index that has just been reset, and sets its `lines` to those of
/// all of `text`. Returns false if the processor lacks AVX2 or a quote stands elsewhere than around
/// a field. Only tests do without `allow_avx512`.
pub fn split(text: &[u8], delimiter: u8, index: &mut FieldIndex, allow_avx512: bool) -> bool {
    let has_avx2 = is_x86_feature_detected!("avx2")
        && is_x86_feature_detected!("bmi1")
        && is_x86_feature_detected!("bmi2")
        && is_x86_feature_detected!("popcnt")
        && is_x86_feature_detected!("pclmulqdq");
    if !has_avx2 {
        return false;
    }

    let has_avx512 =
        is_x86_feature_detected!("avx512bw") && is_x86_feature_detected!("avx512vbmi2");
    if has_avx512 && allow_avx512 {
        // SAFETY: the processor has every feature that the function enables.
        unsafe { split_with_avx512(text, delimiter, index) }
    } else {
        // SAFETY: the processor has every feature that the function enables.
        unsafe { split_with_avx2(text, delimiter, index) }
    }
}

#[target_feature(enable = "avx2,bmi1,bmi2,popcnt,pclmulqdq")]
fn split_with_avx2(text: &[u8], delimiter: u8, index: &mut FieldIndex) -> bool {
    let mask_of = |block: &Block, byte: u8| {
        // SAFETY: both loads lie within the block's 64 bytes, and need no alignment.
        let halves = unsafe { [0, 32].map(|at| _mm256_loadu_si256(block.as_ptr().add(at).cast())) };
        let half_mask = |half| {
            let is_equal = _mm256_cmpeq_epi8(half, _mm256_set1_epi8(byte as i8));
            u64::from(_mm256_movemask_epi8(is_equal) as u32)
        };
        half_mask(halves[0]) | half_mask(halves[1]) << 32
    };

    // Each byte of the mask stores eight entries, however few bits it has. The next store begins
    // after the real ones, and overwrites the rest.
    let list_bits = |mask: u64, offset: u32, mut to: *mut u32| {
        let mut offsets = _mm256_set1_epi32(offset as i32);
        for byte in mask.to_le_bytes() {
            let packed = _mm_cvtsi64_si128(BIT_POSITIONS[usize::from(byte)] as i64);
            let entries = _mm256_add_epi32(_mm256_cvtepu8_epi32(packed), offsets);
            // SAFETY: each byte moves on by at most eight entries, so all stores lie within the 64
            // that there is room for.
            unsafe {
                _mm256_storeu_si256(to.cast(), entries);
                to = to.add(byte.count_ones() as usize);
            }
            offsets = _mm256_add_epi32(offsets, _mm256_set1_epi32(8));
        }
    };

    // SAFETY: this function has the features, and `list_bits` keeps to its room.
    unsafe { split_blocks(text, delimiter, index, mask_of, list_bits) }
}

#[target_feature(enable = "avx512bw,avx512vbmi2,bmi1,bmi2,popcnt,pclmulqdq")]
fn split_with_avx512(text: &[u8], delimiter: u8, index: &mut FieldIndex) -> bool {
    // SAFETY: the load is of these 64 bytes, and needs no alignment.
    let load = |bytes: &Block| unsafe { _mm512_loadu_si512(bytes.as_ptr().cast()) };
    let mask_of =
        |block: &Block, byte: u8| _mm512_cmpeq_epi8_mask(load(block), _mm512_set1_epi8(byte as i8));

    // One instruction picks the positions of the mask's bits out of the bytes 1 to 64. They are
    // then widened and stored, 16 at a time.
    let all_positions = load(&std::array::from_fn(|index| index as u8 + 1));
    let list_bits = |mask: u64, offset: u32, to: *mut u32| {
        let positions = _mm512_maskz_compress_epi8(mask, all_positions);
        let offsets = _mm512_set1_epi32(offset as i32);
        let store = |quarter: usize, packed| {
            let entries = _mm512_add_epi32(_mm512_cvtepu8_epi32(packed), offsets);
            // SAFETY: the four quarters are the 64 entries that there is room for.
            unsafe { _mm512_storeu_si512(to.add(16 * quarter).cast(), entries) };
        };

        store(0, _mm512_castsi512_si128(positions));
        store(1, _mm512_extracti32x4_epi32::<1>(positions));
        // It takes empty fields to put more than 32 in a block.
        if mask.count_ones() > 32 {
            store(2, _mm512_extracti32x4_epi32::<2>(positions));
            store(3, _mm512_extracti32x4_epi32::<3>(positions));
        }
    };

    // SAFETY: this function has the features, and `list_bits` keeps to its room.
    unsafe { split_blocks(text, delimiter, index, mask_of, list_bits) }
}

/// `mask_of` marks the places of a byte in a block. `list_bits` writes the positions of a mask's
/// set bits, counted from one past an offset, and may write meaningless entries after them.
///
/// # Safety
/// The processor must have BMI2 and PCLMULQDQ, and `list_bits` must write no more than 64 entries.
#[inline(always)]
unsafe fn split_blocks(
    text: &[u8],
    delimiter: u8,
    index: &mut FieldIndex,
    mask_of: impl Fn(&Block, u8) -> u64,
    list_bits: impl Fn(u64, u32, *mut u32),
) -> bool {
    // Each byte, padding included, adds at most one entry to each list, and a block writes at most
    // 64 past the last. With that much room the loop needs no test of capacity.
    let room = text.len() + 3 * BLOCK_BYTES;
    index.bounds.reserve(room);
    index.ends.reserve(room);
    let bounds = index.bounds.as_mut_ptr();
    let ends = index.ends.as_mut_ptr();
    let mut bounds_len = index.bounds.len();
    let mut ends_len = index.ends.len();

    // Delimiters as padding add fields to a record that never ends, and let the text end with a
    // closing quote.
    let (blocks, rest) = text.as_chunks::<BLOCK_BYTES>();
    let mut last_block = [delimiter; BLOCK_BYTES];
    last_block[..rest.len()].copy_from_slice(rest);

    let mut scan = Scan::new();
    for number in 0..=blocks.len() {
        let block = blocks.get(number).unwrap_or(&last_block);
        let quotes = mask_of(block, b'"');
        let feeds = mask_of(block, b'\n');
        let returns = mask_of(block, b'\r');
        scan.count_lines(feeds, returns);

        // SAFETY: the processor has PCLMULQDQ, by this function's contract.
        let in_quotes = unsafe { scan.in_quotes(quotes) };
        let breaks = (feeds | returns) & !in_quotes;
        let separators = (mask_of(block, delimiter) & !in_quotes) | breaks;
        scan.note_stray_quotes(quotes, in_quotes, separators);

        // SAFETY: the processor has BMI2. Each length has grown by at most the bytes so far, so 64
        // more entries are within the capacity.
        unsafe {
            list_record_ends(breaks, separators, bounds_len as u32, ends.add(ends_len));
            ends_len += breaks.count_ones() as usize;

            let offset = BLOCK_BYTES as u32 * number as u32;
            list_bits(separators, offset, bounds.add(bounds_len));
            bounds_len += separators.count_ones() as usize;
        }
    }

    // SAFETY: all entries below these lengths have been written.
    unsafe {
        index.bounds.set_len(bounds_len);
        index.ends.set_len(ends_len);
    }
    index.lines = scan.lines;
    scan.stray_quotes == 0
}

/// What is carried from one block to the next.
///
/// The fields that begin with `was_` tell of the last byte of the block before. But for the first,
/// each is the one bit that `<< 1` moved out of a mask.
struct Scan {
    /// All ones or all zeros.
    was_in_quotes: u64,
    /// A separator or a quote.
    was_edge: u64,
    was_closing_quote: u64,
    was_return: u64,
    /// Not zero once a quote has stood elsewhere than around a field.
    stray_quotes: u64,
    lines: u64,
}

impl Scan {
    #[inline(always)]
    fn new() -> Self {
        Self {
            was_in_quotes: 0,
            // The text starts with a field, as if after a separator.
            was_edge: 1,
            was_closing_quote: 0,
            was_return: 0,
            stray_quotes: 0,
            lines: 0,
        }
    }

    /// Counts each CR, and each LF that does not follow one.
    #[inline(always)]
    fn count_lines(&mut self, feeds: u64, returns: u64) {
        let after_return = returns << 1 | self.was_return;
        let line_breaks = returns | (feeds & !after_return);
        self.lines += u64::from(line_breaks.count_ones());
        self.was_return = returns >> 63;
    }

    /// Marks each opening quote, and the bytes between it and its closing quote.
    ///
    /// # Safety
    /// The processor must have PCLMULQDQ.
    #[inline(always)]
    unsafe fn in_quotes(&mut self, quotes: u64) -> u64 {
        // A carry-less product with all ones gives each bit the parity of the quotes up to it.
        // SAFETY: by this function's contract.
        let parity = unsafe {
            let all_ones = _mm_set1_epi8(-1);
            let product = _mm_clmulepi64_si128(_mm_cvtsi64_si128(quotes as i64), all_ones, 0);
            _mm_cvtsi128_si64(product) as u64
        };
        let in_quotes = parity ^ self.was_in_quotes;
        // A signed shift copies the last bit into all 64.
        self.was_in_quotes = (in_quotes as i64 >> 63) as u64;
        in_quotes
    }

    /// An opening quote must follow a separator, and a closing one must come before one. Another
    /// quote may stand in for the separator, which makes a doubled quote.
    #[inline(always)]
    fn note_stray_quotes(&mut self, quotes: u64, in_quotes: u64, separators: u64) {
        let edges = separators | quotes;
        let opening = quotes & in_quotes;
        let closing = quotes & !in_quotes;
        let after_edge = edges << 1 | self.was_edge;
        let after_closing = closing << 1 | self.was_closing_quote;

        self.stray_quotes |= (opening & !after_edge) | (after_closing & !edges);
        self.was_edge = edges >> 63;
        self.was_closing_quote = closing >> 63;
    }
}

/// For each of `breaks`, writes the entry of `bounds` that it gets among `separators`, of which the
/// first gets `first_entry`. Up to two meaningless entries follow them.
///
/// # Safety
/// The processor must have BMI2, and `to` must have room for 64 entries.
#[inline(always)]
unsafe fn list_record_ends(mut breaks: u64, separators: u64, first_entry: u32, to: *mut u32) {
    // The first two are written whether or not they exist, which spares a mispredicted branch a
    // row.
    let count = breaks.count_ones() as usize;
    let mut written = 0;
    while written == 0 || written < count {
        for _ in 0..2 {
            // SAFETY: by this function's contract, as `written` is below 64.
            unsafe {
                let earlier_separators = _bzhi_u64(separators, breaks.trailing_zeros());
                to.add(written)
                    .write(first_entry + earlier_separators.count_ones());
            }
            breaks &= breaks.wrapping_sub(1);
            written += 1;
        }
    }
}
