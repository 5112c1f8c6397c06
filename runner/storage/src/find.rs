//! From a path, a folder or a glob to the files that it names.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

use object_store::ObjectMeta;
use taxiway_sdk::{Error, File, Result, nearest};
use taxiway_system::platform::{self, FileId};
use taxiway_system::{OnFile, entries};

use crate::address::Address;
use crate::connection;
use crate::ledger::{LEDGER, SUCCESS};
use crate::location::Location;
use crate::selector::Selector;

/// The files that `text` names, sorted by name. Those on disk are not hashed yet.
pub fn find(text: &str, folder: &Path) -> Result<Vec<File>> {
    let mut files = match Location::parse(text, folder)? {
        // A name that exists is no glob, whatever characters it has.
        Location::Local(path) if path.exists() => on_disk(text, &path, &Selector::all())?,
        Location::Local(path) => matching_glob(text, &path, folder)?,
        Location::Remote(address) => in_store(&address)?,
    };
    if files.is_empty() {
        return Err(Error::new(format!("no file matches {text}")).hint(
            "check the path, which starts at the pipeline file's folder; \
             names that begin with `.` or `_` are passed over",
        ));
    }
    files.sort_by(|a, b| a.name.cmp(&b.name));
    Ok(files)
}

fn matching_glob(text: &str, path: &Path, folder: &Path) -> Result<Vec<File>> {
    let (root, selector) = Selector::split(text)?;
    if !selector.has_wildcards() {
        return Err(missing(text, path));
    }
    match Location::parse_root(root, folder)? {
        Location::Local(path) if path.is_dir() => on_disk(root, &path, &selector),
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
    folders_above: Vec<FileId>,
}

/// `written` is `root` as the user wrote it.
fn on_disk(written: &str, root: &Path, selector: &Selector) -> Result<Vec<File>> {
    let mut files = Vec::new();
    let mut pending = vec![Pending {
        path: root.to_owned(),
        name: String::new(),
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
            files.push(local_file(entry, &metadata, written)?);
        }
    }
    Ok(files)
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

fn in_store(address: &Address) -> Result<Vec<File>> {
    let (root, selector) = Selector::split(&address.key)?;
    let root = address.with_key(root.trim_end_matches('/'));

    let may_be_one_object = !selector.has_wildcards() && !root.key.is_empty();
    // Some tools mark a folder with an empty object of its name.
    if may_be_one_object
        && let Some(object) = connection::head(&root)?
        && object.size > 0
    {
        let name = object.location.filename().unwrap_or_default();
        return Ok(vec![remote_file(&root, name, &object)]);
    }

    let objects = connection::list(&root)?;
    let names: BTreeSet<String> = objects.iter().map(|(name, _)| name.clone()).collect();
    let mut files = Vec::new();
    for (name, object) in &objects {
        let is_folder_marker = object.size == 0 && is_folder(name, &names);
        if !is_folder_marker && selector.chooses(name) {
            refuse_unfinished_export(&root, name, &names)?;
            files.push(remote_file(&root, name, object));
        }
    }
    Ok(files)
}

fn remote_file(root: &Address, name: &str, object: &ObjectMeta) -> File {
    let address = root.with_key(object.location.as_ref());
    File {
        name: name.to_owned(),
        path: address.to_string(),
        bytes: object.size,
        hash: connection::identity(&address, object),
    }
}

/// Whether this is the root, or other objects lie below it.
fn is_folder(name: &str, names: &BTreeSet<String>) -> bool {
    let prefix = format!("{name}/");
    let next = names.range(prefix.clone()..).next();
    name.is_empty() || next.is_some_and(|next| next.starts_with(&prefix))
}

fn refuse_unfinished_export(root: &Address, name: &str, names: &BTreeSet<String>) -> Result<()> {
    let parent = &name[..name.rfind('/').map_or(0, |slash| slash + 1)];
    let is_export = names.contains(&format!("{parent}{LEDGER}"));
    if is_export && !names.contains(&format!("{parent}{SUCCESS}")) {
        let message = format!("{} is an export that did not finish", root.join(parent));
        return Err(Error::new(message).hint("run the pipeline that writes it again"));
    }
    Ok(())
}
