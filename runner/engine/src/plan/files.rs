//! The paths among a stage's options, and the files that it reads.

use std::collections::HashSet;
use std::path::Path;
use std::sync::Mutex;
use std::time::{Duration, Instant};
use std::{fs, panic, thread};

use indexmap::IndexMap;
use serde_json::Value;
use taxiway_cache::Cache;
use taxiway_pipeline::StageId;
use taxiway_pipeline::options::{PathRole, path_options};
use taxiway_sdk::{Error, File, Problems, Result};
use taxiway_storage::{Durability, Location, Stamps};
use taxiway_system::lock;

use crate::cores::Cores;
use crate::project::{CheckedStage, Project};

/// How long hashing keeps a core before it queues again. Were that one file, each of thousands
/// would wait for a whole task of another stage.
const TURN: Duration = Duration::from_millis(100);

/// The files under each option. A file's hash is empty until it is known.
pub type Files = IndexMap<String, Vec<File>>;

/// One path in a stage's options.
pub struct PathOption<'a> {
    pub option: &'a str,
    /// Its position, if the option is a list.
    index: Option<usize>,
    /// As the user wrote it.
    pub text: &'a str,
}

impl PathOption<'_> {
    fn underline(&self, error: Error) -> Error {
        match self.index {
            Some(index) => error.at(index).at(self.option),
            None => error.at(self.option),
        }
    }
}

/// Where a stage reads.
pub fn sources(stage: CheckedStage<'_>) -> Vec<PathOption<'_>> {
    paths(stage, PathRole::Source)
}

/// Where a stage publishes.
pub fn destinations(stage: CheckedStage<'_>) -> Vec<PathOption<'_>> {
    paths(stage, PathRole::Destination)
}

fn paths(stage: CheckedStage<'_>, role: PathRole) -> Vec<PathOption<'_>> {
    let mut paths = Vec::new();
    for option in path_options(&stage.library.description, role) {
        let values: Vec<(Option<usize>, &Value)> = match &stage.options[option] {
            Value::Array(items) => (0..).map(Some).zip(items).collect(),
            single => vec![(None, single)],
        };
        for (index, value) in values {
            if let Some(text) = value.as_str() {
                paths.push(PathOption {
                    option,
                    index,
                    text,
                });
            }
        }
    }
    paths
}

/// The files that a stage reads. Those whose hash is remembered have it; none is read.
pub fn find_files(project: &Project, cache: &Cache, id: StageId) -> Result<Files> {
    let stage = project.stage(id)?;
    let mut errors = Problems::default();
    for option in path_options(&stage.library.description, PathRole::Source) {
        if stage.options[option].as_array().is_some_and(Vec::is_empty) {
            let error = Error::new("the list of paths is empty");
            errors.push(error.hint("name at least one file or folder").at(option));
        }
    }

    let mut files = Files::new();
    let mut seen = HashSet::new();
    for source in sources(stage) {
        let downloads = Some(cache.store.folders.downloads.as_path());
        let stamps = Some(&cache.store.stamps);
        let found = taxiway_storage::find(source.text, &project.folder, downloads, stamps);
        let found = errors.check(found.map_err(|error| source.underline(error)));
        for file in found.unwrap_or_default() {
            // Two globs in one list may find the same file, which is read once.
            if !seen.insert((source.option, file.path.clone())) {
                continue;
            }
            files
                .entry(source.option.to_owned())
                .or_default()
                .push(file);
        }
    }
    errors.finish()?;
    Ok(files)
}

/// How many files have no hash yet.
pub fn unhashed(files: &Files) -> usize {
    let all = files.values().flatten();
    all.filter(|file| file.hash.is_empty()).count()
}

/// Reads and hashes, side by side, the files whose hashes are not remembered.
pub fn hash_files(
    files: &mut Files,
    project: &Project,
    cache: &Cache,
    cores: &Cores,
) -> Result<()> {
    let threads = cores.count.min(unhashed(files));
    let all = files.values_mut().flatten();
    let queue = Mutex::new(all.filter(|file| file.hash.is_empty()));
    let next_file = || lock(&queue).next();
    let work = || -> Result<()> {
        loop {
            let _core = cores.wait_for_one();
            let turn_began = Instant::now();
            while turn_began.elapsed() < TURN {
                let Some(file) = next_file() else {
                    return Ok(());
                };
                hash_file(file, &project.folder, &cache.store.stamps)?;
            }
        }
    };

    thread::scope(|scope| {
        let threads: Vec<_> = (0..threads).map(|_| scope.spawn(work)).collect();
        for thread in threads {
            thread
                .join()
                .unwrap_or_else(|cause| panic::resume_unwind(cause))?;
        }
        Ok(())
    })
}

fn hash_file(file: &mut File, folder: &Path, stamps: &Stamps) -> Result<()> {
    // An object in a store has its hash from the listing.
    if let Location::Local(path) = Location::parse(&file.path, folder)? {
        file.hash = stamps.hash(&path, Durability::Synced)?;
        // It may have grown since it was found.
        file.bytes = fs::metadata(&path)?.len();
    }
    Ok(())
}
