//! `stages` and `schema`: what the libraries say about themselves.

use std::path::Path;

use crate::cli::{DEFAULT_FILE, Where};
use crate::failure::{Failure, Outcome, WRONG};
use crate::library::Libraries;
use crate::output::{cells, columns, print, print_json, reference, terminal};
use crate::pipeline::{self, Pipeline};
use crate::worker::Inspector;

/// The libraries that the pipeline file would find, or those that any would where there is no file.
fn libraries(at: &Where) -> Outcome<Libraries> {
    let has_file = at.file.exists() || at.file != Path::new(DEFAULT_FILE);
    let pipeline = match has_file
        .then(|| Pipeline::read(&at.file, &at.set, &mut Vec::new()))
        .transpose()
    {
        Err(_) if at.file.is_file() => {
            terminal::warn(&format!(
                "{} cannot be read, so its plugins are left out; `taxiway check` says why",
                at.file.display()
            ));
            None
        }
        pipeline => pipeline?,
    };
    let mut mistakes = Vec::new();
    let plugins = pipeline
        .as_ref()
        .map_or(&[][..], |pipeline| &pipeline.plugins);
    let libraries =
        Libraries::discover(plugins, &at.folder(), &Inspector::default(), &mut mistakes)?;
    match pipeline.filter(|_| !mistakes.is_empty()) {
        Some(pipeline) => Err(Failure::in_file(WRONG, &pipeline.source, mistakes)),
        None => Ok(libraries),
    }
}

pub fn stages(at: &Where, name: Option<&str>, markdown: bool) -> Outcome {
    let libraries = libraries(at)?;
    let text = match name {
        Some(name) => {
            let library = libraries.find(name).map_err(Failure::usage)?;
            reference::help(&library.description, &library.file.provenance())
        }
        None if markdown => {
            reference::markdown(libraries.visible().map(|library| &library.description))
        }
        None => {
            let rows = libraries.found.iter().map(|library| {
                let about = if libraries.is_hidden(library) {
                    "(hidden by the one above)".to_owned()
                } else {
                    library.description.summary()
                };
                cells([
                    &library.description.name,
                    &library.file.provenance(),
                    &about,
                ])
            });
            columns(
                [cells(["stage", "from", "what it does"])]
                    .into_iter()
                    .chain(rows),
                &[],
            )
        }
    };
    Ok(print(&text)?)
}

pub fn schema(at: &Where) -> Outcome {
    Ok(print_json(&pipeline::schema::of(
        libraries(at)?.visible().map(|library| &library.description),
    ))?)
}
