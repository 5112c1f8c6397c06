//! The stage libraries that the tests load, and projects that use them.

use std::fs;

pub use crate::context::library;
use crate::context::{Project, checkout, compile_c, profile_folder};

pub const NUMBERS: &str = "n\n1\n2\n3\n";

/// Copies in the library of one of this package's dev-dependencies, which cargo has built.
pub fn add_rust(project: &Project, folder: &str, name: &str) {
    let built = profile_folder().join(library("deps", name));
    project.write(&library(folder, name), fs::read(built).unwrap());
}

/// Compiles a C file of the checkout against the shipped header.
pub fn add_c(project: &Project, path: &str, source: &str, flags: &[&str]) {
    let include = checkout("plugins-sdk/include");
    compile_c(&checkout(source), &include, &project.path(path), flags);
}

pub fn add_probe(project: &Project, path: &str, flags: &[&str]) {
    add_c(project, path, "tests/plugins/fixtures/probe.c", flags);
}

/// A project whose pipeline has this one entry under `plugins:`.
pub fn project_with(plugin: &str, stages: &str) -> Project {
    let project = Project::new(stages);
    project.append("pipeline.yaml", &format!("plugins: [{plugin}]\n"));
    project
}

/// Three stages in a row, of which the middle one, `custom`, uses `probe`.
pub fn probe_project(plugin: &str) -> Project {
    let project = project_with(
        plugin,
        "numbers: { uses: ingest, with: { path: numbers.csv } }\n\
         custom: { uses: probe, inputs: numbers }\n\
         after: { uses: export, inputs: custom, with: { path: after.csv } }",
    );
    project.write("numbers.csv", NUMBERS);
    project
}

#[test]
#[cfg(target_pointer_width = "64")]
fn the_header_keeps_the_layout_of_abi_1() {
    let source = "tests/plugins/fixtures/layout.c";
    add_c(&Project::empty(), "layout", source, &["-pedantic"]);
}
