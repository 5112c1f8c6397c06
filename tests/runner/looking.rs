//! The commands that look at results, and `gc`.

use std::process::{Command, Stdio};
use std::{fs, io};

use serde_json::{Value, json};

use super::{edit, names, project};
use crate::context::{Output, Project, assert_says, checkout};

fn json(text: String) -> Value {
    serde_json::from_str(&text).unwrap()
}

#[test]
fn show_prints_values_that_read_back() {
    let stages = "raw: { uses: ingest, with: { path: a.csv, \
                  columns: { t: timestamp, x: float, s: string } } }";
    let project = Project::new(stages);
    let csv = "t,x,s\n2013-01-01T06:00:00+01:00,0.30000000000000004,\"a,\"\"b\"\n,,c\n";
    project.write("a.csv", csv);

    assert_says(&project.fails(1, &["show", "raw"]), &["taxiway run raw"]);

    project.run();
    let expected = "t,x,s\n2013-01-01T05:00:00Z,0.30000000000000004,\"a,\"\"b\"\n,,c\n";
    assert_eq!(project.csv("raw"), expected);

    let rows = json(project.ok(&["show", "raw", "--format", "json"]));
    assert_eq!(rows[1], json!({ "t": null, "x": null, "s": "c" }));

    let shown = project.ok(&["show", "raw", "--limit", "1"]);
    assert_says(&shown, &["1 of 2 rows"]);
}

#[test]
fn info_query_and_graph_describe_the_results() {
    let project = project();
    edit(&project, "/totals.csv", "/totals.csv\n      factors: [k]");
    project.run();

    let info = json(project.ok(&["info", "saved", "--json"]));
    assert_eq!(info["columns"][0]["levels"], json!(["x", "y"]));
    assert_eq!(info["columns"][1]["max"], json!(22));
    assert_says(&project.ok(&["info", "raw"]), &["3 rows in 2 parts"]);

    let sql = "SELECT raw.v, totals.v AS total FROM raw JOIN totals USING (k) ORDER BY 1";
    assert_eq!(project.query(sql), "v,total\n1,22\n2,4\n10,22\n");

    let dot = project.ok(&["graph", "--format", "dot"]);
    assert_says(&dot, &["\"raw\" -> \"scaled\";"]);

    let mermaid = project.ok(&["graph", "--format", "mermaid"]);
    assert_says(&mermaid, &["s0_raw --> s1_scaled"]);
    assert_says(&project.ok(&["graph"]), &["<- totals"]);
    assert_says(&project.ok(&["completions", "bash"]), &["--keep-going"]);
}

#[test]
fn history_and_diff_compare_runs() {
    let project = project();
    project.run();

    project.write("data/c.csv", "k,v\nz,1\n");
    project.run_with(&["--set", "factor=5"]);
    assert_says(&project.ok(&["history"]), &["factor=2", "factor=5"]);

    let diff = json(project.ok(&["diff", "--json"]));
    assert_eq!(diff["params"]["factor"], json!([2, 5]));
    assert_eq!(diff["metrics"]["raw.files"], json!([2, 3]));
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

    project.write("data/c.csv", "k,v\nz,1\n");
    assert_eq!(project.run().parts("scaled"), (1, 2));

    project.ok(&["gc", "--max-size", "0"]);
    assert_eq!(objects(), 0);
    assert_eq!(project.run().in_state("ran").len(), 4);
}

#[test]
fn a_closed_pipe_ends_the_output_quietly() {
    let stages = "many: { uses: sql, with: { query: 'SELECT * FROM generate_series(1, 100000)' } }";
    let project = Project::new(stages);
    project.run();

    let (reader, writer) = io::pipe().unwrap();
    drop(reader);
    let mut show = project.command(&["show", "many", "--format", "csv"]);
    let output = Output::of(show.stdout(Stdio::from(writer)));
    assert_eq!(output.expect(0).stderr, "");
}

#[test]
fn the_report_keeps_text_as_text() {
    let project = Project::new(
        "raw: { uses: ingest, with: { path: a.csv } }
saved: { uses: export, inputs: raw, with: { path: out/table, factors: ['<img src=x>'] } }",
    );
    project.write("a.csv", "<img src=x>,v\n<script>alert(1)</script>,1\n");
    project.run();

    project.ok(&["report"]);
    let page = project.read("report.html");
    let pieces = ["&lt;img src=x&gt;", "aria-label=\"The graph of stages\""];
    assert_says(&page, &pieces);
    assert!(!page.contains("<script>alert"));
    assert!(!page.contains("<img src=x"));
    assert!(!page.contains("http://"));

    project.fails(2, &["report", "-o", "a.csv"]);
}

#[test]
fn the_stage_reference_is_current() {
    let generated = Project::empty().ok(&["stages", "--markdown"]);
    let committed = fs::read_to_string(checkout("docs/stages.md")).unwrap();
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
    let slip = project.read("pipeline.yaml").replace("on_error", "on_eror");
    project.write("slip.yaml", slip);

    let script = "import sys, json, yaml, jsonschema; \
        jsonschema.validate(yaml.safe_load(open(sys.argv[2])), json.load(open(sys.argv[1])))";
    let validate = |file| {
        let mut python = Command::new("python3");
        python.args(["-c", script]);
        python.arg(project.path("schema.json")).arg(file);
        Output::of(&mut python)
    };

    validate(checkout("pipeline.yaml")).expect(0);
    validate(checkout("examples/classic.yaml")).expect(0);
    validate(project.path("pipeline.yaml")).expect(0);
    let stderr = validate(project.path("slip.yaml")).expect(1).stderr;
    assert_says(&stderr, &["on_eror"]);
}

#[test]
#[ignore = "needs pyarrow and Polars; .ci/run runs it"]
fn pyarrow_and_polars_open_a_part() {
    let query = "SELECT value AS i, nullif(value % 7, 0) * 0.5 AS x, \
                 CAST(value % 3 AS TEXT) AS s FROM generate_series(1, 70000)";
    let stages = format!("many: {{ uses: sql, with: {{ query: '{query}' }} }}");
    let project = Project::new(&stages);
    project.run();
    let script = "import sys, polars as pl, pyarrow.ipc as ipc
want = [(i, (i % 7) * 0.5 if i % 7 else None, str(i % 3)) for i in range(1, 70001)]
assert pl.read_ipc(sys.argv[1]).rows() == want
assert [tuple(row.values()) for row in ipc.open_file(sys.argv[1]).read_all().to_pylist()] == want";
    let part = project.ok(&["path", "many"]);
    let mut python = Command::new("python3");
    python.args(["-c", script, part.trim()]);
    Output::of(&mut python).expect(0);
}
