//! The tasks that write the output, one for each part of the probe side.

use arrow_array::{UInt32Array, new_null_array};
use arrow_cast::{CastOptions, cast_with_options};
use arrow_select::concat::concat_batches;
use arrow_select::filter::filter_record_batch;
use arrow_select::take::take_record_batch;
use taxiway_keys::partition::Scatter;
use taxiway_keys::{ABSENT, show_key};
use taxiway_sdk::prelude::*;
use taxiway_sdk::{BATCH_ROWS, Done, RowSizes, Shared};

use crate::blanks::BlankMatches;
use crate::extent::Extent;
use crate::lookup::{Lookup, Matches};
use crate::pass::{BUILD, Emit, PROBE, Pass, chunks, cost, limit};
use crate::{Work, narrow};

/// How many unmatched keys are shown.
const EXAMPLES: usize = 3;
/// Up to this many tasks may each scan a build side that does not fit. For more, it pays to cut it up.
const MOST_SCANS: usize = 2;
/// Up to this many pairs of a probe part and a build part are considered one by one.
const MOST_PAIRS: usize = 100_000;

/// Rows are put together until they take this much. One long text may be repeated in every row of a batch.
const BATCH_BYTES: usize = 8 << 20;

static LOOKUP: Shared<Lookup> = Shared::new();

/// What a task tells its stage about the keys.
#[derive(Default, Deserialize, Serialize)]
pub struct Findings {
    /// The first few keys that matched nothing.
    pub unmatched_keys: Vec<String>,
    pub blanks: BlankMatches,
}

impl Findings {
    pub fn merge(&mut self, later: Self) {
        for key in later.unmatched_keys {
            self.note_unmatched(key);
        }
        self.blanks.merge(later.blanks);
    }

    fn note_unmatched(&mut self, key: String) {
        if self.unmatched_keys.len() < EXAMPLES && !self.unmatched_keys.contains(&key) {
            self.unmatched_keys.push(key);
        }
    }
}

/// Runs a pass, and gives its tasks in the order of the probe side's parts.
pub fn run(job: &Job, pass: &Pass, probe: &Table, build: &Table) -> Result<Vec<Done>> {
    let build = &compacted(job, pass, probe, build)?;
    let (probe_keys, build_keys) = (pass.probe.compared(), pass.build.compared());
    let extents = build
        .each_part()
        .map(|part| Extent::of(&part, &build_keys))
        .collect::<Result<Vec<_>>>()?;
    let mut inputs = Vec::new();
    for part in probe.each_part() {
        let mut extent = Extent::of(&part, &probe_keys)?;
        if pass.probe.time.is_some() {
            extent.reach_back(pass.within);
        }
        let near = build
            .parts
            .iter()
            .zip(&extents)
            .filter(|(_, other)| extent.overlaps(other));
        let near = build.with_parts(near.map(|(part, _)| part));
        let shared = near.parts.len() == build.parts.len();
        inputs.push((part, near, shared));
    }

    let large: Vec<_> = inputs
        .iter_mut()
        .filter(|(_, near, shared)| !pass.fits(job, near, *shared))
        .collect();
    if large.len() > MOST_SCANS && !pass.probe.keys.is_empty() {
        let parts: Vec<Table> = large.iter().map(|(part, ..)| part.clone()).collect();
        for ((_, near, shared), narrowed) in large
            .into_iter()
            .zip(narrow::run(job, pass, &parts, build)?)
        {
            (*near, *shared) = (narrowed, false);
        }
    }
    let task = |(part, near, shared)| {
        Task::new()
            .input(PROBE, part)
            .input(BUILD, near)
            .state(&Work::Probe {
                pass: pass.clone(),
                shared,
            })
    };
    job.run_tasks(inputs.into_iter().map(task).collect::<Result<Vec<_>>>()?)
}

/// Copies a side of many small parts into a few large ones, where otherwise each of many tasks might list them all.
fn compacted(job: &Job, pass: &Pass, probe: &Table, build: &Table) -> Result<Table> {
    let parts = build.parts.len();
    if probe.parts.len() * parts <= MOST_PAIRS || build.rows() >= (parts * BATCH_ROWS) as u64 {
        return Ok(build.clone());
    }
    let copy = Scatter {
        keys: Vec::new(),
        columns: pass.build_columns(),
        buckets: 1,
        round: 0,
    };
    Ok(copy
        .run(
            job,
            std::slice::from_ref(build),
            &Work::Scatter(copy.clone()),
        )?
        .concat()
        .swap_remove(0))
}

pub fn task(job: &Job, pass: &Pass, shared: bool) -> Result<()> {
    let (probe, build) = (job.input(PROBE)?, job.input(BUILD)?);
    let mut output = Output {
        job,
        pass,
        matched: 0,
        findings: Findings::default(),
        looked_at: 0,
    };
    if pass.fits(job, build, shared) {
        let hashes: Vec<&str> = build.parts.iter().map(|part| part.hash.as_str()).collect();
        let lookup = LOOKUP.get(
            &serde_json::to_string(&(pass, &build.schema, hashes))?,
            || {
                Lookup::new(
                    pass,
                    build,
                    job.read_columns(build, &pass.build_columns())?
                        .collect::<Result<_, _>>()?,
                )
            },
        )?;
        for batch in job.read(probe)? {
            output.write(&batch?, &lookup)?;
        }
    } else {
        for chunk in chunks(job.read(probe)?, limit(job) / 2) {
            let rows = concat_batches(&probe.schema.bare(), &chunk?)?;
            output.scan(&rows, build)?;
        }
    }
    if !matches!(pass.emit, Emit::Leftovers(_)) {
        job.count("matched", output.matched);
        job.count("unmatched", probe.rows() - output.matched);
    }
    job.set_result(&output.findings)
}

struct Output<'a> {
    job: &'a Job,
    pass: &'a Pass,
    matched: u64,
    findings: Findings,
    looked_at: usize,
}

fn slices(rows: &RecordBatch) -> impl Iterator<Item = RecordBatch> {
    (0..rows.num_rows())
        .step_by(BATCH_ROWS)
        .map(|start| rows.slice(start, BATCH_ROWS.min(rows.num_rows() - start)))
}

impl Output<'_> {
    /// Joins rows with a build side that does not fit, by scanning it and keeping what they match.
    /// If that does not fit either, each half of the rows has a scan of its own.
    fn scan(&mut self, rows: &RecordBatch, build: &Table) -> Result<()> {
        let (pass, room) = (self.pass, limit(self.job) / 2);
        let needed = |batches| {
            Lookup::new(pass, build, batches)?
                .needed_by(slices(rows).map(|rows| pass.probe.read(&rows)))
        };
        let streams = pass.build.time.is_none() && matches!(pass.emit, Emit::Pairs { .. });
        let (mut kept, mut written) = (Vec::new(), false);
        let mut chunks = chunks(self.job.read_columns(build, &pass.build_columns())?, room);
        while let Some(chunk) = chunks.next() {
            kept.push(needed(chunk?)?);
            if kept.iter().map(cost).sum::<u64>() <= room {
                continue;
            }
            // Later rows may have made earlier ones needless.
            let compact = needed(std::mem::take(&mut kept))?;
            if cost(&compact) <= room * 3 / 4
                || compact.num_rows() == 0
                || (rows.num_rows() == 1 && !streams)
            {
                kept.push(compact);
            } else if rows.num_rows() == 1 {
                // The matches of one row can be written as they come.
                self.write(rows, &Lookup::new(pass, build, vec![compact])?)?;
                self.matched -= u64::from(std::mem::replace(&mut written, true));
            } else {
                drop((compact, chunks));
                let half = rows.num_rows() / 2;
                self.scan(&rows.slice(0, half), build)?;
                return self.scan(&rows.slice(half, rows.num_rows() - half), build);
            }
        }
        if written && kept.iter().all(|batch| batch.num_rows() == 0) {
            return Ok(());
        }
        let lookup = Lookup::new(pass, build, kept)?;
        slices(rows).try_for_each(|rows| self.write(&rows, &lookup))?;
        self.matched -= u64::from(written);
        Ok(())
    }

    fn write(&mut self, batch: &RecordBatch, lookup: &Lookup) -> Result<()> {
        let keyed = self.pass.probe.read(batch)?;
        let matches = lookup.matches(&keyed);
        let (Matches::Rows(found) | Matches::Groups(found)) = &matches;
        self.tally(batch, found)?;
        self.findings
            .blanks
            .count(&self.pass.probe.keys, &keyed.keys, found);
        let only = |matched: bool, found: &[u32]| {
            let wanted: Vec<bool> = found
                .iter()
                .map(|&row| (row != ABSENT) == matched)
                .collect();
            filter_record_batch(batch, &wanted.into())
        };
        match (&self.pass.emit, matches) {
            (Emit::Pairs { outer, .. }, Matches::Groups(keys)) => {
                self.write_groups(batch, &keys, lookup, *outer)
            }
            (Emit::Pairs { outer: true, .. }, Matches::Rows(rows)) => {
                self.write_pairs(batch, rows, lookup)
            }
            (Emit::Pairs { outer: false, .. }, Matches::Rows(mut rows)) => {
                let matched = only(true, &rows)?;
                rows.retain(|&row| row != ABSENT);
                self.write_pairs(&matched, rows, lookup)
            }
            (Emit::Leftovers(sources), Matches::Rows(found) | Matches::Groups(found)) => {
                let rows = only(false, &found)?;
                let fields = self.job.output(OUT)?.fields().iter();
                let columns = sources
                    .iter()
                    .zip(fields)
                    .map(|(source, field)| match source {
                        Some(name) => rows[name].clone(),
                        None => new_null_array(field.data_type(), rows.num_rows()),
                    });
                self.write_columns(columns.collect())
            }
            (emit, Matches::Rows(found) | Matches::Groups(found)) => self.write_columns(
                only(matches!(emit, Emit::Matched), &found)?
                    .columns()
                    .to_vec(),
            ),
        }
    }

    fn tally(&mut self, batch: &RecordBatch, found: &[u32]) -> Result<()> {
        const MOST_LOOKS: usize = 2000;
        self.matched += found.iter().filter(|&&row| row != ABSENT).count() as u64;
        let mut unmatched = (0..found.len()).filter(|&row| found[row] == ABSENT);
        while self.findings.unmatched_keys.len() < EXAMPLES
            && self.looked_at < MOST_LOOKS
            && let Some(row) = unmatched.next()
        {
            self.looked_at += 1;
            self.findings
                .note_unmatched(show_key(batch, &self.pass.probe.compared(), row)?);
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
        let write = |left: Vec<u32>, right| {
            self.write_pairs(
                &take_record_batch(batch, &UInt32Array::from(left))?,
                right,
                lookup,
            )
        };
        let sizes = RowSizes::of(batch.columns());
        let (mut left, mut right, mut left_bytes) = (Vec::new(), Vec::new(), 0);
        for (row, &key) in (0..).zip(keys) {
            for &other in if outer && key == ABSENT {
                &[ABSENT]
            } else {
                lookup.group(key)
            } {
                left.push(row);
                right.push(other);
                left_bytes += sizes.row(row as usize);
                if left.len() == BATCH_ROWS || left_bytes >= BATCH_BYTES {
                    write(std::mem::take(&mut left), std::mem::take(&mut right))?;
                    left_bytes = 0;
                }
            }
        }
        write(left, right)
    }

    /// Writes each left row beside one of the lookup's, in as many batches as their size needs.
    fn write_pairs(&self, left: &RecordBatch, right: Vec<u32>, lookup: &Lookup) -> Result<()> {
        let mut start = 0;
        for rows in lookup.runs_within(&right, BATCH_BYTES) {
            let added = lookup.take(self.pass.added(), &right[start..start + rows])?;
            self.write_columns([left.slice(start, rows).columns().to_vec(), added].concat())?;
            start += rows;
        }
        Ok(())
    }

    /// Widens the key columns of a `right` or `full` join, which hold values of both sides.
    fn write_columns(&self, mut columns: Vec<ArrayRef>) -> Result<()> {
        for (column, field) in columns.iter_mut().zip(self.job.output(OUT)?.fields()) {
            if column.data_type() != field.data_type() {
                *column = cast_with_options(
                    column,
                    field.data_type(),
                    &CastOptions {
                        safe: false,
                        ..Default::default()
                    },
                )?;
            }
        }
        self.job.write_columns(OUT, columns)
    }
}
