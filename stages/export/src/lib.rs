//! The `export` stage.
//!
//! `settings` decides what to write. A `task` encodes a `span` of rows as `parquet`, `csv`, `ipc`
//! or `xlsx`, and `summary` describes the table for the report and for a folder's sidecar.
//! `by_column` lets Parquet reuse the columns that have not changed.

mod by_column;
mod csv;
mod dialect;
mod format;
mod ipc;
mod levels;
mod parquet;
mod settings;
mod span;
mod summary;
mod task;
mod xlsx;

use std::collections::BTreeMap;

use taxiway_keys::KeyColumn;
use taxiway_keys::partition::part_groups;
use taxiway_sdk::prelude::*;
use taxiway_sdk::{Blob, Destination, Done, OneOrMany, Publication, as_factor, counted};

use csv::nulls::NullStyle;
use dialect::DecimalMark;
use format::{Compression, Format};
use settings::{FileOptions, FileSettings};
use span::{RowSpan, TableSlice};
use summary::TableSummary;
use task::{EncodeTask, EncodedFile, ExportTask, FileWarnings};

/// Rows that one task encodes for a single file.
const TASK_ROWS: u64 = 1 << 20;

/// Writes a table as Parquet, CSV, Arrow or an Excel workbook, and passes it on.
///
/// A `path` with an extension is one file. A path without one is a folder of parts, with the row
/// count, each column's range and each factor's levels beside them in `_taxiway.json`.
///
/// ```yaml
/// uses: export
/// inputs: features
/// with:
///   path: out/table
///   factors: [carrier, origin, hour]
/// ```
#[derive(Deserialize, Serialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Export {
    /// The file or the folder to write.
    path: Destination,
    /// Left out, it follows the extension of `path`, and a folder is Parquet.
    #[serde(default)]
    format: Option<Format>,
    /// How many files a folder has, all of about the same number of rows. Left out, each part of the input
    /// is one file, so that new data adds files and leaves the others as they are. Workbooks are as few as
    /// will hold the rows.
    #[serde(default)]
    #[schemars(range(min = 1, max = 100_000))]
    parts: Option<u32>,
    /// Parquet takes all of these, and `zstd` by default. CSV takes `gzip` and `zstd`, and Arrow `lz4` and `zstd`;
    /// both are uncompressed by default.
    #[serde(default)]
    compression: Option<Compression>,
    /// Columns to mark as categorical, for the stages that follow.
    #[serde(default)]
    factors: OneOrMany<String>,
    /// Keeps only the first rows, in the files and in the table that is passed on.
    #[serde(default)]
    limit: Option<u64>,
    /// For CSV: the character between fields, or `tab`. Left out: a tab in a `.tsv` file, else a semicolon if
    /// `decimal` is a comma, else a comma.
    #[serde(default)]
    delimiter: Option<String>,
    /// For CSV: the decimal mark of floats and decimals, `.` or `,`. Left out: a point.
    #[serde(default)]
    decimal: Option<DecimalMark>,
    /// For CSV: puts an apostrophe before each text that a spreadsheet would run as a formula.
    #[serde(default)]
    spreadsheet: bool,
}

impl Stage for Export {
    fn describe() -> Description {
        Description::new::<Self>("export")
            .metric("files", "Data files written.")
            .metric("bytes", "Their size together.")
    }

    fn plan(&self, planner: &Planner) -> Result<Plan> {
        let input = planner.input(IN)?;
        let mut errors = Problems::default();
        if let Some(settings) = errors.check(self.settings()) {
            errors.check(settings.check_columns(input));
        }
        // Levels are found by comparing values, so a factor must be able to serve as a key.
        for (index, name) in self.factors.iter().enumerate() {
            errors.check(KeyColumn::new(input, name).at(index).at("factors"));
        }
        errors.finish()?;

        let mut fields = Vec::new();
        for field in input.fields() {
            let mut field = Field::clone(field);
            if self.factors.contains(field.name()) {
                field = as_factor(field);
            }
            fields.push(field);
        }
        let output = Schema::new_with_metadata(fields, input.metadata().clone());
        Ok(Plan::new(&output))
    }

    fn run(&self, job: &Job) -> Result<()> {
        let settings = self.settings()?;
        let table = self.limited_input(job)?;
        self.check_workbook(job, &table, &settings)?;
        job.refer(OUT, &table.parts)?;
        let summary = TableSummary::compute(job, &table)?;
        let mut files = self.write_files(job, &table, &settings)?;

        let file_count = files.len() as u64;
        job.count("files", file_count);
        job.count("bytes", files.iter().map(|file| file.bytes).sum());
        job.headline(counted(file_count, &format!("{} file", settings.format)));
        job.section(summary.section()?);

        let publication = if settings.is_folder {
            folder_of(job, files, &settings, &summary)?
        } else {
            Publication::File(files.swap_remove(0))
        };
        job.publish("path", publication);
        Ok(())
    }

    fn task(&self, job: &Job) -> Result<()> {
        let settings = self.settings()?;
        match job.state()? {
            ExportTask::CopyRows(span) => task::copy_rows(job, span),
            ExportTask::FindLevels => job.set_result(&levels::of_all_factors(job)?),
            ExportTask::Encode(encode) => job.set_result(&encode.run(job, &settings)?),
            ExportTask::EncodeColumn => job.set_result(&task::encode_column(job, &settings)?),
            ExportTask::JoinColumns(columns) => job.set_result(&task::join_columns(job, &columns)?),
            ExportTask::Concatenate(pieces) => {
                job.set_result(&task::concatenate(job, &pieces, settings.format)?)
            }
        }
    }
}

impl Export {
    fn settings(&self) -> Result<FileSettings> {
        FileSettings::new(&FileOptions {
            path: &self.path,
            format: self.format,
            parts: self.parts,
            compression: self.compression,
            delimiter: self.delimiter.as_deref(),
            decimal: self.decimal,
            spreadsheet: self.spreadsheet,
        })
    }

    /// Refuses more rows than the workbooks hold, and warns of a workbook in name only.
    fn check_workbook(&self, job: &Job, table: &Table, settings: &FileSettings) -> Result<()> {
        let format = settings.format;
        if format == Format::Xlsx {
            return xlsx::limits::check_rows(table.rows(), settings.is_folder, self.parts);
        }
        if self.path.extension().as_deref() == Some("xlsx") {
            job.warn(format!(
                "the file ends in `.xlsx` and holds {format}, so Excel will not open it; for a \
                 workbook, leave `format` out"
            ));
        }
        Ok(())
    }

    /// The input, up to `limit`, with its factors marked.
    fn limited_input(&self, job: &Job) -> Result<Table> {
        let mut table = Table::new(job.output(OUT)?.clone(), Vec::new());
        let mut remaining = self.limit.unwrap_or(u64::MAX);
        for part in &job.input(IN)?.parts {
            if part.rows <= remaining {
                table.parts.push(part.clone());
            } else if remaining > 0 {
                // Only the part that the limit cuts is copied.
                let copy = ExportTask::CopyRows(RowSpan::first(remaining));
                let task = Task::new().input(IN, table.with_parts([part])).auxiliary();
                let done = job.run_tasks([task.state(&copy)?])?;
                table.parts.extend_from_slice(done[0].parts(OUT));
            }
            remaining = remaining.saturating_sub(part.rows);
        }
        Ok(table)
    }

    /// Encodes the table into the cache: the files of a folder, or else exactly one file.
    fn write_files(&self, job: &Job, table: &Table, settings: &FileSettings) -> Result<Vec<Blob>> {
        let slices = self.slices(table, settings);
        // A single file is encoded in pieces, so that it too uses all cores.
        let in_pieces = !settings.is_folder && slices.len() > 1;
        let nulls = match settings.format {
            Format::Csv => NullStyle::of(table),
            Format::Parquet | Format::Arrow | Format::Xlsx => NullStyle::default(),
        };

        let mut encoded_columns = Vec::new();
        let has_file_for_each_part = settings.is_folder && self.parts.is_none();
        if settings.format == Format::Parquet && has_file_for_each_part {
            encoded_columns = by_column::encode(job, table)?;
        }

        let mut tasks = Vec::new();
        let mut rows_before = 0;
        for (index, slice) in slices.into_iter().enumerate() {
            if let Some(columns) = encoded_columns.get_mut(index).and_then(Option::take) {
                let task = Task::new().input(IN, table.with_parts([]));
                tasks.push(task.state(&ExportTask::JoinColumns(columns))?);
                continue;
            }
            let encode = ExportTask::Encode(EncodeTask {
                span: slice.span,
                header: index == 0 || !in_pieces,
                nulls: nulls.clone(),
                rows_before,
            });
            if settings.format == Format::Xlsx {
                rows_before += slice.span.rows();
            }
            let task = Task::new().input(IN, slice.parts).state(&encode)?;
            tasks.push(if in_pieces { task.scratch() } else { task });
        }
        let done = job.run_tasks(tasks)?;
        let encoded: Vec<EncodedFile> = done.iter().map(Done::result).collect::<Result<_>>()?;

        let mut files = Vec::new();
        let mut warnings = FileWarnings::default();
        for result in encoded {
            files.push(result.file);
            warnings.merge(result.warnings);
        }
        warnings.report(job);
        if !in_pieces {
            return Ok(files);
        }

        // This task reads no rows. Its input only tells it the schema.
        let task = Task::new().input(IN, table.with_parts([]));
        let done = job.run_tasks([task.state(&ExportTask::Concatenate(files))?])?;
        let whole: EncodedFile = done[0].result()?;
        Ok(vec![whole.file])
    }

    /// The rows of each file of a folder, or of each piece of a single file. Never empty.
    fn slices(&self, table: &Table, settings: &FileSettings) -> Vec<TableSlice> {
        if settings.is_folder
            && let Some(count) = self.parts
        {
            return span::split_evenly(table, count);
        }
        if settings.format == Format::Xlsx {
            // A part of the input may have more rows than a sheet.
            let count = xlsx::limits::workbooks_needed(table.rows());
            return span::split_evenly(table, count as u32);
        }
        let tables = if table.parts.is_empty() {
            // A table without rows still gets a file, which holds its columns.
            vec![table.clone()]
        } else if settings.is_folder {
            table.each_part().collect()
        } else if settings.format == Format::Arrow {
            // An Arrow file's batches are not worth encoding apart: they are mostly copied.
            vec![table.clone()]
        } else {
            part_groups(table, TASK_ROWS)
        };
        tables.into_iter().map(TableSlice::whole).collect()
    }
}

/// Names the files of a folder, and adds the summary beside them.
fn folder_of(
    job: &Job,
    files: Vec<Blob>,
    settings: &FileSettings,
    summary: &TableSummary,
) -> Result<Publication> {
    let extension = settings.extension();
    let mut folder = BTreeMap::new();
    for (index, file) in files.into_iter().enumerate() {
        folder.insert(format!("part-{index:05}.{extension}"), file);
    }

    let names: Vec<&String> = folder.keys().collect();
    let sidecar = summary.sidecar(settings, &names)?;
    folder.insert(summary::SIDECAR.to_owned(), job.save_blob(&sidecar)?);
    Ok(Publication::Folder(folder))
}

export_stage!(Export);
