//! The ingest stage, on the files that people have.

mod caching;
mod columns;
mod dialects;
mod faults;
mod missing;
mod packed;

use crate::context::Project;

/// A project whose stage `t` reads the folder `data` with these options.
fn project(options: &str, files: &[(&str, &[u8])]) -> Project {
    let project = Project::new(&format!(
        "t: {{ uses: ingest, with: {{ path: data, {options} }} }}"
    ));
    for (name, content) in files {
        project.write(&format!("data/{name}"), content);
    }
    project
}

fn one_file(options: &str, content: impl AsRef<[u8]>) -> Project {
    project(options, &[("a.csv", content.as_ref())])
}

/// Runs the project, and gives the table as CSV.
#[track_caller]
fn table(project: &Project) -> String {
    project.run();
    project.csv("t")
}

/// The error of a run that must exit with this status, with its lines joined however they were wrapped.
#[track_caller]
fn failure(project: &Project, code: i32) -> String {
    project
        .fails(code, &["run"])
        .split_whitespace()
        .filter(|word| *word != "│")
        .collect::<Vec<_>>()
        .join(" ")
}
