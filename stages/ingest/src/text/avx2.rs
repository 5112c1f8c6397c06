//! The splitter's fast path: 64 bytes at a time, with no branch that depends on the length of a field.
#![allow(unsafe_code)]

use std::arch::x86_64::*;

use super::split::Index;

/// For each byte, the positions of its set bits, counted from one.
static POSITIONS: [u64; 256] = {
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

/// Adds the fields of `text` to an index that has just been reset, and sets its `lines` to those of all
/// of `text`. Returns false if the processor lacks AVX2 or a quote stands elsewhere than around a field.
pub fn split(text: &[u8], delimiter: u8, index: &mut Index) -> bool {
    let supported = is_x86_feature_detected!("avx2")
        && is_x86_feature_detected!("bmi1")
        && is_x86_feature_detected!("bmi2")
        && is_x86_feature_detected!("popcnt")
        && is_x86_feature_detected!("pclmulqdq");
    // SAFETY: the processor has every feature that the function enables.
    supported && unsafe { split_blocks(text, delimiter, index) }
}

#[target_feature(enable = "avx2,bmi1,bmi2,popcnt,pclmulqdq")]
fn split_blocks(text: &[u8], delimiter: u8, index: &mut Index) -> bool {
    // Each byte, padding included, adds at most one entry to each list, and a block writes at most 64 past the last.
    index.bounds.reserve(text.len() + 192);
    index.ends.reserve(text.len() + 192);
    let (bounds, ends) = (index.bounds.as_mut_ptr(), index.ends.as_mut_ptr());
    let (mut fields, mut records) = (index.bounds.len(), index.ends.len());

    let (blocks, rest) = text.as_chunks::<64>();
    // Delimiters as padding add fields to a record that never ends, and let the text end with a closing quote.
    let mut last = [delimiter; 64];
    last[..rest.len()].copy_from_slice(rest);

    // What the last byte of the block before was.
    let (mut was_inside, mut was_edge, mut was_closing, mut was_return) = (0_u64, 1_u64, 0_u64, 0_u64);
    let (mut irregular, mut lines) = (0, 0);
    let mut offset = _mm256_setzero_si256();
    for number in 0..=blocks.len() {
        let block = blocks.get(number).unwrap_or(&last);
        // SAFETY: both loads lie within the block's 64 bytes, and need no alignment.
        let halves = unsafe { [0, 32].map(|at| _mm256_loadu_si256(block.as_ptr().add(at).cast())) };
        let find = |byte: u8| {
            let mask =
                |half| u64::from(_mm256_movemask_epi8(_mm256_cmpeq_epi8(half, _mm256_set1_epi8(byte as i8))) as u32);
            mask(halves[0]) | mask(halves[1]) << 32
        };
        let (quotes, feeds, returns) = (find(b'"'), find(b'\n'), find(b'\r'));
        lines += u64::from((returns | feeds & !(returns << 1 | was_return)).count_ones());
        was_return = returns >> 63;

        // A carry-less product with all ones gives each bit the parity of the quotes up to it.
        let parity = _mm_clmulepi64_si128(_mm_cvtsi64_si128(quotes as i64), _mm_set1_epi8(-1), 0);
        let inside = _mm_cvtsi128_si64(parity) as u64 ^ was_inside;
        was_inside = (inside as i64 >> 63) as u64;
        let mut breaks = (feeds | returns) & !inside;
        let separators = find(delimiter) & !inside | breaks;
        let (edges, closing) = (separators | quotes, quotes & !inside);
        irregular |= quotes & inside & !(edges << 1 | was_edge) | (closing << 1 | was_closing) & !edges;
        (was_edge, was_closing) = (edges >> 63, closing >> 63);

        // The first two record ends are written whether or not they exist, which spares a mispredicted branch a row.
        let count = breaks.count_ones() as usize;
        let mut written = 0;
        while written == 0 || written < count {
            for _ in 0..2 {
                let entry = fields as u32 + _bzhi_u64(separators, breaks.trailing_zeros()).count_ones();
                // SAFETY: `written` is below 64 and `records` is at most the bytes so far, so this is within the capacity.
                unsafe { ends.add(records + written).write(entry) };
                breaks &= breaks.wrapping_sub(1);
                written += 1;
            }
        }
        records += count;

        for byte in separators.to_le_bytes() {
            let positions = _mm256_cvtepu8_epi32(_mm_cvtsi64_si128(POSITIONS[usize::from(byte)] as i64));
            // SAFETY: `fields` has grown by at most the bytes so far, so eight more entries are within the capacity.
            unsafe { _mm256_storeu_si256(bounds.add(fields).cast(), _mm256_add_epi32(positions, offset)) };
            fields += byte.count_ones() as usize;
            offset = _mm256_add_epi32(offset, _mm256_set1_epi32(8));
        }
    }
    // SAFETY: all entries below these counts have been written.
    unsafe {
        index.bounds.set_len(fields);
        index.ends.set_len(records);
    }
    index.lines = lines;
    irregular == 0
}
