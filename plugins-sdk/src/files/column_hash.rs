//! The hash of one flat column's values. It does not depend on the column's name, on the columns
//! beside it, or on where batches end.

use arrow_array::ArrayRef;
use arrow_buffer::{Buffer, ToByteSlice};
use arrow_schema::DataType;
use twox_hash::XxHash3_128;

use crate::type_names::type_name;

/// Each kind of buffer is hashed as one stream that runs on through all batches.
#[derive(Default)]
pub(super) struct ColumnHasher {
    rows: u64,
    /// Starts with the first batch that has a null, and then covers all rows.
    validity: Option<BitHasher>,
    booleans: Option<BitHasher>,
    /// Of texts. Their offsets would start again with each batch.
    lengths: Option<XxHash3_128>,
    values: XxHash3_128,
    value_bytes: u64,
}

impl ColumnHasher {
    /// `buffers` are the column's [canonical](super::canonical::buffers) ones.
    pub(super) fn add(&mut self, column: &ArrayRef, buffers: &[Buffer]) {
        let rows = column.len();
        self.add_validity(&buffers[0], rows);
        self.rows += rows as u64;

        let values = &buffers[buffers.len() - 1];
        if *column.data_type() == DataType::Boolean {
            self.booleans.get_or_insert_default().add(values, rows);
            return;
        }
        if *column.data_type() == DataType::Utf8 {
            let offsets: &[i32] = buffers[1].typed_data();
            let lengths: Vec<i32> = offsets.windows(2).map(|ends| ends[1] - ends[0]).collect();
            let hasher = self.lengths.get_or_insert_default();
            hasher.write(lengths.to_byte_slice());
            self.value_bytes += size_of_val(&lengths[..]) as u64;
        }
        self.values.write(values);
        self.value_bytes += values.len() as u64;
    }

    fn add_validity(&mut self, bitmap: &[u8], rows: usize) {
        if bitmap.is_empty() {
            if let Some(validity) = &mut self.validity {
                validity.add_ones(rows as u64);
            }
            return;
        }
        let validity = self.validity.get_or_insert_with(|| {
            let mut earlier_rows = BitHasher::default();
            earlier_rows.add_ones(self.rows);
            earlier_rows
        });
        validity.add(bitmap, rows);
    }

    /// The bytes that the values take in memory.
    pub(super) fn memory(&self) -> u64 {
        match self.booleans {
            Some(_) => self.rows.div_ceil(8),
            None => self.value_bytes,
        }
    }

    pub(super) fn finish(self, data_type: &DataType) -> u128 {
        let streams = [
            u128::from(self.rows),
            self.validity.map_or(0, BitHasher::finish),
            self.booleans.map_or(0, BitHasher::finish),
            self.lengths.map_or(0, |hasher| hasher.finish_128()),
            self.values.finish_128(),
        ];
        let mut summary = streams.map(u128::to_le_bytes).as_flattened().to_vec();
        summary.extend(type_name(data_type).bytes());
        XxHash3_128::oneshot(&summary)
    }
}

/// Hashes bits that come in runs of any length.
#[derive(Default)]
struct BitHasher {
    hasher: XxHash3_128,
    /// The bits that do not yet make a word, from its low end.
    carry: u64,
    carried_bits: u32,
}

impl BitHasher {
    /// `bitmap` has zeros after its last bit.
    fn add(&mut self, bitmap: &[u8], bits: usize) {
        let mut words = Vec::with_capacity(bits / 64 + 1);
        let mut remaining = bits;
        for bytes in bitmap.chunks(8) {
            let mut word = [0; 8];
            word[..bytes.len()].copy_from_slice(bytes);
            let count = remaining.min(64);
            words.extend(self.push(u64::from_le_bytes(word), count as u32));
            remaining -= count;
        }
        self.hasher.write(words.to_byte_slice());
    }

    fn add_ones(&mut self, bits: u64) {
        let mut words = Vec::new();
        let mut remaining = bits;
        while remaining > 0 {
            let count = remaining.min(64);
            words.extend(self.push(u64::MAX >> (64 - count), count as u32));
            remaining -= count;
        }
        self.hasher.write(words.to_byte_slice());
    }

    /// Adds the low `count` bits of `word`, and gives a word if that completes one.
    fn push(&mut self, word: u64, count: u32) -> Option<u64> {
        let joined = self.carry | word << self.carried_bits;
        if self.carried_bits + count < 64 {
            self.carry = joined;
            self.carried_bits += count;
            return None;
        }
        self.carry = word.unbounded_shr(64 - self.carried_bits);
        self.carried_bits = self.carried_bits + count - 64;
        Some(joined)
    }

    fn finish(mut self) -> u128 {
        self.hasher.write(&self.carry.to_le_bytes());
        self.hasher.finish_128()
    }
}
