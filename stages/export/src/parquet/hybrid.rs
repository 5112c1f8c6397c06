//! Parquet's hybrid of run lengths and bit packing, for null flags and dictionary indices.

use arrow_buffer::NullBuffer;

/// Runs are looked for in whole blocks of this many values, which costs next to nothing where there are none.
const BLOCK: usize = 64;

fn varint(out: &mut Vec<u8>, mut value: usize) {
    while value >= 0x80 {
        out.push(value as u8 | 0x80);
        value >>= 7;
    }
    out.push(value as u8);
}

/// Appends the definition levels of a flat column, with their length before them.
pub fn levels(out: &mut Vec<u8>, nulls: Option<&NullBuffer>, rows: usize) {
    let start = out.len();
    out.extend([0; 4]);
    match nulls.filter(|nulls| (1..rows).contains(&nulls.null_count())) {
        // At one bit each, packed levels are Arrow's own validity bitmap.
        Some(nulls) => {
            varint(out, rows.div_ceil(8) << 1 | 1);
            let end = out.len() + rows.div_ceil(8);
            nulls
                .inner()
                .bit_chunks()
                .iter_padded()
                .for_each(|word| out.extend(word.to_le_bytes()));
            out.truncate(end);
        }
        None => {
            varint(out, rows << 1);
            out.push(u8::from(nulls.is_none_or(|nulls| nulls.null_count() == 0)));
        }
    }
    let length = (out.len() - start - 4) as u32;
    out[start..start + 4].copy_from_slice(&length.to_le_bytes());
}

/// Appends indices into a dictionary of at most 65,536 entries, with their width before them.
pub fn indices(out: &mut Vec<u8>, values: &[u32], entries: usize) {
    let width = (entries.max(2) - 1).ilog2() as usize + 1;
    out.push(width as u8);
    let holds_only = |start: usize, value: u32| {
        values
            .get(start..start + BLOCK)
            .is_some_and(|block| block.iter().fold(0, |bits, other| bits | (other ^ value)) == 0)
    };
    let (mut written, mut start) = (0, 0);
    while let Some(&value) = values.get(start) {
        let mut end = start;
        while holds_only(end, value) {
            end += BLOCK;
        }
        if end > start {
            packed(out, &values[written..start], width);
            varint(out, (end - start) << 1);
            out.extend(&value.to_le_bytes()[..width.div_ceil(8)]);
            written = end;
        }
        start = end.max(start + BLOCK);
    }
    packed(out, &values[written..], width);
}

/// Eight values make `width` bytes. Only a page's last group may be short, and is filled with zeros.
fn packed(out: &mut Vec<u8>, values: &[u32], width: usize) {
    if values.is_empty() {
        return;
    }
    let groups = values.len().div_ceil(8);
    varint(out, groups << 1 | 1);
    let start = out.len();
    out.resize(start + groups * width + 16, 0);
    let (whole, rest) = values.as_chunks::<8>();
    let last: [u32; 8] = std::array::from_fn(|index| rest.get(index).copied().unwrap_or(0));
    let half = |four: &[u32]| {
        u128::from(
            four.iter()
                .rev()
                .fold(0_u64, |bits, &value| bits << width | u64::from(value)),
        )
    };
    let mut put = |index: usize, group: &[u32; 8]| {
        let bits = half(&group[..4]) | half(&group[4..]) << (4 * width);
        out[start + index * width..][..16].copy_from_slice(&bits.to_le_bytes());
    };
    whole
        .iter()
        .enumerate()
        .for_each(|(index, group)| put(index, group));
    put(whole.len(), &last);
    out.truncate(start + groups * width);
}

#[cfg(test)]
mod tests {
    /// The example in the Parquet specification: 0 to 7 at three bits each.
    #[test]
    fn packs_bits_as_the_specification_shows() {
        let mut out = Vec::new();
        super::indices(&mut out, &[0, 1, 2, 3, 4, 5, 6, 7], 8);
        assert_eq!(out, [3, 0b11, 0b1000_1000, 0b1100_0110, 0b1111_1010]);
    }
}
