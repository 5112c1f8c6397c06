//! From a path, a folder or a glob to the files that it names.

mod in_store;
mod on_disk;
mod table_formats;

use std::path::Path;

use taxiway_sdk::{Error, File, Result};

use crate::location::Location;
use crate::selector::with_plain_brackets;
use crate::stamps::Stamps;
use crate::web;

/// The files that `text` names, sorted by name. Those on disk have a hash only if `stamps`
/// remembers it; none is read.
///
/// A relative path starts at `folder`. `downloads` is the folder of [`Excerpts`](crate::Excerpts).
pub fn find(
    text: &str,
    folder: &Path,
    downloads: Option<&Path>,
    stamps: Option<&Stamps>,
) -> Result<Vec<File>> {
    let matching = |text: &str| match Location::parse(text, folder)? {
        Location::Local(path) => on_disk::find(text, &path, folder, stamps),
        Location::Remote(address) => in_store::find(&address),
        Location::Web(url) => Ok(vec![web::find(&url, downloads)?]),
    };
    let mut files = matching(text)?;
    let has_bracket_in_folder = text
        .rsplit_once('/')
        .is_some_and(|(folders, _)| folders.contains('['));
    if let Some(plain) = with_plain_brackets(text) {
        if files.is_empty() {
            files = matching(&plain)?;
        } else if has_bracket_in_folder
            && let Ok(others) = matching(&plain)
            && let Some(other) = others.iter().find(|other| !files.contains(other))
        {
            let message = format!("{text} could mean {} or {}", files[0].path, other.path);
            let hint = format!("for the second, write {plain}; for the first, name its folder");
            return Err(Error::new(message).hint(hint));
        }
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
