//! Means without SQL, which is several times faster where nearly every row is a group of its own.

use arrow_array::UInt32Array;
use arrow_array::types::Float64Type;
use arrow_buffer::{BooleanBuffer, NullBuffer};
use arrow_cast::cast;
use arrow_select::concat::concat_batches;
use arrow_select::filter::filter_record_batch;
use arrow_select::take::take_record_batch;
use taxiway_keys::{KeyColumn, Numbering, first_positions, keys_of, sorted_order};
use taxiway_sdk::prelude::*;

use crate::cut::Window;

/// Writes the groups in order of first appearance, or `sorted` by key.
pub fn task(
    job: &Job,
    by: &[String],
    means: &[String],
    window: &Window,
    sorted: bool,
) -> Result<()> {
    let table = job.input(IN)?;
    let keys = by
        .iter()
        .map(|name| KeyColumn::new(&table.schema, name))
        .collect::<Result<Vec<_>>>()?;
    let expected = table
        .parts
        .iter()
        .map(|part| part.rows as usize)
        .max()
        .unwrap_or(0)
        .min(1 << 18);
    let mut numbering = Numbering::new(&keys, table, expected);
    let mut sums: Vec<Sums> = means
        .iter()
        .map(|_| Sums::with_capacity(expected))
        .collect();
    let key_columns: Vec<usize> = (0..by.len()).collect();
    // The keys of each group, from the row where it first appeared.
    let mut groups = Vec::new();

    for batch in job.read_columns(table, &[by, means].concat())? {
        let mut batch = batch?;
        if let Some(inside) = window.select(&batch)? {
            let inside = BooleanBuffer::collect_bool(inside.len(), |row| inside[row]);
            batch = filter_record_batch(&batch, &inside.into())?;
        }
        let known = numbering.count();
        let numbers = numbering.insert(&keys_of(&batch, &keys)?, batch.num_rows())?;
        let firsts = UInt32Array::from(first_positions(&numbers, known..numbering.count()));
        groups.push(take_record_batch(&batch.project(&key_columns)?, &firsts)?);
        for (sums, values) in sums.iter_mut().zip(&batch.columns()[by.len()..]) {
            sums.add(
                cast(values, &DataType::Float64)?.as_primitive::<Float64Type>(),
                &numbers,
                numbering.count(),
            );
        }
    }

    let Some(first) = groups.first() else {
        return Ok(());
    };
    let mut columns = concat_batches(first.schema_ref(), &groups)?
        .columns()
        .to_vec();
    columns.extend(sums.into_iter().map(Sums::means));
    let mut result = RecordBatch::try_new(job.output(OUT)?.schema(), columns)?;
    if sorted {
        result = take_record_batch(&result, &sorted_order(&result.columns()[..by.len()])?)?;
    }
    job.write(OUT, &result)
}

/// One column's sum and count for each group.
struct Sums {
    totals: Vec<f64>,
    counts: Vec<u64>,
}

impl Sums {
    fn with_capacity(groups: usize) -> Self {
        Self {
            totals: Vec::with_capacity(groups),
            counts: Vec::with_capacity(groups),
        }
    }

    fn add(&mut self, values: &Float64Array, numbers: &[u32], groups: usize) {
        self.totals.resize(groups, 0.0);
        self.counts.resize(groups, 0);
        let (totals, counts) = (&mut self.totals[..], &mut self.counts[..]);
        let mut add = |(start, end): (usize, usize)| {
            for (&number, value) in numbers[start..end].iter().zip(&values.values()[start..end]) {
                totals[number as usize] += value;
                counts[number as usize] += 1;
            }
        };
        match values.nulls() {
            Some(nulls) => nulls.valid_slices().for_each(add),
            None => add((0, values.len())),
        }
    }

    fn means(Self { mut totals, counts }: Self) -> ArrayRef {
        totals
            .iter_mut()
            .zip(&counts)
            .for_each(|(total, &count)| *total /= count.max(1) as f64);
        let valid = BooleanBuffer::collect_bool(counts.len(), |group| counts[group] > 0);
        Arc::new(Float64Array::new(
            totals.into(),
            Some(NullBuffer::new(valid)),
        ))
    }
}
