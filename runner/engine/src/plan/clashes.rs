//! Destinations that would overwrite, hold or add to something that must stay as it is: an input,
//! the project, the cache or another destination.

use std::fs;

use taxiway_cache::Cache;
use taxiway_pipeline::{SpannedError, StageId};
use taxiway_sdk::{Error, Result};
use taxiway_storage::{Location, conflict, overlap};
use taxiway_system::platform::{self, FileId};

use super::files::{destinations, sources};
use crate::project::Project;

/// A file that a stage reads, by its path as it was found.
pub struct InputFile {
    pub stage: StageId,
    pub path: String,
}

/// An error for each destination that clashes. `inputs` are the files found so far.
pub fn clashes(project: &Project, cache: &Cache, inputs: &[InputFile]) -> Vec<SpannedError> {
    let mut checker = ClashChecker {
        project,
        inputs,
        cache: Location::Local(cache.root().to_owned()),
        taken: Vec::new(),
    };
    let mut errors = Vec::new();
    for id in project.graph.all() {
        let Ok(stage) = project.stage(id) else {
            continue;
        };
        for destination in destinations(stage) {
            if let Err(error) = checker.take(id, destination.text) {
                errors.extend(project.underline(id, error.at(destination.option)));
            }
        }
    }
    errors
}

struct ClashChecker<'a> {
    project: &'a Project,
    inputs: &'a [InputFile],
    cache: Location,
    taken: Vec<Taken<'a>>,
}

/// The destination of an earlier stage.
struct Taken<'a> {
    stage: StageId,
    text: &'a str,
    location: Location,
}

impl<'a> ClashChecker<'a> {
    fn take(&mut self, stage: StageId, text: &'a str) -> Result<()> {
        let location = Location::parse(text, &self.project.folder)?;
        location.check_writable()?;
        if let Some(harm) = self.harm(&location) {
            return Err(Error::new(format!("writing to {text} would {harm}"))
                .hint("choose another path, such as one under out/"));
        }
        self.taken.push(Taken {
            stage,
            text,
            location,
        });
        Ok(())
    }

    /// Words that complete "writing there would ...".
    fn harm(&self, location: &Location) -> Option<String> {
        let reader = self.reader_by_path(location);
        if let Some(reader) = reader.or_else(|| self.reader_by_link(location)) {
            let name = self.project.name(reader);
            return Some(format!("overwrite or add to the input of stage `{name}`"));
        }
        let pipeline_file = Location::Local(self.project.options.file.clone());
        if overlap(location, &pipeline_file) {
            return Some("replace the pipeline file or its folder".to_owned());
        }
        if overlap(location, &self.cache) || overlap(&self.cache, location) {
            return Some("overlap the cache".to_owned());
        }

        for other in &self.taken {
            let name = self.project.name(other.stage);
            let text = other.text;
            let is_inside = overlap(&other.location, location);
            let is_around = overlap(location, &other.location);
            return Some(match (is_inside, is_around) {
                (true, true) => format!("overwrite what stage `{name}` writes"),
                (true, false) => format!("write inside {text}, which stage `{name}` writes"),
                (false, true) => format!("take in {text}, which stage `{name}` writes"),
                (false, false) => continue,
            });
        }
        None
    }

    /// A stage whose path or glob covers this location, whether or not a file is there yet.
    fn reader_by_path(&self, location: &Location) -> Option<StageId> {
        let project = self.project;
        project.graph.all().into_iter().find(|&id| {
            let sources = project.stage(id).map(sources).unwrap_or_default();
            let mut texts = sources.iter().map(|source| source.text);
            texts.any(|text| conflict(location, text, &project.folder))
        })
    }

    /// A stage that reads the same file under another name.
    fn reader_by_link(&self, location: &Location) -> Option<StageId> {
        let written = file_id(location)?;
        let is_same_file = |input: &&InputFile| {
            let read = Location::parse(&input.path, &self.project.folder);
            read.is_ok_and(|read| file_id(&read) == Some(written))
        };
        Some(self.inputs.iter().find(is_same_file)?.stage)
    }
}

fn file_id(location: &Location) -> Option<FileId> {
    let Location::Local(path) = location else {
        return None;
    };
    let metadata = fs::metadata(path).ok()?;
    metadata.is_file().then(|| platform::file_id(&metadata))
}
