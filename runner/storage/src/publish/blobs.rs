//! What publishing needs from the cache.

use std::collections::BTreeMap;
use std::path::PathBuf;

use taxiway_sdk::Blob;

use crate::stamps::Stamps;

/// The files of a published folder, by name.
pub type NamedBlobs = BTreeMap<String, Blob>;

/// Where the files to publish are kept.
pub trait BlobSource {
    /// The local file that has a blob's content.
    fn blob_path(&self, blob: &Blob) -> PathBuf;

    /// Remembers what was published, so that it need not be read back to be compared.
    fn stamps(&self) -> &Stamps;
}
