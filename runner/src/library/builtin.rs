//! The built-in stages, which the binary carries and unpacks so that they load like any other.

use std::fs;
use std::io::Write;
use std::path::PathBuf;

use taxiway_sdk::{Error, Result};

use crate::failure::OnFile;
use crate::platform;

use taxiway_builtin::{CarriedLibrary as Carried, LIBRARIES as CARRIED};
/// The path and the hash of each library. One that is missing or altered is written again.
pub fn unpack() -> Result<Vec<(PathBuf, String)>> {
    let folder = platform::private_folder().map_err(|error| {
        Error::from(error)
            .context("cannot unpack the built-in stages")
            .hint("set XDG_CACHE_HOME to a folder that only you can write to")
    })?;
    let unpack = |library: &Carried| {
        let path = folder.join(format!("{}-{}", &library.hash[..32], library.name));
        if !path.exists() {
            let mut file = tempfile::NamedTempFile::new_in(&folder).cannot("write in", &folder)?;
            library
                .unpack_into(&mut file)
                .and_then(|()| Ok(file.persist(&path)?))
                .cannot("write", &path)?;
        }
        Ok((path, library.hash.to_owned()))
    };
    CARRIED.iter().map(unpack).collect()
}
