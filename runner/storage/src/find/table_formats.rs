//! Recognising Delta, Iceberg and Hudi tables.
//!
//! Such a table's log says which of its files count. The others hold rows that were deleted or
//! replaced, so reading the folder as loose files would give wrong rows without a sign.

use std::collections::{BTreeMap, HashSet};
use std::fmt::Display;
use std::path::{Path, PathBuf};

use taxiway_sdk::{Error, File, Result};
use taxiway_system::{entries, resolved};

use crate::address::Address;
use crate::store;

/// How many keys of a `metadata` folder above the path are asked for at a time.
const METADATA_KEYS: usize = 100;

#[derive(Clone, Copy, PartialEq)]
enum Format {
    Delta,
    Iceberg,
    Hudi,
}

impl Format {
    const ALL: [Self; 3] = [Self::Delta, Self::Iceberg, Self::Hudi];

    fn log_folder(self) -> &'static str {
        match self {
            Self::Delta => "_delta_log",
            Self::Iceberg => "metadata",
            Self::Hudi => ".hoodie",
        }
    }

    /// Whether this name in the log folder shows a table. Only `metadata` has other uses.
    fn is_shown_by(self, name: &str) -> bool {
        // Iceberg's own names are `v1.metadata.json` and `00001-UUID.metadata.json`.
        let is_numbered = name
            .trim_start_matches('v')
            .starts_with(|c: char| c.is_ascii_digit());
        let is_metadata = is_numbered && name.trim_end_matches(".gz").ends_with(".metadata.json");
        let is_iceberg = (is_metadata || name == "version-hint.text") && !name.contains('/');
        self != Self::Iceberg || is_iceberg
    }

    /// Whether a file is one of the log, which the user asked for by the log folder's name.
    fn is_log_file(self, below_table: &str, text: &str) -> bool {
        let is_in_log = below_table.split('/').next() == Some(self.log_folder());
        let is_named = text.split('/').any(|step| step == self.log_folder());
        // No wildcard finds a hidden folder by chance.
        is_in_log && (is_named || self != Self::Iceberg)
    }

    fn refusal(self, table: impl Display) -> Error {
        let (kind, reader) = match self {
            Self::Delta => ("a Delta", "DuckDB's `delta_scan`"),
            Self::Iceberg => ("an Iceberg", "DuckDB's `iceberg_scan`"),
            Self::Hudi => ("a Hudi", "Spark"),
        };
        let message = format!(
            "{table} is {kind} table, which taxiway cannot read: \
             its files may hold rows that were deleted or replaced"
        );
        Error::new(message).hint(format!(
            "save its current rows as Parquet in another folder, with {reader} for one, \
             or give a path that leaves the table out"
        ))
    }
}

/// Fails if `root`, or one of the files found below it, lies in a table. `text` is the user's path,
/// and `links` are the files that are symbolic links.
pub fn refuse_on_disk(text: &str, root: &Path, files: &[File], links: &[PathBuf]) -> Result<()> {
    let root = resolved(root);
    let mut folders = HashSet::new();
    for file in files {
        let path = root.join(&file.name);
        folders.extend(path.parent().map(Path::to_owned));
    }
    for link in links {
        folders.extend(resolved(link).parent().map(Path::to_owned));
    }
    if files.is_empty() {
        folders.insert(root);
    }
    // A link may lead into a table, or out of one.
    let targets: Vec<PathBuf> = folders.iter().map(|folder| resolved(folder)).collect();
    folders.extend(targets);

    let mut tables: BTreeMap<&Path, Option<Format>> = BTreeMap::new();
    let mut folders: Vec<&PathBuf> = folders.iter().collect();
    folders.sort();
    for folder in folders {
        for table in folder.ancestors() {
            let Some(format) = *tables.entry(table).or_insert_with(|| format_of(table)) else {
                continue;
            };
            let below = folder.strip_prefix(table).unwrap_or(folder);
            if !format.is_log_file(&below.to_string_lossy(), text) {
                return Err(format.refusal(table.display()));
            }
        }
    }
    Ok(())
}

fn format_of(folder: &Path) -> Option<Format> {
    Format::ALL.into_iter().find(|format| {
        let log = folder.join(format.log_folder());
        if *format != Format::Iceberg {
            return log.is_dir();
        }
        let paths = entries(&log);
        let mut names = paths.iter().filter_map(|path| path.file_name()?.to_str());
        names.any(|name| format.is_shown_by(name))
    })
}

/// The same for a store. `names` are those of all objects below `root`.
pub fn refuse_in_store<'a>(
    root: &Address,
    names: impl Iterator<Item = &'a String>,
    files: &[File],
    text: &str,
) -> Result<()> {
    let prefix = root.prefix();
    // By their folders, each with a slash at its end unless it is the bucket.
    let mut tables = BTreeMap::new();
    let keys_below = names.map(|name| format!("{prefix}{name}"));
    for key in keys_below.chain(log_keys_above(root)?) {
        // Delta and Hudi tables may also keep metadata for Iceberg's readers, which comes later.
        if let Some((table, format)) = table_shown_by(&key) {
            tables.entry(table).or_insert(format);
        }
    }

    let mut keys: Vec<String> = Vec::new();
    for file in files {
        keys.push(format!("{prefix}{}", file.name));
    }
    if files.is_empty() {
        keys.push(prefix);
    }
    for key in &keys {
        for (table, below) in splits(key) {
            if let Some(format) = tables.get(table)
                && !format.is_log_file(below, text)
            {
                return Err(format.refusal(root.with_key(table.trim_end_matches('/'))));
            }
        }
    }
    Ok(())
}

/// Each folder above a key, from the bucket down, with the rest of the key.
fn splits(key: &str) -> impl Iterator<Item = (&str, &str)> {
    let ends = key.match_indices('/').map(|(slash, _)| slash + 1);
    [0].into_iter().chain(ends).map(|end| key.split_at(end))
}

/// The table in whose log this key lies.
fn table_shown_by(key: &str) -> Option<(String, Format)> {
    for (table, below) in splits(key) {
        let (folder, name) = below.split_once('/')?;
        for format in Format::ALL {
            if folder == format.log_folder() && format.is_shown_by(name) {
                return Some((table.to_owned(), format));
            }
        }
    }
    None
}

/// Some keys of any log in a folder above `root`. That takes three short listings for each folder,
/// however much it holds.
fn log_keys_above(root: &Address) -> Result<Vec<String>> {
    if root.key.is_empty() {
        return Ok(Vec::new());
    }
    let mut prefixes = Vec::new();
    for (folder, _) in splits(&root.key) {
        for format in Format::ALL {
            prefixes.push(format!("{folder}{}/", format.log_folder()));
        }
    }
    let mut listings = store::first_keys(root, &prefixes, METADATA_KEYS)?;

    // `00001-….metadata.json` sorts before Iceberg's many manifests, but `v1.metadata.json` after.
    let mut later = Vec::new();
    for (prefix, keys) in prefixes.iter().zip(&listings) {
        if keys.len() >= METADATA_KEYS && prefix.ends_with("metadata/") {
            later.push(format!("{prefix}v"));
        }
    }
    listings.extend(store::first_keys(root, &later, METADATA_KEYS)?);
    Ok(listings.concat())
}
