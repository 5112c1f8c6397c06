use std::fs::{self, File};
use std::time::SystemTime;

use crate::context::{Project, Run, assert_says};

use super::{edit, project};

const NONE: [&str; 0] = [];

#[test]
fn what_does_not_matter_recomputes_nothing() {
    let project = project();
    assert_eq!(project.run().in_state("ran").len(), 4);
    assert_eq!(project.csv("totals"), "k,v\nx,22\ny,4\n");

    edit(
        &project,
        "      path: data\n      columns: { k: string, v: int }",
        "      columns: { k: string, v: int } # why\n      path: data",
    );
    edit(&project, "  saved:", "  renamed:");
    File::open(project.path("data/a.csv"))
        .unwrap()
        .set_modified(SystemTime::now())
        .unwrap();
    assert_eq!(
        project
            .run_with(&["--threads", "1", "--set", "out=elsewhere"])
            .in_state("ran"),
        NONE
    );
    assert_eq!(project.read("elsewhere/totals.csv"), "k,v\nx,22\ny,4\n");

    let moved = Project::empty();
    fs::rename(project.path(""), moved.path("inner")).unwrap();
    assert_eq!(
        moved
            .run_with(&["-f", "inner/pipeline.yaml"])
            .in_state("ran"),
        NONE
    );
}

#[test]
fn one_more_file_is_one_more_part() {
    let project = project();
    project.run();
    project.write("data/0.csv", "k,v\nz,5\n");
    assert_says(&project.ok(&["status"]), &["file 0.csv was added"]);
    let run = project.run();
    assert_eq!(
        [run.parts("raw"), run.parts("scaled"), run.parts("totals")],
        [(1, 2), (1, 2), (1, 0)]
    );

    fs::remove_file(project.path("data/b.csv")).unwrap();
    assert_eq!(project.run().parts("scaled"), (0, 2));
    assert_eq!(project.csv("totals"), "k,v\nx,2\ny,4\nz,10\n");
}

#[test]
fn a_rerun_stops_where_the_output_is_unchanged() {
    let project = project();
    project.run();
    project.write("data/b.csv", "k,v,note\nx,10,a column that is not read\n");
    assert_eq!(project.run().in_state("ran"), ["raw"]);
}

#[test]
fn an_edit_that_keeps_size_and_time_is_seen() {
    let project = project();
    project.run();
    let before = fs::metadata(project.path("data/b.csv"))
        .unwrap()
        .modified()
        .unwrap();
    project.write("data/b.csv", "k,v,note\nx,20,r\n");
    File::open(project.path("data/b.csv"))
        .unwrap()
        .set_modified(before)
        .unwrap();
    project.run();
    assert_eq!(project.csv("totals"), "k,v\nx,42\ny,4\n");
}

#[test]
fn an_earlier_value_is_a_hit_and_status_says_what_changed() {
    let project = project();
    project.run();
    let status = Run::parse(&project.ok(&["status", "--json", "--set", "factor=3"]));
    assert_eq!(
        (status.in_state("fresh"), status.in_state("pending")),
        (vec!["raw"], vec!["saved", "totals"])
    );
    assert_says(
        &status.stage("scaled")["reasons"].to_string(),
        &["option `query` changed from", "v * 2", "v * 3"],
    );

    project.ok(&["run", "--dry-run", "--set", "factor=3"]);
    assert_eq!(
        project.run_with(&["--set", "factor=3"]).in_state("ran"),
        ["saved", "scaled", "totals"]
    );
    assert_eq!(project.run().in_state("ran"), NONE);
    assert_eq!(project.read("out/totals.csv"), "k,v\nx,22\ny,4\n");
    assert_eq!(
        project.ok(&["show", "totals", "--format", "csv", "--set", "factor=3"]),
        "k,v\nx,33\ny,6\n"
    );
}

#[test]
fn stages_can_be_chosen_and_forced() {
    let project = project();
    assert_eq!(
        project.run_with(&["scaled"]).in_state("ran"),
        ["raw", "scaled"]
    );
    assert_eq!(
        project.run_with(&["scaled+"]).in_state("ran"),
        ["saved", "totals"]
    );
    let forced = project.run_with(&["scaled", "--force"]);
    assert_eq!(
        (forced.in_state("ran"), forced.parts("scaled")),
        (vec!["scaled"], (2, 0))
    );
    assert_says(
        &project.fails(2, &["run", "scalde"]),
        &["did you mean `scaled`?"],
    );
}

#[test]
fn only_works_with_the_raw_files_gone() {
    let project = project();
    assert_says(
        &project.fails(1, &["run", "totals", "--only"]),
        &["`scaled`", "without --only"],
    );
    project.run();
    assert_eq!(
        project.run_with(&["totals", "--only"]).warnings("totals"),
        ""
    );
    fs::remove_dir_all(project.path("data")).unwrap();
    edit(&project, "sum(v)", "max(v)");
    assert_says(
        &project.run_with(&["totals", "--only"]).warnings("totals"),
        &["`scaled` is stale", "does not exist"],
    );
    assert_eq!(project.csv("totals"), "k,v\nx,20\ny,4\n");
}

#[test]
fn keep_going_runs_what_it_can_and_earlier_results_stay() {
    let project = project();
    project.run();
    project.write("data/b.csv", "k,v\nx,ten\n");
    project.write(
        "pipeline.yaml",
        project.read("pipeline.yaml")
            + "  apart: { uses: sql, with: { query: SELECT 1 AS one } }\n",
    );
    let failed = project
        .taxiway(&["run", "--json", "--keep-going", "--threads", "1"])
        .expect(1);
    assert_says(&failed.stderr, &["b.csv", "ten"]);
    let run = Run::parse(&failed.stdout);
    assert_eq!(
        (
            run.in_state("failed"),
            run.in_state("ran"),
            run.in_state("skipped").len()
        ),
        (vec!["raw"], vec!["apart"], 3)
    );
    assert_eq!(project.csv("totals"), project.read("out/totals.csv"));
}
