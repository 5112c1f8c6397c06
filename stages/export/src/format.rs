//! Settling what to write from the options and the extension.

use std::fmt;

use taxiway_sdk::prelude::*;
use taxiway_sdk::type_name;

use crate::{Export, parquet};

#[derive(Clone, Copy, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Format {
    Parquet,
    Csv,
    Arrow,
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Compression {
    Zstd,
    Snappy,
    Gzip,
    Lz4,
    None,
}

impl fmt::Display for Format {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Parquet => "Parquet",
            Self::Csv => "CSV",
            Self::Arrow => "Arrow",
        })
    }
}

/// A packed file holds delimited text. With one of these before `.gz` or `.zst`, its name would promise something else.
const NEVER_PACKED: [&str; 11] = [
    "parquet", "pq", "arrow", "ipc", "feather", "json", "jsonl", "ndjson", "xlsx", "tar", "zip",
];

pub struct Target {
    pub format: Format,
    pub compression: Compression,
    pub folder: bool,
    pub delimiter: u8,
    pub spreadsheet: bool,
}

impl Target {
    pub fn new(options: &Export) -> Result<Self> {
        let mut problems = Problems::default();
        let mut refuse = |option: &str, message: String, hint: &str| {
            problems.push(Error::new(message).hint(hint).at(option))
        };
        let extension = options.path.extension();
        let inner = options.path.inner_extension();
        let (implied, wrapped) = match extension.as_deref() {
            None | Some("parquet" | "pq") => (Some(Format::Parquet), None),
            Some("csv" | "tsv") => (Some(Format::Csv), None),
            Some("gz") => (Some(Format::Csv), Some(Compression::Gzip)),
            Some("zst") => (Some(Format::Csv), Some(Compression::Zstd)),
            Some("arrow" | "ipc" | "feather") => (Some(Format::Arrow), None),
            Some(_) => (None, None),
        };
        let (folder, ending) = (extension.is_none(), extension.unwrap_or_default());
        let Some(format) = options.format.or(implied) else {
            return Err(Error::new(format!(
                "export knows no format with the extension `.{ending}`"
            ))
            .hint(
                "use .parquet, .csv or .arrow, or set `format`; for a folder, end the path with /",
            )
            .at("path"));
        };
        if let Some(inner) = inner
            .as_deref()
            .filter(|inner| NEVER_PACKED.contains(inner))
        {
            let hint = "Parquet and Arrow are compressed within the file: drop the last extension and set `compression`, \
                        or write .csv.gz";
            refuse(
                "path",
                format!("export cannot write a `.{inner}.{ending}` file"),
                hint,
            );
        } else if !folder && implied.is_some_and(|implied| implied != format) {
            refuse(
                "format",
                format!("a file that ends in `.{ending}` is not {format}"),
                "change the extension, or leave `format` out",
            );
        }
        if !folder && options.parts.is_some_and(|parts| parts > 1) {
            let hint = "for a folder of parts, leave the extension out or end the path with /";
            refuse(
                "parts",
                format!("a path that ends in `.{ending}` is one file, so it has no parts"),
                hint,
            );
        }
        if options.spreadsheet && format != Format::Csv {
            refuse(
                "spreadsheet",
                format!("`spreadsheet` applies to CSV, and this is {format}"),
                "leave it out, or export to a .csv file",
            );
        }

        let usual = if format == Format::Parquet {
            Compression::Zstd
        } else {
            Compression::None
        };
        let compression = options.compression.or(wrapped).unwrap_or(usual);
        let name = format!("{compression:?}").to_lowercase();
        match (format, compression) {
            (Format::Csv, Compression::Snappy | Compression::Lz4) => {
                refuse(
                    "compression",
                    format!("CSV cannot be compressed with {name}"),
                    "choose gzip, zstd or none",
                );
            }
            (Format::Arrow, Compression::Snappy | Compression::Gzip) => {
                refuse(
                    "compression",
                    format!("Arrow cannot be compressed with {name}"),
                    "choose lz4, zstd or none",
                );
            }
            _ if wrapped.is_some_and(|wrapped| wrapped != compression) => {
                refuse(
                    "compression",
                    format!("`{name}` does not fit the extension `.{ending}`"),
                    "leave `compression` out",
                );
            }
            _ => {}
        }
        problems.finish()?;
        let delimiter = if inner.unwrap_or(ending) == "tsv" {
            b'\t'
        } else {
            b','
        };
        Ok(Self {
            format,
            compression,
            folder,
            delimiter,
            spreadsheet: options.spreadsheet,
        })
    }

    /// Checks that the format can hold every column.
    pub fn check(&self, schema: &Schema) -> Result<()> {
        let mut problems = Problems::default();
        for field in schema.fields() {
            let fits = match self.format {
                Format::Parquet => parquet::can_hold(field),
                Format::Csv => !field.data_type().is_nested(),
                Format::Arrow => true,
            };
            if !fits {
                let (name, found) = (field.name(), type_name(field.data_type()));
                let error = Error::new(format!(
                    "{} cannot hold column `{name}`, which is of type {found}",
                    self.format
                ));
                problems.push(
                    error
                        .hint("cast it to text in a sql stage, or export as Arrow")
                        .at("path"),
                );
            }
        }
        problems.finish()
    }

    /// The extension of the files in a folder.
    pub fn extension(&self) -> &'static str {
        match (self.format, self.compression) {
            (Format::Parquet, _) => "parquet",
            (Format::Arrow, _) => "arrow",
            (Format::Csv, Compression::Gzip) => "csv.gz",
            (Format::Csv, Compression::Zstd) => "csv.zst",
            (Format::Csv, _) => "csv",
        }
    }
}
