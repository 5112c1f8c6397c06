//! The root pipeline against R's `glm`. The figures in `r/` come from `r/nyc.R`.

use std::collections::BTreeMap;
use std::fs;

use crate::context::{Project, assert_near, assert_says, checkout};
use serde_json::Value;

use super::assert_no_doubts;

/// Each term's estimate and standard error, from a table that begins with those three columns.
fn coefficients(csv: &str) -> BTreeMap<&str, (f64, f64)> {
    let rows = csv
        .lines()
        .skip(1)
        .map(|line| line.split(',').collect::<Vec<_>>());
    rows.map(|row| {
        (
            row[0].trim_matches('"'),
            (row[1].parse().unwrap(), row[2].parse().unwrap()),
        )
    })
    .collect()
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
    assert_no_doubts(&run);

    let r: Value = serde_json::from_str(include_str!("r/nyc.json")).unwrap();
    let r = |name: &str| r[name].as_f64().unwrap();
    assert_eq!(run.stage("table")["rows"].as_f64(), Some(r("rows")));
    assert_eq!(
        run.metric("with_weather", "unmatched"),
        r("weather_unmatched")
    );
    for count in ["rows_used", "rows_dropped", "rank"] {
        assert_eq!(run.metric("model", count), r(count), "{count}");
    }
    for figure in ["deviance", "null_deviance", "aic"] {
        assert_near(run.metric("model", figure), r(figure), 1e-7 * r(figure));
    }
    assert_eq!(
        run.metric("scored", "unseen"),
        r("test_rows_with_unseen_level")
    );
    assert_near(run.metric("quality", "auc"), r("auc"), 5e-5);
    assert_says(&project.read("out/roc.svg"), &["<svg"]);

    let table = project.csv("model");
    let (ours, theirs) = (
        coefficients(&table),
        coefficients(include_str!("r/nyc-coefficients.csv")),
    );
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
