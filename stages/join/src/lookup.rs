//! Rows of the build side in memory, indexed by key.

use arrow_array::{UInt32Array, new_null_array};
use arrow_select::concat::concat_batches;
use arrow_select::filter::filter_record_batch;
use arrow_select::take::take;
use taxiway_keys::{ABSENT, KeyColumn, Numbering, keys_of, valid_rows};
use taxiway_sdk::RowSizes;
use taxiway_sdk::prelude::*;

use crate::diagnostics::has_blank;
use crate::key_groups::KeyGroups;
use crate::pass::{BatchKeys, JoinPass};

/// The hash table of a hash join.
pub struct Lookup {
    /// The rows, and then one of nulls. Taking that one is faster than taking with null indices.
    rows: RecordBatch,
    /// The bytes that the added columns take in each row.
    sizes: RowSizes,
    /// The greatest of `sizes`.
    widest_row: usize,
    numbering: Numbering,
    /// Left out if keys are unique and there are no times: a key's number is then its row.
    groups: Option<KeyGroups>,
    /// See [`JoinPass::within`].
    within: Option<i64>,
    /// See [`JoinPass::needs_all_matches`].
    needs_all_matches: bool,
    /// If no key is blank, no probe row can match on a blank.
    pub has_blank_key: bool,
}

/// What each probe row matches, or [`ABSENT`].
pub enum Matches {
    /// One row.
    Rows(Vec<u32>),
    /// All rows of a key. See [`Lookup::group`].
    Groups(Vec<u32>),
}

impl Matches {
    /// One entry for each probe row, of either kind. They tell whether it has a match.
    pub fn entries(&self) -> &[u32] {
        let (Self::Rows(entries) | Self::Groups(entries)) = self;
        entries
    }
}

/// Leaves out the rows that can match nothing.
pub fn without_null_keys(batch: RecordBatch, keys: &[KeyColumn]) -> Result<RecordBatch> {
    let Some(valid) = valid_rows(&keys_of(&batch, keys)?) else {
        return Ok(batch);
    };
    let keep = BooleanArray::from(valid.into_inner());
    Ok(filter_record_batch(&batch, &keep)?)
}

impl Lookup {
    /// Indexes the [build columns](JoinPass::build_columns) of some rows of `table`.
    pub fn new(pass: &JoinPass, table: &Table, batches: Vec<RecordBatch>) -> Result<Self> {
        let positions = table.schema.positions(Some(&pass.build_columns()))?;
        let schema = Arc::new(table.schema.bare().project(&positions)?);
        let compared = pass.build.keys_and_time();

        let total_rows = batches.iter().map(RecordBatch::num_rows).sum();
        let mut numbering = Numbering::new(&pass.build.keys, table, total_rows);
        let mut kept = Vec::new();
        let mut key_of_row = Vec::new();
        let mut time_of_row = Vec::new();
        let mut has_blank_key = false;
        for batch in batches {
            // A numbering that is searched must have had no null inserted.
            let batch = without_null_keys(batch, &compared)?;
            let values = pass.build.read(&batch)?;
            key_of_row.extend(numbering.insert(&values.keys, values.rows)?);
            has_blank_key = has_blank_key || has_blank(&values.keys);
            if let Some(times) = &values.times {
                time_of_row.extend_from_slice(times.values());
            }
            kept.push(batch);
        }
        kept.push(row_of_nulls(&schema)?);
        let rows = concat_batches(&schema, &kept)?;

        let added: Vec<ArrayRef> = pass.added().iter().map(|name| rows[name].clone()).collect();
        let sizes = RowSizes::of(&added);

        let keys_repeat = numbering.count() < key_of_row.len();
        let groups = if keys_repeat || pass.is_asof() {
            Some(KeyGroups::new(&key_of_row, numbering.count(), &time_of_row))
        } else {
            None
        };

        Ok(Self {
            rows,
            widest_row: sizes.widest(),
            sizes,
            numbering,
            groups,
            within: pass.within,
            needs_all_matches: pass.needs_all_matches(),
            has_blank_key,
        })
    }

    pub fn matches(&self, probe: &BatchKeys) -> Matches {
        let mut found = self.numbering.find(&probe.keys, probe.rows);
        let Some(groups) = &self.groups else {
            return Matches::Rows(found);
        };
        if self.needs_all_matches {
            return Matches::Groups(found);
        }

        // One row is enough, so replace each key's number with one of its rows.
        let Some(times) = &probe.times else {
            for entry in &mut found {
                *entry = groups.rows_of(*entry).first().copied().unwrap_or(ABSENT);
            }
            return Matches::Rows(found);
        };
        if let Some(nulls) = times.nulls() {
            for row in (!nulls.inner()).set_indices() {
                found[row] = ABSENT;
            }
        }
        groups.find_latest(&mut found, times.values(), self.within);
        Matches::Rows(found)
    }

    /// The rows of one of [`Matches::Groups`].
    pub fn group(&self, key: u32) -> &[u32] {
        match &self.groups {
            Some(groups) => groups.rows_of(key),
            None => &[],
        }
    }

    /// Cuts a list of rows into runs whose added columns take about `bytes`, and gives their
    /// lengths.
    pub fn run_lengths(&self, rows: &[u32], bytes: usize) -> Vec<usize> {
        // Unless some row is long, there is no need to look at each.
        if self.widest_row * rows.len() <= bytes {
            return vec![rows.len()];
        }

        let mut lengths = Vec::new();
        let mut run_length = 0;
        let mut run_bytes = 0;
        for &row in rows {
            if run_bytes >= bytes {
                lengths.push(run_length);
                run_length = 0;
                run_bytes = 0;
            }
            run_length += 1;
            run_bytes += self.sizes.row(row as usize);
        }
        lengths.push(run_length);
        lengths
    }

    /// These columns of these rows, with nulls for [`ABSENT`].
    pub fn take(&self, columns: &[String], rows: &[u32]) -> Result<Vec<ArrayRef>> {
        if rows.iter().all(|&row| row == ABSENT) {
            let nulls = |name: &String| new_null_array(self.rows[name].data_type(), rows.len());
            return Ok(columns.iter().map(nulls).collect());
        }

        // `ABSENT` is the greatest `u32`, so `min` turns it into the row of nulls without a branch.
        let null_row = self.rows.num_rows() as u32 - 1;
        let indices = UInt32Array::from_iter_values(rows.iter().map(|&row| row.min(null_row)));
        let mut taken = Vec::with_capacity(columns.len());
        for name in columns {
            taken.push(take(&self.rows[name], &indices, None)?);
        }
        Ok(taken)
    }

    /// The rows, in order, that any of these probe rows match. A lookup of those alone gives the
    /// same matches.
    pub fn needed_by(
        &self,
        probes: impl Iterator<Item = Result<BatchKeys>>,
    ) -> Result<RecordBatch> {
        let mut needed = vec![false; self.rows.num_rows()];
        for probe in probes {
            match self.matches(&probe?) {
                Matches::Rows(rows) => mark_rows(&rows, &mut needed),
                Matches::Groups(keys) => self.mark_groups(&keys, &mut needed),
            }
        }
        Ok(filter_record_batch(&self.rows, &needed.into())?)
    }

    fn mark_groups(&self, keys: &[u32], needed: &mut [bool]) {
        for &key in keys {
            let group = self.group(key);
            // A group is marked as a whole, so its first row tells whether that has been done.
            if let Some(&first) = group.first()
                && !needed[first as usize]
            {
                for &row in group {
                    needed[row as usize] = true;
                }
            }
        }
    }
}

fn mark_rows(rows: &[u32], needed: &mut [bool]) {
    for &row in rows {
        if row != ABSENT {
            needed[row as usize] = true;
        }
    }
}

fn row_of_nulls(schema: &SchemaRef) -> Result<RecordBatch> {
    let fields = schema.fields().iter();
    let nulls = fields.map(|field| new_null_array(field.data_type(), 1));
    Ok(RecordBatch::try_new(schema.clone(), nulls.collect())?)
}
