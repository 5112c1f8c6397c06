//! Columns as the unit of the cache: an edit costs only the columns that it touches.

use std::fs::{self, File};

use arrow_ipc::reader::FileReader;
use serde_json::{Value, json};

use super::{edit, names};
use crate::context::{Project, assert_says};

const VISITS: &str = "\
raw: { uses: ingest, with: { path: visits } }
wards: { uses: ingest, with: { path: wards.csv } }
derived: { uses: sql, inputs: raw, with: { query: 'SELECT *, age * 2 AS twice FROM raw' } }
joined: { uses: join, inputs: { left: derived, right: wards }, with: { keys: [ward] } }
timed: { uses: tz-adjust, inputs: joined, with: { timestamp: seen, to: Europe/Oslo, as: local } }
table: { uses: export, inputs: timed, with: { path: out/table, factors: [ward] } }
sets: { uses: split, inputs: table, with: { test: id % 4 = 0 } }
model: { uses: logit, inputs: sets.train, with: { formula: back ~ twice + beds } }
scored: { uses: predict, inputs: { model: model, data: sets.test }, with: { keep: [back] } }
quality: { uses: roc, inputs: scored, with: { label: back, score: back_Pred } }
means: { uses: aggregate, inputs: timed, with: { by: [ward], mean: [age] } }
counts: { uses: sql, inputs: timed, with: { query: 'SELECT ward, count(*) AS n FROM timed GROUP BY 1' } }";

const DEPEND_ON_SOME: [&str; 5] = ["model", "scored", "quality", "means", "counts"];

fn visits() -> Project {
    let project = Project::new(VISITS);
    for file in 0..2 {
        let mut csv = "id,ward,age,seen,back,note\n".to_owned();
        for id in file * 60..(file + 1) * 60 {
            let (ward, age, back) = (id % 3, 20 + id * 7 % 50, id * 13 % 7 % 2);
            csv += &format!("{id},w{ward},{age},2024-03-01T10:00:00,{back},n{id}\n");
        }
        project.write(&format!("visits/{file}.csv"), csv);
    }
    project.write("wards.csv", "ward,beds\nw0,10\nw1,25\nw2,12\n");
    project.run();
    project
}

fn status(project: &Project, stage: &str) -> (Value, Value) {
    let all: Value = serde_json::from_str(&project.ok(&["status", "--json"])).unwrap();
    let stages = all["stages"].as_array().unwrap();
    let found = stages.iter().find(|found| found["name"] == stage).unwrap();
    (found["state"].clone(), found["reasons"].clone())
}

#[test]
fn an_unused_column_refits_nothing_and_status_says_why() {
    let project = visits();
    edit(&project, " FROM raw", ", age > 60 AS old FROM raw");
    let (state, reasons) = status(&project, "model");
    assert_eq!(state, "pending");
    assert_says(
        &reasons.to_string(),
        &["gains column `old`, which it does not read"],
    );

    let run = project.run();
    for stage in DEPEND_ON_SOME {
        assert_eq!(run.stage(stage)["state"], "cached", "{stage}");
    }
    assert_eq!(run.parts("joined"), (0, 2));
    assert_eq!(run.parts("timed"), (0, 2));
    let old = project.query("SELECT count(*) AS n FROM timed WHERE old <> (age > 60)");
    assert_eq!(old, "n\n0\n");

    let why = "input `sets.train` changed only in column `old`, which it does not read";
    assert_eq!(status(&project, "model"), (json!("fresh"), json!([why])));
    project.run();
    assert_eq!(status(&project, "model"), (json!("fresh"), json!([])));
}

#[test]
fn an_edit_to_an_unused_column_of_a_file_refits_nothing() {
    let project = visits();
    let csv = project.read("visits/0.csv");
    project.write("visits/0.csv", csv.replace(",n7\n", ",NA\n"));
    let run = project.run();
    for stage in DEPEND_ON_SOME {
        assert_eq!(run.stage(stage)["state"], "cached", "{stage}");
    }
    assert_eq!(run.parts("derived"), (0, 2));
}

#[test]
fn a_change_to_a_used_column_refits_and_is_named() {
    let project = visits();
    project.write("wards.csv", "ward,beds\nw0,10\nw1,25\nw2,40\n");
    project.run_with(&["sets"]);
    let why = "input `sets.train` changed in column `beds`";
    assert_eq!(status(&project, "model"), (json!("stale"), json!([why])));

    let run = project.run();
    assert_eq!(run.in_state("ran"), ["model", "quality", "scored"]);
}

#[test]
fn a_formula_with_a_dot_reads_every_column() {
    let project = visits();
    edit(
        &project,
        "twice + beds",
        ". - id - ward - age - seen - note - local",
    );
    project.run();
    edit(&project, " FROM raw", ", id % 5 AS fifth FROM raw");
    project.run();
    assert_says(&project.csv("model"), &["fifth"]);
}

#[test]
fn renaming_and_reordering_write_no_file() {
    let project = visits();
    let before = names(&project, ".taxiway/objects");
    let query = "SELECT age AS years, id AS age, id FROM raw";
    project.append(
        "pipeline.yaml",
        &format!("\n  renamed: {{ uses: sql, inputs: raw, with: {{ query: '{query}' }} }}\n"),
    );
    project.run();
    assert_eq!(names(&project, ".taxiway/objects"), before);
    assert!(
        project
            .csv("renamed")
            .starts_with("years,age,id\n20,0,0\n27,1,1\n")
    );
}

#[test]
fn path_gives_whole_files_that_outlast_gc() {
    let project = visits();
    let paths = project.ok(&["path", "timed"]);
    project.ok(&["gc"]);

    let mut rows = 0;
    for path in paths.lines() {
        let reader = FileReader::try_new(File::open(path).unwrap(), None).unwrap();
        let schema = reader.schema();
        let names: Vec<&str> = schema.fields().iter().map(|f| f.name().as_str()).collect();
        assert_eq!(
            names.join(" "),
            "id ward age seen back note twice beds local"
        );
        rows += reader.map(|batch| batch.unwrap().num_rows()).sum::<usize>();
    }
    assert_eq!(rows, 120);

    // A copy that is gone is made again.
    fs::remove_file(paths.lines().next().unwrap()).unwrap();
    assert_eq!(project.ok(&["path", "timed"]), paths);
    assert!(paths.lines().all(|path| fs::exists(path).unwrap()));
}

/// In each of these, a column that the text does not name decides the result.
#[test]
fn a_query_keeps_the_columns_that_it_needs_without_naming_them() {
    let cases = [
        (
            "SELECT count(*) AS n FROM (SELECT DISTINCT * FROM l)",
            "n\n3\n",
        ),
        ("SELECT count(*) AS n FROM l NATURAL JOIN r", "n\n1\n"),
        ("SELECT y + 1 AS n FROM l AS t(x, y)", "n\n11\n21\n31\n"),
        (
            "SELECT y, x + 1 AS n FROM l AS t(x, y)",
            "y,n\n10,2\n20,2\n30,3\n",
        ),
        (
            "SELECT a FROM (SELECT * FROM l EXCEPT SELECT * FROM r) ORDER BY 1",
            "a\n1\n2\n",
        ),
        (
            "SELECT a FROM (SELECT * FROM l ORDER BY 2 DESC LIMIT 1)",
            "a\n2\n",
        ),
        (
            "WITH u AS (SELECT b FROM r) SELECT a + 1 AS n FROM l",
            "n\n2\n2\n3\n",
        ),
        ("SELECT 7 AS n FROM l", "n\n7\n7\n7\n"),
    ];
    let mut stages = "l: { uses: ingest, with: { path: l.csv } }\n\
                      r: { uses: ingest, with: { path: r.csv } }\n"
        .to_owned();
    for (index, (query, _)) in cases.iter().enumerate() {
        stages +=
            &format!("q{index}: {{ uses: sql, inputs: [l, r], with: {{ query: '{query}' }} }}\n");
    }
    let project = Project::new(&stages);
    project.write("l.csv", "a,b\n1,10\n1,20\n2,30\n");
    project.write("r.csv", "a,b\n1,10\n2,99\n");
    project.run();
    for (index, (query, expected)) in cases.iter().enumerate() {
        assert_eq!(project.csv(&format!("q{index}")), *expected, "{query}");
    }
}

#[test]
fn a_large_parquet_export_encodes_only_the_new_column() {
    let project = Project::new(
        "raw: { uses: sql, with: { query: 'SELECT value AS id, concat(''t'', value % 9) AS tag, \
         nullif(value % 5, 0) > 2 AS flag FROM generate_series(1, 140000)' } }
more: { uses: sql, inputs: raw, with: { query: 'SELECT *, id * 2 AS twice FROM raw' } }
table: { uses: export, inputs: more, with: { path: out/table } }",
    );
    project.run();
    let tasks = || names(&project, ".taxiway/tasks").len();
    let before = tasks();
    edit(&project, " FROM raw", ", id + 1 AS next FROM raw");
    project.run();
    // The query, the new column and the file.
    assert_eq!(tasks(), before + 3);

    let exported = project.csv("more");
    project.stages("back: { uses: ingest, with: { path: out/table } }");
    project.run();
    assert_eq!(project.csv("back"), exported);
}

#[test]
fn a_query_that_selects_no_column_is_refused() {
    let project = Project::new(
        "raw: { uses: ingest, with: { path: a.csv } }
none: { uses: sql, inputs: raw, with: { query: FROM raw } }",
    );
    project.write("a.csv", "a\n1\n");
    assert_says(&project.fails(2, &["check"]), &["no column", "SELECT *"]);
}
