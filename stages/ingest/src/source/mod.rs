//! From a file to the tables in it. Formats are told by content, not by name.

mod archive;
mod decode;

use std::io::{self, BufReader, Cursor, Read, Seek, SeekFrom};

use taxiway_sdk::prelude::*;
use taxiway_sdk::{File, FileReader};

pub use archive::member_patterns;
pub use decode::{Charset, chosen_encoding};

use crate::Ingest;
use crate::matching::Header;
use crate::pieces::Piece;
use crate::rejects::OnError;
use crate::text::{Text, Window};
use crate::typed::Typed;

/// Enough of a file's start to tell its format.
const SIGNATURE_BYTES: usize = 512;
/// How many times a file may be compressed over again.
const MOST_LAYERS: usize = 3;
const WORKBOOK_HINT: &str = "save the sheet as CSV, and read that file";

type Input<'a> = Box<dyn Read + 'a>;

/// Where a table is: a file, or a member of an archive.
#[derive(Clone)]
pub struct Place {
    /// For what is stored. See [`File::name`].
    pub name: String,
    /// For errors.
    pub path: String,
}

impl Place {
    /// An error that says `fact` of this place.
    pub fn fault(&self, fact: impl std::fmt::Display, hint: &str) -> Error {
        Error::new(format!("{} {fact}", self.path))
            .hint(hint)
            .at(crate::PATH)
            .in_data()
    }

    pub fn damaged(&self, cause: impl std::fmt::Display) -> Error {
        self.fault(
            format!("is cut off or damaged: {cause}"),
            "download or copy the file again",
        )
    }
}

/// An open table.
pub enum Content<'a> {
    Text(Box<Text<'a>>),
    Typed(Box<Typed>),
    /// A file with nothing in it, not even a header, which `on_error` lets pass.
    Empty,
}

impl Content<'_> {
    pub fn header(&self) -> Option<&Header> {
        match self {
            Self::Text(text) => Some(&text.head.header),
            Self::Typed(typed) => Some(&typed.header),
            Self::Empty => None,
        }
    }
}

type Visit<'v> = dyn FnMut(&Place, Content) -> Result<()> + 'v;

fn is_readme(path: &str) -> bool {
    let name = path.rsplit('/').next().unwrap_or(path).to_lowercase();
    let stem = name.split('.').next().unwrap_or_default();
    let is_prose =
        stem.starts_with("readme") || ["read me", "read_me", "license", "licence"].contains(&stem);
    is_prose
        && ![".csv", ".tsv", ".parquet", ".arrow"]
            .iter()
            .any(|extension| name.contains(extension))
}

/// The files less any readme among them.
pub fn data_files(files: &[File]) -> Vec<&File> {
    let data: Vec<&File> = files.iter().filter(|file| !is_readme(&file.name)).collect();
    if data.is_empty() {
        files.iter().collect()
    } else {
        data
    }
}

fn signature(reader: &FileReader) -> Result<Vec<u8>> {
    let mut start = vec![0; SIGNATURE_BYTES];
    let length = reader.read_at(0, &mut start)?;
    start.truncate(length);
    Ok(start)
}

fn is_zip(start: &[u8]) -> bool {
    matches!(start, [b'P', b'K', 3, 4, ..] | [b'P', b'K', 5, 6, ..])
}

fn is_parquet(start: &[u8]) -> bool {
    // A header may begin with these letters too, but text does not go on with a control character.
    start.starts_with(b"PAR1")
        && start
            .iter()
            .take(16)
            .any(|byte| byte.is_ascii_control() && !byte.is_ascii_whitespace())
}

fn is_arrow(start: &[u8]) -> bool {
    start.starts_with(b"ARROW1\0\0") || start.starts_with(&[0xFF; 4])
}

pub fn is_archive(reader: &FileReader) -> Result<bool> {
    Ok(is_zip(&signature(reader)?))
}

/// Opens each table of a file in turn, reading only its head.
pub fn each_table(
    options: &Ingest,
    file: &File,
    reader: FileReader,
    piece: &Piece,
    visit: &mut Visit,
) -> Result<()> {
    let place = Place {
        name: file.name.clone(),
        path: file.path.clone(),
    };
    let start = signature(&reader)?;
    if is_zip(&start) {
        return archive::each_member(options, &place, reader, &mut |place, input, size| {
            visit(place, open_text(options, place, input, size)?)
        });
    }
    let content = if is_parquet(&start) {
        Content::Typed(Box::new(Typed::parquet(&place, reader, piece)?))
    } else if is_arrow(&start) {
        Content::Typed(Box::new(Typed::arrow(&place, reader, start[0] == 0xFF)?))
    } else {
        let mut content = open_text(options, &place, Box::new(reader.clone()), file.bytes)?;
        if let (Content::Text(text), Piece::Rows { bytes, line }) = (&mut content, piece) {
            let (mut reader, size) = (reader, bytes.end - bytes.start);
            reader.seek(SeekFrom::Start(bytes.start))?;
            text.window = Window::new(Box::new(reader.take(size)), size);
            text.window.line = *line;
        }
        content
    };
    visit(&place, content)
}

/// Takes off any compression, and reads the head of the text within.
fn open_text<'a>(
    options: &Ingest,
    place: &Place,
    mut input: Input<'a>,
    mut size: u64,
) -> Result<Content<'a>> {
    for layer in 0..=MOST_LAYERS {
        let mut start = Vec::with_capacity(SIGNATURE_BYTES);
        let outcome = input
            .by_ref()
            .take(SIGNATURE_BYTES as u64)
            .read_to_end(&mut start);
        outcome.map_err(|error| {
            place.damaged(format!(
                "near line {}: {error}",
                crate::text::count_lines(&start) + 1
            ))
        })?;
        refuse_other_formats(place, &start)?;
        let whole: Input<'a> = Box::new(Cursor::new(start.clone()).chain(input));
        match decompressed(&start, whole)? {
            Ok(inner) => (input, size) = (inner, u64::MAX),
            Err(plain) => {
                let decoded = decode::decoded(options, &start, plain)?;
                let is_plain = layer == 0 && !decoded.is_transcoded;
                let mut window = Window::new(
                    decoded.input,
                    if decoded.is_transcoded {
                        u64::MAX
                    } else {
                        size
                    },
                );
                window.offset = decoded.mark_bytes;
                return match Text::open(options, place, window, decoded.charset, is_plain)? {
                    Some(text) => Ok(Content::Text(Box::new(text))),
                    None if options.on_error != OnError::Fail => Ok(Content::Empty),
                    None => Err(place.fault(
                        "is empty",
                        "export it again, remove it, or set `on_error: skip`",
                    )),
                };
            }
        }
    }
    Err(place.fault("is compressed many times over", "unpack it first"))
}

/// What the input holds if it is compressed, or else the input itself as the inner error.
fn decompressed<'a>(start: &[u8], input: Input<'a>) -> io::Result<Result<Input<'a>, Input<'a>>> {
    let buffered = |input| BufReader::with_capacity(64 << 10, input);
    Ok(Ok(match start {
        [0x1F, 0x8B, ..] => Box::new(flate2::bufread::MultiGzDecoder::new(buffered(input))),
        [0x28, 0xB5, 0x2F, 0xFD, ..] | [0x50..=0x5F, 0x2A, 0x4D, 0x18, ..] => {
            let mut decoder = zstd::Decoder::with_buffer(buffered(input))?;
            // Files packed with `--long` need more than the default window.
            decoder.window_log_max(30)?;
            Box::new(decoder)
        }
        [b'B', b'Z', b'h', b'1'..=b'9', 0x31 | 0x17, 0x41 | 0x72, ..] => {
            Box::new(bzip2::bufread::MultiBzDecoder::new(buffered(input)))
        }
        _ => return Ok(Err(input)),
    }))
}

fn refuse_other_formats(place: &Place, start: &[u8]) -> Result<()> {
    const UNPACK: &str =
        "unpack it first; ingest reads text that is packed with gzip, zstd, bzip2 or zip";
    const CONVERT: &str = "convert it to CSV or Parquet";
    let opens_with = |text: &str| {
        start
            .trim_ascii_start()
            .get(..text.len())
            .is_some_and(|start| start.eq_ignore_ascii_case(text.as_bytes()))
    };
    let (what, hint) = match start {
        [0xD0, 0xCF, 0x11, 0xE0, ..] => ("a spreadsheet workbook", WORKBOOK_HINT),
        [0xFD, b'7', b'z', b'X', b'Z', ..] => ("packed with xz", UNPACK),
        [b'7', b'z', 0xBC, 0xAF, ..] => ("a 7z archive", UNPACK),
        [b'R', b'a', b'r', b'!', 0x1A, ..] => ("a RAR archive", UNPACK),
        [0x04, 0x22, 0x4D, 0x18, ..] => ("packed with lz4", UNPACK),
        _ if matches!(start.get(257..263), Some(b"ustar\0" | b"ustar ")) && start.contains(&0) => {
            ("a tar archive", UNPACK)
        }
        _ if is_zip(start) => (
            "a zip archive or workbook within another archive",
            "unpack it first",
        ),
        _ if is_parquet(start) || is_arrow(start) => {
            ("a packed Parquet or Arrow file", "unpack it first")
        }
        _ if opens_with("%PDF-") => ("a PDF document", CONVERT),
        _ if opens_with("<!doctype") || opens_with("<html") || opens_with("<?xml") => (
            "a web page or XML, not a table",
            "if it was downloaded, check the address; else convert it to CSV",
        ),
        _ if opens_with("{\"") || opens_with("[{") => ("JSON", CONVERT),
        _ if opens_with("version https://git-lfs") => {
            ("a Git LFS pointer", "fetch the data with `git lfs pull`")
        }
        _ => return Ok(()),
    };
    Err(place.fault(format!("is {what}"), hint))
}
