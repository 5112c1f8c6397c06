//! SQL gives the right value, or a warning. The values are worked out by hand from the rules in `docs/sql.md`.

mod arithmetic;
mod budget;
mod factors;
mod missing;
mod names;
mod statistics;
mod times;

use std::process::Command;

use crate::context::{Output, Project, binary, checkout};
use serde_json::json;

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
        (
            output.stdout.lines().skip(1).collect::<Vec<_>>().join(" "),
            on_one_line(&output.stderr),
        )
    }

    /// The rows of a query that must give no warning.
    #[track_caller]
    fn rows(&self, sql: &str) -> String {
        let (rows, warnings) = self.answer(sql);
        assert_eq!(warnings, "", "{sql}");
        rows
    }

    #[track_caller]
    fn error(&self, code: i32, sql: &str) -> String {
        on_one_line(&self.query(sql).expect(code).stderr)
    }
}

fn on_one_line(message: &str) -> String {
    message
        .split_whitespace()
        .filter(|word| *word != "│")
        .collect::<Vec<_>>()
        .join(" ")
}

/// The YAML of a `sql` stage.
fn sql_stage(name: &str, inputs: &[&str], query: &str) -> String {
    format!(
        "{name}: {}\n",
        json!({ "uses": "sql", "inputs": inputs, "with": { "query": query } })
    )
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
