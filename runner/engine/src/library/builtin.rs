//! The built-in stages, which the program carries and unpacks so that they load like any other.

use std::fs::File;
use std::io;
use std::path::Path;

use taxiway_builtin::{CarriedLibrary, LIBRARIES};
use taxiway_sdk::{Error, Result};
use taxiway_storage::{Durability, Stamps};
use taxiway_system::{OnFile, platform};
use tempfile::NamedTempFile;

use super::file::{LibraryFile, Origin};

/// The file of each built-in stage. One that is missing or altered is written again.
pub fn unpack_built_in() -> Result<Vec<LibraryFile>> {
    let folder = platform::private_folder().map_err(|error| {
        Error::from(error)
            .context("cannot unpack the built-in stages")
            .hint("set XDG_CACHE_HOME to a folder that only you can write to")
    })?;
    // With these, a library is read again only after it has changed or the machine has restarted.
    let stamps = Stamps::new(folder.join("stamps"));

    let mut files = Vec::new();
    for library in LIBRARIES {
        // The hash in the name lets several builds of taxiway share the folder.
        let path = folder.join(format!("{}-{}", &library.hash[..32], library.name));
        let found = stamps.hash_with(&path, Durability::Unsynced, blake3_of);
        if !found.is_ok_and(|hash| hash == library.hash) {
            unpack(library, &folder, &path)?;
            stamps.set_written(&path, Durability::Unsynced, library.hash);
        }
        files.push(LibraryFile {
            path,
            hash: library.hash.to_owned(),
            origin: Origin::BuiltIn,
        });
    }
    // A long log only costs time.
    let _ = stamps.compact();
    Ok(files)
}

fn blake3_of(file: &File) -> io::Result<String> {
    let hash = blake3::Hasher::new().update_reader(file)?.finalize();
    Ok(hash.to_hex().to_string())
}

fn unpack(library: &CarriedLibrary, folder: &Path, path: &Path) -> Result<()> {
    let mut file = NamedTempFile::new_in(folder).cannot("write in", folder)?;
    library.unpack_into(&mut file).cannot("write", path)?;
    let renamed = file.persist(path).map_err(io::Error::from);
    renamed.cannot("write", path)?;
    Ok(())
}
