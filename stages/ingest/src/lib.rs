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
//! | `rendered` | Workbooks and JSON as delimited text |
//! | `text`, `typed` | The readers of delimited text, and of Parquet and Arrow |
//! | `open` | Choosing the reader for each table in a file |
//! | `runs`, `work` | The kinds of task, and what they are told |
//! | `group`, `cut`, `schema`, `load` | The steps of a run: group small files, cut large ones, settle the types, write rows |
//!
//! Most of the time goes to four kernels. `text::x86` and `text::split` find the fields, and
//! `values::bulk` and `values::quick` read the numbers and dates in them.

mod cut;
mod group;
mod header;
mod load;
mod open;
mod options;
mod rejects;
mod rendered;
mod runs;
mod schema;
mod source;
mod text;
mod typed;
mod values;
mod work;

use taxiway_sdk::prelude::*;
use taxiway_sdk::{Scrutiny, counted, grouped};

use cut::share_out;
use group::are_many;
use load::load_shares;
use load::task::{EMPTY_ROWS, load};
use open::{Opener, Purpose};
pub use options::Ingest;
use options::columns::{Column, Type};
use options::{HeaderOption, PATH};
use rejects::REJECTED;
use schema::draft::{Draft, Judged};
use schema::findings::survey_files;
use schema::settle::{settle, settle_draft};
use schema::survey::survey;
use source::archive::member_patterns;
use source::encoding::chosen_encoding;
use source::files::data_files;
use text::dialect::{Delimiter, QuoteStyle};
use text::head::MAX_SKIPPED_ROWS;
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
        let open = |file: &_| planner.open(file);
        let judged = if are_many(&files) && planner.scrutiny() == Scrutiny::Heads {
            Judged::Unlike
        } else {
            Judged::All
        };
        let mut draft = Draft::from_heads(self, &files, &open, judged)?;

        let is_provisional = draft.is_provisional(self);
        let must_be_sure = match planner.scrutiny() {
            Scrutiny::Heads => false,
            Scrutiny::Names => draft.may_have_more_columns,
            Scrutiny::Types => true,
        };
        if is_provisional && must_be_sure {
            settle_draft(self, &mut draft, &files, &open)?;
        }
        let plan = Plan::new(&draft.schema()).output(REJECTED, &rejects::schema());

        // With `bare_nulls`, the run notes in the schema which columns spell them as NA.
        if is_provisional || self.bare_nulls {
            return Ok(plan.provisional());
        }
        Ok(plan)
    }

    fn run(&self, job: &Job) -> Result<()> {
        let files = data_files(job.files(PATH));
        let shares = share_out(self, job, &files)?;
        let settled = settle(self, job, &files, &shares)?;
        let done = load_shares(self, job, &files, &shares, &settled)?;

        // Counting nothing makes these metrics appear even if no task adds to them.
        job.metric(FILES, files.len());
        job.count(REJECTED, 0);
        job.count(EMPTY_ROWS, 0);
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
        let files = Vec::from_iter(job.files(PATH));
        let Some(first) = files.first() else {
            return Err(Error::new("the task has no file"));
        };
        match job.state()? {
            Work::Measure(segment) => {
                let measurement = segment.measure(job.open(first)?)?;
                job.set_result(&measurement)
            }
            Work::SurveyFiles(asked) => {
                let findings = survey_files(self, &files, &|file| job.open(file), &asked)?;
                // As one string it takes a tenth of the memory, until the stage comes to read it.
                job.set_result(&serde_json::to_string(&findings)?)
            }
            Work::SurveyPiece(piece, asked) => {
                let opener = Opener::new(self, Purpose::Survey);
                let tables = survey(&opener, first, job.open(first)?, &piece, &asked)?;
                job.set_result(&serde_json::to_string(&tables)?)
            }
            Work::Load(piece, guidance) => load(self, job, &files, &piece, &guidance),
        }
    }
}

/// Finds all errors in the options, before any file is opened.
fn check_options(options: &Ingest) -> Result<()> {
    let mut errors = Problems::default();
    for (name, column) in options.columns.iter() {
        errors.check(check_format(column).at(name).at("columns"));
    }
    errors.check(Delimiter::chosen(options));
    errors.check(QuoteStyle::chosen(options));
    errors.check(chosen_encoding(options));
    errors.check(member_patterns(options));

    if matches!(&options.header, Some(HeaderOption::Names(names)) if names.is_empty()) {
        let error = Error::new("`header` names no column").hint("list the names, or leave it out");
        errors.push(error.at("header"));
    }
    if options
        .skip_rows
        .is_some_and(|rows| rows > MAX_SKIPPED_ROWS)
    {
        let error = Error::new(format!("`skip_rows` can be at most {MAX_SKIPPED_ROWS}"))
            .hint("pass over them with `skip_lines`, and give the names with `header`");
        errors.push(error.at("skip_rows"));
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
