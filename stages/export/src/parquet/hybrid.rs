//! Parquet's hybrid of run lengths and bit packing, for definition levels and dictionary indices.
//!
//! The data is a series of runs, each behind a varint whose lowest bit says which kind it is: one
//! value repeated, or groups of eight values packed from the lowest bit up.

use arrow_buffer::NullBuffer;

/// Indices have at most 16 bits, so that a group of them fits 128.
pub const MAX_ENTRIES: usize = 1 << 16;

/// The format packs values in groups of this many.
const GROUP: usize = 8;
/// Repeats are looked for in whole blocks of this many values, which costs next to nothing where
/// there are none. It is a multiple of [`GROUP`], since only a page's last group may be short.
const BLOCK: usize = 64;

/// Appends the definition levels of a flat column, with their length before them.
pub fn append_levels(out: &mut Vec<u8>, nulls: Option<&NullBuffer>, rows: usize) {
    let length_at = out.len();
    out.extend([0; 4]);
    let start = out.len();

    let null_count = nulls.map_or(0, NullBuffer::null_count);
    match nulls {
        // At one bit each, packed levels are Arrow's own validity bitmap.
        Some(nulls) if 0 < null_count && null_count < rows => {
            let groups = rows.div_ceil(GROUP);
            start_packed_run(out, groups);
            let end = out.len() + groups;
            for word in nulls.inner().bit_chunks().iter_padded() {
                out.extend(word.to_le_bytes());
            }
            out.truncate(end);
        }
        _ => {
            start_repeated_run(out, rows);
            out.push(u8::from(null_count == 0));
        }
    }

    let length = (out.len() - start) as u32;
    out[length_at..start].copy_from_slice(&length.to_le_bytes());
}

/// Appends indices into a dictionary of at most [`MAX_ENTRIES`], with their width before them.
pub fn append_indices(out: &mut Vec<u8>, indices: &[u32], entries: usize) {
    let greatest_index = entries.max(2) - 1;
    let width = greatest_index.ilog2() as usize + 1;
    out.push(width as u8);

    let mut written = 0;
    let mut start = 0;
    while let Some(&index) = indices.get(start) {
        let mut end = start;
        while block_holds_only(indices, end, index) {
            end += BLOCK;
        }
        if end == start {
            start += BLOCK;
            continue;
        }

        append_packed(out, &indices[written..start], width);
        start_repeated_run(out, end - start);
        out.extend(&index.to_le_bytes()[..width.div_ceil(8)]);
        written = end;
        start = end;
    }
    append_packed(out, &indices[written..], width);
}

/// Whether a whole block starts at `start`, and has no other value.
#[inline]
fn block_holds_only(values: &[u32], start: usize, value: u32) -> bool {
    let Some(block) = values.get(start..start + BLOCK) else {
        return false;
    };
    // With no early exit, this is vectorised.
    let differing_bits = block.iter().fold(0, |bits, other| bits | (other ^ value));
    differing_bits == 0
}

/// Appends a packed run, in which a group takes `width` bytes. Zeros fill a short last group.
fn append_packed(out: &mut Vec<u8>, values: &[u32], width: usize) {
    if values.is_empty() {
        return;
    }
    let groups = values.len().div_ceil(GROUP);
    start_packed_run(out, groups);

    // Each group is stored as all of its 16 bytes, and the next overwrites those beyond `width`.
    let start = out.len();
    let end = start + groups * width;
    out.resize(end + 16, 0);
    let mut store = |number: usize, group: &[u32; GROUP]| {
        let bytes = pack_group(group, width).to_le_bytes();
        out[start + number * width..][..16].copy_from_slice(&bytes);
    };

    let (whole_groups, rest) = values.as_chunks::<GROUP>();
    for (number, group) in whole_groups.iter().enumerate() {
        store(number, group);
    }
    let mut last_group = [0; GROUP];
    last_group[..rest.len()].copy_from_slice(rest);
    store(whole_groups.len(), &last_group);
    out.truncate(end);
}

/// Each half is packed in 64 bits, which leaves one shift of 128.
#[inline(always)]
fn pack_group(group: &[u32; GROUP], width: usize) -> u128 {
    let pack_half = |half: &[u32]| {
        let mut bits = 0_u64;
        for &value in half.iter().rev() {
            bits = bits << width | u64::from(value);
        }
        u128::from(bits)
    };
    pack_half(&group[..4]) | pack_half(&group[4..]) << (4 * width)
}

fn start_repeated_run(out: &mut Vec<u8>, repeats: usize) {
    append_varint(out, repeats << 1);
}

fn start_packed_run(out: &mut Vec<u8>, groups: usize) {
    append_varint(out, groups << 1 | 1);
}

/// Seven bits to a byte, lowest first. The high bit says that more follow.
fn append_varint(out: &mut Vec<u8>, mut value: usize) {
    while value >= 0x80 {
        out.push(value as u8 | 0x80);
        value >>= 7;
    }
    out.push(value as u8);
}

#[cfg(test)]
mod tests {
    /// The example in the Parquet specification: 0 to 7 at three bits each.
    #[test]
    fn packs_bits_as_the_specification_shows() {
        let mut out = Vec::new();
        super::append_indices(&mut out, &[0, 1, 2, 3, 4, 5, 6, 7], 8);
        assert_eq!(out, [3, 0b11, 0b1000_1000, 0b1100_0110, 0b1111_1010]);
    }
}
