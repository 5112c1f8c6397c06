//! The paths among a stage's options: what it reads, where it publishes, and that the two never meet.

use std::collections::HashSet;
use std::fs;

use serde_json::Value;
use taxiway_sdk::{Error, Problems, Result};

use super::Files;
use crate::cache::{Cache, Stamp};
use crate::failure::Mistake;
use crate::graph::{Stage, StageId};
use crate::pipeline::options;
use crate::platform;
use crate::project::Project;
use crate::storage::{self, Place};

/// Each path under the options of one mark, with its position if the option is a list.
fn paths<'a>(
    stage: &'a Stage,
    mark: &'a str,
) -> impl Iterator<Item = (&'a str, Option<usize>, &'a str)> {
    options::marked(&stage.library.description, mark).flat_map(|option| {
        match &stage.options[option] {
            Value::Array(items) => items
                .iter()
                .enumerate()
                .filter_map(|(index, item)| Some((option, Some(index), item.as_str()?)))
                .collect(),
            other => Vec::from_iter(other.as_str().map(|text| (option, None, text))),
        }
    })
}

/// The options that say where a stage publishes, and their paths.
pub fn destinations(stage: &Stage) -> impl Iterator<Item = (&str, &str)> {
    paths(stage, "destination").map(|(option, _, text)| (option, text))
}

/// The files that a stage reads. Those whose hash is remembered have it; none is read.
pub fn find_files(project: &Project, cache: &Cache, id: StageId) -> Result<Files> {
    let (mut files, mut problems, mut seen) = (Files::new(), Problems::default(), HashSet::new());
    let stage = project.stage(id)?;
    for option in options::marked(&stage.library.description, "source")
        .filter(|option| stage.options[option] == Value::Array(Vec::new()))
    {
        problems.push(
            Error::new("the list of paths is empty")
                .hint("name at least one file or folder")
                .at(option),
        );
    }
    for (option, index, text) in paths(stage, "source") {
        let found = storage::find(text, &project.folder)
            .map_err(|error| index.into_iter().fold(error, Error::at).at(option));
        for mut file in problems
            .check(found)
            .into_iter()
            .flatten()
            .filter(|file| seen.insert((option, file.path.clone())))
        {
            if let Place::Local(path) = Place::parse(&file.path, &project.folder)? {
                let remembered = fs::metadata(path)
                    .ok()
                    .and_then(|metadata| cache.store.stamps.get(&Stamp::of(&metadata, true)));
                file.hash = remembered.unwrap_or_default();
            }
            files.entry(option.to_owned()).or_default().push(file);
        }
    }
    problems.finish().map(|()| files)
}

/// Every destination that would overwrite, hold or add to an input, the project, the cache or another destination.
/// `read` are the files found so far, which links may have led anywhere.
pub(super) fn clashes(
    project: &Project,
    cache: &Cache,
    read: &[(StageId, String)],
) -> Vec<Mistake> {
    let (folder, nodes) = (&project.folder, &project.graph.nodes);
    let stages = || {
        nodes
            .iter()
            .enumerate()
            .filter_map(|(id, node)| Some((id, node.stage.as_ref()?)))
    };
    let identity = |text: &str| match Place::parse(text, folder) {
        Ok(Place::Local(path)) => fs::metadata(path)
            .ok()
            .filter(fs::Metadata::is_file)
            .map(|file| platform::file_id(&file)),
        _ => None,
    };
    let [file, cache] = [&project.file, cache.root()].map(|path| Place::Local(path.to_owned()));
    let (mut mistakes, mut taken) = (Vec::new(), Vec::<(StageId, &str, Place)>::new());
    for (id, (option, text)) in
        stages().flat_map(|(id, stage)| destinations(stage).map(move |found| (id, found)))
    {
        let checked = Place::parse(text, folder).and_then(|place| {
            let named = stages().find(|(_, stage)| {
                paths(stage, "source").any(|(.., source)| storage::conflict(&place, source, folder))
            });
            let linked = || {
                identity(text)
                    .and_then(|file| read.iter().find(|(_, path)| identity(path) == Some(file)))
            };
            let clash = if let Some(reader) = named
                .map(|(id, _)| id)
                .or_else(|| linked().map(|(id, _)| *id))
            {
                format!(
                    "overwrite or add to the input of stage `{}`",
                    nodes[reader].name
                )
            } else if storage::overlap(&place, &file) {
                "replace the pipeline file or its folder".to_owned()
            } else if storage::overlap(&place, &cache) || storage::overlap(&cache, &place) {
                "overlap the cache".to_owned()
            } else if let Some((other, other_text, other_place)) =
                taken.iter().find(|(.., other)| {
                    storage::overlap(other, &place) || storage::overlap(&place, other)
                })
            {
                let name = &nodes[*other].name;
                match (
                    storage::overlap(other_place, &place),
                    storage::overlap(&place, other_place),
                ) {
                    (true, true) => format!("overwrite what stage `{name}` writes"),
                    (true, false) => {
                        format!("write inside {other_text}, which stage `{name}` writes")
                    }
                    (false, _) => format!("take in {other_text}, which stage `{name}` writes"),
                }
            } else {
                taken.push((id, text, place));
                return Ok(());
            };
            Err(Error::new(format!("writing to {text} would {clash}"))
                .hint("choose another path, such as one under out/"))
        });
        mistakes.extend(
            checked
                .err()
                .into_iter()
                .flat_map(|error| project.place(id, error.at(option))),
        );
    }
    mistakes
}
