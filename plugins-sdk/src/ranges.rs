//! Measuring a column's [`Range`].

use arrow_array::cast::AsArray;
use arrow_array::types::*;
use arrow_array::{Array, ArrowPrimitiveType};
use arrow_schema::{DataType, TimeUnit};

use crate::{Range, Scalar};

/// Longer texts would make manifests large.
const LONGEST_BOUND: usize = 200;

impl Range {
    /// The range of these values.
    pub fn of(array: &dyn Array) -> Self {
        let nulls = array.logical_null_count();
        let bounds = if nulls == array.len() { None } else { bounds(array) };
        Self { nulls: nulls as u64, unbounded: bounds.is_none() && nulls < array.len(), bounds }
    }
}

fn bounds(array: &dyn Array) -> Option<(Scalar, Scalar)> {
    match array.data_type() {
        DataType::Boolean => {
            let array = array.as_boolean();
            Some((Scalar::Bool(array.false_count() == 0), Scalar::Bool(array.true_count() > 0)))
        }
        DataType::Int8 => integers::<Int8Type>(array),
        DataType::Int16 => integers::<Int16Type>(array),
        DataType::Int32 => integers::<Int32Type>(array),
        DataType::Int64 => integers::<Int64Type>(array),
        DataType::UInt8 => integers::<UInt8Type>(array),
        DataType::UInt16 => integers::<UInt16Type>(array),
        DataType::UInt32 => integers::<UInt32Type>(array),
        DataType::Date32 => integers::<Date32Type>(array),
        DataType::Timestamp(TimeUnit::Microsecond, _) => integers::<TimestampMicrosecondType>(array),
        DataType::Float32 => floats::<Float32Type>(array),
        DataType::Float64 => floats::<Float64Type>(array),
        DataType::Utf8 => texts(array),
        _ => None,
    }
}

/// The values with a valid one in place of each null, so that loops over them need no branch.
fn with_filled<T: ArrowPrimitiveType, R>(array: &dyn Array, measure: impl FnOnce(&[T::Native]) -> R) -> Option<R> {
    let array = array.as_primitive::<T>();
    let Some(nulls) = array.nulls().filter(|nulls| nulls.null_count() > 0) else {
        return Some(measure(array.values()));
    };
    let filler = array.value(nulls.valid_indices().next()?);
    let mut values = array.values().to_vec();
    (!nulls.inner()).set_indices().for_each(|index| values[index] = filler);
    Some(measure(&values))
}

fn integers<T: ArrowPrimitiveType<Native: Ord + Into<i64>>>(array: &dyn Array) -> Option<(Scalar, Scalar)> {
    with_filled::<T, _>(array, |values| {
        let (min, max) =
            values.iter().fold((values[0], values[0]), |(min, max), &value| (min.min(value), max.max(value)));
        (Scalar::Int(min.into()), Scalar::Int(max.into()))
    })
}

fn floats<T: ArrowPrimitiveType<Native: Into<f64>>>(array: &dyn Array) -> Option<(Scalar, Scalar)> {
    const LANES: usize = 4;
    with_filled::<T, _>(array, |values| {
        // Anything finite times zero is zero, so `poison` ends as NaN only if a value is not finite.
        let (mut min, mut max, mut poison) = ([f64::MAX; LANES], [f64::MIN; LANES], [0.0; LANES]);
        let (chunks, rest) = values.as_chunks::<LANES>();
        let last: [T::Native; LANES] = std::array::from_fn(|lane| *rest.get(lane).unwrap_or(&values[0]));
        let mut take = |chunk: &[T::Native; LANES]| {
            for lane in 0..LANES {
                let value: f64 = chunk[lane].into();
                min[lane] = if min[lane] < value { min[lane] } else { value };
                max[lane] = if max[lane] > value { max[lane] } else { value };
                poison[lane] += value * 0.0;
            }
        };
        chunks.iter().for_each(&mut take);
        take(&last);
        let (min, max) = (min.into_iter().fold(f64::MAX, f64::min), max.into_iter().fold(f64::MIN, f64::max));
        poison.iter().all(|lane| *lane == 0.0).then_some((Scalar::Float(min + 0.0), Scalar::Float(max + 0.0)))
    })?
}

fn texts(array: &dyn Array) -> Option<(Scalar, Scalar)> {
    let mut texts = array.as_string::<i32>().iter().flatten();
    let first = texts.next()?;
    let (mut min, mut max) = (first, first);
    for text in texts {
        // The first byte settles most comparisons without a call to memcmp.
        let head = text.as_bytes().first();
        if head <= min.as_bytes().first() && text < min {
            min = text;
        } else if head >= max.as_bytes().first() && text > max {
            max = text;
        }
    }
    (min.len().max(max.len()) <= LONGEST_BOUND).then(|| (Scalar::Text(min.to_owned()), Scalar::Text(max.to_owned())))
}

#[cfg(test)]
mod tests {
    use arrow_array::{Float64Array, Int8Array, StringArray};

    use super::*;

    #[test]
    fn nulls_are_counted_and_left_out_of_the_bounds() {
        let range = Range::of(&Int8Array::from(vec![None, Some(5), Some(3), None]));
        assert_eq!((range.nulls, range.bounds), (2, Some((Scalar::Int(3), Scalar::Int(5)))));
        let range = Range::of(&Float64Array::from(vec![Some(2.0), None, Some(3.0), Some(4.0), Some(1.5)]));
        assert_eq!(range.bounds, Some((Scalar::Float(1.5), Scalar::Float(4.0))));
        let range = Range::of(&StringArray::from(vec!["b", "ba", "", "ab"]));
        assert_eq!(range.bounds, Some((Scalar::Text(String::new()), Scalar::Text("ba".into()))));
    }

    #[test]
    fn a_value_that_is_not_finite_leaves_no_bounds() {
        for odd in [f64::NAN, f64::INFINITY] {
            let mut range = Range::of(&Float64Array::from(vec![1.0, odd]));
            range.merge(&Range::of(&Float64Array::from(vec![2.0])));
            assert_eq!((range.unbounded, range.bounds), (true, None));
        }
    }
}
