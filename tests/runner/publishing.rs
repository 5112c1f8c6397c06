//! How results are written outside the cache, and which files that may replace.

use std::fs;

use super::{edit, names, project};
use crate::context::{Project, Run, assert_says};

#[test]
fn a_deleted_or_altered_file_comes_back() {
    let project = project();
    project.run();

    let original = project.read("out/totals.csv");
    project.write("out/totals.csv", original.replace("22", "99"));
    let status = Run::parse(&project.ok(&["status", "--json"]));
    assert_eq!(status.in_state("stale"), ["saved"]);
    assert_eq!(project.run().in_state("cached").len(), 4);
    assert_eq!(project.read("out/totals.csv"), original);

    fs::remove_dir_all(project.path("out")).unwrap();
    project.run();
    assert_eq!(project.read("out/totals.csv"), original);
    assert_eq!(names(&project, "out").len(), 1);
}

#[test]
fn a_folder_is_replaced_and_other_files_in_it_are_kept() {
    let project = project();
    edit(&project, "inputs: totals", "inputs: scaled");
    edit(&project, "${out}/totals.csv", "out/table\n      parts: 3");
    project.run();

    project.write("out/table/notes.txt", "mine");
    project.write("out/table/more/deep.txt", "also mine");
    edit(&project, "parts: 3", "parts: 1");
    fs::remove_dir_all(project.path(".taxiway")).unwrap();
    project.run();

    let files = names(&project, "out/table");
    let parts = files.iter().filter(|name| name.ends_with(".parquet"));
    assert_eq!(parts.count(), 1);
    assert_eq!(project.read("out/table/notes.txt"), "mine");
    assert_eq!(project.read("out/table/more/deep.txt"), "also mine");
    assert_eq!(names(&project, "out"), ["table"]);
}

#[test]
fn a_file_that_taxiway_did_not_write_is_never_replaced_in_a_folder() {
    let project = project();
    edit(&project, "/totals.csv", "/table");
    project.run();
    let part = names(&project, "out/table")
        .into_iter()
        .find(|name| name.ends_with(".parquet"))
        .unwrap();

    let their_file = format!("theirs/table/{part}");
    project.write(&their_file, "precious");
    let error = project.fails(1, &["run", "--set", "out=theirs"]);
    assert_says(&error, &[&part, "did not write"]);
    assert_eq!(project.read(&their_file), "precious");
    assert_eq!(names(&project, "theirs").len(), 1);
}

#[test]
fn one_output_inside_another_is_refused_before_the_run() {
    let cases = [
        ("out/all", "out/all/one.csv"),
        ("out/all/deep/one.csv", "out/all"),
        ("out/all", "out/./all/x/"),
    ];

    for (first, second) in cases {
        let project = Project::new(&format!(
            "t: {{ uses: ingest, with: {{ path: t.csv }} }}
a: {{ uses: export, inputs: t, with: {{ path: {first} }} }}
b: {{ uses: export, inputs: t, with: {{ path: {second} }} }}"
        ));
        project.write("t.csv", "x\n1\n");
        assert_says(&project.fails(2, &["check"]), &[first, second]);

        let pipeline = project.read("pipeline.yaml");
        let apart = pipeline.replace("out/all }", "out/all-rows }");
        project.write("pipeline.yaml", apart);
        project.ok(&["check"]);
    }
}

#[test]
fn brackets_in_a_folders_name_hide_no_clash_and_no_other_folder() {
    let reading = "t: { uses: ingest, with: { path: 'run[1]/*.csv' } }";
    let project = Project::new(&format!(
        "{reading}\ne: {{ uses: export, inputs: t, with: {{ path: 'run[1]/o.csv' }} }}"
    ));
    project.write("run[1]/a.csv", "n\n1\n");
    assert_says(&project.fails(2, &["run"]), &["add to the input"]);

    project.stages(reading).write("run1/a.csv", "n\n2\n");
    assert_says(
        &project.fails(2, &["run"]),
        &["could mean run1/a.csv or run[1]/a.csv"],
    );
}
