//! Opening the tables in a file, each with the reader for its format.

use std::ops::Range;

use taxiway_sdk::prelude::*;
use taxiway_sdk::{File, FileReader};

use crate::header::Header;
use crate::options::{Ingest, OnError};
use crate::source::archive::each_member;
use crate::source::origin::Origin;
use crate::source::signature::FileFormat;
use crate::source::stream::ByteStream;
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

/// A table of which only the head has been read.
pub enum OpenTable<'a> {
    Text(Box<TextTable<'a>>),
    Typed(Box<TypedTable>),
    /// A file with nothing in it, not even a header, which `on_error` lets pass.
    Empty,
}

impl OpenTable<'_> {
    pub fn header(&self) -> Option<&Header> {
        match self {
            Self::Text(text) => Some(&text.head.header),
            Self::Typed(typed) => Some(&typed.header),
            Self::Empty => None,
        }
    }
}

/// Opens each table of a file in turn. Only an archive has more than one.
///
/// This calls `visit` and is no iterator, because a member's table borrows from its archive.
pub fn each_table(
    options: &Ingest,
    file: &File,
    reader: FileReader,
    piece: &FilePiece,
    visit: &mut dyn FnMut(&Origin, OpenTable) -> Result<()>,
) -> Result<()> {
    let origin = Origin::of_file(file);
    let table = match FileFormat::of_file(&reader)? {
        FileFormat::Zip => {
            return each_member(options, &origin, reader, &mut |member, input, size| {
                visit(member, open_text(options, member, input, size)?)
            });
        }
        FileFormat::Parquet => {
            let groups = match piece {
                FilePiece::RowGroups(groups) => Some(groups.clone()),
                _ => None,
            };
            OpenTable::Typed(Box::new(TypedTable::parquet(&origin, reader, groups)?))
        }
        format @ (FileFormat::ArrowFile | FileFormat::ArrowStream) => {
            let is_stream = format == FileFormat::ArrowStream;
            OpenTable::Typed(Box::new(TypedTable::arrow(&origin, reader, is_stream)?))
        }
        FileFormat::Text => {
            // Every piece reads the file's head, so that all read their rows by the same rules.
            let mut table = open_text(options, &origin, Box::new(reader.clone()), file.bytes)?;
            if let (OpenTable::Text(text), FilePiece::Rows { bytes, line }) = (&mut table, piece) {
                text.restrict(reader, bytes, *line)?;
            }
            table
        }
    };
    visit(&origin, table)
}

fn open_text<'a>(
    options: &Ingest,
    origin: &Origin,
    input: ByteStream<'a>,
    size: u64,
) -> Result<OpenTable<'a>> {
    match TextTable::open(options, origin, input, size)? {
        Some(text) => Ok(OpenTable::Text(Box::new(text))),
        None if options.on_error != OnError::Fail => Ok(OpenTable::Empty),
        None => {
            let hint = "export it again, remove it, or set `on_error: skip`";
            Err(origin.error("is empty", hint))
        }
    }
}
