//! The stage's options, as the user writes them. Their doc comments are the user's reference.

pub mod columns;

use std::collections::BTreeMap;

use taxiway_sdk::prelude::*;
use taxiway_sdk::{OneOrMany, Source};

use columns::{Columns, Type};

/// The option that names the files.
pub const PATH: &str = "path";

/// Reads CSV and other delimited text, workbooks, JSON, Parquet and Arrow files into one table.
///
/// Text and JSON may be packed with gzip, zstd, bzip2 or zip. Each file is read by its own header, and cached
/// by itself or, among more than 500, with its neighbours. What `on_error` sets aside is in the output `.rejected`.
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
pub struct Ingest {
    /// A file, a folder, a glob or a list of them.
    pub path: Source,
    /// The columns to read, each as `name: type` or `name: {from, type, format, optional, nulls, bare_nulls, flags, replace}`.
    /// The types are `bool`, `int8`, `int16`, `int32`, `int`, `float32`, `float`, `string`, `date`,
    /// `timestamp` and `instant`. Left out: all columns, with their types inferred from the whole input.
    #[serde(default)]
    pub columns: Columns,
    /// What becomes of the columns that `columns` does not list: `drop` them, `infer` their types, or
    /// keep them as `text`. When they are kept, all columns stand in the file's order.
    #[serde(default)]
    pub other_columns: OtherColumns,
    /// Texts that mean null in every column. Blank, `NA`, `N/A` and `NULL` always do, except in `string` columns.
    /// In an inferred one whose other text is all quoted, a bare `NA` and an empty field do.
    #[serde(default)]
    pub nulls: OneOrMany<String>,
    /// Reads every `string` column as an inferred one is read: where its other text is all quoted, a bare `NA` and an
    /// empty field are null. A CSV export spells such a null as the file did.
    #[serde(default)]
    pub bare_nulls: bool,
    /// Marks that may follow a number and are dropped, such as `[V, s]` for NOAA's `1.75V` and `45s`.
    #[serde(default)]
    pub flags: OneOrMany<String>,
    /// Texts that stand for a number in numeric columns, such as `{T: 0.001}` for a trace of rain.
    #[serde(default)]
    pub replace: BTreeMap<String, f64>,
    /// At a bad value: `fail`, make it `null`, or `skip` its row. Both `null` and `skip` leave out a
    /// row that has the wrong number of fields.
    #[serde(default)]
    pub on_error: OnError,
    /// The column names of files that have no header, or `false` to call their columns `column_1` and so on.
    pub header: Option<HeaderOption>,
    /// The number of lines above the header. Left out: title lines are detected.
    pub skip_lines: Option<u64>,
    /// The number of rows right below the header that are not data. Left out: a row of units is detected.
    pub skip_rows: Option<usize>,
    /// The number of lines at the end of each text or sheet that are not data, such as a total and notes. Blank lines count,
    /// unless only blank ones follow.
    #[serde(default)]
    pub skip_footer: usize,
    /// At a row with too few fields: `fail`, as `on_error` says, or `pad` it with empty ones.
    #[serde(default)]
    pub short_rows: ShortRows,
    /// The character between fields, `tab`, or `whitespace` for any run of spaces and tabs. Left out: comma,
    /// semicolon, tab, pipe or whitespace, as detected.
    pub delimiter: Option<String>,
    /// The character around text, or `none` if quotes are part of the text. Left out: `"` or none, as detected.
    pub quote: Option<String>,
    /// The character that makes a quote or a delimiter part of the text, or `none`. Left out: a backslash or none, as
    /// detected. A doubled quote always stands for one.
    pub escape: Option<String>,
    /// The text encoding, such as `utf-8`, `utf-16le`, `windows-1251` or `shift_jis`. Left out: UTF-8,
    /// UTF-16 or Windows-1252, as detected.
    pub encoding: Option<String>,
    /// The decimal mark, `.` or `,`. The other one may then stand between thousands. Left out: detected.
    pub decimal: Option<DecimalMark>,
    /// Whether spaces around text that is not in quotes are dropped.
    #[serde(default = "yes")]
    pub trim: bool,
    /// Reads a line of nothing but delimiters as a row of missing values, and in a file of one column an
    /// empty line too. Left out, such lines are passed over.
    #[serde(default)]
    pub keep_empty_rows: bool,
    /// Which members of a zip archive to read, such as `"*hourly.txt"`. Left out: all that look like data.
    #[serde(default)]
    pub members: OneOrMany<String>,
    /// The sheet of a workbook to read, by its name or its position from 1. Left out: the first that is visible and
    /// holds a table.
    pub sheet: Option<Sheet>,
    /// Whether folders such as `year=2024`, below the fixed start of `path`, give columns.
    #[serde(default = "yes")]
    pub folder_columns: bool,
}

fn yes() -> bool {
    true
}

impl Ingest {
    /// The type that `columns` gives the output column `name`.
    pub(crate) fn declared_type(&self, name: &str) -> Option<Type> {
        self.columns.get(name)?.declared
    }

    /// What becomes of unlisted columns, given that listing none means reading all.
    pub fn unlisted_columns(&self) -> OtherColumns {
        match self.other_columns {
            OtherColumns::Drop if self.columns.is_empty() => OtherColumns::Infer,
            chosen => chosen,
        }
    }

    pub fn keeps_unlisted_columns(&self) -> bool {
        self.unlisted_columns() != OtherColumns::Drop
    }
}

#[derive(Clone, Copy, Default, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum OtherColumns {
    #[default]
    Drop,
    Infer,
    Text,
}

#[derive(Clone, Copy, Default, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum OnError {
    #[default]
    Fail,
    Null,
    Skip,
}

#[derive(Clone, Copy, PartialEq, Deserialize, Serialize, JsonSchema)]
pub enum DecimalMark {
    #[serde(rename = ".")]
    Point,
    #[serde(rename = ",")]
    Comma,
}

#[derive(Clone, Copy, Default, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum ShortRows {
    #[default]
    Fail,
    Pad,
}

#[derive(Deserialize, Serialize, JsonSchema)]
#[serde(untagged)]
pub enum HeaderOption {
    Names(Vec<String>),
    IsPresent(bool),
}

#[derive(Deserialize, Serialize, JsonSchema)]
#[serde(untagged)]
pub enum Sheet {
    Number(u64),
    Name(String),
}
