//! Rows of the build side in memory, indexed by key.

use arrow_array::{UInt32Array, new_null_array};
use arrow_select::concat::concat_batches;
use arrow_select::filter::filter_record_batch;
use arrow_select::take::take;
use taxiway_keys::{ABSENT, KeyColumn, Numbering, keys_of, valid_rows};
use taxiway_sdk::RowSizes;
use taxiway_sdk::prelude::*;

use crate::pass::{Emit, Keyed, Pass};

pub struct Lookup {
    /// The rows, and then one of nulls. Taking that one is faster than taking with null indices.
    rows: RecordBatch,
    /// What the added columns of each row take, and of the largest.
    sizes: RowSizes,
    widest_row: usize,
    numbering: Numbering,
    /// Left out if keys are unique and there are no times: a key's number is then its row.
    groups: Option<Groups>,
    within: Option<i64>,
    /// A probe row needs all rows of its key, not just one.
    all_matches: bool,
}

/// The rows of key `k` are `rows[starts[k]..starts[k + 1]]`, in order of time and then of input.
struct Groups {
    starts: Vec<u32>,
    rows: Vec<u32>,
    times: Vec<i64>,
}

/// What each probe row matches, or [`ABSENT`].
pub enum Matches {
    /// One row.
    Rows(Vec<u32>),
    /// All rows of a key. See [`Lookup::group`].
    Groups(Vec<u32>),
}

/// Leaves out the rows that can match nothing.
pub fn without_null_keys(batch: RecordBatch, keys: &[KeyColumn]) -> Result<RecordBatch> {
    match valid_rows(&keys_of(&batch, keys)?) {
        Some(valid) => Ok(filter_record_batch(
            &batch,
            &BooleanArray::from(valid.into_inner()),
        )?),
        None => Ok(batch),
    }
}

impl Lookup {
    /// Indexes the [build columns](Pass::build_columns) of some rows of `table`.
    pub fn new(pass: &Pass, table: &Table, batches: Vec<RecordBatch>) -> Result<Self> {
        let schema = Arc::new(
            table
                .schema
                .bare()
                .project(&table.schema.positions(Some(&pass.build_columns()))?)?,
        );
        let mut numbering = Numbering::new(
            &pass.build.keys,
            table,
            batches.iter().map(RecordBatch::num_rows).sum(),
        );
        let (mut kept, mut numbers, mut times) = (Vec::new(), Vec::new(), Vec::new());
        for batch in batches {
            let batch = without_null_keys(batch, &pass.build.compared())?;
            let keyed = pass.build.read(&batch)?;
            numbers.extend(numbering.insert(&keyed.keys, keyed.rows)?);
            times.extend(keyed.times.iter().flat_map(|times| times.values()));
            kept.push(batch);
        }
        let nulls = schema
            .fields()
            .iter()
            .map(|field| new_null_array(field.data_type(), 1));
        kept.push(RecordBatch::try_new(schema.clone(), nulls.collect())?);

        let asof = pass.build.time.is_some();
        let rows = concat_batches(&schema, &kept)?;
        let added: Vec<ArrayRef> = pass.added().iter().map(|name| rows[name].clone()).collect();
        let sizes = RowSizes::of(&added);
        Ok(Self {
            rows,
            widest_row: sizes.widest(),
            sizes,
            groups: (asof || numbering.count() < numbers.len())
                .then(|| Groups::new(&numbers, numbering.count(), &times)),
            numbering,
            within: pass.within,
            all_matches: !asof && matches!(pass.emit, Emit::Pairs { .. }),
        })
    }

    pub fn matches(&self, probe: &Keyed) -> Matches {
        let mut found = self.numbering.find(&probe.keys, probe.rows);
        let Some(groups) = &self.groups else {
            return Matches::Rows(found);
        };
        if self.all_matches {
            return Matches::Groups(found);
        }
        for (row, key) in found
            .iter_mut()
            .enumerate()
            .filter(|(_, key)| **key != ABSENT)
        {
            *key = match &probe.times {
                None => self.group(*key)[0],
                Some(times) if times.is_null(row) => ABSENT,
                Some(times) => groups.latest(*key, times.value(row), self.within),
            };
        }
        Matches::Rows(found)
    }

    /// The rows of one of [`Matches::Groups`].
    pub fn group(&self, key: u32) -> &[u32] {
        match &self.groups {
            Some(groups) if key != ABSENT => &groups.rows[groups.span(key)],
            _ => &[],
        }
    }

    /// Cuts a list of rows into runs whose added columns take about `bytes`, and gives their lengths.
    pub fn runs_within(&self, rows: &[u32], bytes: usize) -> Vec<usize> {
        if self.widest_row * rows.len() <= bytes {
            return vec![rows.len()];
        }
        let (mut runs, mut length, mut held) = (Vec::new(), 0, 0);
        for &row in rows {
            if held >= bytes {
                runs.push(length);
                (length, held) = (0, 0);
            }
            length += 1;
            held += self.sizes.row(row as usize);
        }
        runs.push(length);
        runs
    }

    /// These columns of these rows, with nulls for [`ABSENT`].
    pub fn take(&self, columns: &[String], rows: &[u32]) -> Result<Vec<ArrayRef>> {
        let null_row = self.rows.num_rows() as u32 - 1;
        if rows.iter().all(|&row| row == ABSENT) {
            return Ok(columns
                .iter()
                .map(|name| new_null_array(self.rows[name].data_type(), rows.len()))
                .collect());
        }
        let rows = UInt32Array::from_iter_values(rows.iter().map(|&row| row.min(null_row)));
        columns
            .iter()
            .map(|name| Ok(take(&self.rows[name], &rows, None)?))
            .collect()
    }

    /// The rows, in order, that any of these probe rows match. A lookup of those alone gives the same matches.
    pub fn needed_by(&self, probes: impl Iterator<Item = Result<Keyed>>) -> Result<RecordBatch> {
        let mut needed = vec![false; self.rows.num_rows()];
        for probe in probes {
            match self.matches(&probe?) {
                Matches::Rows(rows) => rows
                    .iter()
                    .filter(|&&row| row != ABSENT)
                    .for_each(|&row| needed[row as usize] = true),
                Matches::Groups(keys) => {
                    for group in keys.into_iter().map(|key| self.group(key)) {
                        if group.first().is_some_and(|&row| !needed[row as usize]) {
                            group.iter().for_each(|&row| needed[row as usize] = true);
                        }
                    }
                }
            }
        }
        Ok(filter_record_batch(
            &self.rows,
            &BooleanArray::from(needed),
        )?)
    }
}

impl Groups {
    fn new(numbers: &[u32], keys: usize, times: &[i64]) -> Self {
        let mut starts = vec![0; keys + 1];
        numbers
            .iter()
            .for_each(|&key| starts[key as usize + 1] += 1);
        (0..keys).for_each(|key| starts[key + 1] += starts[key]);
        let (mut next, mut rows) = (starts.clone(), vec![0; numbers.len()]);
        for (row, &key) in (0..).zip(numbers) {
            rows[next[key as usize] as usize] = row;
            next[key as usize] += 1;
        }
        if times.is_empty() {
            return Self {
                starts,
                rows,
                times: Vec::new(),
            };
        }
        for ends in starts.windows(2) {
            rows[ends[0] as usize..ends[1] as usize].sort_by_key(|&row| times[row as usize]);
        }
        Self {
            times: rows.iter().map(|&row| times[row as usize]).collect(),
            starts,
            rows,
        }
    }

    fn span(&self, key: u32) -> std::ops::Range<usize> {
        self.starts[key as usize] as usize..self.starts[key as usize + 1] as usize
    }

    /// The key's last row at or before `time`, unless that is older than `within`.
    fn latest(&self, key: u32, time: i64, within: Option<i64>) -> u32 {
        let span = self.span(key);
        let Some(last) = self.times[span.clone()]
            .partition_point(|&known| known <= time)
            .checked_sub(1)
        else {
            return ABSENT;
        };
        let age = time.abs_diff(self.times[span.start + last]);
        if within.is_none_or(|within| age <= within as u64) {
            self.rows[span.start + last]
        } else {
            ABSENT
        }
    }
}
