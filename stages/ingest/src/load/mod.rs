//! Writing the rows, with a [`task`] for each piece.
//!
//! Declared types need no survey, so the first round guesses their decimal marks and date orders
//! from each file's head. Only if a value is then in doubt, or files disagree, are those columns
//! surveyed, and the pieces that were read otherwise are read again.

mod guesses;
pub mod task;
mod text;
mod typed;
mod writer;

use taxiway_sdk::indexmap::IndexMap;
use taxiway_sdk::prelude::*;
use taxiway_sdk::{Done, File, counted};

use crate::header::Header;
use crate::open::FilePiece;
use crate::options::{Ingest, PATH};
use crate::rejects::{self, REJECTED};
use crate::schema::settle::{Settled, settle_guesses};
use crate::work::Work;
use guesses::Guesses;
use task::LoadReport;

/// Warnings that name a line differ from file to file, and there may be thousands of files.
const MAX_WARNINGS: usize = 30;

/// Gives the finished task of each piece.
pub fn load_pieces(
    options: &Ingest,
    job: &Job,
    pieces: &[(&File, FilePiece)],
    mut settled: Settled,
) -> Result<Vec<Done>> {
    let all: Vec<usize> = (0..pieces.len()).collect();
    let mut done = run_round(job, pieces, &settled, &all)?;
    let mut reports = reports_of(&done)?;

    let mut guesses = Guesses::default();
    for report in &reports {
        guesses.merge(&report.guesses);
    }
    if guesses.conflict() || done.iter().any(Done::is_abandoned) {
        settle_guesses(options, job, pieces, &mut settled)?;
        let mut again = all;
        again.retain(|&piece| {
            let LoadReport {
                guesses, tables, ..
            } = &reports[piece];
            done[piece].is_abandoned() || !guesses.agree_with(&settled.guidance[piece], *tables)
        });
        for (&piece, task) in again.iter().zip(run_round(job, pieces, &settled, &again)?) {
            done[piece] = task;
        }
        reports = reports_of(&done)?;
    }

    check_keys(options, &reports)?;
    condense_warnings(job, reports);
    Ok(done)
}

fn run_round(
    job: &Job,
    pieces: &[(&File, FilePiece)],
    settled: &Settled,
    chosen: &[usize],
) -> Result<Vec<Done>> {
    let mut tasks = Vec::new();
    for &index in chosen {
        let (file, piece) = &pieces[index];
        let task = Task::new()
            .file(PATH, file)
            .output(OUT, &settled.schema)
            .output(REJECTED, &rejects::schema())
            .state(&Work::Load(piece.clone(), settled.guidance[index].clone()))?;
        tasks.push(task);
    }
    job.run_tasks(tasks)
}

fn reports_of(done: &[Done]) -> Result<Vec<LoadReport>> {
    done.iter().map(Done::result).collect()
}

/// Fails if a listed column is in no file. Of JSON, the plan could not tell.
fn check_keys(options: &Ingest, reports: &[LoadReport]) -> Result<()> {
    let Some((table, keys)) = reports.iter().find_map(|report| report.keys.as_ref()) else {
        return Ok(());
    };
    let header = Header::new(keys.clone());
    let mut errors = Problems::default();
    for name in options.columns.keys() {
        if reports.iter().all(|report| report.lacking.contains(name)) {
            errors.check(header.require_listed(options, name, table));
        }
    }
    errors.finish()
}

/// Gives each of the tasks' warnings once, however many files it is about.
fn condense_warnings(job: &Job, reports: Vec<LoadReport>) {
    let mut tables_by_warning: IndexMap<String, Vec<String>> = IndexMap::new();
    for (table, warning) in reports.into_iter().flat_map(|report| report.warnings) {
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
