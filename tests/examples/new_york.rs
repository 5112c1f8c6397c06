//! The root pipeline against R's `glm`. The figures in `r/` come from `r/nyc.R`.

use std::collections::BTreeMap;
use std::fs;

use serde_json::Value;

use super::assert_no_usage_warnings;
use crate::context::{Project, assert_near, assert_says, checkout};

/// Each term's estimate and standard error, from a table that begins with those three columns.
fn coefficients(csv: &str) -> BTreeMap<&str, (f64, f64)> {
    let mut terms = BTreeMap::new();
    for line in csv.lines().skip(1) {
        let cells: Vec<&str> = line.split(',').collect();
        let estimate = cells[1].parse().unwrap();
        let standard_error = cells[2].parse().unwrap();
        terms.insert(cells[0].trim_matches('"'), (estimate, standard_error));
    }
    terms
}

#[test]
fn agrees_with_r_and_then_recomputes_nothing() {
    let project = Project::empty();
    for file in [
        "pipeline.yaml",
        "examples/nyc/flights.csv.zst",
        "examples/nyc/weather.csv.zst",
    ] {
        project.write(file, fs::read(checkout(file)).unwrap());
    }

    let run = project.run();
    assert_no_usage_warnings(&run);

    let r: Value = serde_json::from_str(include_str!("r/nyc.json")).unwrap();
    let r = |name: &str| r[name].as_f64().unwrap();
    assert_eq!(run.stage("table")["rows"].as_f64(), Some(r("rows")));

    let unmatched = run.metric("with_weather", "unmatched");
    assert_eq!(unmatched, r("weather_unmatched"));

    for count in ["rows_used", "rows_dropped", "rank"] {
        assert_eq!(run.metric("model", count), r(count), "{count}");
    }

    for figure in ["deviance", "null_deviance", "aic"] {
        assert_near(run.metric("model", figure), r(figure), 1e-7 * r(figure));
    }

    let unseen = run.metric("scored", "unseen");
    assert_eq!(unseen, r("test_rows_with_unseen_level"));
    assert_near(run.metric("quality", "auc"), r("auc"), 5e-5);
    assert_says(&project.read("out/roc.svg"), &["<svg"]);

    let table = project.csv("model");
    let ours = coefficients(&table);
    let theirs = coefficients(include_str!("r/nyc-coefficients.csv"));
    assert!(ours.keys().eq(theirs.keys()), "the terms differ:\n{table}");

    // All six training flights to South Bend were on time, so that estimate has no finite limit.
    for (term, &(estimate, error)) in theirs.iter().filter(|(term, _)| **term != "dest=SBN") {
        assert_near(ours[term].0, estimate, 1e-5);
        assert_near(ours[term].1, error, 1e-3 * error);
    }

    let again = project.run();
    assert_eq!(again.in_state("cached"), run.in_state("ran"));
    assert_eq!(
        again.stage("model")["metrics"],
        run.stage("model")["metrics"]
    );
}
