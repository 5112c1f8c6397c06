//! From a path, a folder or a glob to the files that it names.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;

use glob::{MatchOptions, Pattern};
use taxiway_sdk::{Error, File, Result, nearest};

use super::address::Address;
use super::upload::SUCCESS;
use super::{LEDGER, Place, remote};
use crate::failure::OnFile;
use crate::platform;

/// The files that `text` names, sorted by name. Those on disk are not hashed yet.
pub fn find(text: &str, folder: &Path) -> Result<Vec<File>> {
    let place = Place::parse(text, folder)?;
    let mut files = match &place {
        Place::Local(path) if path.exists() => on_disk(text, path, &Selector::all())?,
        Place::Local(path) => match Selector::split(text)? {
            (root, selector) if !selector.steps.is_empty() => {
                match Place::parse(if root.is_empty() { "." } else { root }, folder)? {
                    Place::Local(path) if path.is_dir() => on_disk(root, &path, &selector)?,
                    _ => Vec::new(),
                }
            }
            _ => return Err(missing(text, path)),
        },
        Place::Remote(address) => in_store(address)?,
    };
    if files.is_empty() {
        return Err(Error::new(format!("no file matches {text}"))
            .hint("check the path, which starts at the pipeline file's folder; names that begin with `.` or `_` are passed over"));
    }
    files.sort_by(|a, b| a.name.cmp(&b.name));
    Ok(files)
}

fn missing(text: &str, path: &Path) -> Error {
    let neighbours = path
        .parent()
        .and_then(|parent| fs::read_dir(parent).ok())
        .into_iter()
        .flatten()
        .flatten();
    let names = neighbours.filter_map(|entry| entry.file_name().into_string().ok());
    let hint = match nearest(
        &path.file_name().unwrap_or_default().to_string_lossy(),
        names,
    ) {
        Some(name) => format!(
            "did you mean `{}`?",
            Path::new(text).with_file_name(name).display()
        ),
        None => "check the path; a relative one starts at the pipeline file's folder".to_owned(),
    };
    Error::new(format!("the file or folder {text} does not exist")).hint(hint)
}

/// Chooses among the files below a folder. A folder that matches stands for all that is in it.
pub(super) struct Selector {
    steps: Vec<Pattern>,
}

fn is_hidden(name: &str) -> bool {
    name.starts_with(['.', '_'])
}

impl Selector {
    pub(super) fn all() -> Self {
        Self { steps: Vec::new() }
    }

    /// The part of a path before its first step with a wildcard, and a selector for the rest.
    pub(super) fn split(text: &str) -> Result<(&str, Self)> {
        let Some(wildcard) = text.find(['*', '?', '[']) else {
            return Ok((text, Self::all()));
        };
        let (root, pattern) =
            text.split_at(text[..wildcard].rfind('/').map_or(0, |slash| slash + 1));
        let steps = pattern
            .split('/')
            .filter(|step| !step.is_empty())
            .map(Pattern::new)
            .collect::<Result<_, _>>();
        let steps = steps.map_err(|error| {
            Error::new(format!("{text} is not a valid glob: {}", error.msg))
                .hint("use `*`, `?`, `[a-z]` and `**`")
        })?;
        Ok((root, Self { steps }))
    }

    /// Whether a file is chosen or, with `is_folder`, whether one below it could be.
    pub(super) fn admits(&self, name: &str, is_folder: bool) -> bool {
        fn walk(steps: &[Pattern], names: &[&str], is_folder: bool) -> bool {
            match (steps.split_first(), names.split_first()) {
                (None, _) => !names.iter().any(|name| is_hidden(name)),
                (Some(_), None) => is_folder,
                (Some((step, later)), Some((name, below))) if step.as_str() == "**" => {
                    walk(later, names, is_folder)
                        || (!is_hidden(name) && walk(steps, below, is_folder))
                }
                (Some((step, later)), Some((name, below))) => {
                    let shown = !is_hidden(name) || is_hidden(step.as_str());
                    shown
                        && step.matches_with(name, MatchOptions::new())
                        && walk(later, below, is_folder)
                }
            }
        }
        walk(&self.steps, &name.split('/').collect::<Vec<_>>(), is_folder)
    }
}

/// `written` is `root` as the user wrote it.
fn on_disk(written: &str, root: &Path, selector: &Selector) -> Result<Vec<File>> {
    let mut files = Vec::new();
    let mut waiting = vec![(root.to_owned(), String::new(), Vec::<(u64, u64)>::new())];
    while let Some((path, name, mut above)) = waiting.pop() {
        let found = match fs::metadata(&path) {
            Err(_) if !selector.admits(&name, false) => continue,
            found => found.cannot("read", &path)?,
        };
        // A link back to a folder above would be followed for ever.
        if found.is_dir() && !above.contains(&platform::file_id(&found)) {
            above.push(platform::file_id(&found));
            for entry in fs::read_dir(&path).cannot("list", &path)? {
                let entry = entry.cannot("list", &path)?;
                let inner = format!("{name}/{}", entry.file_name().display())
                    .trim_start_matches('/')
                    .to_owned();
                if selector.admits(&inner, true) {
                    waiting.push((entry.path(), inner, above.clone()));
                }
            }
        } else if !found.is_dir() && (name.is_empty() || selector.admits(&name, false)) {
            if !found.is_file() {
                return Err(
                    Error::new(format!("{} is not an ordinary file", path.display()))
                        .hint("save the stream to a file first"),
                );
            }
            let (name, path) = match name.as_str() {
                "" => (
                    path.file_name()
                        .unwrap_or_default()
                        .to_string_lossy()
                        .into_owned(),
                    written.to_owned(),
                ),
                _ => (
                    name.clone(),
                    Path::new(written).join(&name).display().to_string(),
                ),
            };
            files.push(File {
                name,
                path,
                bytes: found.len(),
                hash: String::new(),
            });
        }
    }
    Ok(files)
}

fn in_store(address: &Address) -> Result<Vec<File>> {
    let (root, selector) = Selector::split(&address.key)?;
    let root = address.with_key(root.trim_end_matches('/'));
    let file = |name: &str, object: &object_store::ObjectMeta| {
        let address = root.with_key(object.location.as_ref());
        File {
            name: name.to_owned(),
            path: address.to_string(),
            bytes: object.size,
            hash: remote::identity(&address, object),
        }
    };
    // Some tools mark a folder with an empty object of its name.
    if selector.steps.is_empty()
        && !root.key.is_empty()
        && let Some(object) = remote::head(&root)?.filter(|object| object.size > 0)
    {
        return Ok(vec![file(
            object.location.filename().unwrap_or_default(),
            &object,
        )]);
    }
    let objects = remote::list(&root)?;
    let name_of = |object: &object_store::ObjectMeta| {
        object.location.as_ref()[root.key.len()..]
            .trim_start_matches('/')
            .to_owned()
    };
    let names: BTreeSet<String> = objects.iter().map(name_of).collect();
    let mut files = Vec::new();
    for (name, object) in objects.iter().map(|object| (name_of(object), object)) {
        let folder = format!("{name}/");
        let is_marker = object.size == 0
            && (name.is_empty()
                || names
                    .range(folder.clone()..)
                    .next()
                    .is_some_and(|next| next.starts_with(&folder)));
        if !is_marker && selector.admits(&name, false) {
            let parent = &name[..name.rfind('/').map_or(0, |slash| slash + 1)];
            if names.contains(&format!("{parent}{LEDGER}"))
                && !names.contains(&format!("{parent}{SUCCESS}"))
            {
                return Err(Error::new(format!(
                    "{} is an export that did not finish",
                    root.join(parent)
                ))
                .hint("run the pipeline that writes it again"));
            }
            files.push(file(&name, object));
        }
    }
    Ok(files)
}
