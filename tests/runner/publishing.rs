use std::fs;

use crate::context::{Project, Run, assert_says};

use super::{edit, names, project};

#[test]
fn a_deleted_or_altered_file_comes_back() {
    let project = project();
    project.run();
    let original = project.read("out/totals.csv");
    project.write("out/totals.csv", original.replace("22", "99"));
    assert_eq!(
        Run::parse(&project.ok(&["status", "--json"])).in_state("stale"),
        ["saved"]
    );
    assert_eq!(project.run().in_state("cached").len(), 4);
    assert_eq!(project.read("out/totals.csv"), original);
    fs::remove_dir_all(project.path("out")).unwrap();
    project.run();
    assert_eq!(
        (project.read("out/totals.csv"), names(&project, "out").len()),
        (original, 1)
    );
}

#[test]
fn a_folder_is_replaced_and_other_files_in_it_are_kept() {
    let project = project();
    edit(&project, "inputs: totals", "inputs: scaled");
    edit(&project, "${out}/totals.csv", "out/table\n      parts: 3");
    project.run();
    project
        .write("out/table/notes.txt", "mine")
        .write("out/table/more/deep.txt", "also mine");
    edit(&project, "parts: 3", "parts: 1");
    fs::remove_dir_all(project.path(".taxiway")).unwrap();
    project.run();
    assert_eq!(
        names(&project, "out/table")
            .iter()
            .filter(|name| name.ends_with(".parquet"))
            .count(),
        1
    );
    assert_eq!(
        [
            project.read("out/table/notes.txt"),
            project.read("out/table/more/deep.txt")
        ],
        ["mine", "also mine"]
    );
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
    project.write(&format!("theirs/table/{part}"), "precious");
    assert_says(
        &project.fails(1, &["run", "--set", "out=theirs"]),
        &[&part, "did not write"],
    );
    assert_eq!(
        (
            project.read(&format!("theirs/table/{part}")),
            names(&project, "theirs").len()
        ),
        ("precious".into(), 1)
    );
}

#[test]
fn one_output_inside_another_is_refused_before_the_run() {
    for (first, second) in [
        ("out/all", "out/all/one.csv"),
        ("out/all/deep/one.csv", "out/all"),
        ("out/all", "out/./all/x/"),
    ] {
        let project = Project::new(&format!(
            "t: {{ uses: ingest, with: {{ path: t.csv }} }}
a: {{ uses: export, inputs: t, with: {{ path: {first} }} }}
b: {{ uses: export, inputs: t, with: {{ path: {second} }} }}"
        ));
        assert_says(
            &project.write("t.csv", "x\n1\n").fails(2, &["check"]),
            &[first, second],
        );
        project.write(
            "pipeline.yaml",
            project
                .read("pipeline.yaml")
                .replace("out/all }", "out/all-rows }"),
        );
        project.ok(&["check"]);
    }
}
