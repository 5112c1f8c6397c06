//! Measuring a column's [`Range`].

use std::cmp::Ordering;

use arrow_array::cast::AsArray;
use arrow_array::types::*;
use arrow_array::{Array, ArrowPrimitiveType, StringArray};
use arrow_schema::{DataType, TimeUnit};

use crate::table::{Range, Scalar};
use crate::vector::widest;

/// Longer texts would make manifests large.
const LONGEST_BOUND: usize = 200;

impl Range {
    /// The range of these values.
    pub fn of(array: &dyn Array) -> Self {
        let nulls = array.logical_null_count();
        let bounds = if nulls == array.len() {
            None
        } else {
            bounds(array)
        };
        Self {
            nulls: nulls as u64,
            unbounded: bounds.is_none() && nulls < array.len(),
            bounds,
        }
    }
}

fn bounds(array: &dyn Array) -> Option<(Scalar, Scalar)> {
    match array.data_type() {
        DataType::Boolean => {
            let array = array.as_boolean();
            let min = array.false_count() == 0;
            let max = array.true_count() > 0;
            Some((Scalar::Bool(min), Scalar::Bool(max)))
        }
        DataType::Int8 => integers::<Int8Type>(array),
        DataType::Int16 => integers::<Int16Type>(array),
        DataType::Int32 => integers::<Int32Type>(array),
        DataType::Int64 => integers::<Int64Type>(array),
        DataType::UInt8 => integers::<UInt8Type>(array),
        DataType::UInt16 => integers::<UInt16Type>(array),
        DataType::UInt32 => integers::<UInt32Type>(array),
        DataType::Date32 => integers::<Date32Type>(array),
        DataType::Timestamp(TimeUnit::Microsecond, _) => {
            integers::<TimestampMicrosecondType>(array)
        }
        DataType::Float32 => floats::<Float32Type>(array),
        DataType::Float64 => floats::<Float64Type>(array),
        DataType::Utf8 => texts(array),
        _ => None,
    }
}

/// The least and the greatest `key` of the values that are not null.
///
/// Every column of every part passes through here, so the loops have no branch and can be
/// vectorised. To that end a null counts as the first valid value, which moves neither end.
fn extremes<T: ArrowPrimitiveType, K: Ord + Copy>(
    array: &dyn Array,
    key: impl Fn(T::Native) -> K,
) -> Option<(K, K)> {
    let array = array.as_primitive::<T>();
    let values: &[T::Native] = array.values();
    let nulls = array.nulls().filter(|nulls| nulls.null_count() > 0);
    let first_valid_row = match nulls {
        Some(nulls) => nulls.valid_indices().next()?,
        None => 0,
    };
    let first = key(values[first_valid_row]);

    Some(widest(
        #[inline(always)]
        move || {
            let mut min = first;
            let mut max = first;
            let Some(nulls) = nulls else {
                for &value in values {
                    min = min.min(key(value));
                    max = max.max(key(value));
                }
                return (min, max);
            };

            // Each word of the validity bitmap covers 64 values.
            let validity = nulls.inner().bit_chunks();
            for (values, valid_bits) in values.chunks(64).zip(validity.iter_padded()) {
                for (bit, &value) in (0..values.len() as u64).zip(values) {
                    let is_valid = (valid_bits >> bit) & 1 == 1;
                    let key = std::hint::select_unpredictable(is_valid, key(value), first);
                    min = min.min(key);
                    max = max.max(key);
                }
            }
            (min, max)
        },
    ))
}

fn integers<T: ArrowPrimitiveType<Native: Ord + Into<i64>>>(
    array: &dyn Array,
) -> Option<(Scalar, Scalar)> {
    let (min, max) = extremes::<T, _>(array, |value| value)?;
    Some((Scalar::Int(min.into()), Scalar::Int(max.into())))
}

fn floats<T: ArrowPrimitiveType<Native: Into<f64>>>(array: &dyn Array) -> Option<(Scalar, Scalar)> {
    // Flipping all but the sign bit of a negative float orders the bits as the numbers, with NaNs
    // beyond both infinities. It is its own inverse.
    let flip = |bits: i64| bits ^ ((bits >> 63) as u64 >> 1) as i64;
    let to_key = |value: T::Native| flip(value.into().to_bits() as i64);
    // Adding zero turns -0.0 into 0.0.
    let from_key = |key: i64| f64::from_bits(flip(key) as u64) + 0.0;

    let (min_key, max_key) = extremes::<T, _>(array, to_key)?;
    let min = from_key(min_key);
    let max = from_key(max_key);

    // A manifest is JSON, which has no NaN or infinity.
    if !min.is_finite() || !max.is_finite() {
        return None;
    }
    Some((Scalar::Float(min), Scalar::Float(max)))
}

const PREFIX_BYTES: usize = size_of::<u128>();

/// For each length, the bits of a prefix that a text of that length fills.
const PREFIX_MASKS: [u128; PREFIX_BYTES + 1] = {
    let mut masks = [0; PREFIX_BYTES + 1];
    let mut length = 0;
    while length <= PREFIX_BYTES {
        masks[length] = !u128::MAX.unbounded_shr(8 * length as u32);
        length += 1;
    }
    masks
};

/// The start of one row's text. It settles most comparisons without a call to memcmp.
#[derive(Clone, Copy)]
struct TextPrefix {
    /// The first bytes as a big-endian number, padded with zeros.
    bytes: u128,
    /// The length, up to `PREFIX_BYTES + 1`. It tells padding from zeros that are in the text.
    length: usize,
    row: usize,
}

impl TextPrefix {
    #[inline(always)]
    fn of(array: &StringArray, row: usize) -> Self {
        #[cold]
        fn padded(rest: &[u8]) -> [u8; PREFIX_BYTES] {
            std::array::from_fn(|index| rest.get(index).copied().unwrap_or(0))
        }

        let start = array.value_offsets()[row] as usize;
        let rest = &array.value_data()[start..];
        let length = array.value_length(row) as usize;

        // Load a whole word, running on into the texts that follow, and then mask those out.
        let word = match rest.first_chunk() {
            Some(chunk) => u128::from_be_bytes(*chunk),
            None => u128::from_be_bytes(padded(rest)),
        };
        Self {
            bytes: word & PREFIX_MASKS[length.min(PREFIX_BYTES)],
            length: length.min(PREFIX_BYTES + 1),
            row,
        }
    }

    /// Whether the prefixes show that the text is within the bounds. It has no branch, because in a
    /// column of few values no processor could predict which rows equal a bound.
    #[inline(always)]
    fn is_surely_within(self, min: Self, max: Self) -> bool {
        let is_whole = self.length <= PREFIX_BYTES;
        let equals =
            |bound: Self| is_whole & (self.bytes == bound.bytes) & (self.length == bound.length);
        ((min.bytes < self.bytes) | equals(min)) & ((self.bytes < max.bytes) | equals(max))
    }

    /// Orders the two rows' whole texts.
    #[inline(always)]
    fn compare(self, other: Self, array: &StringArray) -> Ordering {
        match (self.bytes, self.length).cmp(&(other.bytes, other.length)) {
            Ordering::Equal if self.length > PREFIX_BYTES => {
                array.value(self.row).cmp(array.value(other.row))
            }
            order => order,
        }
    }
}

fn texts(array: &dyn Array) -> Option<(Scalar, Scalar)> {
    let array = array.as_string::<i32>();
    let mut valid_rows = (0..array.len()).filter(|&row| array.is_valid(row));
    let mut min = TextPrefix::of(array, valid_rows.next()?);
    let mut max = min;
    for row in valid_rows {
        let text = TextPrefix::of(array, row);
        if text.is_surely_within(min, max) {
            continue;
        }
        if text.compare(min, array).is_lt() {
            min = text;
        } else if text.compare(max, array).is_gt() {
            max = text;
        }
    }

    let min = array.value(min.row);
    let max = array.value(max.row);
    if min.len().max(max.len()) > LONGEST_BOUND {
        return None;
    }
    Some((Scalar::Text(min.to_owned()), Scalar::Text(max.to_owned())))
}

#[cfg(test)]
mod tests {
    use arrow_array::{Float64Array, Int8Array};

    use super::*;

    #[test]
    fn nulls_are_counted_and_left_out_of_the_bounds() {
        let range = Range::of(&Int8Array::from(vec![None, Some(5), Some(3), None]));
        assert_eq!(range.nulls, 2);
        assert_eq!(range.bounds, Some((Scalar::Int(3), Scalar::Int(5))));

        let floats = vec![Some(2.0), None, Some(3.0), Some(4.0), Some(1.5)];
        let range = Range::of(&Float64Array::from(floats));
        assert_eq!(range.bounds, Some((Scalar::Float(1.5), Scalar::Float(4.0))));
        let range = Range::of(&StringArray::from(vec!["b", "ba", "", "ab"]));
        assert_eq!(
            range.bounds,
            Some((Scalar::Text(String::new()), Scalar::Text("ba".into())))
        );
    }

    #[test]
    fn texts_are_bounded_as_they_sort() {
        // The texts end just before, at and just after the end of a `TextPrefix`.
        let ends = ["", "\0", "a", "a\0", "ab", "é"];
        let texts: Vec<String> = [0, 14, 15, 16, 17]
            .iter()
            .flat_map(|&stem| ends.map(|end| "a".repeat(stem) + end))
            .collect();
        for a in &texts {
            for b in &texts {
                let array =
                    StringArray::from(vec![Some("unseen"), Some(a), None, Some(b), Some(a)])
                        .slice(1, 4);
                let expected = (
                    Scalar::Text(a.min(b).clone()),
                    Scalar::Text(a.max(b).clone()),
                );
                assert_eq!(Range::of(&array).bounds, Some(expected));
            }
        }
    }

    #[test]
    fn values_beneath_nulls_never_count_at_any_offset() {
        let values = (0..300).map(|row| {
            if row % 3 == 0 {
                f64::NAN
            } else {
                f64::from(row - 150)
            }
        });
        let array = Float64Array::new(
            values.collect(),
            Some((0..300).map(|row| row % 3 != 0).collect()),
        );
        for start in 0..200 {
            let slice = array.slice(start, 100);
            let min = slice.iter().flatten().next().unwrap();
            let max = slice.iter().flatten().last().unwrap();
            assert_eq!(
                Range::of(&slice).bounds,
                Some((Scalar::Float(min), Scalar::Float(max)))
            );
        }
    }

    #[test]
    fn a_value_that_is_not_finite_leaves_no_bounds() {
        for odd in [f64::NAN, -f64::NAN, f64::INFINITY, f64::NEG_INFINITY] {
            let mut range = Range::of(&Float64Array::from(vec![1.0, odd]));
            range.merge(&Range::of(&Float64Array::from(vec![2.0])));
            assert_eq!((range.unbounded, range.bounds), (true, None));
        }
    }
}
