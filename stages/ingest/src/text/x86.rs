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
/// With `widest` it takes AVX-512 where it can.
pub fn split(text: &[u8], delimiter: u8, index: &mut Index, widest: bool) -> bool {
    let supported = is_x86_feature_detected!("avx2")
        && is_x86_feature_detected!("bmi1")
        && is_x86_feature_detected!("bmi2")
        && is_x86_feature_detected!("popcnt")
        && is_x86_feature_detected!("pclmulqdq");
    let wide =
        widest && is_x86_feature_detected!("avx512bw") && is_x86_feature_detected!("avx512vbmi2");
    // SAFETY: the processor has every feature that the function enables.
    supported
        && unsafe {
            if wide {
                with_avx512(text, delimiter, index)
            } else {
                with_avx2(text, delimiter, index)
            }
        }
}

#[target_feature(enable = "avx2,bmi1,bmi2,popcnt,pclmulqdq")]
fn with_avx2(text: &[u8], delimiter: u8, index: &mut Index) -> bool {
    let find = |block: &[u8; 64], byte: u8| {
        // SAFETY: both loads lie within the block's 64 bytes, and need no alignment.
        let halves = unsafe { [0, 32].map(|at| _mm256_loadu_si256(block.as_ptr().add(at).cast())) };
        let mask = |half| {
            u64::from(
                _mm256_movemask_epi8(_mm256_cmpeq_epi8(half, _mm256_set1_epi8(byte as i8))) as u32,
            )
        };
        mask(halves[0]) | mask(halves[1]) << 32
    };
    let list = |bits: u64, offset: u32, mut to: *mut u32| {
        let mut offset = _mm256_set1_epi32(offset as i32);
        for byte in bits.to_le_bytes() {
            let positions =
                _mm256_cvtepu8_epi32(_mm_cvtsi64_si128(POSITIONS[usize::from(byte)] as i64));
            // SAFETY: each byte moves on by at most eight entries, so all stores lie within the 64 that there is room for.
            unsafe {
                _mm256_storeu_si256(to.cast(), _mm256_add_epi32(positions, offset));
                to = to.add(byte.count_ones() as usize);
            }
            offset = _mm256_add_epi32(offset, _mm256_set1_epi32(8));
        }
    };
    // SAFETY: this function has the features, and `list` keeps to its room.
    unsafe { split_blocks(text, delimiter, index, find, list) }
}

#[target_feature(enable = "avx512bw,avx512vbmi2,bmi1,bmi2,popcnt,pclmulqdq")]
fn with_avx512(text: &[u8], delimiter: u8, index: &mut Index) -> bool {
    // SAFETY: the load is of these 64 bytes, and needs no alignment.
    let load = |bytes: &[u8; 64]| unsafe { _mm512_loadu_si512(bytes.as_ptr().cast()) };
    let find = |block: &[u8; 64], byte: u8| {
        _mm512_cmpeq_epi8_mask(load(block), _mm512_set1_epi8(byte as i8))
    };
    let all = load(&std::array::from_fn(|index| index as u8 + 1));
    let list = |bits: u64, offset: u32, to: *mut u32| {
        let (positions, offset) = (
            _mm512_maskz_compress_epi8(bits, all),
            _mm512_set1_epi32(offset as i32),
        );
        // SAFETY: the four quarters are the 64 entries that there is room for.
        let store = |quarter: usize, positions| unsafe {
            _mm512_storeu_si512(
                to.add(16 * quarter).cast(),
                _mm512_add_epi32(_mm512_cvtepu8_epi32(positions), offset),
            );
        };
        store(0, _mm512_castsi512_si128(positions));
        store(1, _mm512_extracti32x4_epi32::<1>(positions));
        if bits.count_ones() > 32 {
            store(2, _mm512_extracti32x4_epi32::<2>(positions));
            store(3, _mm512_extracti32x4_epi32::<3>(positions));
        }
    };
    // SAFETY: this function has the features, and `list` keeps to its room.
    unsafe { split_blocks(text, delimiter, index, find, list) }
}

/// `find` gives a bit for each place of a byte in a block. `list` writes the positions of set bits,
/// counted from one past an offset.
///
/// # Safety
/// The processor must have BMI2 and PCLMULQDQ, and `list` must write no more than 64 entries.
#[inline(always)]
unsafe fn split_blocks(
    text: &[u8],
    delimiter: u8,
    index: &mut Index,
    find: impl Fn(&[u8; 64], u8) -> u64,
    list: impl Fn(u64, u32, *mut u32),
) -> bool {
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
    let (mut was_inside, mut was_edge, mut was_closing, mut was_return) =
        (0_u64, 1_u64, 0_u64, 0_u64);
    let (mut irregular, mut lines) = (0, 0);
    for number in 0..=blocks.len() {
        let block = blocks.get(number).unwrap_or(&last);
        let find = |byte| find(block, byte);
        let (quotes, feeds, returns) = (find(b'"'), find(b'\n'), find(b'\r'));
        lines += u64::from((returns | feeds & !(returns << 1 | was_return)).count_ones());
        was_return = returns >> 63;

        // A carry-less product with all ones gives each bit the parity of the quotes up to it.
        // SAFETY: by this function's contract.
        let parity = unsafe {
            _mm_cvtsi128_si64(_mm_clmulepi64_si128(
                _mm_cvtsi64_si128(quotes as i64),
                _mm_set1_epi8(-1),
                0,
            ))
        };
        let inside = parity as u64 ^ was_inside;
        was_inside = (inside as i64 >> 63) as u64;
        let mut breaks = (feeds | returns) & !inside;
        let separators = find(delimiter) & !inside | breaks;
        let (edges, closing) = (separators | quotes, quotes & !inside);
        irregular |=
            quotes & inside & !(edges << 1 | was_edge) | (closing << 1 | was_closing) & !edges;
        (was_edge, was_closing) = (edges >> 63, closing >> 63);

        // The first two record ends are written whether or not they exist, which spares a mispredicted branch a row.
        let count = breaks.count_ones() as usize;
        let mut written = 0;
        while written == 0 || written < count {
            for _ in 0..2 {
                // SAFETY: `written` is below 64 and `records` is at most the bytes so far, so this is within the capacity.
                unsafe {
                    let entry =
                        fields as u32 + _bzhi_u64(separators, breaks.trailing_zeros()).count_ones();
                    ends.add(records + written).write(entry);
                }
                breaks &= breaks.wrapping_sub(1);
                written += 1;
            }
        }
        records += count;

        // SAFETY: `fields` has grown by at most the bytes so far, so 64 more entries are within the capacity.
        list(separators, 64 * number as u32, unsafe {
            bounds.add(fields)
        });
        fields += separators.count_ones() as usize;
    }
    // SAFETY: all entries below these counts have been written.
    unsafe {
        index.bounds.set_len(fields);
        index.ends.set_len(records);
    }
    index.lines = lines;
    irregular == 0
}
