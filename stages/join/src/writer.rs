//! Turning probe rows and their matches into output rows.

use std::mem::take;

use arrow_array::{UInt32Array, new_null_array};
use arrow_cast::{CastOptions, cast_with_options};
use arrow_select::filter::filter_record_batch;
use arrow_select::take::take_record_batch;
use taxiway_keys::{ABSENT, show_key};
use taxiway_sdk::prelude::*;
use taxiway_sdk::{BATCH_ROWS, RowSizes};

use crate::diagnostics::KeyDiagnostics;
use crate::lookup::{Lookup, Matches};
use crate::pass::{Emit, JoinPass};

/// The names of the metrics.
pub const MATCHED: &str = "matched";
pub const UNMATCHED: &str = "unmatched";

/// A batch ends once it takes this much, because one long text may be repeated in every row.
const BATCH_BYTES: usize = 8 << 20;

/// The search for examples of unmatched keys ends after this many rows, which may all have one key.
const MAX_EXAMPLE_ROWS: usize = 2000;

/// Writes the output of one probe task, and keeps its counts.
pub struct JoinWriter<'a> {
    job: &'a Job,
    pass: &'a JoinPass,
    matched_rows: u64,
    diagnostics: KeyDiagnostics,
    /// How many unmatched rows have been tried as examples.
    example_rows: usize,
}

impl<'a> JoinWriter<'a> {
    pub fn new(job: &'a Job, pass: &'a JoinPass) -> Self {
        Self {
            job,
            pass,
            matched_rows: 0,
            diagnostics: KeyDiagnostics::default(),
            example_rows: 0,
        }
    }

    /// Looks up a batch of probe rows, and writes what the pass emits for them.
    pub fn write(&mut self, batch: &RecordBatch, lookup: &Lookup) -> Result<()> {
        let probe = &self.pass.probe;
        let values = probe.read(batch)?;
        let matches = lookup.matches(&values);

        let found = matches.entries();
        self.matched_rows += found.iter().filter(|&&entry| entry != ABSENT).count() as u64;
        self.collect_examples(batch, found)?;
        if lookup.has_blank_key {
            let blanks = &mut self.diagnostics.blanks;
            blanks.count(&probe.keys, &values.keys, found);
        }

        match &self.pass.emit {
            Emit::Pairs { outer, .. } => match matches {
                Matches::Groups(keys) => self.write_groups(batch, &keys, lookup, *outer),
                Matches::Rows(rows) if *outer => self.write_pairs(batch, &rows, lookup),
                Matches::Rows(mut rows) => {
                    let matched = matched_rows(batch, &rows)?;
                    rows.retain(|&row| row != ABSENT);
                    self.write_pairs(&matched, &rows, lookup)
                }
            },
            Emit::Added(added) if added.is_empty() => Ok(()),
            Emit::Added(_) => self.write_pairs(&batch.project(&[])?, found, lookup),
            Emit::Matched => self.write_columns(matched_rows(batch, found)?.columns().to_vec()),
            Emit::Unmatched => self.write_columns(unmatched_rows(batch, found)?.columns().to_vec()),
            Emit::Leftovers(sources) => {
                self.write_leftovers(&unmatched_rows(batch, found)?, sources)
            }
        }
    }

    /// Corrects the count for a matched row that was given to `write` this many times more than
    /// once.
    pub fn discount_repeats(&mut self, repeats: u64) {
        self.matched_rows -= repeats;
    }

    /// Reports the task's metrics and its result.
    pub fn finish(self, probe_rows: u64) -> Result<()> {
        // The metrics count left rows, and the pass for leftovers probes with the right side.
        if !matches!(self.pass.emit, Emit::Leftovers(_)) {
            self.job.count(MATCHED, self.matched_rows);
            self.job.count(UNMATCHED, probe_rows - self.matched_rows);
        }
        self.job.set_result(&self.diagnostics)
    }

    fn collect_examples(&mut self, batch: &RecordBatch, found: &[u32]) -> Result<()> {
        let mut unmatched = (0..found.len()).filter(|&row| found[row] == ABSENT);
        while self.diagnostics.wants_examples()
            && self.example_rows < MAX_EXAMPLE_ROWS
            && let Some(row) = unmatched.next()
        {
            self.example_rows += 1;
            let key = show_key(batch, &self.pass.probe.keys_and_time(), row)?;
            self.diagnostics.add_unmatched(key);
        }
        Ok(())
    }

    /// Writes a row for each match, a batch at a time however many there are.
    fn write_groups(
        &self,
        batch: &RecordBatch,
        keys: &[u32],
        lookup: &Lookup,
        outer: bool,
    ) -> Result<()> {
        let flush = |probe_rows: Vec<u32>, build_rows: Vec<u32>| {
            let repeated = take_record_batch(batch, &UInt32Array::from(probe_rows))?;
            self.write_pairs(&repeated, &build_rows, lookup)
        };

        let sizes = RowSizes::of(batch.columns());
        let mut probe_rows = Vec::new();
        let mut build_rows = Vec::new();
        // Only the probe side is measured here. `write_pairs` cuts again by the added columns.
        let mut probe_bytes = 0;
        for (probe_row, &key) in (0..).zip(keys) {
            let group = if outer && key == ABSENT {
                &[ABSENT]
            } else {
                lookup.group(key)
            };
            for &build_row in group {
                probe_rows.push(probe_row);
                build_rows.push(build_row);
                probe_bytes += sizes.row(probe_row as usize);
                if probe_rows.len() == BATCH_ROWS || probe_bytes >= BATCH_BYTES {
                    flush(take(&mut probe_rows), take(&mut build_rows))?;
                    probe_bytes = 0;
                }
            }
        }
        flush(probe_rows, build_rows)
    }

    /// Writes each probe row beside one of the lookup's, in as many batches as their size needs.
    fn write_pairs(&self, probe: &RecordBatch, build_rows: &[u32], lookup: &Lookup) -> Result<()> {
        let mut start = 0;
        for length in lookup.run_lengths(build_rows, BATCH_BYTES) {
            let run = &build_rows[start..start + length];
            let mut columns = probe.slice(start, length).columns().to_vec();
            columns.extend(lookup.take(self.pass.added(), run)?);
            self.write_columns(columns)?;
            start += length;
        }
        Ok(())
    }

    fn write_leftovers(&self, rows: &RecordBatch, sources: &[Option<String>]) -> Result<()> {
        let mut columns = Vec::new();
        for (source, field) in sources.iter().zip(self.job.output(OUT)?.fields()) {
            columns.push(match source {
                Some(name) => rows[name].clone(),
                None => new_null_array(field.data_type(), rows.num_rows()),
            });
        }
        self.write_columns(columns)
    }

    fn write_columns(&self, mut columns: Vec<ArrayRef>) -> Result<()> {
        // A value that does not fit is an error and not a null.
        let exact = CastOptions {
            safe: false,
            ..CastOptions::default()
        };
        for (column, field) in columns.iter_mut().zip(self.job.output(OUT)?.fields()) {
            // The keys of a `right` or `full` join hold values of both sides, so may be wider.
            if column.data_type() != field.data_type() {
                *column = cast_with_options(column, field.data_type(), &exact)?;
            }
        }
        self.job.write_columns(OUT, columns)
    }
}

fn matched_rows(batch: &RecordBatch, found: &[u32]) -> Result<RecordBatch> {
    let keep: Vec<bool> = found.iter().map(|&entry| entry != ABSENT).collect();
    Ok(filter_record_batch(batch, &keep.into())?)
}

fn unmatched_rows(batch: &RecordBatch, found: &[u32]) -> Result<RecordBatch> {
    let keep: Vec<bool> = found.iter().map(|&entry| entry == ABSENT).collect();
    Ok(filter_record_batch(batch, &keep.into())?)
}
