//! SQL gives the right value, or a warning. The values are worked out by hand from the rules in
//! `docs/sql.md`.

mod arithmetic;
mod budget;
mod cores;
mod factors;
mod missing;
mod names;
mod statistics;
mod subqueries;
mod times;

use std::process::Command;

use serde_json::json;

use crate::context::{Output, Project, binary, checkout, on_one_line};
const MAX: i64 = i64::MAX;

/// Tables that have been read, ready to be queried.
struct Tables(Project);

impl Tables {
    /// Each table has a name, its `columns` as YAML, and its CSV.
    fn new(tables: &[(&str, &str, &str)]) -> Self {
        let project = Project::empty();
        let mut stages = String::new();
        for (name, columns, csv) in tables {
            let options =
                format!("path: {name}.csv, columns: {{ {columns} }}, other_columns: infer");
            stages += &format!("{name}: {{ uses: ingest, with: {{ {options} }} }}\n");
            project.write(&format!("{name}.csv"), csv);
        }
        project.stages(&stages).run();
        Self(project)
    }

    /// One table, called `t`.
    fn one(columns: &str, csv: &str) -> Self {
        Self::new(&[("t", columns, csv)])
    }

    fn query(&self, sql: &str) -> Output {
        self.0.taxiway(&["query", sql, "--format", "csv"])
    }

    /// The rows of a query, with a space between them, and its warnings on one line.
    #[track_caller]
    fn answer(&self, sql: &str) -> (String, String) {
        let output = self.query(sql).expect(0);
        let rows: Vec<&str> = output.stdout.lines().skip(1).collect();
        (rows.join(" "), on_one_line(&output.stderr))
    }

    /// The rows of a query that must give no warning.
    #[track_caller]
    fn rows(&self, sql: &str) -> String {
        let (rows, warnings) = self.answer(sql);
        assert_eq!(warnings, "", "{sql}");
        rows
    }

    /// The warnings of a query, on one line.
    #[track_caller]
    fn warnings(&self, sql: &str) -> String {
        self.answer(sql).1
    }

    /// The error of a query that must exit with this status, on one line.
    #[track_caller]
    fn error(&self, code: i32, sql: &str) -> String {
        on_one_line(&self.query(sql).expect(code).stderr)
    }
}

/// The YAML of a `sql` stage.
fn sql_stage(name: &str, inputs: &[&str], query: &str) -> String {
    let stage = json!({ "uses": "sql", "inputs": inputs, "with": { "query": query } });
    format!("{name}: {stage}\n")
}

#[test]
#[ignore = "needs duckdb and pyarrow; .ci/run runs it"]
fn random_stages_agree_with_duckdb() {
    let mut compare = Command::new("python3");
    compare
        .arg("-B")
        .arg(checkout("tests/sql/differential/compare.py"))
        .arg(binary());
    Output::of(&mut compare).expect(0);
}
