//! Telling a file's format by its first bytes.

use taxiway_sdk::FileReader;
use taxiway_sdk::prelude::*;

use super::origin::Origin;

/// Enough of a file's start to tell its format. It is the size of a tar header.
pub const SIGNATURE_BYTES: usize = 512;

#[derive(Clone, Copy, PartialEq)]
pub enum FileFormat {
    /// An archive, or a workbook of any other format.
    Zip,
    Xls,
    Parquet,
    ArrowFile,
    ArrowStream,
    /// Anything else is taken for text or JSON, which may be compressed.
    Text,
}

#[derive(Clone, Copy, PartialEq)]
pub enum WorkbookFormat {
    Xlsx,
    Xlsb,
    Xls,
    Ods,
}

impl FileFormat {
    pub fn of_file(reader: &FileReader) -> Result<Self> {
        let mut start = [0; SIGNATURE_BYTES];
        let length = reader.read_at(0, &mut start)?;
        Ok(Self::of_start(&start[..length]))
    }

    /// Whether such a file states its columns' types.
    pub fn is_typed(self) -> bool {
        matches!(self, Self::Parquet | Self::ArrowFile | Self::ArrowStream)
    }

    fn of_start(start: &[u8]) -> Self {
        match start {
            // The header of the first member, or the end of an archive that has none.
            [b'P', b'K', 3, 4, ..] | [b'P', b'K', 5, 6, ..] => Self::Zip,
            // The continuation marker, with which each message of a stream begins.
            [0xFF, 0xFF, 0xFF, 0xFF, ..] => Self::ArrowStream,
            _ if is_old_arrow_stream(start) => Self::ArrowStream,
            [0xD0, 0xCF, 0x11, 0xE0, ..] => Self::Xls,
            _ if start.starts_with(b"ARROW1\0\0") => Self::ArrowFile,
            _ if is_parquet(start) => Self::Parquet,
            _ => Self::Text,
        }
    }
}

fn is_parquet(start: &[u8]) -> bool {
    // A header may begin with these letters too, but text does not go on with a control character.
    let is_binary = |byte: &u8| byte.is_ascii_control() && !byte.is_ascii_whitespace();
    let has_magic = start.starts_with(b"PAR1") || start.starts_with(b"PARE");
    has_magic && start.iter().take(16).any(is_binary)
}

/// Before Arrow 0.15 a stream began with the length of its schema message, and then with the offset
/// of that message's root table. Text has no such small numbers, not even in UTF-32.
fn is_old_arrow_stream(start: &[u8]) -> bool {
    let [length_low, _, _, 0, root, 0, 0, 0, _, _, _, _, ..] = *start else {
        return false;
    };
    length_low.is_multiple_of(4) && matches!(root, 4 | 8 | 12 | 16 | 20 | 24)
}

fn is_tar(start: &[u8]) -> bool {
    // The header's `magic` field, as POSIX and as GNU write it.
    let has_magic = matches!(start.get(257..263), Some(b"ustar\0" | b"ustar "));
    has_magic && start.contains(&0)
}

/// Fails, naming the format, if a stream that should be text is known to be another.
pub fn refuse_other_formats(origin: &Origin, start: &[u8]) -> Result<()> {
    match binary_format(start).or_else(|| other_text_format(start)) {
        Some((format, hint)) => Err(origin.error(format!("is {format}"), hint)),
        None => Ok(()),
    }
}

/// The name of the format, and a hint.
fn binary_format(start: &[u8]) -> Option<(&'static str, &'static str)> {
    const UNPACK: &str =
        "unpack it first; ingest reads text that is packed with gzip, zstd, bzip2 or zip";

    Some(match start {
        [b'F', b'E', b'A', b'1', 0, ..] => (
            "a Feather file of version 1",
            "write it again as version 2, or as Parquet",
        ),
        [0xFD, b'7', b'z', b'X', b'Z', ..] => ("packed with xz", UNPACK),
        [b'7', b'z', 0xBC, 0xAF, ..] => ("a 7z archive", UNPACK),
        [b'R', b'a', b'r', b'!', 0x1A, ..] => ("a RAR archive", UNPACK),
        [0x04, 0x22, 0x4D, 0x18, ..] => ("packed with lz4", UNPACK),
        _ if is_tar(start) => ("a tar archive", UNPACK),
        // These are read only as files of their own, and so come here only from within another.
        _ => match FileFormat::of_start(start) {
            FileFormat::Zip | FileFormat::Xls => (
                "a zip archive or workbook within another archive",
                "unpack it first",
            ),
            FileFormat::Parquet | FileFormat::ArrowFile | FileFormat::ArrowStream => {
                ("a packed Parquet or Arrow file", "unpack it first")
            }
            FileFormat::Text => return None,
        },
    })
}

/// The name of the format, and a hint.
fn other_text_format(start: &[u8]) -> Option<(&'static str, &'static str)> {
    const CONVERT: &str = "convert it to CSV or Parquet";

    let opens_with = |prefix: &str| {
        let opening = start.trim_ascii_start().get(..prefix.len());
        opening.is_some_and(|opening| opening.eq_ignore_ascii_case(prefix.as_bytes()))
    };
    if opens_with("%PDF-") {
        Some(("a PDF document", CONVERT))
    } else if opens_with("<!doctype")
        || opens_with("<html")
        || opens_with("<?xml")
        || opens_with("<table")
    {
        let hint = "if it was downloaded, check the address; else convert it to CSV";
        Some(("a web page or XML, not a table", hint))
    } else if opens_with("version https://git-lfs") {
        Some(("a Git LFS pointer", "fetch the data with `git lfs pull`"))
    } else {
        None
    }
}
