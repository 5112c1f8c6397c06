//! Fitting, scoring and judging models. The scripts in `r/` make the data and the figures that are
//! R's.

mod convert;
mod fit;
mod large;
mod levels;
mod predict;
mod refusals;
mod roc;

use serde_json::Value;

use crate::context::Project;
const INGEST: &str = "data: { uses: ingest, with: { path: data.csv } }";

/// A project in which the stage `data` reads this CSV text.
fn project(csv: &str, stages: &str) -> Project {
    let project = Project::new(&format!("{INGEST}\n{stages}"));
    project.write("data.csv", csv);
    project
}

/// The same on the data that R was given.
fn on_r_data(stages: &str) -> Project {
    project(include_str!("r/data.csv"), stages)
}

/// The stage `model`, fitted on `data`.
fn logit(options: &str) -> String {
    format!("model: {{ uses: logit, inputs: data, with: {{ {options} }} }}\n")
}

fn json(text: &str) -> Value {
    serde_json::from_str(text).unwrap()
}

/// A column of numbers from CSV text that has no quoted commas.
fn numbers(csv: &str, name: &str) -> Vec<Option<f64>> {
    let mut lines = csv.lines();
    let mut header = lines.next().unwrap().split(',');
    let position = header.position(|column| column == name).unwrap();
    lines
        .map(|line| line.split(',').nth(position).unwrap().parse().ok())
        .collect()
}

/// Seeded numbers from 0 to 1, from a linear congruential generator with Knuth's constants.
fn uniform(mut state: u64) -> impl FnMut() -> f64 {
    move || {
        state = state
            .wrapping_mul(6_364_136_223_846_793_005)
            .wrapping_add(1_442_695_040_888_963_407);
        (state >> 11) as f64 / (1u64 << 53) as f64
    }
}
