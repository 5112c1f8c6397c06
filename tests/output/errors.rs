//! Errors: the fact, the place and the remedy.

use super::{PIPELINE, VISITS, assert_snapshot, project, transcript};

/// What `check` says of each of these edits to the pipeline file.
fn check_each(edits: &[(&str, &str)]) -> String {
    let project = project();
    let mut text = String::new();
    for (from, to) in edits {
        assert!(PIPELINE.contains(from), "no `{from}` in the pipeline");
        project.write("pipeline.yaml", PIPELINE.replace(from, to));
        text += &transcript(&project, &["check"]);
    }
    text
}

#[test]
fn yaml_that_cannot_be_read() {
    let text = check_each(&[
        ("    uses: export", "\tuses: export"),
        ("    inputs: wards", "   inputs: wards"),
        ("returned: int }", "returned: int"),
        ("path: visits.csv", "path: \"visits.csv"),
        ("path: visits.csv", "path: *.csv"),
        ("ward: string", "ward: ${least_age}"),
    ]);
    assert_snapshot("errors_in_yaml", &text);
}

#[test]
fn a_pipeline_that_does_not_fit_together() {
    let text = check_each(&[
        ("version: 1", "version: 2"),
        ("uses: export", "uses: exprot"),
        ("inputs: wards", "inputs: ward"),
        ("inputs: visits", "inputs: wards"),
        ("${least_age}", "${least}"),
        ("path: out/wards.csv", "paht: out/wards.csv"),
        ("age: int", "age: integre"),
        ("path: visits.csv", "path: visit.csv"),
        ("WHERE age", "WHERE aeg"),
    ]);
    assert_snapshot("errors_in_the_pipeline", &text);
}

#[test]
fn a_bad_value_in_the_data() {
    let project = project();
    project.write("visits.csv", VISITS.replace("58", "fifty"));
    assert_snapshot("errors_in_data", &transcript(&project, &["run"]));
}

#[test]
fn a_command_that_is_wrong() {
    let project = project();
    let commands: [&[&str]; 7] = [
        &["rnu"],
        &["run", "--memory", "much"],
        &["run", "--set", "least=3"],
        &["run", "adult"],
        &["run", "--file", "other.yaml"],
        &["show", "wards"],
        &["stages", "jion"],
    ];
    let transcripts = commands.map(|command| transcript(&project, command));
    assert_snapshot("errors_in_commands", &transcripts.concat());
}
