//! `check`, `status` and `graph`: the pipeline as it stands, without running it.

use serde_json::json;
use taxiway_engine::{Project, ProjectOptions};
use taxiway_sdk::counted;

use crate::cli::GraphFormat;
use crate::error::CommandResult;
use crate::output::events::print_message;
use crate::output::text::{print, print_json};
use crate::output::{diagram, summary};

pub fn check(options: &ProjectOptions) -> CommandResult {
    let project = Project::open(options, print_message)?;
    project.check()?;
    let stages = counted(project.graph.nodes.len() as u64, "stage");
    Ok(print(&format!(
        "{} is valid: {stages}",
        options.file.display()
    ))?)
}

pub fn status(options: &ProjectOptions, stages: &[String], json: bool) -> CommandResult {
    let statuses = Project::open(options, print_message)?.status(stages)?;
    if json {
        return Ok(print_json(&json!({ "stages": statuses }))?);
    }
    Ok(print(&summary::statuses(&statuses))?)
}

pub fn graph(options: &ProjectOptions, format: GraphFormat) -> CommandResult {
    let project = Project::open(options, print_message)?;
    project.check_pipeline()?;
    let drawing = match format {
        GraphFormat::Text => diagram::text(&project),
        GraphFormat::Dot => diagram::dot(&project),
        GraphFormat::Mermaid => diagram::mermaid(&project),
    };
    Ok(print(&drawing)?)
}
