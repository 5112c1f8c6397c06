//! Zip archives.

use std::io::BufReader;

use glob::{MatchOptions, Pattern};
use rawzip::{CompressionMethod, RECOMMENDED_BUFFER_SIZE, ZipArchive, ZipArchiveEntryWayfinder};
use taxiway_sdk::prelude::*;
use taxiway_sdk::{FileReader, did_you_mean};

use super::{Input, Place, WORKBOOK_HINT, is_readme};
use crate::Ingest;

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

pub fn member_patterns(options: &Ingest) -> Result<Vec<Pattern>> {
    let pattern = |text: &String| {
        Pattern::new(text).map_err(|error| {
            Error::new(format!("`{text}` is not a pattern: {}", error.msg))
                .hint("write one such as \"*.csv\"")
                .at("members")
        })
    };
    options.members.iter().map(pattern).collect()
}

/// Gives each chosen member, in order of name, with its size.
pub fn each_member(
    options: &Ingest,
    place: &Place,
    reader: FileReader,
    visit: &mut dyn FnMut(&Place, Input, u64) -> Result<()>,
) -> Result<()> {
    let mut buffer = vec![0; RECOMMENDED_BUFFER_SIZE];
    let archive =
        ZipArchive::from_seekable(reader, &mut buffer).map_err(|error| place.damaged(error))?;
    let mut entries = archive.entries(&mut buffer);
    let mut members = Vec::new();
    while let Some(entry) = entries.next_entry().map_err(|error| place.damaged(error))? {
        if !entry.is_dir() {
            let name = String::from_utf8_lossy(entry.file_path().as_ref()).replace('\\', "/");
            members.push(Member {
                name,
                method: entry.compression_method(),
                wayfinder: entry.wayfinder(),
            });
        }
    }
    members.sort_by(|a, b| a.name.cmp(&b.name));
    for member in choose(options, place, &members)? {
        let within = |archive: &str| format!("{archive}/{}", member.name);
        let place = Place {
            name: within(&place.name),
            path: within(&place.path),
        };
        let entry = archive
            .get_entry(member.wayfinder)
            .map_err(|error| place.damaged(error))?;
        let packed = BufReader::with_capacity(64 << 10, entry.reader());
        let input: Input = match member.method {
            CompressionMethod::Store => Box::new(packed),
            CompressionMethod::Deflate => Box::new(flate2::bufread::DeflateDecoder::new(packed)),
            CompressionMethod::Bzip2 => Box::new(bzip2::bufread::BzDecoder::new(packed)),
            CompressionMethod::Zstd => Box::new(zstd::Decoder::with_buffer(packed)?),
            other => {
                return Err(place.fault(
                    format!("is encrypted or packed by a rare method ({other:?})"),
                    "unpack it first",
                ));
            }
        };
        visit(
            &place,
            Box::new(entry.verifying_reader(input)),
            member.wayfinder.uncompressed_size_hint(),
        )?;
    }
    Ok(())
}

fn choose<'a>(options: &Ingest, place: &Place, members: &'a [Member]) -> Result<Vec<&'a Member>> {
    if members
        .iter()
        .any(|member| WORKBOOK_MEMBERS.contains(&member.name.as_str()))
    {
        return Err(place.fault("is a spreadsheet workbook", WORKBOOK_HINT));
    }
    let is_hidden = |name: &str| {
        name.split('/')
            .any(|part| part != "." && part.starts_with(['.', '_']))
    };
    let visible = members.iter().filter(|member| !is_hidden(&member.name));
    let patterns = member_patterns(options)?;
    let mut chosen: Vec<&Member>;
    if patterns.is_empty() {
        chosen = visible.filter(|member| !is_readme(&member.name)).collect();
        let is_data = |member: &&Member| {
            member
                .name
                .to_lowercase()
                .split('.')
                .skip(1)
                .any(|part| DATA_EXTENSIONS.contains(&part))
        };
        if chosen.iter().any(is_data) {
            chosen.retain(is_data);
        }
    } else {
        let any_case = MatchOptions {
            case_sensitive: false,
            ..MatchOptions::new()
        };
        let fits = |name: &str| {
            patterns
                .iter()
                .any(|pattern| pattern.matches_with(name, any_case))
        };
        chosen = visible
            .filter(|member| fits(&member.name) || member.name.rsplit('/').next().is_some_and(fits))
            .collect();
    }
    if chosen.is_empty() {
        let hint = did_you_mean("", "members", members.iter().map(|member| &member.name));
        return Err(match patterns.is_empty() {
            true => place.fault("holds no data file", &hint),
            false => Error::new(format!("no member of {} fits `members`", place.path))
                .hint(hint)
                .at("members"),
        });
    }
    Ok(chosen)
}
