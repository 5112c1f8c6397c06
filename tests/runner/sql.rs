//! How the runner divides `sql` and `split` stages into tasks, and what their SQL may not do.

use super::{PIPELINE, edit, names, project};
use crate::context::{Project, assert_says};

const ROW_WISE: &str = "SELECT k, v * ${factor} AS v FROM raw";

#[test]
fn a_query_that_looks_across_rows_is_one_task() {
    let cases = [
        (
            "SELECT DISTINCT k, 1 AS v FROM raw ORDER BY k",
            "x,1\ny,1\n",
        ),
        ("SELECT k, v FROM raw LIMIT 1", "x,1\n"),
        (
            "SELECT k, row_number() OVER () AS v FROM raw",
            "x,1\ny,2\nx,3\n",
        ),
        (
            "SELECT k, v FROM raw WHERE v = (SELECT max(v) FROM raw)",
            "x,10\n",
        ),
        (
            "SELECT k, v FROM raw WHERE v > 5 AND now() > '2020-01-01'",
            "x,10\n",
        ),
        (
            "SELECT k, v FROM raw WHERE v > 5 AND random() < 2",
            "x,10\n",
        ),
    ];

    for (query, rows) in cases {
        let project = project();
        edit(&project, ROW_WISE, query);

        let run = project.run_with(&["scaled"]);
        assert_eq!(run.parts("scaled"), (1, 0), "{query}");
        assert_eq!(project.csv("scaled"), format!("k,v\n{rows}"), "{query}");
    }
}

#[test]
fn sql_cannot_write_or_read_files() {
    let project = project();
    project.run();

    for query in [
        "COPY (SELECT 1) TO 'leak/x.csv'",
        "EXPLAIN ANALYZE COPY (SELECT 1) TO 'leak/x.csv'",
        "CREATE EXTERNAL TABLE t STORED AS CSV LOCATION 'leak/'",
        "SELECT * INTO t FROM raw",
        "SELECT 1; SELECT 2",
        "SELECT * FROM 'data/a.csv'",
    ] {
        project.fails(2, &["query", query]);

        project.write("other.yaml", PIPELINE.replace(ROW_WISE, query));
        project.fails(2, &["run", "-f", "other.yaml"]);
    }

    assert!(names(&project, "leak").is_empty());
}

#[test]
fn integers_do_not_wrap_round() {
    let project = project();
    edit(&project, "v: int", "v: int8");
    edit(&project, ROW_WISE, "SELECT k, v * v * v AS v FROM raw");

    let error = project.fails(1, &["run"]);
    assert_says(&error, &["integer overflow", "int8", "BIGINT"]);
}

#[test]
fn split_divides_by_a_condition_and_passes_whole_parts_on() {
    let project = Project::new(
        "raw: { uses: ingest, with: { path: data } }
sets: { uses: split, inputs: raw, with: { test: Year = 2012 } }
count: { uses: sql, inputs: sets.train, with: { query: SELECT count(*) AS n FROM sets } }",
    );
    project.write("data/a.csv", "id,Year\n1,2011\n2,\n");
    project.write("data/b.csv", "id,Year\n3,2012\n4,2011\n");

    assert_says(&project.run().warnings("sets"), &["null for 1 row"]);
    assert_eq!(project.csv("sets.train"), "id,Year\n1,2011\n2,\n4,2011\n");
    assert_eq!(project.csv("sets.test"), "id,Year\n3,2012\n");
    assert_eq!(project.csv("count"), "n\n3\n");

    let raw_parts = project.ok(&["path", "raw"]);
    let train_parts = project.ok(&["path", "sets.train"]);
    assert_eq!(raw_parts.lines().next(), train_parts.lines().next());
}

#[test]
fn a_random_split_follows_its_seed_and_not_the_parts() {
    let test_rows = |seed: u32, files: usize| {
        let stages = format!(
            "raw: {{ uses: ingest, with: {{ path: data }} }}\n\
             sets: {{ uses: split, inputs: raw, with: {{ fraction: 0.25, seed: {seed} }} }}"
        );
        let project = Project::new(&stages);
        for file in 0..files {
            let share = file * 4000 / files..(file + 1) * 4000 / files;
            let ids: String = share.map(|id| format!("{id}\n")).collect();
            project.write(&format!("data/{file}.csv"), format!("id\n{ids}"));
        }
        project.run();
        project.csv("sets.test")
    };
    let rows = test_rows(1, 1);

    // Four standard deviations of a binomial with n = 4000 and p = 0.25.
    assert!((890..1110).contains(&rows.lines().count()));
    assert_eq!(rows, test_rows(1, 3));
    assert_ne!(rows, test_rows(2, 1));
}
