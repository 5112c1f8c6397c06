//! The files on disk that a path names.

use std::fs;
use std::path::{Path, PathBuf};

use taxiway_sdk::{Error, File, Result, nearest};
use taxiway_system::platform::{self, FileId};
use taxiway_system::{OnFile, entries};

use super::table_formats::refuse_on_disk;
use crate::location::Location;
use crate::selector::Selector;
use crate::stamps::Stamps;

/// `path` is where `text` leads if it is no glob. A relative one starts at `folder`.
pub fn find(text: &str, path: &Path, folder: &Path, stamps: Option<&Stamps>) -> Result<Vec<File>> {
    // A name that exists is no glob, whatever characters it has.
    if path.exists() {
        let Found { files, links } = walk(text, path, &Selector::all(), stamps)?;
        if path.is_dir() {
            refuse_on_disk(text, path, &files, &links)?;
        }
        return Ok(files);
    }

    let (written_root, selector) = Selector::split(text)?;
    if !selector.has_wildcards() {
        return Err(missing(text, path));
    }
    match Location::parse_root(written_root, folder)? {
        Location::Local(root) if root.is_dir() => {
            let Found { files, links } = walk(written_root, &root, &selector, stamps)?;
            refuse_on_disk(text, &root, &files, &links)?;
            Ok(files)
        }
        _ => Ok(Vec::new()),
    }
}

fn missing(text: &str, path: &Path) -> Error {
    let neighbours = path.parent().map(entries).unwrap_or_default();
    let names = neighbours
        .iter()
        .filter_map(|neighbour| neighbour.file_name()?.to_str());
    let wanted = path.file_name().unwrap_or_default().to_string_lossy();
    let hint = match nearest(&wanted, names) {
        Some(name) => {
            let suggestion = Path::new(text).with_file_name(name);
            format!("did you mean `{}`?", suggestion.display())
        }
        None => "check the path; a relative one starts at the pipeline file's folder".to_owned(),
    };
    Error::new(format!("the file or folder {text} does not exist")).hint(hint)
}

/// A file or a folder that the walk has yet to look at.
struct Pending {
    path: PathBuf,
    /// Relative to the root. It is empty for the root itself.
    name: String,
    is_link: bool,
    folders_above: Vec<FileId>,
}

#[derive(Default)]
struct Found {
    files: Vec<File>,
    /// Those of the files that are symbolic links.
    links: Vec<PathBuf>,
}

/// `written` is `root` as the user wrote it.
fn walk(written: &str, root: &Path, selector: &Selector, stamps: Option<&Stamps>) -> Result<Found> {
    let mut found = Found::default();
    let mut pending = vec![Pending {
        path: root.to_owned(),
        name: String::new(),
        is_link: false,
        folders_above: Vec::new(),
    }];
    while let Some(entry) = pending.pop() {
        let metadata = match fs::metadata(&entry.path) {
            // A broken link matters only if it was asked for.
            Err(_) if !selector.chooses(&entry.name) => continue,
            found => found.cannot("read", &entry.path)?,
        };
        if metadata.is_dir() {
            pending.extend(inside(entry, platform::file_id(&metadata), selector)?);
        } else if entry.name.is_empty() || selector.chooses(&entry.name) {
            if entry.is_link {
                found.links.push(entry.path.clone());
            }
            let mut file = local_file(entry, &metadata, written)?;
            let remembered = stamps.and_then(|stamps| stamps.remembered(&metadata));
            file.hash = remembered.unwrap_or_default();
            found.files.push(file);
        }
    }
    Ok(found)
}

fn inside(mut folder: Pending, id: FileId, selector: &Selector) -> Result<Vec<Pending>> {
    let mut found = Vec::new();
    // A link back to a folder above would be followed for ever.
    if folder.folders_above.contains(&id) {
        return Ok(found);
    }
    folder.folders_above.push(id);

    for entry in fs::read_dir(&folder.path).cannot("list", &folder.path)? {
        let entry = entry.cannot("list", &folder.path)?;
        let name = format!("{}/{}", folder.name, entry.file_name().display());
        let name = name.trim_start_matches('/');
        if selector.may_lead_to_a_file(name) {
            found.push(Pending {
                path: entry.path(),
                name: name.to_owned(),
                is_link: entry.file_type().is_ok_and(|kind| kind.is_symlink()),
                folders_above: folder.folders_above.clone(),
            });
        }
    }
    Ok(found)
}

fn local_file(entry: Pending, metadata: &fs::Metadata, written: &str) -> Result<File> {
    if !metadata.is_file() {
        let message = format!("{} is not an ordinary file", entry.path.display());
        return Err(Error::new(message).hint("save the stream to a file first"));
    }
    let (name, path) = if entry.name.is_empty() {
        let own_name = entry.path.file_name().unwrap_or_default();
        (own_name.to_string_lossy().into_owned(), written.to_owned())
    } else {
        let path = Path::new(written).join(&entry.name);
        (entry.name, path.display().to_string())
    };
    Ok(File {
        name,
        path,
        bytes: metadata.len(),
        hash: String::new(),
    })
}
