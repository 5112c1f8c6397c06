//! Whether writing to one location would touch what is read from another.

use std::path::{Path, PathBuf};

use taxiway_system::resolved;

use crate::location::Location;
use crate::selector::{Selector, with_plain_brackets};

/// A location as a path that can be compared with others.
fn comparable(location: &Location) -> PathBuf {
    match location {
        Location::Local(path) => resolved(path),
        Location::Remote(address) => {
            let service = format!("{:?}", address.service);
            let key = address.trimmed().key;
            [&service, &address.bucket, &key].iter().collect()
        }
        Location::Web(url) => PathBuf::from(url.as_str()),
    }
}

/// Whether the locations are the same, or the first holds the second.
pub fn overlap(outer: &Location, inner: &Location) -> bool {
    comparable(inner).starts_with(comparable(outer))
}

/// Whether publishing at `destination` would replace, or add to, the files that `source` names.
pub fn conflict(destination: &Location, source: &str, folder: &Path) -> bool {
    let conflicts = |source: &str| conflict_as_written(destination, source, folder);
    conflicts(source) || with_plain_brackets(source).is_some_and(|plain| conflicts(&plain))
}

fn conflict_as_written(destination: &Location, source: &str, folder: &Path) -> bool {
    let (root, selector) = match Location::parse(source, folder) {
        // A name that exists is no glob, whatever characters it has.
        Ok(Location::Local(path)) if path.exists() => (source, Selector::all()),
        // Whether such a name exists in a store is not known here.
        Ok(literal @ Location::Remote(_)) if overlap(destination, &literal) => return true,
        Ok(Location::Web(_)) => return false,
        _ => Selector::split(source).unwrap_or((source, Selector::all())),
    };
    let Ok(root) = Location::parse_root(root, folder) else {
        return false;
    };

    let read = comparable(&root);
    let written = comparable(destination);
    if read.starts_with(&written) {
        return true;
    }
    let Ok(below) = written.strip_prefix(&read) else {
        return false;
    };
    let below = below.to_string_lossy();
    let is_folder = written.extension().is_none();
    let typical_part = format!("{below}/part-00000.parquet");
    selector.chooses(&below) || (is_folder && selector.chooses(&typical_part))
}
