//! The promises to users: what they stored with the first release still opens, and what they wrote
//! still runs.

mod project;
mod stages;

use std::fs::File;
use std::path::Path;

use crate::context::checkout;

/// Unpacks one of this folder's archives.
fn unpack(name: &str, folder: &Path) {
    let packed = File::open(checkout("tests/released").join(name)).unwrap();
    let mut archive = tar::Archive::new(zstd::Decoder::new(packed).unwrap());
    archive.unpack(folder).unwrap();
}
