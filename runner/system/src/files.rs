//! Paths, atomic writes, and I/O errors that name their file.

use std::fs;
use std::io::{self, ErrorKind, Write};
use std::path::{Component, Path, PathBuf};

use taxiway_sdk::{Error, Result};
use tempfile::NamedTempFile;

use crate::platform;

/// Names the file and the remedy in an I/O error.
pub trait OnFile<T> {
    /// `doing` completes "cannot ...", as in "read".
    fn cannot(self, doing: &str, path: &Path) -> Result<T>;
}

impl<T> OnFile<T> for io::Result<T> {
    fn cannot(self, doing: &str, path: &Path) -> Result<T> {
        self.map_err(|cause| {
            let error = Error::new(format!("cannot {doing} {}: {cause}", path.display()));
            match remedy(cause.kind()) {
                Some(remedy) => error.hint(remedy),
                None => error,
            }
        })
    }
}

fn remedy(kind: ErrorKind) -> Option<&'static str> {
    match kind {
        ErrorKind::StorageFull | ErrorKind::QuotaExceeded | ErrorKind::FileTooLarge => Some(
            "free some disk space (`taxiway gc` trims the cache) and run again; \
             finished parts are kept",
        ),
        ErrorKind::PermissionDenied | ErrorKind::ReadOnlyFilesystem => {
            Some("check its permissions, or choose another place")
        }
        _ => None,
    }
}

/// An absolute path without links or dots, whose last steps need not exist.
pub fn resolved(path: &Path) -> PathBuf {
    let absolute = std::path::absolute(path).unwrap_or_else(|_| path.to_owned());
    let mut whole = PathBuf::new();
    for step in absolute.components() {
        match step {
            Component::ParentDir => _ = whole.pop(),
            step => whole.push(step),
        }
        // A link is followed at once, so that a later `..` leaves its target.
        if whole.is_symlink() {
            whole = whole.canonicalize().unwrap_or(whole);
        }
    }
    whole
}

/// The paths in a folder, in no order. A folder that cannot be read counts as empty.
pub fn entries(folder: &Path) -> Vec<PathBuf> {
    let Ok(listing) = fs::read_dir(folder) else {
        return Vec::new();
    };
    listing.flatten().map(|entry| entry.path()).collect()
}

/// A new file in `folder`, which is made if need be. `persist` renames the file once it is whole.
pub fn aside(folder: &Path) -> Result<NamedTempFile> {
    let create = || {
        tempfile::Builder::new()
            .permissions(platform::ordinary_permissions())
            .tempfile_in(folder)
    };
    if let Ok(file) = create() {
        return Ok(file);
    }
    fs::create_dir_all(folder).cannot("write in", folder)?;
    create().cannot("write in", folder)
}

/// Replaces a small file in one step. It is not synced, so it must be one that can be checked and
/// made again.
pub fn write_aside(path: &Path, bytes: &[u8]) -> Result<()> {
    let folder = path.parent().unwrap_or(Path::new("."));
    let mut file = aside(folder)?;
    file.as_file_mut().write_all(bytes).cannot("write", path)?;
    let renamed = file.persist(path).map_err(io::Error::from);
    renamed.cannot("write", path)?;
    Ok(())
}
