//! The stages that prepare a table: tz-adjust, join, aggregate and export.

mod aggregate;
mod dialects;
mod export;
mod join;
mod readers;
mod round_trip;
mod time;
mod workbooks;

use crate::context::Project;

/// A project whose stage `result` applies a stage to one table, given as CSV with its columns'
/// types.
fn one_table(columns: &str, csv: &str, uses: &str, with: &str) -> Project {
    let project = Project::new(&format!(
        "rows: {{ uses: ingest, with: {{ path: rows.csv, nulls: [NA], \
         columns: {{ {columns} }} }} }}\n\
         result: {{ uses: {uses}, inputs: rows, with: {{ {with} }} }}"
    ));
    project.write("rows.csv", csv);
    project
}

/// A project whose stage `result` exports the rows of a query.
fn export_of(query: &str, with: &str) -> Project {
    let query = serde_json::json!(query);
    Project::new(&format!(
        "rows: {{ uses: sql, with: {{ query: {query} }} }}\n\
         result: {{ uses: export, inputs: rows, with: {{ {with} }} }}"
    ))
}

/// The rows of an output as lines of CSV, without the header.
fn rows(project: &Project, output: &str) -> Vec<String> {
    let csv = project.csv(output);
    csv.lines().skip(1).map(str::to_owned).collect()
}

/// The last cell of each row of `result`.
fn last_column(project: &Project) -> Vec<String> {
    rows(project, "result")
        .iter()
        .map(|row| row.rsplit(',').next().unwrap().to_owned())
        .collect()
}
