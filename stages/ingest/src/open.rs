//! Opening the tables in a file, each with the reader for its format.

use std::ops::Range;
use std::rc::Rc;

use taxiway_sdk::prelude::*;
use taxiway_sdk::{File, FileReader};

use crate::header::Header;
use crate::options::{Ingest, OnError};
use crate::rendered::json::framing::Framing;
use crate::rendered::json::{JsonStream, find_keys, render};
use crate::rendered::workbook::Workbook;
use crate::source::archive::Archive;
use crate::source::compression::decompress;
use crate::source::encoding::{Decoded, decode};
use crate::source::folders::folder_columns;
use crate::source::footer::without_footer;
use crate::source::origin::Origin;
use crate::source::signature::{FileFormat, WorkbookFormat};
use crate::source::stream::ByteStream;
use crate::text::head::TextKind;
use crate::text::layout::Expectations;
use crate::text::table::TextTable;
use crate::typed::table::TypedTable;

/// The part of a file that one task reads.
#[derive(Clone, Deserialize, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum FilePiece {
    Whole,
    /// Whole rows of a text file, with the number of their first line.
    Rows {
        bytes: Range<u64>,
        line: u64,
    },
    /// Row groups of a Parquet file.
    RowGroups(Range<usize>),
}

/// Why a file is opened. Each needs more to be found out at the start than the one before.
#[derive(Clone, Copy, PartialEq)]
pub enum Purpose {
    Head,
    Survey,
    Load,
}

/// A table of which only the head has been read.
pub struct OpenTable<'a> {
    pub origin: &'a Origin,
    /// The table's own columns, and then those that its folders give.
    pub header: Rc<Header>,
    folder_values: Vec<Option<String>>,
    /// Rows further on may bring more columns.
    pub may_have_more_columns: bool,
    pub body: Body<'a>,
}

pub enum Body<'a> {
    Text(Box<TextTable<'a>>),
    Typed(Box<TypedTable>),
    /// A file with nothing in it, not even a header.
    Empty,
}

/// Where a column's values come from.
#[derive(Clone)]
pub enum ColumnSource {
    /// The table's own column at this position.
    Field(usize),
    /// A folder's name, for all rows.
    Folder(Option<String>),
    Absent,
}

impl OpenTable<'_> {
    /// The source of the column at a position in the header, if it has one.
    pub fn source(&self, position: Option<usize>) -> ColumnSource {
        let Some(position) = position else {
            return ColumnSource::Absent;
        };
        let own_columns = self.header.names.len() - self.folder_values.len();
        match position.checked_sub(own_columns) {
            Some(folder) => ColumnSource::Folder(self.folder_values[folder].clone()),
            None => ColumnSource::Field(position),
        }
    }

    pub fn is_from_folder(&self, position: usize) -> bool {
        matches!(self.source(Some(position)), ColumnSource::Folder(_))
    }

    /// A JSON file need not have every column, as a record need not.
    pub fn is_json(&self) -> bool {
        matches!(&self.body, Body::Text(text) if text.head.kind.is_json())
    }
}

/// Opens one file after another, and keeps what their tables have in common.
pub struct Opener<'a> {
    pub options: &'a Ingest,
    expected: Expectations<'a>,
    purpose: Purpose,
}

/// Opens the tables of one file.
struct FileOpener<'a> {
    options: &'a Ingest,
    expected: &'a Expectations<'a>,
    file: &'a File,
    piece: &'a FilePiece,
    purpose: Purpose,
}

type Visit<'a> = dyn FnMut(OpenTable) -> Result<()> + 'a;

impl<'a> Opener<'a> {
    pub fn new(options: &'a Ingest, purpose: Purpose) -> Self {
        Self {
            options,
            expected: Expectations::new(options),
            purpose,
        }
    }

    /// Opens each table in turn. Only an archive has more than one.
    ///
    /// This calls `visit` and is no iterator, because a table borrows from its archive or workbook.
    pub fn each_table(
        &self,
        file: &File,
        piece: &FilePiece,
        reader: FileReader,
        visit: &mut Visit,
    ) -> Result<()> {
        let opener = FileOpener {
            options: self.options,
            expected: &self.expected,
            file,
            piece,
            purpose: self.purpose,
        };
        opener.each_table(reader, visit)
    }
}

impl FileOpener<'_> {
    fn each_table(&self, reader: FileReader, visit: &mut Visit) -> Result<()> {
        let origin = &Origin::of_file(self.file);
        let typed = match FileFormat::of_file(&reader)? {
            FileFormat::Zip => return self.each_in_archive(origin, reader, visit),
            FileFormat::Xls => {
                let resident_bytes = reader.size();
                return self.visit_sheet(
                    origin,
                    reader,
                    (WorkbookFormat::Xls, resident_bytes),
                    visit,
                );
            }
            FileFormat::Text => return self.visit_text_file(origin, reader, visit),
            FileFormat::Parquet => {
                let groups = match self.piece {
                    FilePiece::RowGroups(groups) => Some(groups.clone()),
                    _ => None,
                };
                TypedTable::parquet(origin, reader, groups)?
            }
            FileFormat::ArrowFile => TypedTable::arrow(origin, reader, false)?,
            FileFormat::ArrowStream => TypedTable::arrow(origin, reader, true)?,
        };
        visit(self.table(origin, Body::Typed(Box::new(typed))))
    }

    fn each_in_archive(
        &self,
        origin: &Origin,
        reader: FileReader,
        visit: &mut Visit,
    ) -> Result<()> {
        let archive = Archive::open(origin, reader.clone())?;
        if let Some(workbook) = archive.as_workbook(origin)? {
            return self.visit_sheet(origin, reader, workbook, visit);
        }
        for member in archive.chosen_members(self.options, origin)? {
            let origin = origin.member(&member.name);
            let open = || archive.read(member, &origin);
            visit(self.open_stream(&origin, &open, member.size())?)?;
        }
        Ok(())
    }

    fn visit_sheet(
        &self,
        origin: &Origin,
        reader: FileReader,
        (format, resident_bytes): (WorkbookFormat, u64),
        visit: &mut Visit,
    ) -> Result<()> {
        let mut workbook = Workbook::open(self.options, origin, reader, format, resident_bytes)?;
        if self.purpose == Purpose::Load {
            workbook.look_for_merged_cells();
        }
        let remarks = workbook.remarks.clone();
        let mut text = TextTable::sheet(self.expected, origin, workbook.render(self.options)?)?;
        if let Some(text) = &mut text {
            text.remarks = remarks;
        }
        visit(self.text_table(origin, text)?)
    }

    fn visit_text_file(
        &self,
        origin: &Origin,
        reader: FileReader,
        visit: &mut Visit,
    ) -> Result<()> {
        // Every piece reads the file's head, so that all read their rows by the same rules.
        let open = || Ok(Box::new(reader.clone()) as ByteStream);
        let mut table = self.open_stream(origin, &open, self.file.bytes)?;
        if let (Body::Text(text), FilePiece::Rows { bytes, line }) = (&mut table.body, self.piece) {
            text.restrict(self.options, reader.clone(), bytes, *line)?;
        }
        visit(table)
    }

    /// Opens delimited text or JSON, which may be compressed. `open` gives its `size` bytes.
    fn open_stream<'a>(
        &self,
        origin: &'a Origin,
        open: &dyn Fn() -> Result<ByteStream<'a>>,
        size: u64,
    ) -> Result<OpenTable<'a>> {
        let unwrap = || -> Result<(Decoded<'a>, bool)> {
            let decompressed = decompress(origin, open()?)?;
            let decoded = decode(self.options, &decompressed.start, decompressed.input)?;
            let is_plain = !decompressed.was_compressed && !decoded.is_transcoded;
            Ok((decoded, is_plain))
        };
        let (mut decoded, is_plain) = unwrap()?;
        let Some(framing) = Framing::detect(self.options, origin, &mut decoded.input) else {
            let size = is_plain.then_some(size);
            let text = TextTable::delimited(self.expected, origin, decoded, size)?;
            return self.text_table(origin, text);
        };

        let as_json = |Decoded { input, charset, .. }| JsonStream {
            input: without_footer(input, self.options.skip_footer),
            framing,
            charset,
            skipped_lines: self.options.skip_lines.unwrap_or(0),
        };
        let keys = find_keys(origin, as_json(decoded), self.purpose != Purpose::Head)?;
        if keys.names.is_empty() {
            return Ok(self.table(origin, Body::Empty));
        }
        let kind = match framing {
            Framing::Lines => TextKind::JsonLines,
            Framing::Sequence | Framing::Array => TextKind::JsonRecords,
        };
        let input = render(as_json(unwrap()?.0), &keys.names);
        let mut text = TextTable::json(self.expected, origin, input, kind, keys.names);
        text.remarks = keys.remarks;

        let mut table = self.table(origin, Body::Text(Box::new(text)));
        Rc::make_mut(&mut table.header).matches_only_exactly = true;
        table.may_have_more_columns = !keys.are_complete;
        Ok(table)
    }

    fn text_table<'a>(
        &self,
        origin: &'a Origin,
        text: Option<TextTable<'a>>,
    ) -> Result<OpenTable<'a>> {
        match text {
            Some(text) => Ok(self.table(origin, Body::Text(Box::new(text)))),
            None if self.options.on_error != OnError::Fail => Ok(self.table(origin, Body::Empty)),
            None => {
                let skips = self.options.skip_footer > 0 || self.options.skip_lines.is_some();
                let hint = match skips {
                    true => "check `skip_lines` and `skip_footer`, or set `on_error: skip`",
                    false => "export it again, remove it, or set `on_error: skip`",
                };
                Err(origin.error("is empty", hint))
            }
        }
    }

    fn table<'a>(&self, origin: &'a Origin, body: Body<'a>) -> OpenTable<'a> {
        let mut header = match &body {
            Body::Text(text) => text.head.header.clone(),
            Body::Typed(typed) => typed.header.clone(),
            Body::Empty => Rc::default(),
        };

        let mut folder_values = Vec::new();
        if self.options.folder_columns {
            for (key, value) in folder_columns(&self.file.name) {
                // The table's own column of that name wins.
                if !header.has_name_like(&key) {
                    Rc::make_mut(&mut header).push(key);
                    folder_values.push(value);
                }
            }
        }
        OpenTable {
            origin,
            header,
            folder_values,
            may_have_more_columns: false,
            body,
        }
    }
}
