//! The tasks that write the output, one for each part of the probe side, and the build rows that
//! each is given.

use arrow_select::concat::concat_batches;
use taxiway_keys::partition::Scatter;
use taxiway_sdk::prelude::*;
use taxiway_sdk::{BATCH_ROWS, Done, Shared};

use crate::key_ranges::KeyRanges;
use crate::lookup::Lookup;
use crate::memory::{batch_cost, chunks, lookup_budget, lookup_fits};
use crate::narrow;
use crate::pass::{BUILD, JoinPass, PROBE};
use crate::task::{JoinTask, scatter_table};
use crate::writer::JoinWriter;

/// Up to this many tasks may each scan a build side that does not fit. For more, it pays to cut it
/// up.
const MAX_SCANS: usize = 2;
/// Up to this many pairs of a probe part and a build part are considered one by one.
const MAX_PART_PAIRS: usize = 100_000;

static LOOKUP: Shared<Lookup> = Shared::new();

/// What one task reads.
struct ProbeInputs {
    probe: Table,
    /// All build rows that `probe` may match, and perhaps others.
    build: Table,
    /// `build` is the whole build side.
    shared: bool,
}

/// Runs a pass, and gives its tasks in the order of the probe side's parts. Each starts as a
/// copy of `template`.
pub fn run(
    job: &Job,
    pass: &JoinPass,
    probe: &Table,
    build: &Table,
    template: &Task,
) -> Result<Vec<Done>> {
    let build = compacted(job, pass, probe, build)?;
    let mut inputs = select_by_ranges(pass, probe, &build)?;
    narrow_oversized(job, pass, &mut inputs, &build)?;

    let mut tasks = Vec::new();
    for ProbeInputs {
        probe,
        build,
        shared,
    } in inputs
    {
        let state = JoinTask::Probe {
            pass: pass.clone(),
            shared,
        };
        let task = template.clone().input(PROBE, probe).input(BUILD, build);
        tasks.push(task.state(&state)?);
    }
    job.run_tasks(tasks)
}

/// Copies a side of many small parts into a few large ones, where otherwise each of many tasks
/// might list them all.
fn compacted(job: &Job, pass: &JoinPass, probe: &Table, build: &Table) -> Result<Table> {
    let has_few_pairs = probe.parts.len() * build.parts.len() <= MAX_PART_PAIRS;
    let has_large_parts = build.rows() >= (build.parts.len() * BATCH_ROWS) as u64;
    if has_few_pairs || has_large_parts {
        return Ok(build.clone());
    }

    // A scatter into one bucket is a copy.
    let copy = Scatter {
        keys: Vec::new(),
        columns: pass.build_columns(),
        buckets: 1,
        round: 0,
    };
    let mut buckets = scatter_table(job, &copy, build)?;
    Ok(buckets.swap_remove(0))
}

/// Gives each probe part the build parts whose ranges overlap its own. A task's inputs are its
/// cache key, so a change to any other build part does not redo it.
fn select_by_ranges(pass: &JoinPass, probe: &Table, build: &Table) -> Result<Vec<ProbeInputs>> {
    let build_keys = pass.build.keys_and_time();
    let mut build_ranges = Vec::new();
    for part in build.each_part() {
        build_ranges.push(KeyRanges::of(&part, &build_keys)?);
    }

    let probe_keys = pass.probe.keys_and_time();
    let mut inputs = Vec::new();
    for probe_part in probe.each_part() {
        let mut probe_ranges = KeyRanges::of(&probe_part, &probe_keys)?;
        if pass.is_asof() {
            probe_ranges.extend_back(pass.within);
        }

        let mut overlapping = build.with_parts([]);
        for (part, ranges) in build.parts.iter().zip(&build_ranges) {
            if probe_ranges.overlaps(ranges) {
                overlapping.parts.push(part.clone());
            }
        }
        inputs.push(ProbeInputs {
            probe: probe_part,
            shared: overlapping.parts.len() == build.parts.len(),
            build: overlapping,
        });
    }
    Ok(inputs)
}

/// Where the build rows of many tasks do not fit, gives each of those only the rows that it needs.
fn narrow_oversized(
    job: &Job,
    pass: &JoinPass,
    inputs: &mut [ProbeInputs],
    build: &Table,
) -> Result<()> {
    let oversized: Vec<&mut ProbeInputs> = inputs
        .iter_mut()
        .filter(|input| !lookup_fits(job, pass, &input.build, input.shared))
        .collect();
    // An as-of join without keys has nothing to hash.
    if oversized.len() <= MAX_SCANS || pass.probe.keys.is_empty() {
        return Ok(());
    }

    let probes: Vec<Table> = oversized.iter().map(|input| input.probe.clone()).collect();
    let narrowed = narrow::run(job, pass, &probes, build)?;
    for (input, needed_rows) in oversized.into_iter().zip(narrowed) {
        input.build = needed_rows;
        input.shared = false;
    }
    Ok(())
}

pub fn task(job: &Job, pass: &JoinPass, shared: bool) -> Result<()> {
    let probe = job.input(PROBE)?;
    let build = job.input(BUILD)?;
    let mut writer = JoinWriter::new(job, pass);

    if lookup_fits(job, pass, build, shared) {
        let lookup = whole_lookup(job, pass, build)?;
        for batch in job.read(probe)? {
            writer.write(&batch?, &lookup)?;
        }
    } else {
        // Half of the budget is for probe rows, and half for the build rows that they match.
        let budget = lookup_budget(job) / 2;
        let scan = BuildScan {
            job,
            pass,
            build,
            budget,
        };
        for chunk in chunks(job.read(probe)?, budget) {
            let rows = concat_batches(&probe.schema.bare(), &chunk?)?;
            scan.join(&rows, &mut writer)?;
        }
    }
    writer.finish(probe.rows())
}

/// A lookup of all of `build`. Tasks in one process that have the same parts build it once.
fn whole_lookup(job: &Job, pass: &JoinPass, build: &Table) -> Result<Arc<Lookup>> {
    let hashes: Vec<&str> = build.parts.iter().map(|part| part.hash.as_str()).collect();
    let key = serde_json::to_string(&(pass, &build.schema, hashes))?;
    LOOKUP.get(&key, || {
        let batches = job.read_columns(build, &pass.build_columns())?;
        Lookup::new(pass, build, batches.collect::<Result<_, _>>()?)
    })
}

/// Joins with a build side that does not fit, by reading it through and keeping only what matches.
struct BuildScan<'a> {
    job: &'a Job,
    pass: &'a JoinPass,
    build: &'a Table,
    /// The memory for the build rows that are kept.
    budget: u64,
}

impl BuildScan<'_> {
    /// Writes the output for these probe rows.
    fn join(&self, rows: &RecordBatch, writer: &mut JoinWriter) -> Result<()> {
        let Self {
            job,
            pass,
            build,
            budget,
        } = *self;
        let is_single_row = rows.num_rows() == 1;
        let mut kept = Vec::new();
        // How often the matches of a single row have been written before the end of the scan.
        let mut early_writes = 0;

        let mut build_chunks = chunks(job.read_columns(build, &pass.build_columns())?, budget);
        while let Some(chunk) = build_chunks.next() {
            kept.push(self.matching(rows, chunk?)?);
            if kept.iter().map(batch_cost).sum::<u64>() <= budget {
                continue;
            }

            // Later rows may have made earlier ones needless, as in an as-of join.
            let needed = self.matching(rows, std::mem::take(&mut kept))?;
            let has_room = batch_cost(&needed) <= budget * 3 / 4;
            let is_minimal = needed.num_rows() == 0 || (is_single_row && !pass.needs_all_matches());
            if has_room || is_minimal {
                kept.push(needed);
            } else if is_single_row {
                // The matches of one row can be written as they come, and still be in order.
                writer.write(rows, &Lookup::new(pass, build, vec![needed])?)?;
                early_writes += 1;
            } else {
                // Start again with half as many rows, holding nothing of this attempt.
                drop(needed);
                drop(build_chunks);
                let half = rows.num_rows() / 2;
                self.join(&rows.slice(0, half), writer)?;
                return self.join(&rows.slice(half, rows.num_rows() - half), writer);
            }
        }

        // After an early write, a last one with no matches would give the row as unmatched.
        let mut writes = early_writes;
        if early_writes == 0 || kept.iter().any(|batch| batch.num_rows() > 0) {
            let lookup = Lookup::new(pass, build, kept)?;
            for batch in slices(rows) {
                writer.write(&batch, &lookup)?;
            }
            writes += 1;
        }
        writer.discount_repeats(writes - 1);
        Ok(())
    }

    /// Those of `build_rows` that any of `probe_rows` match.
    fn matching(
        &self,
        probe_rows: &RecordBatch,
        build_rows: Vec<RecordBatch>,
    ) -> Result<RecordBatch> {
        let lookup = Lookup::new(self.pass, self.build, build_rows)?;
        lookup.needed_by(slices(probe_rows).map(|batch| self.pass.probe.read(&batch)))
    }
}

/// The rows in batches of the usual size.
fn slices(rows: &RecordBatch) -> impl Iterator<Item = RecordBatch> {
    let total = rows.num_rows();
    let starts = (0..total).step_by(BATCH_ROWS);
    starts.map(move |start| rows.slice(start, BATCH_ROWS.min(total - start)))
}
