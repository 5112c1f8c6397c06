//! Which libraries are found, which are refused, and what a rebuilt one reruns.

use std::fs;

use super::libraries::{NUMBERS, add_c, add_probe, library, probe_project, project_with};
use crate::context::{Output, Project, assert_says};

/// Adds a library that is no stage, and that creates the file `loaded` if it is ever loaded.
fn add_stranger(project: &Project, path: &str) {
    let trace = format!("-DTRACE={:?}", project.path("loaded"));
    let source = "tests/plugins/fixtures/stranger.c";
    add_c(project, path, source, &[&trace]);
}

#[test]
fn plugins_come_before_the_variable_and_that_before_the_built_ins() {
    let stages = "numbers: { uses: ingest, with: { path: numbers.csv } }";
    let project = project_with("first", stages);
    let first = library("first", "split");
    let second = library("second", "split");
    let first_flags = ["-DNAME=\"split\"", "-DHELP=\"The first.\""];
    let second_flags = ["-DNAME=\"split\"", "-DHELP=\"The second.\""];
    add_probe(&project, &first, &first_flags);
    add_probe(&project, &second, &second_flags);

    let taxiway = |arguments: &[&str]| {
        let mut command = project.command(arguments);
        command.env("TAXIWAY_PLUGIN_PATH", project.path("second"));
        Output::of(&mut command).expect(0).stdout
    };

    let listing = taxiway(&["stages"]);
    let rows: Vec<&str> = listing
        .lines()
        .filter(|line| line.starts_with("split "))
        .collect();

    assert_eq!(rows.len(), 3, "{listing}");
    assert_says(rows[0], &[&first, "(plugins)", "The first."]);
    assert_says(rows[1], &[&second, "(TAXIWAY_PLUGIN_PATH)", "hidden"]);
    assert_says(rows[2], &["built-in", "hidden"]);

    for (path, help) in [(first, "The first."), (second, "The second.")] {
        assert_says(&taxiway(&["stages", "split"]), &[help]);
        fs::remove_file(project.path(&path)).unwrap();
    }

    assert_says(&taxiway(&["stages", "split"]), &["split (built-in)"]);
}

#[test]
fn other_files_in_a_plugin_folder_are_passed_over_and_never_loaded() {
    let project = probe_project("plugins");
    add_probe(&project, &library("plugins", "probe"), &[]);
    add_stranger(&project, &library("plugins", "stranger"));
    project.write(&library("plugins", "text"), "no library");
    project.write("plugins/notes.txt", "nor this");

    let output = project.taxiway(&["run"]).expect(0);
    assert_eq!(project.read("after.csv"), NUMBERS);
    assert!(!output.stderr.contains("warning"), "{}", output.stderr);
    assert!(!project.path("loaded").exists());
}

#[test]
fn a_file_that_is_named_must_be_a_stage() {
    let path = library("plugins", "probe");
    let project = probe_project(&path);

    let error = project.fails(2, &["run"]);
    assert_says(&error, &[&path, "does not exist", "build it first"]);

    project.write(&path, "no library");
    let error = project.fails(2, &["run"]);
    assert_says(&error, &[&path, "is not a dynamic library"]);

    add_stranger(&project, &path);
    let error = project.fails(2, &["run"]);
    assert_says(&error, &[&path, "does not export `taxiway_stage`"]);
}

#[test]
fn a_library_of_another_abi_is_refused_by_name_and_the_cache_is_kept() {
    let path = library("plugins", "probe");
    for plugin in [path.as_str(), "plugins"] {
        let project = probe_project(plugin);
        add_probe(&project, "good", &[]);
        let restore = || fs::copy(project.path("good"), project.path(&path)).unwrap();
        add_probe(&project, &path, &["-DABI=2"]);

        let error = project.fails(2, &["check"]);
        assert_says(&error, &[&path, "ABI 2", "ABI 1", "upgrade taxiway"]);

        restore();
        project.run();
        add_probe(&project, &path, &["-DABI=0"]);
        assert_says(&project.fails(2, &["run"]), &[&path, "ABI 0", "rebuild"]);

        restore();
        let run = project.run();
        assert_eq!(run.in_state("cached"), ["after", "custom", "numbers"]);
    }
}

#[test]
fn a_table_may_be_longer_than_the_runner_knows_but_not_shorter() {
    let path = library("plugins", "probe");
    let project = probe_project(&path);
    add_probe(&project, &path, &["-DSIZE=16"]);

    assert_says(&project.fails(2, &["run"]), &[&path, "table is incomplete"]);

    add_probe(&project, &path, &["-DSIZE=sizeof table"]);
    project.run();
    assert_eq!(project.read("after.csv"), NUMBERS);
}

#[test]
fn a_rebuilt_plugin_reruns_its_stage_and_what_its_new_rows_reach() {
    let path = library("plugins", "probe");
    let project = probe_project("plugins");
    add_probe(&project, &path, &[]);
    project.run();

    add_probe(&project, &path, &["-DHELP=\"Other code, the same rows.\""]);
    assert_says(&project.ok(&["status"]), &["library"]);
    assert_eq!(project.run().in_state("ran"), ["custom"]);

    add_probe(&project, &path, &["-DFIRST_ROWS=2"]);
    let run = project.run();
    assert_eq!(run.in_state("cached"), ["numbers"]);
    assert_eq!(run.in_state("ran"), ["after", "custom"]);
    assert_eq!(project.read("after.csv"), "n\n1\n2\n");
}
