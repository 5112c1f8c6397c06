//! Errors in the pipeline file, which are found before any work is done.

use super::{PIPELINE, edit, names, project};
use crate::context::{Project, Run, assert_says};

#[test]
fn all_errors_are_reported_at_once_before_any_work() {
    let project = project();
    let misspelt = "      on_eror: skip\n      path: data";
    edit(&project, "      path: data", misspelt);
    edit(&project, "SELECT k, v *", "SELECT kk, v *");
    edit(&project, "${out}", "${uot}");
    let more = "  odd: { uses: joyn }
  half: { uses: join, inputs: { left: rwa }, with: { keys: [k], how: lefft } }
  raw: { uses: sql }
";
    project.append("pipeline.yaml", more);

    for command in ["check", "run"] {
        let error = project.fails(2, &[command]);
        let pieces = [
            "pipeline.yaml:7:7",
            "did you mean `on_error`?",
            "there is no column `kk`",
            "pipeline.yaml:14:21",
            "did you mean `out`?",
            "did you mean `join`?",
            "did you mean `raw`?",
            "did you mean `left`?",
            "`raw` is given twice",
            "lacks its input `right`",
        ];
        assert_says(&error, &pieces);
    }

    assert!(names(&project, ".taxiway").is_empty());

    let output = project.taxiway(&["run", "--json"]).expect(2);
    assert_eq!(Run::parse(&output.stdout).0["ok"], false);
}

#[test]
fn each_error_names_its_place() {
    let cases = [
        (
            "inputs: raw",
            "inputs: totals",
            "cycle: scaled -> totals -> scaled",
        ),
        ("inputs: raw", "inputs: raw.best", "no output `best`"),
        ("path: data", "path: dat", "did you mean `data`?"),
        ("k: string", "kk: string", "`kk`"),
        ("version: 1", "version: 2", "upgrade taxiway"),
        ("stages:", "stage: 1\nstages:", "unknown key `stage`"),
        ("FROM raw", "FROM rw", "did you mean `raw`?"),
        ("${out}/totals.csv", "data/a.csv", "input of stage `raw`"),
        (
            "${out}/totals.csv",
            "data/../data/new.csv",
            "input of stage `raw`",
        ),
    ];

    for (from, to, says) in cases {
        let project = project();
        edit(&project, from, to);
        assert_says(&project.fails(2, &["run"]), &[says, "pipeline.yaml:"]);
    }

    let error = project().fails(2, &["run", "--set", "factr=1"]);
    assert_says(&error, &["did you mean `factor`?"]);
}

#[test]
fn a_file_saved_on_windows_is_the_same_file() {
    let project = project();
    project.run();

    let with_crlf = PIPELINE.replace('\n', "\r\n");
    project.write("pipeline.yaml", format!("\u{FEFF}{with_crlf}"));
    assert_eq!(project.run().in_state("cached").len(), 4);
}

#[test]
fn oversized_and_endless_files_are_refused() {
    // Each entry repeats the one before it, so these grow exponentially when they are expanded.
    let laughs: String = (1..30)
        .map(|n| format!("  a{n}: &a{n} [*a{0}, *a{0}, *a{0}]\n", n - 1))
        .collect();
    let doubling: String = (1..60)
        .map(|n| format!("  p{n}: \"${{p{0}}}${{p{0}}}\"\n", n - 1))
        .collect();
    let cases = [
        (format!("  a0: &a0 x\n{laughs}"), "limit"),
        (format!("  p0: x\n{doubling}"), "limit"),
        ("  a: &a [*a]\n".to_owned(), "alias"),
        ("  a: ${b}\n  b: ${a}\n".to_owned(), "refers to itself"),
        (format!("  a: {}\n", "[".repeat(5000)), "limit"),
        ("# padding\n".repeat(200_000), "1 MiB"),
    ];

    for (params, says) in cases {
        let project = Project::empty();
        project.write("pipeline.yaml", format!("version: 1\nparams:\n{params}"));
        assert_says(&project.fails(2, &["check"]), &[says]);
    }
}
