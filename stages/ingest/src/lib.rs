//! The `ingest` stage: files in, a table out.
//!
//! `source` finds the tables in a file, `text` and `typed` read them, and `values` turns their cells
//! into Arrow arrays. `schema` and `infer` settle the columns; `pieces` cuts the work into tasks.

mod columns;
mod infer;
mod load;
mod matching;
mod pieces;
mod quoting;
mod rejects;
mod schema;
mod source;
mod text;
mod typed;
mod values;

use taxiway_sdk::indexmap::IndexMap;
use taxiway_sdk::prelude::*;
use taxiway_sdk::{OneOrMany, Source, counted};

use columns::{Columns, OtherColumns};
use pieces::Piece;
use rejects::{OnError, REJECTED};

const PATH: &str = "path";
const FILES: &str = "files";
const EMPTY_ROWS: &str = "empty_rows";

/// Reads CSV and other delimited text, Parquet and Arrow files into one table.
///
/// Text may be packed with gzip, zstd, bzip2 or zip. Each file is read by its own header and cached
/// by itself. What `on_error` sets aside is in the output `.rejected`.
///
/// ```yaml
/// flights:
///   uses: ingest
///   with:
///     path: data/flights/*.csv
///     nulls: [M]
///     columns:
///       carrier: string
///       delay: { from: ARR_DELAY, type: float }
///       day: { from: FL_DATE, type: date, format: "%m/%d/%Y" }
/// ```
#[derive(Deserialize, Serialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Ingest {
    /// A file, a folder, a glob or a list of them.
    path: Source,
    /// The columns to read, each as `name: type` or `name: {from, type, format, optional, nulls, bare_nulls, flags, replace}`.
    /// The types are `bool`, `int8`, `int16`, `int32`, `int`, `float32`, `float`, `string`, `date`,
    /// `timestamp` and `instant`. Left out: all columns, with their types inferred from the whole input.
    #[serde(default)]
    columns: Columns,
    /// What becomes of the columns that `columns` does not list: `drop` them, `infer` their types, or
    /// keep them as `text`. When they are kept, all columns stand in the file's order.
    #[serde(default)]
    other_columns: OtherColumns,
    /// Texts that mean null in every column. Blank, `NA`, `N/A` and `NULL` always do, except in `string` columns.
    /// In an inferred one whose other text is all quoted, a bare `NA` and an empty field do.
    #[serde(default)]
    nulls: OneOrMany<String>,
    /// Reads every `string` column as an inferred one is read: where its other text is all quoted, a bare `NA` and an
    /// empty field are null. A CSV export spells such a null as the file did.
    #[serde(default)]
    bare_nulls: bool,
    /// Marks that may follow a number and are dropped, such as `[V, s]` for NOAA's `1.75V` and `45s`.
    #[serde(default)]
    flags: OneOrMany<String>,
    /// Texts that stand for a number in numeric columns, such as `{T: 0.001}` for a trace of rain.
    #[serde(default)]
    replace: std::collections::BTreeMap<String, f64>,
    /// At a bad value: `fail`, make it `null`, or `skip` its row. Both `null` and `skip` leave out a
    /// row that has the wrong number of fields.
    #[serde(default)]
    on_error: OnError,
    /// The column names of files that have no header.
    header: Option<Vec<String>>,
    /// The number of lines above the header. Left out: title lines are detected.
    skip_lines: Option<u64>,
    /// The character between fields, or `tab`. Left out: comma, semicolon, tab or pipe, as detected.
    delimiter: Option<String>,
    /// The text encoding, such as `utf-8`, `utf-16le`, `windows-1251` or `shift_jis`. Left out: UTF-8,
    /// UTF-16 or Windows-1252, as detected.
    encoding: Option<String>,
    /// The decimal mark, `.` or `,`. The other one may then stand between thousands. Left out: detected.
    decimal: Option<columns::DecimalMark>,
    /// Whether spaces around text that is not in quotes are dropped.
    #[serde(default = "yes")]
    trim: bool,
    /// Reads a line of nothing but delimiters as a row of missing values, and in a file of one column an
    /// empty line too. Left out, such lines are passed over.
    #[serde(default)]
    keep_empty_rows: bool,
    /// Which members of a zip archive to read, such as `"*hourly.txt"`. Left out: all that look like data.
    #[serde(default)]
    members: OneOrMany<String>,
}

fn yes() -> bool {
    true
}

/// A task's state.
#[derive(Deserialize, Serialize)]
#[serde(rename_all = "lowercase")]
enum Work {
    /// Find where a row starts in a large file.
    Measure(pieces::Stretch),
    /// Find the types of some of the columns, which are given by name with whether each is in doubt.
    Survey(Piece, IndexMap<String, bool>),
    /// Write the rows. In the text columns at these positions, a bare `NA` and an empty field are null.
    Load(Piece, Vec<usize>),
}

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
        self.check_options()?;
        let draft = schema::draft(self, &source::data_files(planner.files(PATH)), &|file| {
            planner.open(file)
        })?;
        let plan = Plan::new(&draft.schema()).output(REJECTED, &rejects::schema());
        // With `bare_nulls`, the schema notes which columns spell them as NA.
        Ok(if draft.is_provisional() || self.bare_nulls {
            plan.provisional()
        } else {
            plan
        })
    }

    fn run(&self, job: &Job) -> Result<()> {
        let files = source::data_files(job.files(PATH));
        let pieces = pieces::cut(self, job, &files)?;
        let schema::Settled { schema, bare_nulls } = schema::settle(self, job, &files, &pieces)?;
        let tasks = pieces
            .iter()
            .zip(bare_nulls)
            .map(|((file, piece), bare_nulls)| {
                let task = Task::new()
                    .file(PATH, file)
                    .output(OUT, &schema)
                    .output(REJECTED, &rejects::schema());
                task.state(&Work::Load(piece.clone(), bare_nulls))
            });
        let done = job.run_tasks(tasks.collect::<Result<Vec<_>>>()?)?;

        job.metric(FILES, files.len());
        job.count(REJECTED, 0);
        job.count(EMPTY_ROWS, 0);
        load::condense_warnings(job, &done)?;
        job.gather(&done)?;
        let mut headline = counted(files.len() as u64, "file");
        if let rejected @ 1.. = job.total(REJECTED) {
            job.warn(self.on_error.warning(rejected));
            headline += &format!(", {} rejected", taxiway_sdk::grouped(rejected));
        }
        job.headline(headline);
        Ok(())
    }

    fn task(&self, job: &Job) -> Result<()> {
        let file = job
            .files(PATH)
            .first()
            .ok_or_else(|| Error::new("the task has no file"))?;
        match job.state()? {
            Work::Measure(stretch) => job.set_result(&stretch.measure(job.open(file)?)?),
            Work::Survey(piece, columns) => {
                job.set_result(&infer::survey(self, job, file, &piece, &columns)?)
            }
            Work::Load(piece, bare_nulls) => load::load(self, job, file, &piece, &bare_nulls),
        }
    }
}

impl Ingest {
    fn check_options(&self) -> Result<()> {
        let mut problems = Problems::default();
        for (name, column) in self.columns.iter() {
            problems.check(column.check().at(name).at("columns"));
        }
        problems.check(text::chosen_delimiter(self));
        problems.check(source::chosen_encoding(self));
        problems.check(source::member_patterns(self));
        if self.header.as_ref().is_some_and(Vec::is_empty) {
            problems.push(
                Error::new("`header` names no column")
                    .hint("list the names, or leave it out")
                    .at("header"),
            );
        }
        problems.finish()
    }

    /// What becomes of unlisted columns, given that listing none means reading all.
    fn others(&self) -> OtherColumns {
        match self.other_columns {
            OtherColumns::Drop if self.columns.is_empty() => OtherColumns::Infer,
            chosen => chosen,
        }
    }
}

export_stage!(Ingest);

#[cfg(test)]
mod tests;
