//! Fits with a factor of many levels, which logit eliminates first.

use std::fmt::Write;

use serde_json::Value;

use super::{json, logit, numbers, project, uniform};
use crate::context::{Project, assert_near, assert_says};

const DATA: &str = include_str!("r/large.csv");

fn cases() -> Vec<Value> {
    serde_json::from_str(include_str!("r/large.json")).unwrap()
}

/// Compares a column of the table of coefficients with R's.
fn assert_column(table: &str, case: &Value, column: &str, tolerance: f64) {
    let ours = numbers(table, column);
    let theirs = case[column].as_array().unwrap();
    assert_eq!(ours.len(), theirs.len(), "{}", case["with"]);
    for ((ours, theirs), row) in ours.into_iter().zip(theirs).zip(table.lines().skip(1)) {
        let agree = match (ours, theirs.as_f64()) {
            (Some(ours), Some(theirs)) => {
                (ours - theirs).abs() <= tolerance * (theirs.abs() + 0.01)
            }
            _ => ours.is_none() && theirs.is_null(),
        };
        assert!(agree, "{}: R's {column} is {theirs} in {row}", case["with"]);
    }
}

#[test]
fn fits_match_r_and_alias_the_same_terms() {
    let mut stages = String::new();
    for (n, case) in cases().iter().enumerate() {
        let with = &case["with"];
        stages += &format!("m{n}: {{ uses: logit, inputs: data, with: {with} }}\n");
    }
    let project = project(DATA, &stages);
    let run = project.run();

    for (n, case) in cases().iter().enumerate() {
        let name = format!("m{n}");
        for (metric, expected) in case["metrics"].as_object().unwrap() {
            let ratio = run.metric(&name, metric) / expected.as_f64().unwrap();
            assert!((ratio - 1.0).abs() < 1e-9, "{}: {metric}", case["with"]);
        }

        let table = project.csv(&name);
        let aliased = table.lines().filter_map(|row| row.strip_suffix(",,,,"));
        assert_eq!(Value::from_iter(aliased), case["aliased"]);
        assert_column(&table, case, "estimate", 1e-6);
        assert_column(&table, case, "std_error", 1e-6);
    }
}

#[test]
fn lbfgs_matches_r() {
    let is_chosen = |case: &Value| case["with"]["formula"] == "y ~ half * shop + x";
    let case = cases().into_iter().find(is_chosen).unwrap();
    let project = project(DATA, &logit("formula: y ~ half * shop + x, solver: lbfgs"));

    // One step of IRLS shows that L-BFGS had arrived.
    assert_eq!(project.run().metric("model", "iterations"), 1.0);
    assert_column(&project.csv("model"), &case, "estimate", 1e-4);
}

#[test]
fn levels_of_one_outcome_are_named() {
    let run = project(DATA, &logit("formula: pure ~ x + shop")).run();
    let pieces = ["separate", "shop=s005", "shop=s060", "shop=s110"];
    assert_says(&run.warnings("model"), &pieces);
}

/// The weight of a group's negative and positive rows.
type Classes = [f64; 2];

/// Checks a model that has a coefficient for each group but the first, its reference. The estimates
/// are then differences of log-odds, and their variances are sums of reciprocal counts.
fn assert_saturated(project: &Project, groups: &[Classes]) {
    let log_odds = |[negative, positive]: Classes| (positive / negative).ln();
    let variance = |[negative, positive]: Classes| 1.0 / negative + 1.0 / positive;

    let table = project.csv("model");
    let estimates = numbers(&table, "estimate");
    let errors = numbers(&table, "std_error");
    assert_eq!(estimates.len(), groups.len());
    for (index, &group) in groups.iter().enumerate().skip(1) {
        let difference = log_odds(group) - log_odds(groups[0]);
        assert_near(estimates[index].unwrap(), difference, 1e-6);
        // As in R, the errors come from the iteration before the last.
        let error = (variance(group) + variance(groups[0])).sqrt();
        assert_near(errors[index].unwrap(), error, 1e-3);
    }
}

fn assert_same_bytes_with_other_resources(project: &Project) {
    let first = project.read("model.json");
    project.run_with(&["--threads", "3", "--memory", "300MiB", "--cache", "other"]);
    assert!(project.read("model.json") == first);
}

/// The levels pass what two bytes can number, and a dense Hessian would take 17 GB.
#[test]
fn very_many_levels_fit_a_small_budget_and_score() {
    let mut random = uniform(3);
    let mut groups = vec![[0.0; 2]; 66_000];
    let project = project("", "");
    for y in 0..2 {
        // Each file meets the levels in another order. One level is too common to share a range.
        let mut csv = "y,shop,w\n".to_owned();
        let shops = (0..groups.len()).map(|at| at * [1, 7][y] % 66_000);
        for shop in shops.chain([500; 20_000]) {
            let weight = 1.0 + (random() * 3.0).floor();
            groups[shop][y] += weight;
            writeln!(csv, "{y},{shop},{weight}").unwrap();
        }
        project.write(&format!("parts/{y}.csv"), csv);
    }

    let model = logit("formula: y ~ factor(shop), weights: w, path: model.json");
    project.stages(&format!(
        "data: {{ uses: ingest, with: {{ path: parts }} }}\n{model}\
         scored: {{ uses: predict, inputs: {{ model: model, data: data }} }}"
    ));
    project.run_with(&["--threads", "1", "--memory", "256MiB"]);

    assert_saturated(&project, &groups);
    let scored = project.csv("scored");
    for (shop, score) in numbers(&scored, "shop")
        .iter()
        .zip(numbers(&scored, "y_Pred"))
    {
        let [negative, positive] = groups[shop.unwrap() as usize];
        assert_near(score.unwrap(), positive / (negative + positive), 1e-6);
    }
    assert_same_bytes_with_other_resources(&project);
}

/// A row leaves the reference level of at most one factor. The second factor is so large that tasks
/// factorise its dense system.
#[test]
fn two_large_factors_give_exact_log_odds() {
    let mut random = uniform(5);
    let mut groups = Vec::new();
    let mut csv = "y,a,b,w\n".to_owned();
    let cells = (0..1100).map(|a| (a, 0)).chain((1..1000).map(|b| (0, b)));
    for (a, b) in cells {
        let classes = [0, 1].map(|_| 1.0 + (random() * 3.0).floor());
        writeln!(csv, "0,{a},{b},{}\n1,{a},{b},{}", classes[0], classes[1]).unwrap();
        groups.push(classes);
    }

    let options = "formula: y ~ factor(a) + factor(b), weights: w, path: model.json";
    let project = project(&csv, &logit(options));
    project.run_with(&["--threads", "1"]);

    assert_saturated(&project, &groups);
    assert_eq!(json(&project.read("model.json"))["fit"]["rank"], 2099);

    // The solve's working files take tens of megabytes, and are gone with the stage.
    let files = std::fs::read_dir(project.path(".taxiway/objects")).unwrap();
    let bytes: u64 = files
        .map(|file| file.unwrap().metadata().unwrap().len())
        .sum();
    assert!(bytes < 2 << 20, "{bytes}");

    assert_same_bytes_with_other_resources(&project);
}

/// Sums over so many equal values must not hide that `size` and the shops say the same, whether the
/// shops are many or few.
#[test]
fn a_column_that_is_constant_in_very_common_levels_is_aliased() {
    for shops in [1100, 3] {
        let mut csv = "y,shop,size\n".to_owned();
        let rare = (2..shops).flat_map(|shop| [shop, shop]);
        let common = (0..1_000_000).map(|row| row / 2 % 2);
        for (row, shop) in rare.chain(common).enumerate() {
            let size = f64::from(shop * 7 % 10) / 10.0;
            writeln!(csv, "{},{shop},{size}", row % 2).unwrap();
        }

        let run = project(&csv, &logit("formula: y ~ factor(shop) + size")).run();
        assert_eq!(run.metric("model", "rank"), f64::from(shops));
        assert_says(&run.warnings("model"), &["aliased", ": size"]);
    }
}
