//! The runner: reruns, errors in pipelines, looking at results, and faults.

mod columns;
mod edits;
mod faults;
mod looking;
mod params;
mod pipeline_errors;
mod publishing;
mod reruns;
mod sql;
mod table_formats;

use std::fs;

use crate::context::Project;

/// Two files through a row-wise query, a total and an export.
const PIPELINE: &str = "\
version: 1
params: { factor: 2, out: out }
stages:
  raw:
    uses: ingest
    with:
      path: data
      columns: { k: string, v: int }
  scaled:
    uses: sql
    inputs: raw
    with:
      query: SELECT k, v * ${factor} AS v FROM raw
  totals:
    uses: sql
    inputs: scaled
    with:
      query: SELECT k, sum(v) AS v FROM scaled GROUP BY k ORDER BY k
  saved:
    uses: export
    inputs: totals
    with:
      path: ${out}/totals.csv
";

fn project() -> Project {
    let project = Project::empty();
    project.write("pipeline.yaml", PIPELINE);
    project.write("data/a.csv", "k,v,note\nx,1,p\ny,2,q\n");
    project.write("data/b.csv", "k,v,note\nx,10,r\n");
    project
}

/// Replaces text in the pipeline file, which must hold it.
fn edit(project: &Project, from: &str, to: &str) {
    let text = project.read("pipeline.yaml");
    assert!(text.contains(from), "no `{from}` in the pipeline");

    project.write("pipeline.yaml", text.replace(from, to));
}

/// The names in a folder, sorted. One that does not exist has none.
fn names(project: &Project, folder: &str) -> Vec<String> {
    let Ok(entries) = fs::read_dir(project.path(folder)) else {
        return Vec::new();
    };

    let mut names = Vec::new();
    for entry in entries.flatten() {
        names.push(entry.file_name().into_string().unwrap());
    }
    names.sort();
    names
}
