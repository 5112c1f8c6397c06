//! The ingest stage, on the files that people have.

mod caching;
mod columns;
mod dialects;
mod faults;
mod missing;
mod packed;

use crate::context::{Project, on_one_line};

/// A project whose stage `t` reads the folder `data` with these options.
fn project(options: &str, files: &[(&str, &[u8])]) -> Project {
    let stages = format!("t: {{ uses: ingest, with: {{ path: data, {options} }} }}");
    let project = Project::new(&stages);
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

/// The error of a run that must exit with this status, on one line.
#[track_caller]
fn run_error(project: &Project, code: i32) -> String {
    on_one_line(&project.fails(code, &["run"]))
}
