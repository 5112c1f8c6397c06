//! The built-in stages, which the binary carries and unpacks so that they load like any other.

use std::fs;
use std::io::Write;
use std::path::PathBuf;

use taxiway_sdk::{Error, Result};

use crate::failure::OnFile;
use crate::platform;

struct Carried {
    name: &'static str,
    hash: &'static str,
    bytes: &'static [u8],
}

static CARRIED: &[Carried] = include!(concat!(env!("OUT_DIR"), "/stages.rs"));

/// The path and the hash of each library. One that is missing or altered is written again.
pub fn unpack() -> Result<Vec<(PathBuf, String)>> {
    let folder = platform::private_folder().map_err(|error| {
        Error::from(error)
            .context("cannot unpack the built-in stages")
            .hint("set XDG_CACHE_HOME to a folder that only you can write to")
    })?;
    let unpack = |library: &Carried| {
        let path = folder.join(format!("{}-{}", &library.hash[..32], library.name));
        if !fs::read(&path).is_ok_and(|found| found == library.bytes) {
            let mut file = tempfile::NamedTempFile::new_in(&folder).cannot("write in", &folder)?;
            file.write_all(library.bytes).and_then(|()| Ok(file.persist(&path)?)).cannot("write", &path)?;
        }
        Ok((path, library.hash.to_owned()))
    };
    CARRIED.iter().map(unpack).collect()
}
