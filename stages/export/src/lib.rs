//! The `export` stage.

mod csv;
mod format;
mod ipc;
mod parquet;
mod span;
mod summary;

use std::collections::BTreeMap;

use taxiway_keys::KeyColumn;
use taxiway_keys::partition::runs;
use taxiway_sdk::prelude::*;
use taxiway_sdk::{Blob, Destination, Done, OneOrMany, Publication, as_factor, counted};

use format::{Compression, Format, Target};
use span::Span;
use summary::Summary;

/// Rows that one task encodes for a single file.
const RUN_ROWS: u64 = 1 << 20;

/// Writes a table as Parquet, CSV or Arrow, and passes it on.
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
    /// is one file, so that new data adds files and leaves the others as they are.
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
    /// For CSV: puts an apostrophe before each text that a spreadsheet would run as a formula.
    #[serde(default)]
    spreadsheet: bool,
}

/// What a task is to do.
#[derive(Deserialize, Serialize)]
#[serde(rename_all = "lowercase")]
enum Work {
    /// Copies the first rows of a part.
    Head(Span),
    Levels,
    Encode {
        span: Span,
        header: bool,
        nulls: csv::Nulls,
    },
    /// Makes one file of the results of `Encode`.
    Join(Vec<Blob>),
}

/// What a [`Work::Encode`] or a [`Work::Join`] made.
#[derive(Deserialize, Serialize)]
struct Encoded {
    file: Blob,
    remarks: csv::Remarks,
}

impl Stage for Export {
    fn describe() -> Description {
        Description::new::<Self>("export")
            .metric("files", "Data files written.")
            .metric("bytes", "Their size together.")
    }

    fn plan(&self, planner: &Planner) -> Result<Plan> {
        let input = planner.input(IN)?;
        let mut problems = Problems::default();
        problems.check(Target::new(self).and_then(|target| target.check(input)));
        for (index, name) in self.factors.iter().enumerate() {
            problems.check(KeyColumn::new(input, name).at(index).at("factors"));
        }
        problems.finish()?;
        let mark = |field: Field| {
            if self.factors.contains(field.name()) {
                as_factor(field)
            } else {
                field
            }
        };
        let fields: Vec<Field> = input
            .fields()
            .iter()
            .map(|field| mark(Field::clone(field)))
            .collect();
        Ok(Plan::new(&Schema::new_with_metadata(
            fields,
            input.metadata().clone(),
        )))
    }

    fn run(&self, job: &Job) -> Result<()> {
        let target = Target::new(self)?;
        let table = self.limited(job)?;
        job.refer(OUT, &table.parts)?;
        let summary = Summary::run(job, &table)?;

        let tasks = self.encoders(&table, &target)?;
        let encoded = job
            .run_tasks(tasks)?
            .iter()
            .map(Done::result)
            .collect::<Result<Vec<Encoded>>>()?;
        csv::warn(job, encoded.iter().map(|encoded| &encoded.remarks));
        let mut files: Vec<Blob> = encoded.into_iter().map(|encoded| encoded.file).collect();
        if !target.folder && files.len() > 1 {
            let task = Task::new()
                .input(IN, table.with_parts([]))
                .state(&Work::Join(files))?;
            files = vec![job.run_tasks([task])?[0].result::<Encoded>()?.file];
        }

        job.count("files", files.len() as u64);
        job.count("bytes", files.iter().map(|file| file.bytes).sum());
        job.headline(counted(
            files.len() as u64,
            &format!("{} file", target.format),
        ));
        job.section(summary.section()?);
        let publication = if target.folder {
            let names = (0..).map(|index| format!("part-{index:05}.{}", target.extension()));
            let mut files: BTreeMap<String, Blob> = names.zip(files).collect();
            let sidecar = summary.sidecar(&target, files.keys())?;
            files.insert(summary::SIDECAR.to_owned(), job.save_blob(&sidecar)?);
            Publication::Folder(files)
        } else {
            Publication::File(files.swap_remove(0))
        };
        job.publish("path", publication);
        Ok(())
    }

    fn task(&self, job: &Job) -> Result<()> {
        let (target, table) = (Target::new(self)?, job.input(IN)?);
        let schema = table.schema.bare();
        let mut remarks = csv::Remarks::default();
        let file = match job.state()? {
            Work::Head(span) => {
                return span
                    .read(job, table)?
                    .try_for_each(|batch| job.write(OUT, &batch?));
            }
            Work::Levels => return summary::levels_task(job),
            Work::Encode {
                span,
                header,
                nulls,
            } => {
                let (rows, mut file) = (span.read(job, table)?, job.create_blob()?);
                match target.format {
                    Format::Parquet => parquet::write(&mut file, schema, rows, target.compression)?,
                    Format::Arrow => ipc::write(&mut file, &schema, rows, target.compression)?,
                    Format::Csv => {
                        remarks = csv::write(&mut file, &schema, rows, &target, header, &nulls)?
                    }
                }
                file
            }
            Work::Join(pieces) => {
                let (pieces, mut file) = (
                    pieces.iter().map(|piece| job.open_blob(piece)),
                    job.create_blob()?,
                );
                match target.format {
                    Format::Parquet => parquet::join(&mut file, schema, pieces)?,
                    Format::Csv | Format::Arrow => csv::join(&mut file, pieces)?,
                }
                file
            }
        };
        job.set_result(&Encoded {
            file: file.finish()?,
            remarks,
        })
    }
}

impl Export {
    /// The input, up to `limit`, with its factors marked. Only a part that the limit cuts is copied.
    fn limited(&self, job: &Job) -> Result<Table> {
        let mut table = Table::new(job.output(OUT)?.clone(), Vec::new());
        let mut wanted = self.limit.unwrap_or(u64::MAX);
        for part in &job.input(IN)?.parts {
            if part.rows <= wanted {
                table.parts.push(part.clone());
            } else if wanted > 0 {
                let task = Task::new().input(IN, table.with_parts([part])).auxiliary();
                let done = job.run_tasks([task.state(&Work::Head(Span {
                    skip: 0,
                    rows: wanted,
                }))?])?;
                table.parts.extend_from_slice(done[0].parts(OUT));
            }
            wanted = wanted.saturating_sub(part.rows);
        }
        Ok(table)
    }

    /// A task for each file of a folder, or for each piece of a single file. There is always at least one.
    fn encoders(&self, table: &Table, target: &Target) -> Result<Vec<Task>> {
        let whole = |table: Table| {
            (
                Span {
                    skip: 0,
                    rows: table.rows(),
                },
                table,
            )
        };
        let pieces: Vec<(Span, Table)> = match self.parts {
            Some(parts) if target.folder => span::even(table, parts),
            _ if table.parts.is_empty() => vec![whole(table.clone())],
            _ if target.folder => table.each_part().map(whole).collect(),
            // An Arrow file's batches are not worth encoding apart: they are mostly copied.
            _ if target.format == Format::Arrow => vec![whole(table.clone())],
            _ => runs(table, RUN_ROWS).into_iter().map(whole).collect(),
        };
        let joined = !target.folder && pieces.len() > 1;
        let nulls = if target.format == Format::Csv {
            csv::Nulls::of(table)
        } else {
            csv::Nulls::default()
        };
        let task = |(index, (span, table))| {
            let work = Work::Encode {
                span,
                header: index == 0 || !joined,
                nulls: nulls.clone(),
            };
            let task = Task::new().input(IN, table).state(&work)?;
            Ok(if joined { task.scratch() } else { task })
        };
        pieces.into_iter().enumerate().map(task).collect()
    }
}

export_stage!(Export);
