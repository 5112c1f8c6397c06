//! The task that reads one share of the input and writes its rows.

use taxiway_sdk::File;
use taxiway_sdk::prelude::*;

use super::guesses::Guesses;
use super::writer::TableWriter;
use super::{text, typed};
use crate::header::Header;
use crate::open::{Body, ColumnSource, FilePiece, OpenTable, Opener, Purpose};
use crate::options::Ingest;
use crate::runs::Runs;
use crate::work::Guidance;

/// The metric that counts lines of nothing but delimiters and spaces.
pub const EMPTY_ROWS: &str = "empty_rows";
/// As many keys as an error chooses its suggestion among.
const SHOWN_KEYS: usize = 200;

/// What the task has to say of one file.
#[derive(Default, PartialEq, Deserialize, Serialize)]
pub struct LoadReport {
    /// How many tables the file has.
    pub(super) tables: usize,
    /// For each warning, the table's name and what is said of it.
    pub(super) warnings: Vec<(String, String)>,
    pub(super) guesses: Guesses,
    /// Reading stopped at a value that a survey of its column may make readable.
    pub(super) has_doubt: bool,
    /// A table that is not JSON lacks a column that is not optional, or has another that should be
    /// kept.
    pub(super) has_other_columns: bool,
    /// The listed columns that are in none of its tables.
    pub(super) lacking: Vec<String>,
    /// The name and the keys of a JSON table that lacks some. A task gives only its first.
    pub(super) keys: Option<(String, Vec<String>)>,
}

struct Loader<'a> {
    options: &'a Ingest,
    job: &'a Job,
    schema: SchemaRef,
    guidance: &'a Guidance,
    report: LoadReport,
}

pub fn load(
    options: &Ingest,
    job: &Job,
    files: &[&File],
    piece: &FilePiece,
    guidance: &Runs<Guidance>,
) -> Result<()> {
    let opener = Opener::new(options, Purpose::Load);
    let mut reports = Vec::new();
    let mut has_keys = false;
    for (file, guidance) in files.iter().zip(guidance.iter()) {
        // After a doubt the other files are still read, for their guesses and their errors.
        let mut report = load_file(&opener, job, file, piece, guidance)?;
        if report.has_doubt {
            job.abandon();
        }
        if has_keys {
            report.keys = None;
        }
        has_keys |= report.keys.is_some();
        reports.push(report);
    }
    job.set_result(&Runs::from_iter(reports))
}

fn load_file(
    opener: &Opener,
    job: &Job,
    file: &File,
    piece: &FilePiece,
    guidance: &Guidance,
) -> Result<LoadReport> {
    let options = opener.options;
    let mut loader = Loader {
        options,
        job,
        schema: job.output(OUT)?.schema(),
        guidance,
        report: LoadReport {
            lacking: options.columns.keys().cloned().collect(),
            ..LoadReport::default()
        },
    };
    let loaded = opener.each_table(file, piece, job.open(file)?, &mut |table| {
        let name = table.origin.name.clone();
        for warning in loader.load_table(table)? {
            loader.report.warnings.push((name.clone(), warning));
        }
        loader.report.tables += 1;
        Ok(())
    });

    if !loader.report.has_doubt {
        loaded?;
    }
    Ok(loader.report)
}

impl Loader<'_> {
    /// Writes one table's rows and rejects, and gives the warnings about it.
    fn load_table(&mut self, table: OpenTable) -> Result<Vec<String>> {
        if matches!(table.body, Body::Empty) {
            return Ok(vec!["the file is empty".to_owned()]);
        }
        let options = self.options;
        let fields = self.schema.fields().iter();
        let names: Vec<&str> = fields.map(|field| field.name().as_str()).collect();
        let positions = table.header.locate(options, &names, &table.origin.path)?;
        let sources: Vec<ColumnSource> = positions
            .iter()
            .map(|&position| table.source(position))
            .collect();
        self.report
            .note_columns(options, &table, &names, &positions);

        let mut warnings = repeated_name_warnings(options, &table.header, &positions);
        if table.is_json()
            && !sources
                .iter()
                .any(|source| matches!(source, ColumnSource::Field(_)))
        {
            warnings.push("it has none of the columns, so its rows are all null".to_owned());
        }

        let mut writer = TableWriter::new(options, self.job, &self.schema, &table, &sources)?;
        let number = self.report.tables;
        let mut columns =
            writer.present_columns(|output| self.guidance.conventions(number, output));
        let loaded = match table.body {
            Body::Text(mut text) => {
                let loaded = text::load(options, &mut text, &mut columns, &mut writer);
                self.job.count(EMPTY_ROWS, text.sorter.empty_lines);
                loaded
            }
            Body::Typed(typed) => typed::load(options, &typed, &mut columns, &mut writer),
            Body::Empty => Ok(Vec::new()),
        };

        self.report.has_doubt = writer.has_doubt;
        warnings.extend(loaded?);
        for column in columns {
            if let Some(guessed) = column.conventions.filter(|_| column.is_guessed) {
                self.report
                    .guesses
                    .add(column.output, column.field, guessed);
            }
        }
        writer.finish()?;
        Ok(warnings)
    }
}

impl LoadReport {
    /// `positions` are those in the table of the output's columns, which have these `names`.
    fn note_columns(
        &mut self,
        options: &Ingest,
        table: &OpenTable,
        names: &[&str],
        positions: &[Option<usize>],
    ) {
        let absent = names
            .iter()
            .zip(positions)
            .filter(|(_, position)| position.is_none());
        let absent: Vec<&str> = absent.map(|(name, _)| *name).collect();
        self.lacking.retain(|name| absent.contains(&name.as_str()));

        if !table.is_json() {
            let is_required = |name: &&str| {
                let listed = options.columns.get(*name);
                listed.is_none_or(|column| !column.optional)
            };
            let has_more = || !table.header.positions_other_than(positions).is_empty();
            self.has_other_columns |=
                absent.iter().any(is_required) || (options.keeps_unlisted_columns() && has_more());
        } else if !self.lacking.is_empty() {
            let keys = table.header.names.iter().take(SHOWN_KEYS).cloned();
            self.keys
                .get_or_insert_with(|| (table.origin.name.clone(), keys.collect()));
        }
    }
}

/// Warns of each column that is read while another of the same name is dropped.
fn repeated_name_warnings(
    options: &Ingest,
    header: &Header,
    positions: &[Option<usize>],
) -> Vec<String> {
    let mut warnings = Vec::new();
    if options.keeps_unlisted_columns() {
        return warnings;
    }

    for &position in positions.iter().flatten() {
        if header.repeated.contains(&position) {
            let name = &header.names[position];
            warnings.push(format!(
                "several columns are called `{name}`; \
                 the first is read, and `from: {name}_2` gives the second"
            ));
        }
    }
    warnings
}
