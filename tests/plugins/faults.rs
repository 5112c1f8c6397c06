//! A stage that misbehaves fails by name, and harms neither the cache nor the runner's output.

use super::libraries::{NUMBERS, add_probe, add_rust, library, probe_project};
use crate::context::{Output, Project, Run, assert_says};

fn in_c() -> Project {
    let project = probe_project("plugins");
    add_probe(&project, &library("plugins", "probe"), &[]);
    project
}

fn in_rust() -> Project {
    let project = probe_project("plugins");
    add_rust(&project, "plugins", "panicky");
    project
}

fn run_with_fault(project: &Project, fault: &str) -> Output {
    Output::of(project.command(&["run", "--json"]).env("FAULT", fault))
}

/// The same library and options, so the same keys: anything that the faulty run stored would be
/// used.
#[track_caller]
fn assert_recovers(project: &Project) -> Run {
    assert!(!project.path("after.csv").exists());

    let run = project.run();
    assert_eq!(run.parts("custom"), (1, 0));
    assert_eq!(project.read("after.csv"), NUMBERS);

    run
}

#[track_caller]
fn assert_task_fails(project: &Project, fault: &str, pieces: &[&str]) {
    let output = run_with_fault(project, fault).expect(1);

    assert_says(&output.stderr, &[&["`custom`"], pieces].concat());

    let failed = Run::parse(&output.stdout);
    assert_eq!(failed.in_state("failed"), ["custom"]);
    assert_eq!(failed.in_state("skipped"), ["after"]);
    assert_eq!(assert_recovers(project).in_state("cached"), ["numbers"]);
}

#[track_caller]
fn assert_plan_fails(project: &Project, fault: &str, code: i32, pieces: &[&str]) {
    let output = run_with_fault(project, fault).expect(code);
    assert_says(&output.stderr, &[&["`custom`"], pieces].concat());
    assert_eq!(Run::parse(&output.stdout).0["ok"], false);
    assert_recovers(project);
}

#[test]
fn a_panic_in_a_task_gives_its_message_and_place() {
    let pieces = ["panicked at", "lib.rs:", "out of cheese"];
    assert_task_fails(&in_rust(), "task:panic", &pieces);
}

#[test]
fn an_abort_in_a_task_fails_the_stage() {
    assert_task_fails(&in_c(), "task:abort", &["aborted"]);
}

#[test]
fn a_segfault_in_a_task_fails_the_stage() {
    assert_task_fails(&in_c(), "task:segfault", &["segmentation fault"]);
}

#[test]
fn an_exit_with_status_zero_is_no_success() {
    assert_task_fails(&in_c(), "task:exit", &["exited with status 0"]);
}

#[test]
fn an_undeclared_name_or_type_fails_the_stage_even_if_it_carries_on() {
    let renamed = "declared `n` (int) and wrote `other` (int)";
    assert_task_fails(&in_c(), "task:rename", &[renamed]);

    let retyped = "declared `n` (int) and wrote `n` (float)";
    assert_task_fails(&in_c(), "task:retype", &[retyped]);
}

#[test]
fn a_panic_in_planning_stops_the_run_and_names_the_stage() {
    let pieces = ["panicked at", "out of cheese"];
    assert_plan_fails(&in_rust(), "plan:panic", 1, &pieces);
}

#[test]
fn a_crash_in_planning_fails_the_stage() {
    assert_plan_fails(&in_c(), "plan:abort", 1, &["aborted"]);
    assert_plan_fails(&in_c(), "plan:segfault", 1, &["segmentation fault"]);
}

#[test]
fn a_crash_in_describing_names_the_library() {
    let project = in_c();
    let output = run_with_fault(&project, "describe:segfault").expect(2);

    let pieces = [&library("plugins", "probe"), "segmentation fault"];
    assert_says(&output.stderr, &pieces);
    assert_recovers(&project);
}

#[test]
fn what_a_stage_prints_goes_to_standard_error() {
    let output = run_with_fault(&in_c(), "all:print").expect(0);
    let expected = ["after", "custom", "numbers"];
    assert_eq!(Run::parse(&output.stdout).in_state("ran"), expected);

    for call in ["describe", "plan", "task"] {
        let buffered = format!("buffered in {call}");
        let direct = format!("direct in {call}");
        assert_says(&output.stderr, &[&buffered, &direct]);
    }
}

#[test]
fn a_null_pointer_is_an_empty_buffer_and_no_other() {
    let error = "a null pointer for a buffer of 3 bytes";
    assert_task_fails(&in_c(), "task:null-bytes", &[error]);

    let project = in_c();
    run_with_fault(&project, "task:null-empty").expect(0);
    assert_eq!(project.read("after.csv"), NUMBERS);
}
