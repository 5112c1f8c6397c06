//! A project that the first release left behind. The expected values are what that release printed.

use std::fs;

use serde_json::Value;

use super::unpack;
use crate::context::{Project, assert_near};

/// The outputs that are in `said/`, and that no fit stands behind.
const TABLES: [&str; 7] = [
    "raw",
    "timed",
    "joined",
    "features",
    "loads",
    "sets.train",
    "sets.test",
];
const FITTED: [&str; 3] = ["model", "scored", "quality"];

fn released() -> Project {
    let project = Project::empty();
    unpack("project.tar.zst", &project.path(""));
    for entry in fs::read_dir(project.path("released")).unwrap() {
        let entry = entry.unwrap();
        fs::rename(entry.path(), project.path("").join(entry.file_name())).unwrap();
    }
    project
}

/// An output as the release printed it.
fn said(project: &Project, output: &str) -> String {
    project.read(&format!("said/{output}.csv"))
}

fn remove_raw_files(project: &Project) {
    fs::remove_dir_all(project.path("data")).unwrap();
    fs::remove_file(project.path("gates.csv")).unwrap();
}

/// The last bits of `exp` and `ln` depend on the machine's C library, so numbers need only be
/// close.
#[track_caller]
fn assert_same_figures(found: &str, expected: &str) {
    let found: Vec<&str> = found.split([',', '\n']).collect();
    let expected: Vec<&str> = expected.split([',', '\n']).collect();
    assert_eq!(found.len(), expected.len());

    for (found, expected) in found.into_iter().zip(expected) {
        if found != expected {
            assert_near(found.parse().unwrap(), expected.parse().unwrap(), 1e-10);
        }
    }
}

#[test]
fn the_cache_shows_every_output_with_the_raw_files_gone() {
    let project = released();
    let gates = project.read("gates.csv");
    remove_raw_files(&project);

    for is_collected in [false, true] {
        if is_collected {
            project.ok(&["gc"]);
        }
        for output in TABLES.into_iter().chain(FITTED) {
            assert_eq!(project.csv(output), said(&project, output), "{output}");
        }

        assert_eq!(project.csv("gates"), gates);
        assert_eq!(project.csv("table"), said(&project, "features"));
    }

    assert_eq!(project.query("SELECT count(*) AS n FROM raw"), "n\n450\n");

    project.ok(&["report"]);
    assert!(project.read("report.html").contains("gate=B"));
}

#[test]
fn one_stage_reruns_from_the_old_cache() {
    let project = released();
    remove_raw_files(&project);

    let run = project.run_with(&["model", "--only"]);
    assert_eq!(run.in_state("ran"), ["model"]);
    assert_same_figures(&project.csv("model"), &said(&project, "model"));
}

#[test]
fn the_history_is_there_and_goes_on() {
    let project = released();
    let runs = |text: &str| {
        let history: Value = serde_json::from_str(text).unwrap();
        history["runs"].as_array().unwrap().clone()
    };
    let before = runs(&project.read("said/history.json"));

    assert_eq!(runs(&project.ok(&["history", "--json"])), before);
    assert!(project.ok(&["diff"]).contains("share"));

    project.run();
    let after = runs(&project.ok(&["history", "--json"]));
    assert_eq!((&after[..2], after.len()), (&before[..], 3));
}

#[test]
fn the_model_scores_and_converts() {
    let project = released();

    let scored = project.ok(&["score", "out/model.json", "said/features.csv"]);
    assert_same_figures(&scored, &said(&project, "score"));

    // The SQL may be worded anew, so it is its values that are compared.
    project.run();
    let scores = |sql: &str| project.query(&format!("SELECT {sql} AS score FROM features"));
    let converted = project.ok(&["convert", "out/model.json", "--to", "sql"]);
    let released_sql = project.read("said/model.sql");
    assert_same_figures(&scores(&converted), &scores(&released_sql));
}

#[test]
fn the_export_reads() {
    let project = released();
    project.stages("back: { uses: ingest, with: { path: out/table } }");
    project.run();
    assert_eq!(project.csv("back"), said(&project, "features"));
}

#[test]
fn the_pipeline_gives_the_same_results_with_its_cache_and_without() {
    for has_cache in [true, false] {
        let project = released();
        if !has_cache {
            fs::remove_dir_all(project.path(".taxiway")).unwrap();
        }
        let json = |path: &str| serde_json::from_str::<Value>(&project.read(path)).unwrap();
        let summary = json("out/table/_taxiway.json");
        project.run();

        for output in TABLES {
            assert_eq!(project.csv(output), said(&project, output), "{output}");
        }

        for output in FITTED {
            assert_same_figures(&project.csv(output), &said(&project, output));
        }

        assert_eq!(json("out/table/_taxiway.json"), summary);
        assert_eq!(json("out/model.json")["version"], 1);
    }
}

#[test]
fn a_smaller_export_replaces_the_files_that_the_release_listed() {
    let project = released();
    fs::remove_file(project.path("data/2024-03.csv")).unwrap();

    project.write("out/table/notes.txt", "mine").run();
    assert!(!project.path("out/table/part-00002.parquet").exists());
    assert_eq!(project.read("out/table/notes.txt"), "mine");
}
