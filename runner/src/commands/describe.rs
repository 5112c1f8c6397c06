//! `stages`, `schema` and `completions`: what the libraries and the command say about themselves.

use std::path::Path;

use clap::CommandFactory;
use clap_complete::Shell;
use taxiway_engine::{ErrorKind, Libraries, PipelineError, ProjectOptions};
use taxiway_pipeline::{Pipeline, editor_schema};

use crate::cli::{Cli, DEFAULT_FILE};
use crate::error::{CommandError, CommandResult};
use crate::output::events::print_message;
use crate::output::text::{cells, columns, print, print_json};
use crate::output::{reference, terminal};

pub fn stages(options: &ProjectOptions, name: Option<&str>, markdown: bool) -> CommandResult {
    let libraries = libraries(options)?;
    let text = match name {
        Some(name) => {
            let library = libraries.find(name).map_err(CommandError::usage)?;
            reference::help(&library.description, &library.file.provenance())
        }
        None if markdown => reference::markdown(&libraries.visible()),
        None => listing(&libraries),
    };
    Ok(print(&text)?)
}

pub fn schema(options: &ProjectOptions) -> CommandResult {
    let libraries = libraries(options)?;
    Ok(print_json(&editor_schema(&libraries.visible()))?)
}

pub fn completions(shell: Shell) -> CommandResult {
    // Into a buffer, because clap panics if it cannot write.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "taxiway", &mut script);
    Ok(print(&String::from_utf8_lossy(&script))?)
}

fn listing(libraries: &Libraries) -> String {
    let mut rows = vec![cells(["stage", "from", "what it does"])];
    for library in &libraries.found {
        let mut about = library.description.summary();
        if libraries.is_hidden(library) {
            about = "(hidden by the one above)".to_owned();
        }
        rows.push(cells([
            &library.description.name,
            &library.file.provenance(),
            &about,
        ]));
    }
    columns(rows, &[])
}

/// The libraries that the pipeline file would find, or those that any would where there is no file.
fn libraries(options: &ProjectOptions) -> CommandResult<Libraries> {
    let pipeline = pipeline_if_any(options)?;
    let plugins = pipeline.as_ref().map_or(&[][..], |file| &file.plugins);
    let mut errors = Vec::new();
    let libraries = Libraries::discover(plugins, &options.folder(), print_message, &mut errors)?;
    if let Some(pipeline) = pipeline
        && !errors.is_empty()
    {
        return Err(PipelineError::in_file(ErrorKind::Invalid, &pipeline.source, errors).into());
    }
    Ok(libraries)
}

fn pipeline_if_any(options: &ProjectOptions) -> CommandResult<Option<Pipeline>> {
    let file = &options.file;
    if file == Path::new(DEFAULT_FILE) && !file.exists() {
        return Ok(None);
    }
    match Pipeline::read(file, &options.param_overrides, &mut Vec::new()) {
        Ok(pipeline) => Ok(Some(pipeline)),
        // The user may be looking up a stage in order to mend the file.
        Err(_) if file.is_file() => {
            terminal::warn(&format!(
                "{} cannot be read, so its plugins are left out; `taxiway check` says why",
                file.display()
            ));
            Ok(None)
        }
        Err(error) => Err(error.into()),
    }
}
