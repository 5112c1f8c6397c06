//! Copying a stage's files from the cache to where the pipeline file says.

mod blobs;
mod local;
mod remote;
mod uploads;

use taxiway_sdk::{Publication, Result};
use taxiway_system::resolved;

pub use self::blobs::BlobSource;
use crate::location::{Location, read_only};

/// Whether a location holds exactly what [`publish`] would put there.
pub fn is_published(
    publication: &Publication,
    location: &Location,
    source: &dyn BlobSource,
) -> Result<bool> {
    match location {
        Location::Local(path) => Ok(local::is_current(&resolved(path), publication, source)),
        Location::Remote(address) => remote::is_current(&address.trimmed(), publication, source),
        Location::Web(_) => Ok(false),
    }
}

/// Copies files to a location, and says whether anything had to change.
pub fn publish(
    publication: &Publication,
    location: &Location,
    source: &dyn BlobSource,
) -> Result<bool> {
    match location {
        Location::Local(path) => local::publish(&resolved(path), publication, source),
        Location::Remote(address) => remote::publish(&address.trimmed(), publication, source),
        Location::Web(url) => Err(read_only(url)),
    }
}
