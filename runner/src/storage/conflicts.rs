//! Whether writing to one place would touch what is read from another.

use std::path::{Path, PathBuf};

use super::find::Selector;
use super::{Place, resolved};

/// A place as a path that can be compared with others.
fn comparable(place: &Place) -> PathBuf {
    match place {
        Place::Local(path) => resolved(path),
        Place::Remote(address) => [
            &format!("{:?}", address.service),
            &address.bucket,
            &address.key,
        ]
        .iter()
        .collect(),
    }
}

/// Whether the places are the same, or the first holds the second.
pub fn overlap(outer: &Place, inner: &Place) -> bool {
    comparable(inner).starts_with(comparable(outer))
}

/// Whether publishing at `destination` would replace, or add to, the files that `source` names.
pub fn conflict(destination: &Place, source: &str, folder: &Path) -> bool {
    let (root, selector) = match Place::parse(source, folder) {
        Ok(Place::Local(path)) if path.exists() => (source, Selector::all()),
        _ => Selector::split(source).unwrap_or((source, Selector::all())),
    };
    let Ok(root) = Place::parse(if root.is_empty() { "." } else { root }, folder) else {
        return false;
    };
    let (root, written) = (comparable(&root), comparable(destination));
    let is_folder = written.extension().is_none();
    let admits = |below: &Path| {
        let below = below.to_string_lossy();
        selector.admits(&below, false)
            || (is_folder && selector.admits(&format!("{below}/part-00000.parquet"), false))
    };
    root.starts_with(&written) || written.strip_prefix(&root).is_ok_and(admits)
}
