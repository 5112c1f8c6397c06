use crate::context::{Project, Run, assert_says};

use super::{PIPELINE, edit, names, project};

#[test]
fn all_mistakes_are_reported_at_once_before_any_work() {
    let project = project();
    edit(
        &project,
        "      path: data",
        "      on_eror: skip\n      path: data",
    );
    edit(&project, "SELECT k, v *", "SELECT kk, v *");
    edit(&project, "${out}", "${uot}");
    let more = "  odd: { uses: joyn }\n  half: { uses: join, inputs: { left: rwa }, with: { keys: [k], how: lefft } }\n  raw: { uses: sql }\n";
    project.write("pipeline.yaml", project.read("pipeline.yaml") + more);
    for command in ["check", "run"] {
        assert_says(
            &project.fails(2, &[command]),
            &[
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
            ],
        );
    }
    assert!(names(&project, ".taxiway").is_empty());
    assert_eq!(
        Run::parse(&project.taxiway(&["run", "--json"]).expect(2).stdout).0["ok"],
        false
    );
}

#[test]
fn each_mistake_names_its_place() {
    for (from, to, says) in [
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
    ] {
        let project = project();
        edit(&project, from, to);
        assert_says(&project.fails(2, &["run"]), &[says, "pipeline.yaml:"]);
    }
    assert_says(
        &project().fails(2, &["run", "--set", "factr=1"]),
        &["did you mean `factor`?"],
    );
}

#[test]
fn a_file_saved_on_windows_is_the_same_file() {
    let project = project();
    project.run();
    project.write(
        "pipeline.yaml",
        format!("\u{FEFF}{}", PIPELINE.replace('\n', "\r\n")),
    );
    assert_eq!(project.run().in_state("cached").len(), 4);
}

#[test]
fn oversized_and_endless_files_are_refused() {
    let laughs: String = (1..30)
        .map(|n| format!("  a{n}: &a{n} [*a{0}, *a{0}, *a{0}]\n", n - 1))
        .collect();
    let doubling: String = (1..60)
        .map(|n| format!("  p{n}: \"${{p{0}}}${{p{0}}}\"\n", n - 1))
        .collect();
    for (params, says) in [
        (format!("  a0: &a0 x\n{laughs}"), "limit"),
        (format!("  p0: x\n{doubling}"), "limit"),
        ("  a: &a [*a]\n".to_owned(), "alias"),
        ("  a: ${b}\n  b: ${a}\n".to_owned(), "refers to itself"),
        (format!("  a: {}\n", "[".repeat(5000)), "limit"),
        ("# padding\n".repeat(200_000), "1 MiB"),
    ] {
        let project = Project::empty();
        project.write("pipeline.yaml", format!("version: 1\nparams:\n{params}"));
        assert_says(&project.fails(2, &["check"]), &[says]);
    }
}
