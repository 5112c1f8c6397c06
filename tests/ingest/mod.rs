//! The ingest stage, on the files that people have.

mod caching;
mod columns;
mod conventions;
mod dialects;
mod faults;
mod finding;
mod folders;
mod groups;
mod json;
mod missing;
mod packed;
mod planning;
mod typed;
mod workbooks;

use std::fs;

use serde_json::Value;

use crate::context::{Project, checkout, on_one_line};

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

/// A file of `files/`.
fn fixture(name: &str) -> Vec<u8> {
    fs::read(checkout("tests/ingest/files").join(name)).unwrap()
}

/// Runs the project, and gives one column's values with their types.
#[track_caller]
fn values(project: &Project, column: &str) -> Value {
    project.run();
    let shown = project.ok(&["show", "t", "--format", "json"]);
    let rows: Vec<Value> = serde_json::from_str(&shown).unwrap();
    rows.iter().map(|row| row[column].clone()).collect()
}

#[track_caller]
fn warnings(project: &Project) -> String {
    project.run().warnings("t")
}
