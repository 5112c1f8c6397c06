//! Zip archives.

use bzip2::bufread::BzDecoder;
use flate2::bufread::DeflateDecoder;
use glob::{MatchOptions, Pattern};
use rawzip::{CompressionMethod, RECOMMENDED_BUFFER_SIZE, ZipArchive, ZipArchiveEntryWayfinder};
use taxiway_sdk::prelude::*;
use taxiway_sdk::{FileReader, did_you_mean};

use super::files::is_readme;
use super::origin::Origin;
use super::signature::WORKBOOK_HINT;
use super::stream::{ByteStream, buffered};
use crate::options::Ingest;

const DATA_EXTENSIONS: [&str; 6] = ["csv", "tsv", "txt", "tab", "psv", "dat"];
/// Members that give away an Excel, OpenDocument or Numbers file.
const WORKBOOK_MEMBERS: [&str; 3] = [
    "[Content_Types].xml",
    "META-INF/manifest.xml",
    "Index/Document.iwa",
];

struct Member {
    name: String,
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

/// Gives `visit` each chosen member, in order of name, with its size.
pub fn each_member(
    options: &Ingest,
    origin: &Origin,
    reader: FileReader,
    visit: &mut dyn FnMut(&Origin, ByteStream, u64) -> Result<()>,
) -> Result<()> {
    let damaged = |error| origin.damaged(error);
    let mut buffer = vec![0; RECOMMENDED_BUFFER_SIZE];
    let archive = ZipArchive::from_seekable(reader, &mut buffer).map_err(damaged)?;

    let mut members = Vec::new();
    let mut entries = archive.entries(&mut buffer);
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

    for member in choose_members(options, origin, &members)? {
        let origin = origin.member(&member.name);
        let entry = archive.get_entry(member.wayfinder);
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
        let verified = Box::new(entry.verifying_reader(unpacked));
        visit(&origin, verified, member.wayfinder.uncompressed_size_hint())?;
    }
    Ok(())
}

/// The members that fit the option `members`, or without it those that look like data.
fn choose_members<'a>(
    options: &Ingest,
    origin: &Origin,
    members: &'a [Member],
) -> Result<Vec<&'a Member>> {
    if members.iter().any(Member::is_of_workbook) {
        return Err(origin.error("is a spreadsheet workbook", WORKBOOK_HINT));
    }

    let patterns = member_patterns(options)?;
    let mut chosen: Vec<&Member> = members.iter().collect();
    chosen.retain(|member| !member.is_hidden());
    if patterns.is_empty() {
        chosen.retain(|member| !is_readme(&member.name));
        // Where no name has a known extension, any member may be the data.
        if chosen.iter().any(|member| member.has_data_extension()) {
            chosen.retain(|member| member.has_data_extension());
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
    fn is_of_workbook(&self) -> bool {
        WORKBOOK_MEMBERS.contains(&self.name.as_str())
    }

    /// Such as `.DS_Store`, and all under `__MACOSX`.
    fn is_hidden(&self) -> bool {
        let mut parts = self.name.split('/');
        parts.any(|part| part != "." && part.starts_with(['.', '_']))
    }

    /// Any of its extensions counts, as in `flights.csv.gz`.
    fn has_data_extension(&self) -> bool {
        let name = self.name.to_lowercase();
        let mut extensions = name.split('.').skip(1);
        extensions.any(|extension| DATA_EXTENSIONS.contains(&extension))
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
