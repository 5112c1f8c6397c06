//! The `ingest` stage: files in, a table out.
//!
//! A module imports only from those above it in this map.
//!
//! | Module | Its job |
//! |---|---|
//! | `options` | What the user writes under `with:` |
//! | `values` | From cells of text to Arrow arrays: numbers, dates, nulls |
//! | `source` | From a file to bytes: formats, archives, compression, encodings |
//! | `header`, `rejects` | Finding columns by name; reporting bad values and rows |
//! | `text`, `typed` | The readers of delimited text, and of Parquet and Arrow |
//! | `open` | Choosing the reader for each table in a file |
//! | `work` | The kinds of task |
//! | `cut`, `schema`, `load` | The steps of a run: cut large files, settle the types, write rows |
//!
//! Most of the time goes to four kernels. `text::x86` and `text::split` find the fields, and
//! `values::bulk` and `values::quick` read the numbers and dates in them.

mod cut;
mod header;
mod load;
mod open;
mod options;
mod rejects;
mod schema;
mod source;
mod text;
mod typed;
mod values;
mod work;

use taxiway_sdk::prelude::*;
use taxiway_sdk::{counted, grouped};

use cut::cut_files;
use load::{EMPTY_ROWS, condense_warnings, load};
use options::columns::{Column, Type};
use options::{Ingest, PATH};
use rejects::REJECTED;
use schema::draft::Draft;
use schema::settle::settle;
use schema::survey::survey;
use source::archive::member_patterns;
use source::encoding::chosen_encoding;
use source::files::data_files;
use text::head::chosen_delimiter;
use values::time_format::TimeFormat;
use work::Work;

const FILES: &str = "files";

impl Stage for Ingest {
    fn describe() -> Description {
        Description::new::<Self>("ingest")
            .inputs(&[])
            .outputs(&[OUT, REJECTED])
            .metric(FILES, "Files read.")
            .metric(
                REJECTED,
                "Rows left out and values made null by `on_error`.",
            )
            .metric(
                EMPTY_ROWS,
                "Lines passed over because they hold nothing but delimiters and spaces.",
            )
    }

    fn plan(&self, planner: &Planner) -> Result<Plan> {
        check_options(self)?;
        let files = data_files(planner.files(PATH));
        let draft = Draft::from_heads(self, &files, &|file| planner.open(file))?;
        let plan = Plan::new(&draft.schema()).output(REJECTED, &rejects::schema());

        // With `bare_nulls`, the run notes in the schema which columns spell them as NA.
        if draft.is_provisional() || self.bare_nulls {
            return Ok(plan.provisional());
        }
        Ok(plan)
    }

    fn run(&self, job: &Job) -> Result<()> {
        let files = data_files(job.files(PATH));
        let pieces = cut_files(self, job, &files)?;
        let settled = settle(self, job, &files, &pieces)?;

        let mut tasks = Vec::new();
        for ((file, piece), bare_nulls) in pieces.into_iter().zip(settled.bare_nulls) {
            let task = Task::new()
                .file(PATH, file)
                .output(OUT, &settled.schema)
                .output(REJECTED, &rejects::schema())
                .state(&Work::Load(piece, bare_nulls))?;
            tasks.push(task);
        }
        let done = job.run_tasks(tasks)?;

        // Counting nothing makes these metrics appear even if no task adds to them.
        job.metric(FILES, files.len());
        job.count(REJECTED, 0);
        job.count(EMPTY_ROWS, 0);
        condense_warnings(job, &done)?;
        job.gather(&done)?;

        let mut headline = counted(files.len() as u64, "file");
        let rejected = job.total(REJECTED);
        if rejected > 0 {
            job.warn(rejects::warning(self.on_error, rejected));
            headline += &format!(", {} rejected", grouped(rejected));
        }
        job.headline(headline);
        Ok(())
    }

    fn task(&self, job: &Job) -> Result<()> {
        let Some(file) = job.files(PATH).first() else {
            return Err(Error::new("the task has no file"));
        };
        match job.state()? {
            Work::Measure(segment) => {
                let measurement = segment.measure(job.open(file)?)?;
                job.set_result(&measurement)
            }
            Work::Survey(piece, columns) => {
                let evidence = survey(self, job, file, &piece, &columns)?;
                job.set_result(&evidence)
            }
            Work::Load(piece, bare_nulls) => load(self, job, file, &piece, &bare_nulls),
        }
    }
}

/// Finds all errors in the options, before any file is opened.
fn check_options(options: &Ingest) -> Result<()> {
    let mut errors = Problems::default();
    for (name, column) in options.columns.iter() {
        errors.check(check_format(column).at(name).at("columns"));
    }
    errors.check(chosen_delimiter(options));
    errors.check(chosen_encoding(options));
    errors.check(member_patterns(options));

    if options.header.as_ref().is_some_and(Vec::is_empty) {
        let error = Error::new("`header` names no column").hint("list the names, or leave it out");
        errors.push(error.at("header"));
    }
    errors.finish()
}

fn check_format(column: &Column) -> Result<()> {
    let Some(format) = &column.format else {
        return Ok(());
    };
    match column.declared {
        None | Some(Type::Date | Type::Timestamp | Type::Instant) => {
            TimeFormat::new(format).at("format")?;
            Ok(())
        }
        Some(_) => Err(Error::new("`format` is for dates and timestamps")
            .hint("remove it, or set `type` to date or timestamp")
            .at_key("format")),
    }
}

export_stage!(Ingest);

#[cfg(test)]
mod tests;
