//! The tasks into which an export is cut, and the work of those that write.

use taxiway_sdk::Blob;
use taxiway_sdk::prelude::*;

use crate::csv::nulls::NullStyle;
use crate::csv::warnings::CsvWarnings;
use crate::format::Format;
use crate::settings::FileSettings;
use crate::span::RowSpan;
use crate::xlsx::warnings::SheetWarnings;
use crate::{csv, ipc, parquet, xlsx};

/// What a task is to do.
#[derive(Deserialize, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum ExportTask {
    /// Copies the first rows of the part that `limit` cuts.
    CopyRows(RowSpan),
    /// Finds the levels of each factor in some parts.
    FindLevels,
    Encode(EncodeTask),
    /// Encodes a table of one column as a Parquet file of one row group.
    EncodeColumn,
    /// Puts the results of `EncodeColumn` side by side. Its input only tells it the schema.
    JoinColumns(Vec<Blob>),
    /// Makes one file of the results of `Encode`.
    Concatenate(Vec<Blob>),
}

/// Encodes some rows as a file, or as a piece of one.
#[derive(Deserialize, Serialize)]
pub struct EncodeTask {
    pub span: RowSpan,
    /// Whether CSV starts with the column names. Of the pieces of one file, only the first does.
    pub header: bool,
    pub nulls: NullStyle,
    /// For a workbook: the table's rows that are in earlier files. Other formats have 0, so that a
    /// file's key does not depend on the parts before it.
    pub rows_before: u64,
}

/// The result of a task that makes a file, or a piece of one.
#[derive(Deserialize, Serialize)]
pub struct EncodedFile {
    pub file: Blob,
    pub warnings: FileWarnings,
}

#[derive(Default, Deserialize, Serialize)]
pub struct FileWarnings {
    csv: CsvWarnings,
    sheet: SheetWarnings,
}

impl FileWarnings {
    /// Adds the warnings about rows that come later in the table.
    pub fn merge(&mut self, later: Self) {
        self.csv.merge(later.csv);
        self.sheet.merge(later.sheet);
    }

    pub fn report(&self, job: &Job) {
        self.csv.report(job);
        self.sheet.report(job);
    }
}

impl EncodeTask {
    pub fn run(&self, job: &Job, settings: &FileSettings) -> Result<EncodedFile> {
        let table = job.input(IN)?;
        let schema = table.schema.bare();
        let read = || self.span.read(job, table);

        let mut file = job.create_blob()?;
        let mut warnings = FileWarnings::default();
        match settings.format {
            Format::Parquet => parquet::write(&mut file, schema, read()?, settings.compression)?,
            Format::Arrow => ipc::write(&mut file, &schema, read()?, settings.compression)?,
            Format::Csv => {
                let (header, nulls) = (self.header, &self.nulls);
                warnings.csv = csv::write(&mut file, &schema, read()?, settings, header, nulls)?;
            }
            Format::Xlsx => {
                warnings.sheet = xlsx::write(&mut file, &schema, read, self.rows_before)?;
            }
        }
        Ok(EncodedFile {
            file: file.finish()?,
            warnings,
        })
    }
}

pub fn copy_rows(job: &Job, span: RowSpan) -> Result<()> {
    for batch in span.read(job, job.input(IN)?)? {
        job.write(OUT, &batch?)?;
    }
    Ok(())
}

pub fn encode_column(job: &Job, settings: &FileSettings) -> Result<Blob> {
    let table = job.input(IN)?;
    let mut file = job.create_blob()?;
    let schema = table.schema.bare();
    parquet::write_column(&mut file, schema, job.read(table)?, settings.compression)?;
    file.finish()
}

pub fn join_columns(job: &Job, columns: &[Blob]) -> Result<EncodedFile> {
    let schema = job.input(IN)?.schema.bare();
    let readers = columns.iter().map(|column| job.open_blob(column));

    let mut file = job.create_blob()?;
    parquet::join_columns(&mut file, schema, readers)?;
    Ok(EncodedFile {
        file: file.finish()?,
        warnings: FileWarnings::default(),
    })
}

pub fn concatenate(job: &Job, pieces: &[Blob], format: Format) -> Result<EncodedFile> {
    let schema = job.input(IN)?.schema.bare();
    let readers = pieces.iter().map(|piece| job.open_blob(piece));

    let mut file = job.create_blob()?;
    match format {
        Format::Parquet => parquet::concatenate(&mut file, schema, readers)?,
        // Arrow files and workbooks are never encoded in pieces.
        Format::Csv | Format::Arrow | Format::Xlsx => csv::concatenate(&mut file, readers)?,
    }
    Ok(EncodedFile {
        file: file.finish()?,
        warnings: FileWarnings::default(),
    })
}
