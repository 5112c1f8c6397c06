//! Stages that were written for the first release.

use std::fs;
use std::path::Path;
use std::process::Command;

use super::unpack;
use crate::context::{Output, Project, assert_says, checkout, compile_c, library, profile_folder};

/// A project whose stage `custom` reads two parts, and whose plugins are in the folder `plugins`.
fn project(uses: &str, with: &str) -> Project {
    let stages = format!(
        "data: {{ uses: ingest, with: {{ path: data }} }}\n\
         custom: {{ uses: {uses}, inputs: data, with: {with} }}"
    );
    let project = Project::new(&stages);
    project.append("pipeline.yaml", "plugins: [plugins]\n");
    project.write("data/a.csv", "id,amount\n1,10\n2,\n");
    project.write("data/b.csv", "id,amount\n3,4\n");
    project
}

#[test]
fn a_c_stage_built_against_the_released_header_runs() {
    let project = project("complete", "{}");
    let folder = checkout("tests/released/c");
    let compiled = project.path(&library("plugins", "complete"));
    compile_c(&folder.join("complete.c"), &folder, &compiled, &[]);

    assert_eq!(project.run().metric("custom", "incomplete"), 1.0);

    let expected = "id,amount,complete\n1,10,true\n2,,false\n3,4,true\n";
    assert_eq!(project.csv("custom"), expected);
}

/// Runs the library of `rust/` that lies in this folder.
fn check_ledger(folder: &Path) {
    let options = "{ column: amount, rate: rate.txt, path: out/total.txt }";
    let project = project("ledger", options);
    let built = library(folder.to_str().unwrap(), "released_stage");
    project.write(&library("plugins", "ledger"), fs::read(built).unwrap());

    let run = project.write("rate.txt", "1.5\n").run();
    assert_eq!(run.parts("custom"), (2, 0));
    assert_eq!(run.metric("custom", "total"), 21.0);
    assert_eq!(run.warnings("custom"), "1 row had no amount\n");
    assert_eq!(project.read("out/total.txt"), "21\n");

    let converted = project.query("SELECT coalesce(converted, -1) AS x FROM custom");
    assert_eq!(converted, "x\n15.0\n-1.0\n6.0\n");
    assert_eq!(project.csv("custom.largest"), "largest\n10\n");
    assert_eq!(project.csv("custom.original"), project.csv("data"));

    project.ok(&["report"]);
    assert_says(&project.read("report.html"), &["The ledger", "21 in all"]);

    project.write("data/c.csv", "id,amount\n4,2\n");
    assert_eq!(project.run().parts("custom"), (1, 2));

    project.write("rate.txt", "high\n");
    let error = project.fails(1, &["run"]);
    assert_says(&error, &["the rate is no number", "write one such as 1.5"]);
}

#[test]
fn a_rust_stage_written_for_the_released_sdk_builds_with_todays_and_runs() {
    check_ledger(&profile_folder().join("deps"));
}

#[test]
#[ignore = "needs a crate registry and a cold build; .ci/run runs it"]
fn a_rust_stage_built_with_the_released_sdk_runs() {
    let workspace = Project::empty();
    unpack("sdk.tar.zst", &workspace.path(""));
    for file in ["Cargo.toml", "src/lib.rs", "src/names.rs"] {
        let content = fs::read(checkout("tests/released/rust").join(file)).unwrap();
        workspace.write(&format!("stage/{file}"), content);
    }
    let target = profile_folder().join("released-sdk");
    let mut cargo = Command::new(env!("CARGO"));
    cargo
        .args(["build", "--locked", "--package", "released-stage"])
        .env("CARGO_TARGET_DIR", &target);
    Output::of(cargo.current_dir(workspace.path(""))).expect(0);
    check_ledger(&target.join("debug"));
}
