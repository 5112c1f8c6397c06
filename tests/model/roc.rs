//! The measures and plots of roc.

use std::collections::HashSet;
use std::fmt::Write;
use std::fs;

use super::{json, numbers, on_r_data, project, uniform};
use crate::context::{assert_near, assert_says};

fn roc(options: &str) -> String {
    format!("quality: {{ uses: roc, inputs: data, with: {{ label: y, {options} }} }}")
}

#[test]
fn measures_match_r() {
    let run = on_r_data(&roc("score: [p, q]")).run();
    for (metric, expected) in json(include_str!("r/roc.json")).as_object().unwrap() {
        let ours = run.metric("quality", metric);
        assert_near(ours, expected.as_f64().unwrap(), 1e-12);
    }

    assert_eq!(run.metric("quality", "auc"), run.metric("quality", "auc.p"));
    assert!(run.stage("quality")["metrics"]["log_loss.q"].is_null());
}

#[test]
fn the_curve_has_a_point_for_each_distinct_score() {
    let csv = "y,s\nyes,0.9\nno,0.5\nyes,0.5\nno,-0.0\nno,0\nno,-3\nno,\n";
    let project = project(csv, &roc("score: s"));

    let run = project.run();
    assert_eq!(run.metric("quality", "auc"), 7.5 / 8.0);
    assert_eq!(run.metric("quality", "rows"), 6.0);
    assert_eq!(run.metric("quality", "rows_dropped"), 1.0);

    let curve = project.csv("quality");
    let found = numbers(&curve, "threshold");
    assert_eq!(found, [f64::INFINITY, 0.9, 0.5, 0.0, -3.0].map(Some));

    let expected = [0.0, 0.0, 0.25, 0.75, 1.0].map(Some);
    assert_eq!(numbers(&curve, "fpr"), expected);
    assert_eq!(numbers(&curve, "tpr"), [0.0, 0.5, 1.0, 1.0, 1.0].map(Some));
}

#[test]
fn calibration_is_by_decile() {
    // Each score has ten rows, of which the first is positive.
    let mut csv = "y,s\n".to_owned();
    for row in 0..100 {
        csv += &format!("{},0.{}\n", u8::from(row % 10 == 0), row / 10);
    }

    let run = project(&csv, &roc("score: s")).run();
    let calibration_error = run.metric("quality", "calibration_error");
    assert_near(calibration_error, (0.1 + 3.6) / 10.0, 1e-12);
}

#[test]
fn several_runs_and_ranges_give_the_auc_of_one_sort() {
    let mut random = uniform(3);
    let mut csv = "y,s\n".to_owned();
    let mut scores = [Vec::new(), Vec::new()];
    for _ in 0..1_200_000 {
        let class = usize::from(random() < 0.3);
        let score = if random() < 0.1 {
            0
        } else {
            ((random() + 0.2 * class as f64 - 0.5) * 2e6) as i32
        };
        scores[class].push(score);
        writeln!(csv, "{class},{score}").unwrap();
    }

    // The AUC is the share of pairs in which the positive row scores higher. A tie is half a win.
    let [mut negatives, positives] = scores;
    negatives.sort_unstable();
    let mut half_wins = 0;
    for score in &positives {
        half_wins += negatives.partition_point(|other| other < score);
        half_wins += negatives.partition_point(|other| other <= score);
    }

    let pairs = positives.len() * negatives.len();
    let auc = half_wins as f64 / (2 * pairs) as f64;

    let run = project(&csv, &roc("score: s")).run();
    assert_eq!(run.metric("quality", "auc"), auc);
    assert!(run.parts("quality").0 > 1);

    let distinct: HashSet<_> = negatives.iter().chain(&positives).collect();
    assert_eq!(run.stage("quality")["rows"], distinct.len() + 1);
}

#[test]
fn plots_are_svg_or_png_and_names_stay_text() {
    let options = "score: [s, '<b>&'], plot: roc.svg, calibration_plot: fit.png";
    let project = project("y,s,<b>&\n0,0.1,0.3\n1,0.8,0.2\n0,0.4,0.1\n", &roc(options));
    project.run();

    let svg = project.read("roc.svg");
    let pieces = ["<svg", "&lt;b&gt;&amp;", "AUC 1.0000", "AUC 0.5000"];
    assert_says(&svg, &pieces);

    let png = fs::read(project.path("fit.png")).unwrap();
    assert!(png.starts_with(b"\x89PNG"));
}

#[test]
fn what_cannot_be_judged_is_refused() {
    let error = on_r_data(&roc("score: f, plot: roc.pdf")).fails(2, &["check"]);
    assert_says(&error, &["numbers are needed", "SVG or PNG"]);

    let one_class = project("y,s\n1,0.2\n1,0.3\n", &roc("score: s"));
    assert_says(&one_class.fails(1, &["run"]), &["one class only"]);

    let three_classes = project("y,s\n0,0.2\n1,0.3\n2,0\n", &roc("score: s"));
    assert_says(&three_classes.fails(1, &["run"]), &["two values"]);
}
