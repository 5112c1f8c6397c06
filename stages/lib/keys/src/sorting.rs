//! Sorting many rows by several columns.
//!
//! Each column becomes a number that orders as its values do, in as few bits as its range needs.
//! A row's numbers are packed into words, so most sorts are of one integer for each row. Comparing
//! rows in Arrow's encoding, as DataFusion does, takes several times as long.

use arrow_array::cast::AsArray;
use arrow_array::types::{Decimal128Type, Float32Type, Float64Type, UInt64Type};
use arrow_array::{Array, ArrayRef, BinaryArray};
use arrow_buffer::{ArrowNativeType, NullBuffer, ScalarBuffer};
use arrow_row::{RowConverter, SortField};
use arrow_schema::{DataType, SortOptions};
use taxiway_sdk::{Result, widest};

use crate::ids::{BytesIds, first_positions};

/// The counts of a pass over this many bits stay in the first-level cache.
const RADIX_BITS: u32 = 11;
/// With more passes or fewer rows than these, the standard library's sort is as quick.
const MAX_RADIX_PASSES: u32 = 4;
const MIN_RADIX_ROWS: usize = 4096;
/// A text of up to this many bytes fits a signed word, with three bits for its length.
const SHORT_TEXT_BYTES: usize = 7;

/// Rows in a form that compares as they do in Arrow: floats by their bits, so that -0 is below 0.
pub struct SortKeys {
    rows: usize,
    /// A word leaves this many bits free, in which a row's position fits.
    position_bits: u32,
    /// From the most significant to the least.
    words: Vec<Words>,
}

/// One word of each row.
struct Words {
    values: Vec<u64>,
    bits: u32,
}

impl SortKeys {
    /// The columns must have one length, below 2^32.
    pub fn new(columns: &[ArrayRef], options: &[SortOptions]) -> Result<Self> {
        let rows = columns.first().map_or(0, |column| column.len());
        let mut keys = Self {
            rows,
            position_bits: bits_of(rows as u64),
            words: Vec::new(),
        };
        for (column, options) in columns.iter().zip(options) {
            keys.add_column(column, *options)?;
        }
        Ok(keys)
    }

    /// The positions of the rows in ascending order. Tied rows keep their order.
    pub fn into_order(mut self) -> Vec<u32> {
        if self.words.is_empty() {
            return (0..self.rows as u32).collect();
        }
        let Words { mut values, bits } = self.words.remove(0);
        for (position, value) in (0..).zip(&mut values) {
            *value = *value << self.position_bits | position;
        }
        self.sort(&mut values, bits, &self.words);

        let positions = values.iter().map(|&entry| self.position_of(entry) as u32);
        positions.collect()
    }

    /// Takes the first `bounds` rows, which must ascend, as the starts of ranges. For each later
    /// row, it gives how many of them are not above it.
    pub fn ranges(&self, bounds: usize) -> Vec<u32> {
        let Some((first, others)) = self.words.split_first() else {
            return vec![bounds as u32; self.rows - bounds];
        };
        let (starts, values) = first.values.split_at(bounds);
        let mut ranges = count_not_above(starts, values);
        if others.is_empty() {
            return ranges;
        }

        // The other words matter only for a row whose first word is that of a bound.
        let rest_of = |row: usize| others.iter().map(move |words| words.values[row]);
        for (row, range) in (bounds..).zip(&mut ranges) {
            let value = first.values[row];
            let mut end = *range as usize;
            if end == 0 || starts[end - 1] != value {
                continue;
            }
            let mut start = starts.partition_point(|&start| start < value);
            while start < end {
                let middle = start.midpoint(end);
                if rest_of(middle).le(rest_of(row)) {
                    start = middle + 1;
                } else {
                    end = middle;
                }
            }
            *range = start as u32;
        }
        ranges
    }

    fn position_of(&self, entry: u64) -> usize {
        (entry & low_bits(self.position_bits)) as usize
    }

    /// Sorts entries, each a word of `bits` above a position, and then each run of ties by the
    /// `later` words. The positions must ascend.
    fn sort(&self, entries: &mut [u64], bits: u32, later: &[Words]) {
        if entries.len() >= MIN_RADIX_ROWS && bits <= MAX_RADIX_PASSES * RADIX_BITS {
            radix_sort(entries, self.position_bits, bits);
        } else {
            entries.sort_unstable();
        }

        let Some((next, later)) = later.split_first() else {
            return;
        };
        for ties in entries.chunk_by_mut(|a, b| (a ^ b) >> self.position_bits == 0) {
            if ties.len() == 1 {
                continue;
            }
            for entry in ties.iter_mut() {
                let position = self.position_of(*entry);
                *entry = next.values[position] << self.position_bits | position as u64;
            }
            self.sort(ties, next.bits, later);
        }
    }

    fn add_column(&mut self, column: &ArrayRef, options: SortOptions) -> Result<()> {
        let nulls = column.logical_nulls();
        let nulls = nulls.filter(|nulls| nulls.null_count() > 0);
        if let Some(nulls) = &nulls {
            let is_valid: Vec<bool> = nulls.iter().collect();
            self.add(&is_valid, None, !options.nulls_first);
        }

        let nulls = nulls.as_ref();
        let descending = options.descending;
        match column.data_type() {
            DataType::Null => {}
            DataType::Boolean => {
                let truths: Vec<bool> = column.as_boolean().values().iter().collect();
                self.add(&truths, nulls, descending);
            }
            DataType::Int8 => self.add(&values_of::<i8>(column), nulls, descending),
            DataType::Int16 => self.add(&values_of::<i16>(column), nulls, descending),
            DataType::Int32 | DataType::Date32 => {
                self.add(&values_of::<i32>(column), nulls, descending);
            }
            DataType::Int64 | DataType::Timestamp(..) | DataType::Duration(_) => {
                self.add(&values_of::<i64>(column), nulls, descending);
            }
            DataType::UInt32 => self.add(&values_of::<u32>(column), nulls, descending),
            DataType::UInt64 => {
                let numbers = column.as_primitive::<UInt64Type>().values();
                let signed: Vec<i64> = numbers.iter().map(|&number| as_signed(number)).collect();
                self.add(&signed, nulls, descending);
            }
            DataType::Float32 => {
                let numbers = column.as_primitive::<Float32Type>().values();
                let ordered: Vec<i32> = numbers.iter().map(|&x| ordered_f32(x)).collect();
                self.add(&ordered, nulls, descending);
            }
            DataType::Float64 => {
                let numbers = column.as_primitive::<Float64Type>().values();
                let ordered: Vec<i64> = numbers.iter().map(|&x| ordered_f64(x)).collect();
                self.add(&ordered, nulls, descending);
            }
            DataType::Decimal128(..) => {
                let numbers = column.as_primitive::<Decimal128Type>().values();
                let high: Vec<i64> = numbers.iter().map(|&x| (x >> 64) as i64).collect();
                let low: Vec<i64> = numbers.iter().map(|&x| as_signed(x as u64)).collect();
                self.add(&high, nulls, descending);
                self.add(&low, nulls, descending);
            }
            DataType::Utf8 => {
                let texts = BinaryArray::from(column.as_string::<i32>().clone());
                self.add(&ordered_bytes(&texts), nulls, descending);
            }
            other => {
                // The encoding has the direction in it, because it also decides where the nulls
                // within a nested value go.
                let field = SortField::new_with_options(other.clone(), options);
                let converter = RowConverter::new(vec![field])?;
                let encoded = converter.convert_columns(std::slice::from_ref(column))?;
                self.add(&ordered_bytes(&encoded.try_into_binary()?), nulls, false);
            }
        }
        Ok(())
    }

    /// Appends each value's distance from the first in the order, and 0 for each null.
    fn add<T>(&mut self, values: &[T], nulls: Option<&NullBuffer>, descending: bool)
    where
        T: Copy + Ord + Into<i64>,
    {
        // What lies beneath a null counts too. It can only make the range wider than it need be.
        let Some((min, max)) = extremes(values) else {
            return;
        };
        let (min, max): (i64, i64) = (min.into(), max.into());
        // Inverting all bits turns the order round.
        let (first, inversion) = if descending { (!max, -1) } else { (min, 0) };

        // A number that does not fit goes on in the next word.
        let mut remaining = bits_of(max.abs_diff(min));
        while remaining > 0 {
            let (words, bits) = self.make_room(remaining);
            remaining -= bits;
            let mask = low_bits(bits);
            widest(
                #[inline(always)]
                || {
                    for (word, &value) in words.iter_mut().zip(values) {
                        let distance = (value.into() ^ inversion).wrapping_sub(first) as u64;
                        *word = *word << bits | (distance >> remaining) & mask;
                    }
                },
            );
            if let Some(nulls) = nulls {
                for row in (!nulls.inner()).set_indices() {
                    words[row] &= !mask;
                }
            }
        }
    }

    /// The words that take the next bits, and how many of the `wanted` they take.
    fn make_room(&mut self, wanted: u32) -> (&mut [u64], u32) {
        let capacity = u64::BITS - self.position_bits;
        if self.words.last().is_none_or(|last| last.bits == capacity) {
            let values = vec![0; self.rows];
            self.words.push(Words { values, bits: 0 });
        }
        let last = self.words.len() - 1;
        let words = &mut self.words[last];
        let bits = wanted.min(capacity - words.bits);
        words.bits += bits;
        (&mut words.values, bits)
    }
}

fn bits_of(number: u64) -> u32 {
    u64::BITS - number.leading_zeros()
}

fn low_bits(bits: u32) -> u64 {
    (1 << bits) - 1
}

/// The values of a column whose type is stored as `T`.
fn values_of<T: ArrowNativeType>(column: &ArrayRef) -> ScalarBuffer<T> {
    let data = column.to_data();
    ScalarBuffer::new(data.buffers()[0].clone(), data.offset(), data.len())
}

fn extremes<T: Copy + Ord>(values: &[T]) -> Option<(T, T)> {
    let first = *values.first()?;
    let widen = |(min, max): (T, T), &value: &T| (min.min(value), max.max(value));
    Some(widest(
        #[inline(always)]
        || values.iter().fold((first, first), widen),
    ))
}

fn as_signed(number: u64) -> i64 {
    number as i64 ^ i64::MIN
}

/// The bits of a negative float grow as it falls, so all of them but the sign are inverted.
fn ordered_f64(number: f64) -> i64 {
    let bits = number.to_bits() as i64;
    bits ^ ((bits >> 63) & i64::MAX)
}

fn ordered_f32(number: f32) -> i32 {
    let bits = number.to_bits() as i32;
    bits ^ ((bits >> 31) & i32::MAX)
}

/// Numbers that order as these byte strings do.
fn ordered_bytes(strings: &BinaryArray) -> Vec<i64> {
    let rows = 0..strings.len();
    let longest = strings.offsets().lengths().max().unwrap_or(0);
    if longest <= SHORT_TEXT_BYTES {
        // The length tells the padding from zeros that are in the string.
        let pack = |string: &[u8]| (leading_bytes(string, longest) << 3) as usize | string.len();
        return rows.map(|row| pack(strings.value(row)) as i64).collect();
    }

    let mut ids = BytesIds::default();
    let numbers: Vec<u32> = rows.map(|row| ids.insert(strings.value(row))).collect();
    let firsts = first_positions(&numbers, 0..ids.count());
    let distinct: Vec<&[u8]> = firsts
        .iter()
        .map(|&row| strings.value(row as usize))
        .collect();

    let ranks = ranks_of(&distinct);
    numbers.iter().map(|&id| ranks[id as usize]).collect()
}

/// The first `count` bytes as a big-endian number, padded with zeros.
#[inline]
fn leading_bytes(string: &[u8], count: usize) -> u64 {
    let byte = |at: usize| u64::from(string.get(at).copied().unwrap_or(0));
    (0..count).fold(0, |word, at| word << 8 | byte(at))
}

/// Where each of some distinct strings stands in their order.
fn ranks_of(distinct: &[&[u8]]) -> Vec<i64> {
    // The first bytes in which the strings differ settle most comparisons, without a look at them.
    let mut shared = distinct[0].len();
    for string in distinct {
        let pairs = distinct[0][..shared].iter().zip(*string);
        shared = pairs.take_while(|(a, b)| a == b).count();
    }
    let start_of = |string: &&[u8]| leading_bytes(&string[shared..], size_of::<u64>());
    let mut entries: Vec<(u64, usize)> = distinct.iter().map(start_of).zip(0..).collect();
    entries.sort_unstable_by(|a, b| a.0.cmp(&b.0).then_with(|| distinct[a.1].cmp(distinct[b.1])));

    let mut ranks = vec![0; distinct.len()];
    for (rank, (_, id)) in (0..).zip(entries) {
        ranks[id] = rank;
    }
    ranks
}

/// For each value, how many of the ascending `starts` are not above it.
fn count_not_above(starts: &[u64], values: &[u64]) -> Vec<u32> {
    // Each step of a binary search waits for the one before, so several searches run side by side.
    const LANES: usize = 8;

    let mut padded = starts.to_vec();
    padded.resize((starts.len() + 1).next_power_of_two(), u64::MAX);

    let mut counts = Vec::with_capacity(values.len() + LANES);
    for chunk in values.chunks(LANES) {
        let mut lanes = [0; LANES];
        lanes[..chunk.len()].copy_from_slice(chunk);
        let mut found = [0; LANES];
        let mut step = padded.len() / 2;
        while step > 0 {
            for (count, value) in found.iter_mut().zip(lanes) {
                let is_passed = padded[*count + step - 1] <= value;
                *count = std::hint::select_unpredictable(is_passed, *count + step, *count);
            }
            step /= 2;
        }
        counts.extend(found.map(|count| count as u32));
    }
    counts.truncate(values.len());
    counts
}

/// A stable sort by the `bits` from bit `lowest` up, the least significant digit first.
fn radix_sort(entries: &mut [u64], lowest: u32, bits: u32) {
    let passes = bits.div_ceil(RADIX_BITS);
    let digit_bits = bits.div_ceil(passes);
    let mut spare = vec![0; entries.len()];
    let (mut from, mut to) = (&mut *entries, spare.as_mut_slice());

    for pass in 0..passes {
        let shift = lowest + pass * digit_bits;
        let mask = low_bits(digit_bits) & low_bits(RADIX_BITS);
        let digit_of = |entry: u64| ((entry >> shift) & mask) as usize;

        let mut next = [0_u32; 1 << RADIX_BITS];
        for &entry in from.iter() {
            next[digit_of(entry)] += 1;
        }
        let mut start = 0;
        for slot in &mut next {
            start += std::mem::replace(slot, start);
        }
        for &entry in from.iter() {
            let slot = &mut next[digit_of(entry)];
            to[*slot as usize] = entry;
            *slot += 1;
        }
        std::mem::swap(&mut from, &mut to);
    }

    if passes % 2 == 1 {
        entries.copy_from_slice(&spare);
    }
}
