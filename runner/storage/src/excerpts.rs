//! The ranges of remote objects that planning has fetched.
//!
//! A plan looks at the start of all its files whenever one of them changes. With these it asks the
//! store only for the objects that are new.

use std::fs;
use std::path::PathBuf;

use bytes::Bytes;
use serde::{Deserialize, Serialize};
use taxiway_system::write_aside;

/// A larger range is data, not a header or a footer.
const LARGEST: usize = 1 << 20;

/// A folder with a file for each range: the BLAKE3 of its bytes, and then the bytes.
#[derive(Clone, Serialize, Deserialize)]
pub struct Excerpts {
    pub folder: PathBuf,
    /// Whether what is fetched is added. A task only takes what is there.
    pub collecting: bool,
    /// A folder that lasts as long as the command, for files that a web server only gives whole.
    pub downloads: PathBuf,
}

impl Excerpts {
    /// The range that starts at `offset`. `identity` names one revision of one object.
    pub(crate) fn get(&self, identity: &str, offset: u64) -> Option<Bytes> {
        let file = Bytes::from(fs::read(self.path(identity, offset)).ok()?);
        let (checksum, range) = file.split_first_chunk()?;
        let is_whole = blake3::hash(range) == *checksum && !range.is_empty();
        is_whole.then(|| file.slice_ref(range))
    }

    pub(crate) fn put(&self, identity: &str, offset: u64, range: &[u8]) {
        if !self.collecting || range.len() > LARGEST {
            return;
        }
        let file = [blake3::hash(range).as_bytes(), range].concat();
        // A range that cannot be written is only fetched again.
        let _ = write_aside(&self.path(identity, offset), &file);
    }

    fn path(&self, identity: &str, offset: u64) -> PathBuf {
        let hash = blake3::hash(format!("{identity} {offset}").as_bytes());
        self.folder.join(&hash.to_hex()[..32])
    }
}
