//! Deciding what to write from the options and the path's extension.

use taxiway_sdk::prelude::*;
use taxiway_sdk::{Destination, type_name};

use crate::dialect::{DecimalMark, Dialect};
use crate::format::{Compression, Format};
use crate::{parquet, xlsx};

/// A `.gz` or `.zst` file always holds delimited text. With one of these extensions before that
/// one, its name would promise something else.
const NOT_DELIMITED_TEXT: [&str; 11] = [
    "parquet", "pq", "arrow", "ipc", "feather", "json", "jsonl", "ndjson", "xlsx", "tar", "zip",
];

/// The options that bear on the files, as the user gave them.
pub struct FileOptions<'a> {
    pub path: &'a Destination,
    pub format: Option<Format>,
    pub parts: Option<u32>,
    pub compression: Option<Compression>,
    pub delimiter: Option<&'a str>,
    pub decimal: Option<DecimalMark>,
    pub spreadsheet: bool,
}

/// How the files are written, with all defaults filled in and no contradiction left.
pub struct FileSettings {
    pub format: Format,
    pub compression: Compression,
    pub is_folder: bool,
    /// For CSV: the delimiter and the decimal mark.
    pub dialect: Dialect,
    /// For CSV: whether texts that look like formulas are escaped.
    pub spreadsheet: bool,
}

impl FileSettings {
    pub fn new(options: &FileOptions) -> Result<Self> {
        let path = PathEnding::of(options.path);
        let Some(format) = options.format.or(path.format) else {
            let extension = &path.extension;
            return Err(option_error(
                "path",
                format!("export knows no format with the extension `.{extension}`"),
                "use .parquet, .csv, .xlsx or .arrow, or set `format`; for a folder, end the path \
                 with /",
            ));
        };
        let default_compression = match format {
            Format::Parquet => Compression::Zstd,
            Format::Csv | Format::Arrow | Format::Xlsx => Compression::None,
        };
        let chosen_compression = options.compression.or(path.compression);
        let compression = chosen_compression.unwrap_or(default_compression);

        let mut errors = Problems::default();
        errors.check(path.check_format(format));
        errors.check(path.check_parts(options.parts));
        errors.check(check_csv_options(options, format));
        errors.check(path.check_compression(format, compression));
        errors.check(check_workbook_compression(options, format));
        let mut dialect = None;
        if format == Format::Csv {
            let chosen = Dialect::new(options.delimiter, options.decimal, path.is_tsv());
            dialect = errors.check(chosen);
        }
        errors.finish()?;

        Ok(Self {
            format,
            compression,
            is_folder: path.is_folder,
            dialect: dialect.unwrap_or_default(),
            spreadsheet: options.spreadsheet,
        })
    }

    /// Checks that the format can hold every column.
    pub fn check_columns(&self, schema: &Schema) -> Result<()> {
        let format = self.format;
        let mut errors = Problems::default();
        if format == Format::Xlsx {
            errors.check(xlsx::limits::check_columns(schema).at("path"));
        }
        for field in schema.fields() {
            let fits = match format {
                Format::Parquet => parquet::can_hold(field),
                Format::Csv => !field.data_type().is_nested(),
                Format::Arrow | Format::Xlsx => true,
            };
            if !fits {
                let name = field.name();
                let found = type_name(field.data_type());
                errors.push(option_error(
                    "path",
                    format!("{format} cannot hold column `{name}`, which is of type {found}"),
                    "cast it to text in a sql stage, or export as Arrow",
                ));
            }
        }
        errors.finish()
    }

    /// The extension of the files in a folder.
    pub fn extension(&self) -> String {
        let has_tabs = self.dialect.delimiter == b'\t';
        let text = if has_tabs { "tsv" } else { "csv" };
        match (self.format, self.compression) {
            (Format::Parquet, _) => "parquet".to_owned(),
            (Format::Arrow, _) => "arrow".to_owned(),
            (Format::Xlsx, _) => "xlsx".to_owned(),
            (Format::Csv, Compression::Gzip) => format!("{text}.gz"),
            (Format::Csv, Compression::Zstd) => format!("{text}.zst"),
            (Format::Csv, _) => text.to_owned(),
        }
    }
}

/// What the end of the path says about the files.
struct PathEnding {
    is_folder: bool,
    /// The last extension. Empty for a folder.
    extension: String,
    /// The extension before a `.gz` or `.zst`.
    inner_extension: Option<String>,
    /// `None` if the extension is unknown.
    format: Option<Format>,
    /// The compression of the whole file, which only `.gz` and `.zst` state.
    compression: Option<Compression>,
}

impl PathEnding {
    fn of(path: &Destination) -> Self {
        let extension = path.extension();
        let format = match extension.as_deref() {
            None | Some("parquet" | "pq") => Some(Format::Parquet),
            Some("csv" | "tsv" | "gz" | "zst") => Some(Format::Csv),
            Some("arrow" | "ipc" | "feather") => Some(Format::Arrow),
            Some("xlsx") => Some(Format::Xlsx),
            Some(_) => None,
        };
        let compression = match extension.as_deref() {
            Some("gz") => Some(Compression::Gzip),
            Some("zst") => Some(Compression::Zstd),
            _ => None,
        };
        Self {
            is_folder: extension.is_none(),
            extension: extension.unwrap_or_default(),
            inner_extension: path.inner_extension(),
            format,
            compression,
        }
    }

    fn is_tsv(&self) -> bool {
        let extension = self.inner_extension.as_ref().unwrap_or(&self.extension);
        extension == "tsv"
    }

    fn check_format(&self, format: Format) -> Result<()> {
        let extension = &self.extension;
        if let Some(inner) = self.inner_extension.as_deref()
            && NOT_DELIMITED_TEXT.contains(&inner)
        {
            return Err(option_error(
                "path",
                format!("export cannot write a `.{inner}.{extension}` file"),
                "Parquet, Arrow and xlsx are compressed within the file: drop the last extension, \
                 and for the first two set `compression`; or write .csv.gz",
            ));
        }
        // A folder is Parquet only by default, so it contradicts no format.
        let differs = !self.is_folder && self.format.is_some_and(|implied| implied != format);
        // Released pipelines may give any format the extension `.xlsx`, so that only warns.
        if differs && self.format != Some(Format::Xlsx) {
            return Err(option_error(
                "format",
                format!("a file that ends in `.{extension}` is not {format}"),
                "change the extension, or leave `format` out",
            ));
        }
        Ok(())
    }

    fn check_parts(&self, parts: Option<u32>) -> Result<()> {
        let extension = &self.extension;
        if !self.is_folder && parts.is_some_and(|parts| parts > 1) {
            return Err(option_error(
                "parts",
                format!("a path that ends in `.{extension}` is one file, so it has no parts"),
                "for a folder of parts, leave the extension out or end the path with /",
            ));
        }
        Ok(())
    }

    fn check_compression(&self, format: Format, compression: Compression) -> Result<()> {
        let name = format!("{compression:?}").to_lowercase();
        let extension = &self.extension;
        let contradicts_extension = self
            .compression
            .is_some_and(|implied| implied != compression);
        let error = match (format, compression) {
            (Format::Csv, Compression::Snappy | Compression::Lz4) => option_error(
                "compression",
                format!("CSV cannot be compressed with {name}"),
                "choose gzip, zstd or none",
            ),
            (Format::Arrow, Compression::Snappy | Compression::Gzip) => option_error(
                "compression",
                format!("Arrow cannot be compressed with {name}"),
                "choose lz4, zstd or none",
            ),
            _ if contradicts_extension => option_error(
                "compression",
                format!("`{name}` does not fit the extension `.{extension}`"),
                "leave `compression` out",
            ),
            _ => return Ok(()),
        };
        Err(error)
    }
}

fn check_csv_options(options: &FileOptions, format: Format) -> Result<()> {
    let given = [
        ("delimiter", options.delimiter.is_some()),
        ("decimal", options.decimal.is_some()),
        ("spreadsheet", options.spreadsheet),
    ];
    let hint = match format {
        Format::Csv => return Ok(()),
        Format::Xlsx => "leave it out: in a workbook, numbers are numbers and text is never run",
        Format::Parquet | Format::Arrow => "leave it out, or export to a .csv file",
    };

    let mut errors = Problems::default();
    for (option, is_given) in given {
        if is_given {
            let message = format!("`{option}` applies to CSV, and this is {format}");
            errors.push(option_error(option, message, hint));
        }
    }
    errors.finish()
}

fn check_workbook_compression(options: &FileOptions, format: Format) -> Result<()> {
    if format == Format::Xlsx && options.compression.is_some() {
        return Err(option_error(
            "compression",
            "a workbook is always compressed, and in one way only".to_owned(),
            "leave `compression` out",
        ));
    }
    Ok(())
}

fn option_error(option: &str, message: String, hint: &str) -> Error {
    Error::new(message).hint(hint).at(option)
}
