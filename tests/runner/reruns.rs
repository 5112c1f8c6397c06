//! What a second run computes, and what it takes from the cache.

use std::fs::{self, File};
use std::time::SystemTime;

use super::{edit, project};
use crate::context::{Project, Run, assert_says};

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
    let touched = File::open(project.path("data/a.csv")).unwrap();
    touched.set_modified(SystemTime::now()).unwrap();
    let run = project.run_with(&["--threads", "1", "--set", "out=elsewhere"]);
    assert_eq!(run.in_state("ran"), NONE);
    assert_eq!(project.read("elsewhere/totals.csv"), "k,v\nx,22\ny,4\n");

    let moved = Project::empty();
    fs::rename(project.path(""), moved.path("inner")).unwrap();
    let run = moved.run_with(&["-f", "inner/pipeline.yaml"]);
    assert_eq!(run.in_state("ran"), NONE);
}

#[test]
fn one_more_file_is_one_more_part() {
    let project = project();
    project.run();

    project.write("data/0.csv", "k,v\nz,5\n");
    assert_says(&project.ok(&["status"]), &["file 0.csv was added"]);

    let run = project.run();
    assert_eq!(run.parts("raw"), (1, 2));
    assert_eq!(run.parts("scaled"), (1, 2));
    assert_eq!(run.parts("totals"), (1, 0));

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

    let path = project.path("data/b.csv");
    let before = fs::metadata(&path).unwrap().modified().unwrap();
    project.write("data/b.csv", "k,v,note\nx,20,r\n");
    File::open(&path).unwrap().set_modified(before).unwrap();
    project.run();
    assert_eq!(project.csv("totals"), "k,v\nx,42\ny,4\n");
}

#[test]
fn an_earlier_value_is_a_hit_and_status_says_what_changed() {
    let project = project();
    project.run();

    let status = Run::parse(&project.ok(&["status", "--json", "--set", "factor=3"]));
    assert_eq!(status.in_state("fresh"), ["raw"]);
    assert_eq!(status.in_state("pending"), ["saved", "totals"]);

    let reasons = status.stage("scaled")["reasons"].to_string();
    assert_says(&reasons, &["option `query` changed from", "v * 2", "v * 3"]);

    project.ok(&["run", "--dry-run", "--set", "factor=3"]);
    let run = project.run_with(&["--set", "factor=3"]);
    assert_eq!(run.in_state("ran"), ["saved", "scaled", "totals"]);
    assert_eq!(project.run().in_state("ran"), NONE);
    assert_eq!(project.read("out/totals.csv"), "k,v\nx,22\ny,4\n");

    let shown = project.ok(&["show", "totals", "--format", "csv", "--set", "factor=3"]);
    assert_eq!(shown, "k,v\nx,33\ny,6\n");
}

#[test]
fn stages_can_be_chosen_and_forced() {
    let project = project();

    let run = project.run_with(&["scaled"]);
    assert_eq!(run.in_state("ran"), ["raw", "scaled"]);

    let run = project.run_with(&["scaled+"]);
    assert_eq!(run.in_state("ran"), ["saved", "totals"]);

    let forced = project.run_with(&["scaled", "--force"]);
    assert_eq!(forced.in_state("ran"), ["scaled"]);
    assert_eq!(forced.parts("scaled"), (2, 0));

    let error = project.fails(2, &["run", "scalde"]);
    assert_says(&error, &["did you mean `scaled`?"]);
}

#[test]
fn only_works_with_the_raw_files_gone() {
    let project = project();

    let error = project.fails(1, &["run", "totals", "--only"]);
    assert_says(&error, &["`scaled`", "without --only"]);

    project.run();
    let run = project.run_with(&["totals", "--only"]);
    assert_eq!(run.warnings("totals"), "");

    fs::remove_dir_all(project.path("data")).unwrap();
    edit(&project, "sum(v)", "max(v)");
    let warnings = project.run_with(&["totals", "--only"]).warnings("totals");
    assert_says(&warnings, &["`scaled` is stale", "does not exist"]);
    assert_eq!(project.csv("totals"), "k,v\nx,20\ny,4\n");
}

#[test]
fn keep_going_runs_what_it_can_and_earlier_results_stay() {
    let project = project();
    project.run();

    project.write("data/b.csv", "k,v\nx,ten\n");
    let apart = "  apart: { uses: sql, with: { query: SELECT 1 AS one } }\n";
    project.append("pipeline.yaml", apart);

    let arguments = ["run", "--json", "--keep-going", "--threads", "1"];
    let failed = project.taxiway(&arguments).expect(1);
    assert_says(&failed.stderr, &["b.csv", "`ten`"]);

    let run = Run::parse(&failed.stdout);
    assert_eq!(run.in_state("failed"), ["raw"]);
    assert_eq!(run.in_state("ran"), ["apart"]);
    assert_eq!(run.in_state("skipped").len(), 3);
    assert_eq!(project.csv("totals"), project.read("out/totals.csv"));
}
