//! Measuring a column's [`Range`].

use std::cmp::Ordering;

use arrow_array::cast::AsArray;
use arrow_array::types::*;
use arrow_array::{Array, ArrowPrimitiveType, StringArray};
use arrow_schema::{DataType, TimeUnit};

use crate::{Range, Scalar, widest};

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
            Some((
                Scalar::Bool(array.false_count() == 0),
                Scalar::Bool(array.true_count() > 0),
            ))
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

/// The least and the greatest `key` of the values that are not null, in loops without a branch.
fn extremes<T: ArrowPrimitiveType, K: Ord + Copy>(
    array: &dyn Array,
    key: impl Fn(T::Native) -> K,
) -> Option<(K, K)> {
    let array = array.as_primitive::<T>();
    let (values, nulls) = (
        array.values().as_ref(),
        array.nulls().filter(|nulls| nulls.null_count() > 0),
    );
    let first = key(values[nulls.map_or(Some(0), |nulls| nulls.valid_indices().next())?]);
    Some(widest(
        #[inline(always)]
        move || {
            let (mut min, mut max) = (first, first);
            let Some(nulls) = nulls else {
                for &value in values {
                    (min, max) = (min.min(key(value)), max.max(key(value)));
                }
                return (min, max);
            };
            for (values, valid) in values
                .chunks(64)
                .zip(nulls.inner().bit_chunks().iter_padded())
            {
                for (bit, &value) in (0..values.len() as u64).zip(values) {
                    let key =
                        std::hint::select_unpredictable(valid >> bit & 1 == 1, key(value), first);
                    (min, max) = (min.min(key), max.max(key));
                }
            }
            (min, max)
        },
    ))
}

fn integers<T: ArrowPrimitiveType<Native: Ord + Into<i64>>>(
    array: &dyn Array,
) -> Option<(Scalar, Scalar)> {
    extremes::<T, _>(array, |value| value)
        .map(|(min, max)| (Scalar::Int(min.into()), Scalar::Int(max.into())))
}

fn floats<T: ArrowPrimitiveType<Native: Into<f64>>>(array: &dyn Array) -> Option<(Scalar, Scalar)> {
    // This orders the bits as the numbers, with NaNs beyond both infinities. It is its own inverse.
    let ordered = |bits: i64| bits ^ ((bits >> 63) as u64 >> 1) as i64;
    let (min, max) = extremes::<T, _>(array, |value| ordered(value.into().to_bits() as i64))?;
    let [min, max] = [min, max].map(|end| f64::from_bits(ordered(end) as u64) + 0.0);
    (min.is_finite() && max.is_finite()).then_some((Scalar::Float(min), Scalar::Float(max)))
}

const HEAD: usize = size_of::<u128>();

/// A text's first bytes as a number, padded with zeros, and its length up to one more than those.
/// They settle most comparisons without a call to memcmp.
#[inline(always)]
fn head(array: &StringArray, row: usize) -> (u128, usize) {
    #[cold]
    fn padded(rest: &[u8]) -> [u8; HEAD] {
        std::array::from_fn(|index| rest.get(index).copied().unwrap_or(0))
    }
    let (rest, length) = (
        &array.value_data()[array.value_offsets()[row] as usize..],
        array.value_length(row) as usize,
    );
    let word = rest.first_chunk().map_or_else(
        || u128::from_be_bytes(padded(rest)),
        |head| u128::from_be_bytes(*head),
    );
    (
        word & !u128::MAX.unbounded_shr(8 * length.min(HEAD) as u32),
        length.min(HEAD + 1),
    )
}

fn texts(array: &dyn Array) -> Option<(Scalar, Scalar)> {
    let array = array.as_string::<i32>();
    let order = |(a, row_a): ((u128, usize), usize), (b, row_b)| {
        a.cmp(&b).then_with(|| {
            if a.1 > HEAD {
                array.value(row_a).cmp(array.value(row_b))
            } else {
                Ordering::Equal
            }
        })
    };
    let mut rows = (0..array.len()).filter(|&row| array.is_valid(row));
    let first = rows.next().map(|row| (head(array, row), row))?;
    let (mut min, mut max) = (first, first);
    for row in rows {
        let text = (head(array, row), row);
        if order(text, min).is_lt() {
            min = text;
        } else if order(text, max).is_gt() {
            max = text;
        }
    }
    let (min, max) = (array.value(min.1), array.value(max.1));
    (min.len().max(max.len()) <= LONGEST_BOUND)
        .then(|| (Scalar::Text(min.to_owned()), Scalar::Text(max.to_owned())))
}

#[cfg(test)]
mod tests {
    use arrow_array::{Float64Array, Int8Array};

    use super::*;

    #[test]
    fn nulls_are_counted_and_left_out_of_the_bounds() {
        let range = Range::of(&Int8Array::from(vec![None, Some(5), Some(3), None]));
        assert_eq!(
            (range.nulls, range.bounds),
            (2, Some((Scalar::Int(3), Scalar::Int(5))))
        );
        let range = Range::of(&Float64Array::from(vec![
            Some(2.0),
            None,
            Some(3.0),
            Some(4.0),
            Some(1.5),
        ]));
        assert_eq!(range.bounds, Some((Scalar::Float(1.5), Scalar::Float(4.0))));
        let range = Range::of(&StringArray::from(vec!["b", "ba", "", "ab"]));
        assert_eq!(
            range.bounds,
            Some((Scalar::Text(String::new()), Scalar::Text("ba".into())))
        );
    }

    #[test]
    fn texts_are_bounded_as_they_sort() {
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
            let (min, max) = (
                slice.iter().flatten().next().unwrap(),
                slice.iter().flatten().last().unwrap(),
            );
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
