//! Writing the rows, with a [`task`] for each share of the input.
//!
//! Declared types need no survey, so the first round guesses their decimal marks and date orders
//! from each file's head. Only if a value is then in doubt, or files disagree, are those columns
//! surveyed, and the files that were read otherwise are read again.

mod guesses;
pub mod task;
mod text;
mod typed;
mod writer;

use taxiway_sdk::indexmap::IndexMap;
use taxiway_sdk::prelude::*;
use taxiway_sdk::{Done, File, counted};

use crate::group::are_many;
use crate::header::Header;
use crate::options::Ingest;
use crate::rejects::{self, REJECTED};
use crate::runs::Runs;
use crate::schema::draft::{Draft, Judged};
use crate::schema::settle::{Settled, settle_guesses};
use crate::work::{Guidance, Share, Work};
use guesses::Guesses;
use task::LoadReport;

/// Warnings that name a line differ from file to file, and there may be thousands of files.
const MAX_WARNINGS: usize = 30;

/// Gives the finished task of each share.
pub fn load_shares(
    options: &Ingest,
    job: &Job,
    files: &[&File],
    shares: &[Share],
    settled: &Settled,
) -> Result<Vec<Done>> {
    let mut tasks = Vec::new();
    for (position, share) in shares.iter().enumerate() {
        let files = 0..share.files.len();
        let guidance = files.map(|file| first_guidance(settled, position, file));
        tasks.push(task_for(share, settled, guidance.collect())?);
    }
    let mut done = job.run_tasks(tasks)?;
    let mut reports = reports_of(&done)?;

    let mut guesses = Guesses::default();
    for report in reports.iter().flat_map(Runs::iter) {
        guesses.merge(&report.guesses);
    }
    if guesses.conflict() || done.iter().any(Done::is_abandoned) {
        for (position, task) in load_again(options, job, shares, settled, &reports)? {
            done[position] = task;
        }
        reports = reports_of(&done)?;
    }

    let reports: Vec<&LoadReport> = reports.iter().flat_map(Runs::iter).collect();
    if are_many(files) && reports.iter().any(|report| report.has_other_columns) {
        // The plan may have taken that file for one like the others.
        Draft::from_heads(options, files, &|file| job.open(file), Judged::All)?;
    }
    check_keys(options, &reports)?;
    condense_warnings(job, &reports);
    Ok(done)
}

/// Surveys the guessed columns, and loads each share that has a file for which the guesses do not
/// stand. Gives the positions of those shares, with their finished tasks.
fn load_again(
    options: &Ingest,
    job: &Job,
    shares: &[Share],
    settled: &Settled,
    reports: &[Runs<LoadReport>],
) -> Result<Vec<(usize, Done)>> {
    let readings = settle_guesses(options, job, shares, settled)?;

    let mut positions = Vec::new();
    let mut tasks = Vec::new();
    for (position, share) in shares.iter().enumerate() {
        let mut guidance = Vec::new();
        let mut has_wrong_guess = false;
        for (file, report) in reports[position].iter().enumerate() {
            let mut surveyed = first_guidance(settled, position, file);
            readings.guide(position, file, &mut surveyed);
            if report.has_doubt || !report.guesses.agree_with(&surveyed, report.tables) {
                has_wrong_guess = true;
                guidance.push(surveyed);
            } else {
                // It is read as before, so that no file's rows depend on which group it is in.
                guidance.push(first_guidance(settled, position, file));
            }
        }
        if has_wrong_guess {
            positions.push(position);
            tasks.push(task_for(share, settled, Runs::from_iter(guidance))?);
        }
    }
    Ok(positions.into_iter().zip(job.run_tasks(tasks)?).collect())
}

/// What is known, before any row is written, of how to read one of a share's files.
fn first_guidance(settled: &Settled, share: usize, file: usize) -> Guidance {
    let mut guidance = Guidance::default();
    settled.readings.guide(share, file, &mut guidance);
    guidance
}

fn task_for(share: &Share, settled: &Settled, guidance: Runs<Guidance>) -> Result<Task> {
    let task = Work::Load(share.piece.clone(), guidance).task(share.files)?;
    Ok(task
        .output(OUT, &settled.schema)
        .output(REJECTED, &rejects::schema()))
}

/// For each task, the report of each of its files.
fn reports_of(done: &[Done]) -> Result<Vec<Runs<LoadReport>>> {
    done.iter().map(Done::result).collect()
}

/// Fails if a listed column is in no file. Of JSON, the plan could not tell.
fn check_keys(options: &Ingest, reports: &[&LoadReport]) -> Result<()> {
    let Some((table, keys)) = reports.iter().find_map(|report| report.keys.as_ref()) else {
        return Ok(());
    };
    let header = Header::new(keys);
    let mut errors = Problems::default();
    for name in options.columns.keys() {
        if reports.iter().all(|report| report.lacking.contains(name)) {
            errors.check(header.require_listed(options, name, table));
        }
    }
    errors.finish()
}

/// Gives each of the tasks' warnings once, however many files it is about.
fn condense_warnings(job: &Job, reports: &[&LoadReport]) {
    let mut tables_by_warning: IndexMap<&str, Vec<&str>> = IndexMap::new();
    for (table, warning) in reports.iter().flat_map(|report| &report.warnings) {
        tables_by_warning.entry(warning).or_default().push(table);
    }

    let unsaid = tables_by_warning.len().saturating_sub(MAX_WARNINGS);
    for (warning, mut tables) in tables_by_warning.into_iter().take(MAX_WARNINGS) {
        // Several pieces or columns of one file may have given it.
        tables.dedup();
        let first = &tables[0];
        job.warn(match tables.len() as u64 - 1 {
            0 => format!("{first}: {warning}"),
            others => format!("{first} and {}: {warning}", counted(others, "other file")),
        });
    }
    if unsaid > 0 {
        job.warn(format!(
            "the files gave {} too",
            counted(unsaid as u64, "other warning")
        ));
    }
}
