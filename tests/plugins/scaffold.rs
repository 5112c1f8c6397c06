//! `init` and `new-stage`.

use std::process::Command;

use crate::context::{Output, Project, Run, assert_says};

#[test]
fn init_gives_a_project_that_check_accepts() {
    let project = Project::empty();
    project.ok(&["init", "demo"]);
    project.ok(&["check", "-f", "demo/pipeline.yaml"]);
}

#[test]
fn a_scaffold_writes_nothing_where_one_of_its_files_exists() {
    let cases = [
        ("init", "demo/examples/nyc/README.md"),
        ("new-stage", "demo/Cargo.lock"),
    ];

    for (command, existing) in cases {
        let project = Project::empty();
        project.write(existing, "mine");

        let error = project.fails(2, &[command, "demo"]);
        assert_says(&error, &[existing, "already exists"]);
        assert_eq!(project.read(existing), "mine");
        assert!(!project.path("demo/pipeline.yaml").exists());
    }
}

#[test]
fn new_stage_refuses_a_name_that_no_crate_can_have() {
    let project = Project::empty();
    let error = project.fails(2, &["new-stage", "2 fast"]);
    assert_says(&error, &["`2 fast` cannot name a crate"]);
    assert!(!project.path("2 fast").exists());
}

#[test]
#[ignore = "needs a crate registry and a cold release build; .ci/run runs it"]
fn a_new_stage_builds_passes_its_test_and_runs_with_no_edits() {
    let project = Project::empty();

    project.ok(&["new-stage", "my-stage"]);
    let cargo = |command: &str| {
        let mut cargo = Command::new(env!("CARGO"));
        cargo
            .args([command, "--release"])
            .current_dir(project.path("my-stage"))
            .env_remove("CARGO_TARGET_DIR");
        let output = Output::of(&mut cargo).expect(0);
        assert!(!output.stderr.contains("warning"), "{}", output.stderr);
        output.stdout
    };
    let taxiway = |arguments: &[&str]| {
        let mut command = project.command(arguments);
        command.current_dir(project.path("my-stage"));
        Output::of(&mut command).expect(0).stdout
    };
    let run = || Run::parse(&taxiway(&["run", "--json"]));

    assert_says(&cargo("test"), &["1 passed"]);

    cargo("build");
    assert_eq!(run().metric("result", "incomplete"), 2.0);

    let expected = "station,temp,wind,missing_values\nJFK,3.5,12,0\nLGA,,7,1\nEWR,,,2\n";
    assert_eq!(taxiway(&["show", "result", "--format", "csv"]), expected);

    let source = project.read("my-stage/src/lib.rs");
    let edited = source.replace("missing_values", "gaps");
    project.write("my-stage/src/lib.rs", edited);
    cargo("build");
    assert_eq!(run().in_state("ran"), ["result"]);
    assert_says(&taxiway(&["show", "result"]), &["gaps"]);
}
