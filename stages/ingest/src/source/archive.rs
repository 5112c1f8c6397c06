//! Zip archives.

use std::io;

use bzip2::bufread::BzDecoder;
use flate2::bufread::DeflateDecoder;
use glob::{MatchOptions, Pattern};
use rawzip::{
    CompressionMethod, RECOMMENDED_BUFFER_SIZE, ReaderAt, ZipArchive, ZipArchiveEntryWayfinder,
    ZipLocator,
};
use taxiway_sdk::prelude::*;
use taxiway_sdk::{FileReader, did_you_mean};

use super::files::{JSON_EXTENSIONS, is_readme};
use super::origin::Origin;
use super::signature::WorkbookFormat;
use super::stream::{ByteStream, buffered};
use crate::options::Ingest;

/// Members of the first kind that an archive has are its data. JSON beside text only describes it.
const DATA_EXTENSIONS: [&[&str]; 2] = [
    &["csv", "tsv", "txt", "tab", "psv", "dat"],
    &JSON_EXTENSIONS,
];

pub struct Archive {
    zip: ZipArchive<ZipSource>,
    /// In order of name.
    members: Vec<Member>,
}

/// A file as rawzip wants it.
struct ZipSource(FileReader);

impl ReaderAt for ZipSource {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        let read = self.0.read_at(offset, buffer);
        read.map_err(|error| io::Error::other(error.to_string()))
    }
}

pub struct Member {
    pub name: String,
    method: CompressionMethod,
    wayfinder: ZipArchiveEntryWayfinder,
}

/// The patterns of the option `members`.
pub fn member_patterns(options: &Ingest) -> Result<Vec<Pattern>> {
    let mut patterns = Vec::new();
    for text in options.members.iter() {
        let pattern = Pattern::new(text).map_err(|error| {
            Error::new(format!("`{text}` is not a pattern: {}", error.msg))
                .hint("write one such as \"*.csv\"")
                .at("members")
        })?;
        patterns.push(pattern);
    }
    Ok(patterns)
}

impl Archive {
    pub fn open(origin: &Origin, reader: FileReader) -> Result<Self> {
        let damaged = |error| origin.damaged(error);
        let mut buffer = vec![0; RECOMMENDED_BUFFER_SIZE];
        let size = reader.size();
        let zip = ZipLocator::new().locate_in_reader(ZipSource(reader), &mut buffer, size);
        let zip = zip.map_err(|(_, error)| damaged(error))?;

        let mut members = Vec::new();
        let mut entries = zip.entries(&mut buffer);
        while let Some(entry) = entries.next_entry().map_err(damaged)? {
            if !entry.is_dir() {
                members.push(Member {
                    name: String::from_utf8_lossy(entry.file_path().as_ref()).replace('\\', "/"),
                    method: entry.compression_method(),
                    wayfinder: entry.wayfinder(),
                });
            }
        }
        members.sort_by(|a, b| a.name.cmp(&b.name));
        Ok(Self { zip, members })
    }

    /// If the archive is a workbook, its format and the size of the members that are read whole.
    pub fn as_workbook(&self, origin: &Origin) -> Result<Option<(WorkbookFormat, u64)>> {
        let has = |name: &str| {
            self.members
                .iter()
                .any(|member| member.name.eq_ignore_ascii_case(name))
        };
        let (format, resident_ending) = if has("xl/workbook.bin") {
            (WorkbookFormat::Xlsb, ".bin")
        } else if has("[Content_Types].xml") {
            (WorkbookFormat::Xlsx, "sharedstrings.xml")
        } else if has("META-INF/manifest.xml") {
            (WorkbookFormat::Ods, "content.xml")
        } else if has("Index/Document.iwa") {
            return Err(origin.error("is a Numbers workbook", "export it as xlsx or CSV"));
        } else {
            return Ok(None);
        };

        let is_resident = |member: &&Member| member.name.to_lowercase().ends_with(resident_ending);
        let sizes = self.members.iter().filter(is_resident).map(Member::size);
        Ok(Some((format, sizes.fold(0, u64::saturating_add))))
    }

    /// The members that fit the option `members`, or without it those that look like data.
    pub fn chosen_members(&self, options: &Ingest, origin: &Origin) -> Result<Vec<&Member>> {
        choose_members(options, origin, &self.members)
    }

    /// `origin` is the member's own.
    pub fn read(&self, member: &Member, origin: &Origin) -> Result<ByteStream<'_>> {
        let entry = self.zip.get_entry(member.wayfinder);
        let entry = entry.map_err(|error| origin.damaged(error))?;

        let packed = buffered(entry.reader());
        let unpacked: ByteStream = match member.method {
            CompressionMethod::Store => Box::new(packed),
            CompressionMethod::Deflate => Box::new(DeflateDecoder::new(packed)),
            CompressionMethod::Bzip2 => Box::new(BzDecoder::new(packed)),
            CompressionMethod::Zstd => Box::new(zstd::Decoder::with_buffer(packed)?),
            other => {
                let fact = format!("is encrypted or packed by a rare method ({other:?})");
                return Err(origin.error(fact, "unpack it first"));
            }
        };
        Ok(Box::new(entry.verifying_reader(unpacked)))
    }
}

fn choose_members<'a>(
    options: &Ingest,
    origin: &Origin,
    members: &'a [Member],
) -> Result<Vec<&'a Member>> {
    let patterns = member_patterns(options)?;
    let mut chosen: Vec<&Member> = members.iter().collect();
    chosen.retain(|member| !member.is_hidden());
    if patterns.is_empty() {
        chosen.retain(|member| !is_readme(&member.name));
        // Where no name has a known extension, any member may be the data.
        let is_present = |kind: &&[&str]| chosen.iter().any(|member| member.has_extension(kind));
        if let Some(kind) = DATA_EXTENSIONS.into_iter().find(is_present) {
            chosen.retain(|member| member.has_extension(kind));
        }
    } else {
        chosen.retain(|member| patterns.iter().any(|pattern| member.matches(pattern)));
    }
    if !chosen.is_empty() {
        return Ok(chosen);
    }

    let hint = did_you_mean("", "members", members.iter().map(|member| &member.name));
    if patterns.is_empty() {
        return Err(origin.error("holds no data file", &hint));
    }
    let message = format!("no member of {} fits `members`", origin.path);
    Err(Error::new(message).hint(hint).at("members"))
}

impl Member {
    /// As the archive states it.
    pub fn size(&self) -> u64 {
        self.wayfinder.uncompressed_size_hint()
    }

    /// Such as `.DS_Store`, and all under `__MACOSX`.
    fn is_hidden(&self) -> bool {
        let mut parts = self.name.split('/');
        parts.any(|part| part != "." && part.starts_with(['.', '_']))
    }

    /// Any of its extensions counts, as in `flights.csv.gz`.
    fn has_extension(&self, wanted: &[&str]) -> bool {
        let name = self.name.to_lowercase();
        let mut extensions = name.split('.').skip(1);
        extensions.any(|extension| wanted.contains(&extension))
    }

    /// Whether its whole path or its file name fits, in any case.
    fn matches(&self, pattern: &Pattern) -> bool {
        let any_case = MatchOptions {
            case_sensitive: false,
            ..MatchOptions::new()
        };
        let file_name = self.name.rsplit('/').next().unwrap_or(&self.name);
        pattern.matches_with(&self.name, any_case) || pattern.matches_with(file_name, any_case)
    }
}
