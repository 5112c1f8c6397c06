//! Delta, Iceberg and Hudi tables are never read as loose files.

use std::os::unix::fs::symlink;

use crate::context::{Project, assert_says};

fn lake() -> Project {
    let project = Project::empty();
    for path in [
        "lake/delta/_delta_log/00000000000000000000.json",
        "lake/delta/_delta_log/notes.csv",
        "lake/delta/day=1/a.csv",
        "lake/iceberg/metadata/00001-a1.metadata.json",
        "lake/iceberg/metadata/notes.csv",
        "lake/iceberg/data/day=1/a.csv",
        "hinted/metadata/version-hint.text",
        "hinted/data/a.csv",
        "lake/hudi/.hoodie/hoodie.properties",
        "lake/hudi/day=1/a.csv",
        "empty/_delta_log/00000000000000000000.json",
        "lake/plain/metadata/a.txt",
        "study/metadata/survey.metadata.json",
        "study/raw/a.csv",
    ] {
        project.write(path, "n\n1\n");
    }
    project
}

fn reading<'a>(project: &'a Project, path: &str) -> &'a Project {
    project.stages(&format!("rows: {{uses: ingest, with: {{path: '{path}'}}}}"))
}

#[test]
fn any_path_into_a_table_is_refused_by_its_name() {
    let project = lake();
    symlink(project.path("lake/hudi/day=1"), project.path("link")).unwrap();
    project.write("links/.keep", "");
    symlink(
        project.path("lake/delta/day=1/a.csv"),
        project.path("links/a.csv"),
    )
    .unwrap();
    let cases = [
        ("links", "Delta"),
        ("lake/delta", "lake/delta is a Delta table"),
        ("lake", "lake/delta is a Delta table"),
        ("lake/delta/day=1", "Delta"),
        ("lake/d*/*/*.csv", "Delta"),
        ("empty", "Delta"),
        ("lake/iceberg", "lake/iceberg is an Iceberg table"),
        ("lake/iceberg/data/day=1/*.csv", "Iceberg"),
        ("lake/iceberg/*/notes.csv", "Iceberg"),
        ("hinted/data", "Iceberg"),
        ("lake/hudi/**/*.csv", "lake/hudi is a Hudi table"),
        ("link", "Hudi"),
    ];
    for (path, expected) in cases {
        let error = reading(&project, path).fails(2, &["check"]);
        assert_says(&error, &[expected, "Parquet in another folder"]);
    }
}

#[test]
fn one_file_the_log_and_what_lies_beside_a_table_are_read() {
    let project = lake();
    for path in [
        "lake/delta/day=1/a.csv",
        "lake/delta/_delta_log/*.csv",
        "lake/iceberg/metadata/*.csv",
        "lake/plain",
        "study/raw",
        "lake/**/*.txt",
    ] {
        reading(&project, path).run();
        assert_eq!(project.csv("rows"), "n\n1\n", "{path}");
    }
}
