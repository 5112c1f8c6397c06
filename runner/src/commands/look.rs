//! `show`, `path`, `query` and `report`: reading cached results.

use std::fs;
use std::path::Path;

use taxiway_engine::{Budget, Project, ProjectOptions};
use taxiway_sdk::Error;

use super::files::save;
use crate::cli::{Listing, RowFormat};
use crate::error::{CommandError, CommandResult};
use crate::output::events::print_message;
use crate::output::text::print;
use crate::output::{report, rows, terminal};

pub fn show(options: &ProjectOptions, output: &str, listing: &Listing) -> CommandResult {
    let project = Project::open(options, print_message)?;
    let results = project.results()?;
    let table = results.table(output)?;

    // Choosing a format or a limit asks for the rows themselves.
    let wants_rows = listing.format != RowFormat::Table || listing.limit.is_some();
    if !wants_rows && let Some(summary) = results.summary(&table)? {
        return Ok(print(&terminal::printable_lines(&summary))?);
    }
    rows::print(results.read(&table)?, listing, Some(table.rows()))
}

pub fn path(options: &ProjectOptions, output: &str) -> CommandResult {
    let project = Project::open(options, print_message)?;
    let results = project.results()?;
    let paths = results.paths(&results.table(output)?)?;
    if paths.is_empty() {
        terminal::note(&format!("`{output}` has no rows, so it has no files"));
    }
    for path in paths {
        print(&path.to_string_lossy())?;
    }
    Ok(())
}

pub fn query(
    options: &ProjectOptions,
    sql: &str,
    listing: &Listing,
    memory: Option<u64>,
) -> CommandResult {
    let project = Project::open(options, print_message)?;
    let results = project.results()?;
    let result = results.query(sql, memory.unwrap_or(Budget::default().memory))?;
    let printed = rows::print(result.batches, listing, None);
    for warning in result.warnings.take() {
        terminal::warn(&warning);
    }
    printed
}

pub fn report(options: &ProjectOptions, file: &Path) -> CommandResult {
    let project = Project::open(options, print_message)?;
    let results = project.results()?;
    project.check_pipeline()?;
    let stages = results.of_stages(&project.graph.all())?;
    if stages.values().all(|stage| stage.record.is_none()) {
        let error = Error::new("there are no cached results to report");
        return Err(error.hint("run `taxiway run` first").into());
    }

    // A slip such as `-o pipeline.yaml` must cost nothing.
    let extension = file.extension().unwrap_or_default();
    let has_content = fs::metadata(file).is_ok_and(|found| found.is_file() && found.len() > 0);
    if has_content && extension != "html" && extension != "htm" {
        let error = Error::new(format!(
            "{} exists, and is not an HTML file",
            file.display()
        ));
        return Err(CommandError::usage(
            error.hint("choose a name that ends in .html"),
        ));
    }
    save(file, report::page(&project, &stages).as_bytes())?;
    Ok(print(&format!("Wrote {}", file.display()))?)
}
