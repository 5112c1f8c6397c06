//! The numbers of logit.

use std::fmt::Write;

use crate::context::{assert_near, assert_says};
use serde_json::Value;

use super::{json, logit, numbers, on_r_data, project, uniform};

fn cases() -> Vec<Value> {
    serde_json::from_str(include_str!("r/fits.json")).unwrap()
}

#[test]
fn fits_and_scores_match_r() {
    let mut stages = String::new();
    for (n, case) in cases().iter().enumerate() {
        writeln!(
            stages,
            "m{n}: {{ uses: logit, inputs: data, with: {} }}",
            case["with"]
        )
        .unwrap();
        writeln!(
            stages,
            "s{n}: {{ uses: predict, inputs: {{ model: m{n}, data: data }}, with: {{ keep: [y], as: s }} }}"
        )
        .unwrap();
    }
    let project = on_r_data(&stages);
    let run = project.run();
    for (n, case) in cases().iter().enumerate() {
        let (name, formula) = (format!("m{n}"), &case["with"]["formula"]);
        let check = |what: &str, ours: Option<f64>, theirs: &Value, tolerance: f64| {
            let close = |(ours, theirs): (f64, f64)| {
                (ours - theirs).abs() <= tolerance * theirs.abs() + 1e-14
            };
            let agree = ours
                .zip(theirs.as_f64())
                .map_or(ours.is_none() && theirs.is_null(), close);
            assert!(agree, "{formula}: {what} is {ours:?}, and R has {theirs}");
        };
        for (metric, expected) in case["metrics"].as_object().unwrap() {
            check(metric, Some(run.metric(&name, metric)), expected, 1e-9);
        }
        assert_eq!(
            run.stage(&name)["metrics"]["converged"],
            case["converged"],
            "{formula}"
        );
        let (table, terms) = (project.csv(&name), case["terms"].as_array().unwrap());
        let names: Vec<&str> = table
            .lines()
            .skip(1)
            .map(|line| line.split(',').next().unwrap())
            .collect();
        assert_eq!(
            names,
            terms
                .iter()
                .map(|term| term[0].as_str().unwrap())
                .collect::<Vec<_>>(),
            "{formula}"
        );
        for (position, column, tolerance) in [
            (1, "estimate", 1e-6),
            (2, "std_error", 1e-6),
            (3, "p_value", 1e-5),
        ] {
            for (ours, term) in numbers(&table, column).into_iter().zip(terms) {
                check(
                    &format!("the {column} of {}", term[0]),
                    ours,
                    &term[position],
                    tolerance,
                );
            }
        }
        let scores = numbers(&project.csv(&format!("s{n}")), "s");
        for (&ours, theirs) in scores[40..]
            .iter()
            .zip(case["first_scores"].as_array().unwrap())
        {
            check("a score", ours, theirs, 1e-6);
        }
    }
}

#[test]
fn lbfgs_matches_r_whichever_class_is_the_more_frequent() {
    let chosen = [
        "y ~ x + z",
        "answer ~ x + f + b",
        "y ~ x + z - 1",
        "y ~ x + sum + z + f",
        "y ~ time + x + tiny",
    ];
    let wanted = |case: &Value| {
        chosen.iter().any(|it| case["with"]["formula"] == *it) || case["with"]["weights"] == "w"
    };
    for mut case in cases().into_iter().filter(wanted) {
        case["with"]["solver"] = "lbfgs".into();
        let project = on_r_data(&format!(
            "model: {{ uses: logit, inputs: data, with: {} }}",
            case["with"]
        ));
        // One step of IRLS shows that L-BFGS had arrived.
        assert_eq!(
            project.run().metric("model", "iterations"),
            1.0,
            "{}",
            case["with"]
        );
        for (ours, term) in numbers(&project.csv("model"), "estimate")
            .iter()
            .zip(case["terms"].as_array().unwrap())
        {
            assert_eq!(ours.is_none(), term[1].is_null());
            assert_near(
                ours.zip(term[1].as_f64())
                    .map_or(1.0, |(ours, theirs)| ours / theirs),
                1.0,
                1e-5,
            );
        }
    }
}

/// At the optimum X'(y - p) is `l2` times the estimate, and 0 for the intercept.
#[test]
fn the_penalty_has_its_documented_scale() {
    let data = include_str!("r/data.csv");
    let [y, x, z] = ["y", "x", "z"].map(|name| {
        numbers(data, name)
            .into_iter()
            .flatten()
            .collect::<Vec<_>>()
    });
    for solver in ["irls", "lbfgs"] {
        let project = on_r_data(&logit(&format!(
            "formula: y ~ x * z, l2: 30, solver: {solver}"
        )));
        project.run();
        let estimates: Vec<f64> = numbers(&project.csv("model"), "estimate")
            .into_iter()
            .flatten()
            .collect();
        let mut gradient = [0.0; 4];
        for ((y, &x), &z) in y.iter().zip(&x).zip(&z) {
            let row = [1.0, x, z, x * z];
            let link: f64 = row
                .iter()
                .zip(&estimates)
                .map(|(value, estimate)| value * estimate)
                .sum();
            gradient
                .iter_mut()
                .zip(row)
                .for_each(|(sum, value)| *sum += value * (y - 1.0 / (1.0 + (-link).exp())));
        }
        for (column, sum) in gradient.into_iter().enumerate() {
            assert_near(
                sum,
                if column == 0 {
                    0.0
                } else {
                    30.0 * estimates[column]
                },
                1e-4,
            );
        }
    }
}

#[test]
fn positive_turns_the_model_round_and_roc_follows() {
    let rest = "scored: { uses: predict, inputs: { model: model, data: data } }
quality: { uses: roc, inputs: scored, with: { label: answer, score: answer_Pred } }";
    let project = on_r_data(&(logit("formula: answer ~ x + z, positive: 'no'") + rest));
    assert!(project.run().metric("quality", "auc") > 0.6);
    // `answer` is "no" where `y` is 1.
    assert_near(
        numbers(&project.csv("model"), "estimate")[1].unwrap(),
        cases()[0]["terms"][1][1].as_f64().unwrap(),
        1e-9,
    );
}

/// Plain Newton steps overshoot here: R's glm ends at a deviance of 216. The optimum is the one that
/// R's `optim` finds by BFGS.
#[test]
fn a_step_that_raises_the_deviance_is_halved() {
    let data = "y,x,z,w\n0,-5,-2,1\n1,1,-46,50\n0,8,14,1\n0,10,-1,1\n1,8,-1,200\n1,-10,1,50\n";
    let run = project(data, &logit("formula: y ~ x + z, weights: w")).run();
    assert_eq!(run.stage("model")["metrics"]["converged"], true);
    assert_near(run.metric("model", "deviance"), 25.488_665_18, 1e-6);
}

#[test]
fn warnings_name_their_cause() {
    let warnings = |options| on_r_data(&logit(options)).run().warnings("model");
    assert_eq!(warnings("formula: y ~ x * f + time + tiny + rare"), "");
    assert_says(
        &warnings("formula: y ~ x, max_iterations: 2"),
        &["did not converge in 2 iterations"],
    );
    assert_says(
        &warnings("formula: y ~ pure + x"),
        &["separate", "pure=never (6 rows, all 0)"],
    );
    assert_says(
        &warnings("formula: y ~ gappy + x"),
        &["dropped 40 of 500 rows", "`gappy` is missing in 40"],
    );
    assert_says(
        &warnings("formula: y ~ factor(tenth) + x"),
        &["`tenth` has only one level"],
    );
    assert_says(&warnings("formula: y ~ x + z + sum"), &["aliased", ": sum"]);
    let split = project(
        "y,dose\n0,1\n0,2\n0,3\n1,4\n1,5\n1,6\n",
        &logit("formula: y ~ ."),
    );
    assert_says(
        &split.run().warnings("model"),
        &["separate the classes", "dose"],
    );
}

#[test]
fn show_prints_a_summary() {
    let project = on_r_data(&logit("formula: y ~ x + z + sum + f"));
    project.run();
    let pieces = [
        "Pr(>|z|)",
        "***",
        "1 not defined because of singularities",
        "on 495 degrees of freedom",
        "f=B",
    ];
    assert_says(&project.ok(&["show", "model"]), &pieces);
}

/// With one factor the estimates are differences of the levels' log-odds.
#[test]
fn many_parts_give_exact_log_odds_and_the_same_bytes_at_any_thread_count() {
    let (mut random, mut counts) = (uniform(7), vec![[0.0f64; 2]; 300]);
    let project = project("", "");
    for file in 0..3 {
        let mut csv = "y,level,noise\n".to_owned();
        for _ in 0..70_000 {
            // Each file has other levels, and meets them in another order.
            let level = file * 10 + (random() * 280.0) as usize;
            let y = usize::from(random() < 0.2 + level as f64 / 600.0);
            counts[level][y] += 1.0;
            writeln!(csv, "{y},{level},{:.6}", random()).unwrap();
        }
        project.write(&format!("parts/{file}.csv"), csv);
    }
    project.stages(
        "data: { uses: ingest, with: { path: parts } }
model: { uses: logit, inputs: data, with: { formula: y ~ factor(level), path: levels.json } }
noisy: { uses: logit, inputs: data, with: { formula: y ~ factor(level) + noise, path: noisy.json } }",
    );
    project.run_with(&["--threads", "1"]);
    let odds = |level: usize| (counts[level][1] / counts[level][0]).ln();
    let model = json(&project.read("levels.json"));
    for level in 0..counts.len() {
        assert_near(
            model["terms"][0]["effects"][level].as_f64().unwrap(),
            odds(level) - odds(0),
            1e-7,
        );
    }
    let first = project.read("noisy.json");
    project.run_with(&["--threads", "3", "--memory", "256MiB", "--cache", "other"]);
    assert_eq!(project.read("noisy.json"), first);
}

/// Sorted rows take a short cut that shuffled rows do not.
#[test]
fn the_order_of_the_rows_does_not_matter() {
    let mut random = uniform(11);
    let row = |at: usize| {
        let (x, level) = (random(), (random() * 5.0) as u8);
        (
            random(),
            format!(
                "{},a{},f{level},b{},{x:.3}\n",
                u8::from(random() < x),
                at / 3000,
                at / 700 % 4
            ),
        )
    };
    let mut rows: Vec<(f64, String)> = (0..9000).map(row).collect();
    let fit = |rows: &[(f64, String)]| {
        let csv: String = rows.iter().map(|row| row.1.as_str()).collect();
        let project = project(
            &format!("y,a,f,b,x\n{csv}"),
            &logit("formula: y ~ a + f * x + b + a:x"),
        );
        project.run();
        ["estimate", "std_error"]
            .map(|column| numbers(&project.csv("model"), column))
            .concat()
    };
    let sorted = fit(&rows);
    rows.sort_by(|a, b| a.0.total_cmp(&b.0));
    for (sorted, shuffled) in sorted.into_iter().zip(fit(&rows)) {
        assert_near(sorted.unwrap(), shuffled.unwrap(), 1e-10);
    }
}
