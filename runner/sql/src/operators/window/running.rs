//! Aggregates over a partition's rows from the first up to each one.

use std::cmp::Ordering;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::{Decimal128Type, Float64Type};
use arrow_array::{
    Array, ArrayRef, ArrowNativeTypeOp, ArrowPrimitiveType, Float64Array, Int64Array,
    PrimitiveArray, UInt32Array, new_null_array,
};
use arrow_schema::{DataType, SortOptions};
use datafusion::arrow::array::make_comparator;
use datafusion::arrow::buffer::NullBuffer;
use datafusion::arrow::compute::{concat, take};
use datafusion::error::Result;

use super::runs::Stretch;

/// An aggregate, with what it has gathered of the partition that is under way.
pub(super) enum Running {
    Count(i64),
    Mean(Total<f64>),
    FloatSum(Total<f64>),
    /// Whole numbers are summed as decimals too.
    DecimalSum(Total<i128>),
    /// A value replaces the `best`, an array of one, if it compares with it as `wanted`.
    Extreme {
        wanted: Ordering,
        best: ArrayRef,
    },
}

#[derive(Clone, Copy, Default)]
pub(super) struct Total<T> {
    sum: T,
    count: i64,
}

impl Running {
    /// The aggregate of this name and type of result, if it is one of these.
    pub(super) fn of(name: &str, result: &DataType) -> Option<Self> {
        let extreme = |wanted| Self::Extreme {
            wanted,
            best: new_null_array(result, 1),
        };
        let is_flat = result.is_primitive() || *result == DataType::Utf8;
        Some(match (name, result) {
            ("count", _) => Self::Count(0),
            ("avg", DataType::Float64) => Self::Mean(Total::default()),
            ("sum", DataType::Float64) => Self::FloatSum(Total::default()),
            ("sum", DataType::Decimal128(..)) => Self::DecimalSum(Total::default()),
            ("min", _) if is_flat => extreme(Ordering::Less),
            ("max", _) if is_flat => extreme(Ordering::Greater),
            _ => return None,
        })
    }

    /// The aggregate at each row that is due. `values` are those of all the stretch.
    pub(super) fn compute(
        &mut self,
        values: &ArrayRef,
        rows: &Stretch,
        result: &DataType,
    ) -> Result<ArrayRef> {
        Ok(match self {
            Self::Count(count) => Arc::new(counts(count, values, rows)),
            Self::Mean(total) => {
                let (sums, counts) = totals::<Float64Type>(total, values, rows);
                let pairs = sums.values().iter().zip(counts);
                let means = pairs.map(|(sum, count)| sum / count as f64).collect();
                Arc::new(Float64Array::new(means, sums.nulls().cloned()))
            }
            Self::FloatSum(total) => Arc::new(totals::<Float64Type>(total, values, rows).0),
            Self::DecimalSum(total) => {
                let (sums, _) = totals::<Decimal128Type>(total, values, rows);
                Arc::new(sums.with_data_type(result.clone()))
            }
            Self::Extreme { wanted, best } => extremes(*wanted, best, values, rows)?,
        })
    }
}

fn counts(count: &mut i64, values: &ArrayRef, rows: &Stretch) -> Int64Array {
    let nulls = values.logical_nulls();
    let count_at = |row| {
        if rows.starts_partition(row) {
            *count = 0;
        }
        *count += i64::from(nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row)));
        *count
    };
    Int64Array::from_iter_values(rows.due.clone().map(count_at))
}

/// The sums, which are null before the first value, and how many values each has.
fn totals<T: ArrowPrimitiveType>(
    total: &mut Total<T::Native>,
    values: &ArrayRef,
    rows: &Stretch,
) -> (PrimitiveArray<T>, Vec<i64>) {
    let values = values.as_primitive::<T>();
    let mut sums = Vec::with_capacity(rows.due.len());
    let mut counts = Vec::with_capacity(rows.due.len());
    for row in rows.due.clone() {
        if rows.starts_partition(row) {
            *total = Total::default();
        }
        if values.is_valid(row) {
            // A decimal sum has been given a type in which it cannot overflow.
            total.sum = total.sum.add_wrapping(values.value(row));
            total.count += 1;
        }
        sums.push(total.sum);
        counts.push(total.count);
    }

    let has_value: NullBuffer = counts.iter().map(|&count| count > 0).collect();
    (PrimitiveArray::new(sums.into(), Some(has_value)), counts)
}

fn extremes(
    wanted: Ordering,
    best: &mut ArrayRef,
    values: &ArrayRef,
    rows: &Stretch,
) -> Result<ArrayRef> {
    // The best value of the earlier stretches stands last.
    let candidates = concat(&[values, &*best])?;
    let compare = make_comparator(&candidates, &candidates, SortOptions::default())?;

    let mut leader = best.is_valid(0).then_some(values.len());
    let mut leaders = Vec::with_capacity(rows.due.len());
    for row in rows.due.clone() {
        if rows.starts_partition(row) {
            leader = None;
        }
        if values.is_valid(row) && leader.is_none_or(|leader| compare(row, leader) == wanted) {
            leader = Some(row);
        }
        leaders.push(leader.map(|leader| leader as u32));
    }

    let extremes = take(&candidates, &UInt32Array::from(leaders), None)?;
    *best = extremes.slice(extremes.len() - 1, 1);
    Ok(extremes)
}
