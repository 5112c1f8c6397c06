use std::process::Stdio;

use crate::context::{Output, Project, assert_says, checkout};
use serde_json::{Value, json};

use super::{edit, names, project};

fn json(text: String) -> Value {
    serde_json::from_str(&text).unwrap()
}

#[test]
fn show_prints_values_that_read_back() {
    let project = Project::new(
        "raw: { uses: ingest, with: { path: a.csv, columns: { t: timestamp, x: float, s: string } } }",
    );
    project.write(
        "a.csv",
        "t,x,s\n2013-01-01T06:00:00+01:00,0.30000000000000004,\"a,\"\"b\"\n,,c\n",
    );
    assert_says(&project.fails(1, &["show", "raw"]), &["taxiway run raw"]);
    project.run();
    assert_eq!(
        project.csv("raw"),
        "t,x,s\n2013-01-01T05:00:00Z,0.30000000000000004,\"a,\"\"b\"\n,,c\n"
    );
    assert_eq!(
        json(project.ok(&["show", "raw", "--format", "json"]))[1],
        json!({ "t": null, "x": null, "s": "c" })
    );
    assert_says(
        &project.ok(&["show", "raw", "--limit", "1"]),
        &["1 of 2 rows"],
    );
}

#[test]
fn info_query_and_graph_describe_the_results() {
    let project = project();
    edit(&project, "/totals.csv", "/totals.csv\n      factors: [k]");
    project.run();
    let info = json(project.ok(&["info", "saved", "--json"]));
    assert_eq!(
        (&info["columns"][0]["levels"], &info["columns"][1]["max"]),
        (&json!(["x", "y"]), &json!(22))
    );
    assert_says(&project.ok(&["info", "raw"]), &["3 rows in 2 parts"]);
    let sql = "SELECT raw.v, totals.v AS total FROM raw JOIN totals USING (k) ORDER BY 1";
    assert_eq!(
        project.ok(&["query", sql, "--format", "csv"]),
        "v,total\n1,22\n2,4\n10,22\n"
    );
    assert_says(
        &project.ok(&["graph", "--format", "dot"]),
        &["\"raw\" -> \"scaled\";"],
    );
    assert_says(
        &project.ok(&["graph", "--format", "mermaid"]),
        &["s0_raw --> s1_scaled"],
    );
    assert_says(&project.ok(&["graph"]), &["<- totals"]);
    assert_says(&project.ok(&["completions", "bash"]), &["--keep-going"]);
}

#[test]
fn history_and_diff_compare_runs() {
    let project = project();
    project.run();
    project
        .write("data/c.csv", "k,v\nz,1\n")
        .run_with(&["--set", "factor=5"]);
    assert_says(&project.ok(&["history"]), &["factor=2", "factor=5"]);
    let diff = json(project.ok(&["diff", "--json"]));
    assert_eq!(
        (&diff["params"]["factor"], &diff["metrics"]["raw.files"]),
        (&json!([2, 5]), &json!([2, 3]))
    );
}

#[test]
fn gc_frees_old_results_and_then_by_size() {
    let project = project();
    project.run_with(&["--set", "factor=7"]);
    project.run();
    let objects = || names(&project, ".taxiway/objects").len();
    let before = objects();
    project.ok(&["gc", "--dry-run"]);
    project.ok(&["gc", "--max-size", "1GB"]);
    assert_eq!(objects(), before);
    project.ok(&["gc"]);
    assert!(objects() < before);
    assert_eq!(
        project
            .write("data/c.csv", "k,v\nz,1\n")
            .run()
            .parts("scaled"),
        (1, 2)
    );
    project.ok(&["gc", "--max-size", "0"]);
    assert_eq!((objects(), project.run().in_state("ran").len()), (0, 4));
}

#[test]
fn a_closed_pipe_ends_the_output_quietly() {
    let project = Project::new(
        "many: { uses: sql, with: { query: 'SELECT * FROM generate_series(1, 100000)' } }",
    );
    project.run();
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let output = Output::of(
        project
            .command(&["show", "many", "--format", "csv"])
            .stdout(Stdio::from(writer)),
    );
    assert_eq!(output.expect(0).stderr, "");
}

#[test]
fn the_report_keeps_text_as_text() {
    let project = Project::new(
        "raw: { uses: ingest, with: { path: a.csv } }
saved: { uses: export, inputs: raw, with: { path: out/table, factors: ['<img src=x>'] } }",
    );
    project
        .write("a.csv", "<img src=x>,v\n<script>alert(1)</script>,1\n")
        .run();
    project.ok(&["report"]);
    let page = project.read("report.html");
    assert_says(
        &page,
        &["&lt;img src=x&gt;", "aria-label=\"The graph of stages\""],
    );
    assert!(
        !page.contains("<script>alert")
            && !page.contains("<img src=x")
            && !page.contains("http://")
    );
    project.fails(2, &["report", "-o", "a.csv"]);
}

#[test]
fn the_stage_reference_is_current() {
    let generated = Project::empty().ok(&["stages", "--markdown"]);
    let committed = std::fs::read_to_string(checkout("docs/stages.md")).unwrap();
    assert!(
        generated == committed,
        "run `taxiway stages --markdown > docs/stages.md`"
    );
}

#[test]
#[ignore = "needs Python's jsonschema and PyYAML; .ci/run runs it"]
fn the_schema_accepts_our_pipelines_and_refuses_a_slip() {
    let project = project();
    project.write("schema.json", project.ok(&["schema"]));
    edit(&project, "path: data", "path: data\n      on_error: null");
    project.write(
        "slip.yaml",
        project.read("pipeline.yaml").replace("on_error", "on_eror"),
    );
    let script = "import sys, json, yaml, jsonschema; jsonschema.validate(yaml.safe_load(open(sys.argv[2])), json.load(open(sys.argv[1])))";
    let validate = |file| {
        Output::of(
            std::process::Command::new("python3")
                .args(["-c", script])
                .arg(project.path("schema.json"))
                .arg(file),
        )
    };
    for file in [
        checkout("pipeline.yaml"),
        checkout("examples/classic.yaml"),
        project.path("pipeline.yaml"),
    ] {
        validate(file).expect(0);
    }
    assert_says(
        &validate(project.path("slip.yaml")).expect(1).stderr,
        &["on_eror"],
    );
}

#[test]
#[ignore = "needs pyarrow and Polars; .ci/run runs it"]
fn pyarrow_and_polars_open_a_part() {
    let query = "SELECT value AS i, nullif(value % 7, 0) * 0.5 AS x, CAST(value % 3 AS TEXT) AS s FROM generate_series(1, 70000)";
    let project = Project::new(&format!(
        "many: {{ uses: sql, with: {{ query: '{query}' }} }}"
    ));
    project.run();
    let script = "import sys, polars as pl, pyarrow.ipc as ipc
want = [(i, (i % 7) * 0.5 if i % 7 else None, str(i % 3)) for i in range(1, 70001)]
assert pl.read_ipc(sys.argv[1]).rows() == want
assert [tuple(row.values()) for row in ipc.open_file(sys.argv[1]).read_all().to_pylist()] == want";
    Output::of(std::process::Command::new("python3").args([
        "-c",
        script,
        project.ok(&["path", "many"]).trim(),
    ]))
    .expect(0);
}
