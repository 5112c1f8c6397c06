//! A project that the first release left behind. The expected values are what that release printed.

use std::fs;

use crate::context::{Project, assert_near};
use serde_json::Value;

use super::unpack;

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

fn said(project: &Project, output: &str) -> String {
    project.read(&format!("said/{output}.csv"))
}

fn remove_raw_files(project: &Project) {
    fs::remove_dir_all(project.path("data")).unwrap();
    fs::remove_file(project.path("gates.csv")).unwrap();
}

/// The last bits of `exp` and `ln` depend on the machine's C library, so numbers need only be close.
#[track_caller]
fn assert_same_figures(found: &str, expected: &str) {
    let cells = |csv: &str| {
        csv.split([',', '\n'])
            .map(str::to_owned)
            .collect::<Vec<_>>()
    };
    let (found, expected) = (cells(found), cells(expected));
    assert_eq!(found.len(), expected.len());
    for (found, expected) in found
        .iter()
        .zip(&expected)
        .filter(|(found, expected)| found != expected)
    {
        assert_near(found.parse().unwrap(), expected.parse().unwrap(), 1e-10);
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
    assert_eq!(
        project.ok(&["query", "SELECT count(*) AS n FROM raw", "--format", "csv"]),
        "n\n450\n"
    );
    project.ok(&["report"]);
    assert!(project.read("report.html").contains("gate=B"));
}

#[test]
fn one_stage_reruns_from_the_old_cache() {
    let project = released();
    remove_raw_files(&project);
    assert_eq!(
        project.run_with(&["model", "--only"]).in_state("ran"),
        ["model"]
    );
    assert_same_figures(&project.csv("model"), &said(&project, "model"));
}

#[test]
fn the_history_is_there_and_goes_on() {
    let project = released();
    let runs = |text: &str| {
        serde_json::from_str::<Value>(text).unwrap()["runs"]
            .as_array()
            .unwrap()
            .clone()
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
    assert_same_figures(
        &project.ok(&["score", "out/model.json", "said/features.csv"]),
        &said(&project, "score"),
    );

    // The SQL may be worded anew, so it is its values that are compared.
    project.run();
    let scores = |expression: &str| {
        project.ok(&[
            "query",
            &format!("SELECT {expression} AS score FROM features"),
            "--format",
            "csv",
        ])
    };
    let converted = project.ok(&["convert", "out/model.json", "--to", "sql"]);
    assert_same_figures(
        &scores(&converted),
        &scores(&project.read("said/model.sql")),
    );
}

#[test]
fn the_export_reads() {
    let project = released();
    project
        .stages("back: { uses: ingest, with: { path: out/table } }")
        .run();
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
