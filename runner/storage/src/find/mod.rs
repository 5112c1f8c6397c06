//! From a path, a folder or a glob to the files that it names.

mod in_store;
mod on_disk;
mod table_formats;

use std::path::Path;

use taxiway_sdk::{Error, File, Result};

use crate::location::Location;
use crate::web;

/// The files that `text` names, sorted by name. Those on disk are not hashed yet.
///
/// A relative path starts at `folder`. `downloads` is the folder of [`Excerpts`](crate::Excerpts).
pub fn find(text: &str, folder: &Path, downloads: Option<&Path>) -> Result<Vec<File>> {
    let mut files = matching(text, folder, downloads)?;
    // In `run[1]/*.csv` the brackets may be part of the folder's name.
    if files.is_empty() && text.contains('[') && text.contains(['*', '?']) {
        files = matching(&text.replace('[', "[[]"), folder, downloads)?;
    }
    if files.is_empty() {
        return Err(Error::new(format!("no file matches {text}")).hint(
            "check the path, which starts at the pipeline file's folder; \
             names that begin with `.` or `_` are passed over",
        ));
    }
    files.sort_by(|a, b| a.name.cmp(&b.name));
    Ok(files)
}

fn matching(text: &str, folder: &Path, downloads: Option<&Path>) -> Result<Vec<File>> {
    match Location::parse(text, folder)? {
        Location::Local(path) => on_disk::find(text, &path, folder),
        Location::Remote(address) => in_store::find(&address),
        Location::Web(url) => Ok(vec![web::find(&url, downloads)?]),
    }
}
