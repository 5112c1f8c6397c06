//! Putting a stage's files where its options say.
//!
//! A stage never writes to a destination. It writes blobs to the cache, and notes under which of its
//! options each is to be published. So a file that was deleted comes back without a rerun.

use taxiway_cache::{Cache, PublishedFile, StageRecord};
use taxiway_pipeline::StageId;
use taxiway_sdk::{Error, Locate, Publication, Result};
use taxiway_storage::Location;

use crate::plan::destinations;
use crate::project::Project;

pub fn bytes_to_publish(record: &StageRecord) -> u64 {
    let bytes = |publication: &Publication| match publication {
        Publication::File(blob) => blob.bytes,
        Publication::Folder(files) => files.values().map(|blob| blob.bytes).sum(),
    };
    record.notes.publish.values().map(bytes).sum()
}

pub fn publish(
    project: &Project,
    cache: &Cache,
    id: StageId,
    record: &StageRecord,
) -> Result<Vec<PublishedFile>> {
    let destinations = destinations(project.stage(id)?);
    let mut files = Vec::new();
    for (option, publication) in &record.notes.publish {
        let Some(destination) = destinations.iter().find(|known| known.option == option) else {
            let message =
                format!("it published to `{option}`, which is not a destination that is set");
            return Err(Error::new(message).hint("this is a bug in the stage"));
        };
        let location = Location::parse(destination.text, &project.folder)?;
        let written = taxiway_storage::publish(publication, &location, &*cache.store).at(option)?;
        files.push(PublishedFile {
            path: destination.text.to_owned(),
            written,
        });
    }
    Ok(files)
}
