//! Means without SQL, which is several times faster where nearly every row is a group of its own.
//!
//! Each distinct key gets a number, in order of first appearance. A column's sums and counts are
//! two flat arrays indexed by that number.

use arrow_array::UInt32Array;
use arrow_array::types::Float64Type;
use arrow_buffer::{BooleanBuffer, NullBuffer};
use arrow_cast::cast;
use arrow_select::concat::concat_batches;
use arrow_select::filter::filter_record_batch;
use arrow_select::take::take_record_batch;
use taxiway_keys::{Numbering, first_positions, keys_of, sorted_order};
use taxiway_sdk::prelude::*;

use crate::query::key_columns;
use crate::window::KeyWindow;

/// Room is made at the start for at most this many groups, since there may be only a few.
const MAX_EXPECTED_GROUPS: usize = 1 << 18;

/// Writes the groups in order of first appearance, or `sorted` by key.
pub fn task(
    job: &Job,
    by: &[String],
    means: &[String],
    window: &KeyWindow,
    sorted: bool,
) -> Result<()> {
    let table = job.input(IN)?;
    let keys = key_columns(&table.schema, by)?;
    let key_positions: Vec<usize> = (0..by.len()).collect();

    let expected_groups = expected_groups(table);
    let mut numbering = Numbering::new(&keys, table, expected_groups);
    let mut sums_by_column = Vec::new();
    sums_by_column.resize_with(means.len(), || GroupSums::with_capacity(expected_groups));
    // The keys of each group, from the row where it first appeared.
    let mut group_keys = Vec::new();

    for batch in job.read_columns(table, &[by, means].concat())? {
        let batch = rows_inside(window, batch?)?;
        let groups_before = numbering.count();
        let group_of_row = numbering.insert(&keys_of(&batch, &keys)?, batch.num_rows())?;
        let groups = numbering.count();

        let first_rows = UInt32Array::from(first_positions(&group_of_row, groups_before..groups));
        let key_batch = batch.project(&key_positions)?;
        group_keys.push(take_record_batch(&key_batch, &first_rows)?);

        let value_columns = &batch.columns()[by.len()..];
        for (sums, values) in sums_by_column.iter_mut().zip(value_columns) {
            let values = cast(values, &DataType::Float64)?;
            sums.add(values.as_primitive::<Float64Type>(), &group_of_row, groups);
        }
    }

    let Some(first) = group_keys.first() else {
        return Ok(());
    };
    let all_keys = concat_batches(first.schema_ref(), &group_keys)?;
    let mut columns = all_keys.columns().to_vec();
    columns.extend(sums_by_column.into_iter().map(GroupSums::into_means));

    let mut result = RecordBatch::try_new(job.output(OUT)?.schema(), columns)?;
    if sorted {
        let order = sorted_order(all_keys.columns())?;
        result = take_record_batch(&result, &order)?;
    }
    job.write(OUT, &result)
}

/// A first guess: one for each row of the largest part.
fn expected_groups(table: &Table) -> usize {
    let largest_part = table.parts.iter().map(|part| part.rows as usize).max();
    largest_part.unwrap_or(0).min(MAX_EXPECTED_GROUPS)
}

fn rows_inside(window: &KeyWindow, batch: RecordBatch) -> Result<RecordBatch> {
    let Some(inside) = window.select(&batch)? else {
        return Ok(batch);
    };
    let inside = BooleanBuffer::collect_bool(inside.len(), |row| inside[row]);
    Ok(filter_record_batch(&batch, &inside.into())?)
}

/// One column's sum and count for each group.
struct GroupSums {
    totals: Vec<f64>,
    counts: Vec<u64>,
}

impl GroupSums {
    fn with_capacity(groups: usize) -> Self {
        Self {
            totals: Vec::with_capacity(groups),
            counts: Vec::with_capacity(groups),
        }
    }

    /// `groups` is how many there are so far, those of these rows included.
    fn add(&mut self, values: &Float64Array, group_of_row: &[u32], groups: usize) {
        self.totals.resize(groups, 0.0);
        self.counts.resize(groups, 0);

        let Some(nulls) = values.nulls() else {
            return self.add_run(values.values(), group_of_row);
        };
        // Going by runs of valid values spares each row a test of its bit.
        for (start, end) in nulls.valid_slices() {
            self.add_run(&values.values()[start..end], &group_of_row[start..end]);
        }
    }

    #[inline]
    fn add_run(&mut self, values: &[f64], group_of_row: &[u32]) {
        let totals = self.totals.as_mut_slice();
        let counts = self.counts.as_mut_slice();
        for (&group, value) in group_of_row.iter().zip(values) {
            totals[group as usize] += value;
            counts[group as usize] += 1;
        }
    }

    fn into_means(self) -> ArrayRef {
        let Self { mut totals, counts } = self;
        for (total, &count) in totals.iter_mut().zip(&counts) {
            // A group without values gets a zero beneath its null, and not a NaN.
            *total /= count.max(1) as f64;
        }

        let has_values = BooleanBuffer::collect_bool(counts.len(), |group| counts[group] > 0);
        let nulls = NullBuffer::new(has_values);
        Arc::new(Float64Array::new(totals.into(), Some(nulls)))
    }
}
