//! The pieces of remote objects that planning has fetched.
//!
//! A plan looks at the start of all its files whenever one of them changes. With these it asks the
//! store only for the objects that are new.

use std::fs;
use std::path::PathBuf;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::write_aside;

/// A larger piece is data, not a header or a footer.
const LARGEST: usize = 1 << 20;

#[derive(Clone, Serialize, Deserialize)]
pub struct Excerpts {
    pub(super) folder: PathBuf,
    /// Whether what is fetched is added. A task only takes what is there.
    pub(super) collecting: bool,
}

impl Excerpts {
    /// The piece that starts at `offset`. `identity` names one revision of one object.
    pub fn get(&self, identity: &str, offset: u64) -> Option<Bytes> {
        let file = Bytes::from(fs::read(self.path(identity, offset)).ok()?);
        let (checksum, piece) = file.split_first_chunk()?;
        (blake3::hash(piece) == *checksum && !piece.is_empty()).then(|| file.slice_ref(piece))
    }

    /// A piece that cannot be written is only fetched again.
    pub fn put(&self, identity: &str, offset: u64, piece: &[u8]) {
        if self.collecting && piece.len() <= LARGEST {
            let _ = write_aside(
                &self.path(identity, offset),
                &[blake3::hash(piece).as_bytes(), piece].concat(),
            );
        }
    }

    fn path(&self, identity: &str, offset: u64) -> PathBuf {
        self.folder
            .join(&blake3::hash(format!("{identity} {offset}").as_bytes()).to_hex()[..32])
    }
}
