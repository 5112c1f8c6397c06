//! The numbers of logit.

use std::fmt::Write;

use serde_json::Value;

use super::{json, logit, numbers, on_r_data, project, uniform};
use crate::context::{assert_near, assert_says};

/// The fits that R made. Each term is its name, estimate, standard error and p-value.
fn cases() -> Vec<Value> {
    serde_json::from_str(include_str!("r/fits.json")).unwrap()
}

/// The first cell of each row.
fn term_names(table: &str) -> Vec<&str> {
    let rows = table.lines().skip(1);
    rows.map(|row| row.split(',').next().unwrap()).collect()
}

/// Whether our figure is within a relative tolerance of R's, or both are missing.
fn agrees(ours: Option<f64>, theirs: &Value, tolerance: f64) -> bool {
    match (ours, theirs.as_f64()) {
        (Some(ours), Some(theirs)) => (ours - theirs).abs() <= tolerance * theirs.abs() + 1e-14,
        _ => ours.is_none() && theirs.is_null(),
    }
}

#[test]
fn fits_and_scores_match_r() {
    let mut stages = String::new();
    for (n, case) in cases().iter().enumerate() {
        let with = &case["with"];
        stages += &format!(
            "m{n}: {{ uses: logit, inputs: data, with: {with} }}\n\
             s{n}: {{ uses: predict, inputs: {{ model: m{n}, data: data }}, \
                      with: {{ keep: [y], as: s }} }}\n"
        );
    }

    let project = on_r_data(&stages);
    let run = project.run();

    for (n, case) in cases().iter().enumerate() {
        let name = format!("m{n}");
        let formula = &case["with"]["formula"];
        let check = |what: &str, ours: Option<f64>, theirs: &Value, tolerance: f64| {
            let agree = agrees(ours, theirs, tolerance);
            assert!(agree, "{formula}: {what} is {ours:?}, and R has {theirs}");
        };

        for (metric, expected) in case["metrics"].as_object().unwrap() {
            check(metric, Some(run.metric(&name, metric)), expected, 1e-9);
        }

        let converged = &run.stage(&name)["metrics"]["converged"];
        assert_eq!(converged, &case["converged"], "{formula}");

        let table = project.csv(&name);
        let terms = case["terms"].as_array().unwrap();
        let their_names: Vec<&str> = terms.iter().map(|term| term[0].as_str().unwrap()).collect();
        assert_eq!(term_names(&table), their_names, "{formula}");

        for (position, column, tolerance) in [
            (1, "estimate", 1e-6),
            (2, "std_error", 1e-6),
            (3, "p_value", 1e-5),
        ] {
            for (ours, term) in numbers(&table, column).into_iter().zip(terms) {
                let what = format!("the {column} of {}", term[0]);
                check(&what, ours, &term[position], tolerance);
            }
        }

        let scores = numbers(&project.csv(&format!("s{n}")), "s");
        let their_scores = case["first_scores"].as_array().unwrap();
        assert!(scores[40..].len() >= their_scores.len());
        for (&ours, theirs) in scores[40..].iter().zip(their_scores) {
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

    let cases: Vec<_> = cases().into_iter().filter(wanted).collect();
    assert!(cases.len() >= chosen.len());

    for mut case in cases {
        case["with"]["solver"] = "lbfgs".into();
        let with = &case["with"];
        let model = format!("model: {{ uses: logit, inputs: data, with: {with} }}");
        let project = on_r_data(&model);

        // One step of IRLS shows that L-BFGS had arrived.
        assert_eq!(project.run().metric("model", "iterations"), 1.0, "{with}");

        let estimates = numbers(&project.csv("model"), "estimate");
        let terms = case["terms"].as_array().unwrap();
        assert_eq!(estimates.len(), terms.len());
        for (ours, term) in estimates.into_iter().zip(terms) {
            assert_eq!(ours.is_none(), term[1].is_null());
            if let (Some(ours), Some(theirs)) = (ours, term[1].as_f64()) {
                assert_near(ours / theirs, 1.0, 1e-5);
            }
        }
    }
}

/// At the optimum X'(y - p) is `l2` times the estimate, and 0 for the intercept.
#[test]
fn the_penalty_has_its_documented_scale() {
    let present =
        |csv: &str, name| -> Vec<f64> { numbers(csv, name).into_iter().flatten().collect() };
    let data = include_str!("r/data.csv");
    let [y, x, z] = ["y", "x", "z"].map(|name| present(data, name));

    for solver in ["irls", "lbfgs"] {
        let options = format!("formula: y ~ x * z, l2: 30, solver: {solver}");
        let project = on_r_data(&logit(&options));
        project.run();
        let estimates = present(&project.csv("model"), "estimate");

        let mut gradient = [0.0; 4];
        for ((y, &x), &z) in y.iter().zip(&x).zip(&z) {
            let row = [1.0, x, z, x * z];
            let mut link = 0.0_f64;
            for (value, estimate) in row.iter().zip(&estimates) {
                link += value * estimate;
            }

            let residual = y - 1.0 / (1.0 + (-link).exp());
            for (sum, value) in gradient.iter_mut().zip(row) {
                *sum += value * residual;
            }
        }

        assert_near(gradient[0], 0.0, 1e-4);

        for column in 1..gradient.len() {
            assert_near(gradient[column], 30.0 * estimates[column], 1e-4);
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
    let ours = numbers(&project.csv("model"), "estimate")[1].unwrap();
    let theirs = cases()[0]["terms"][1][1].as_f64().unwrap();
    assert_near(ours, theirs, 1e-9);
}

/// Plain Newton steps overshoot here: R's glm ends at a deviance of 216. The optimum is the one
/// that R's `optim` finds by BFGS.
#[test]
fn a_step_that_raises_the_deviance_is_halved() {
    let data = "y,x,z,w\n0,-5,-2,1\n1,1,-46,50\n0,8,14,1\n0,10,-1,1\n1,8,-1,200\n1,-10,1,50\n";
    let run = project(data, &logit("formula: y ~ x + z, weights: w")).run();
    assert_eq!(run.stage("model")["metrics"]["converged"], true);
    assert_near(run.metric("model", "deviance"), 25.488_665_18, 1e-6);
}

#[test]
fn warnings_name_their_cause() {
    let fit_warnings = |options| on_r_data(&logit(options)).run().warnings("model");

    assert_eq!(fit_warnings("formula: y ~ x * f + time + tiny + rare"), "");

    let warnings = fit_warnings("formula: y ~ x, max_iterations: 2");
    assert_says(&warnings, &["did not converge in 2 iterations"]);

    let warnings = fit_warnings("formula: y ~ pure + x");
    assert_says(&warnings, &["separate", "pure=never (6 rows, all 0)"]);

    let warnings = fit_warnings("formula: y ~ gappy + x");
    let pieces = ["dropped 40 of 500 rows", "`gappy` is missing in 40"];
    assert_says(&warnings, &pieces);

    let warnings = fit_warnings("formula: y ~ factor(tenth) + x");
    assert_says(&warnings, &["`tenth` has only one level"]);

    let warnings = fit_warnings("formula: y ~ x + z + sum");
    assert_says(&warnings, &["aliased", ": sum"]);

    let csv = "y,dose\n0,1\n0,2\n0,3\n1,4\n1,5\n1,6\n";
    let split = project(csv, &logit("formula: y ~ ."));
    let warnings = split.run().warnings("model");
    assert_says(&warnings, &["separate the classes", "dose"]);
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
    let mut random = uniform(7);
    let mut counts = vec![[0.0f64; 2]; 300];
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
noisy: { uses: logit, inputs: data, with: { formula: y ~ factor(level) + noise, \
    path: noisy.json } }",
    );

    project.run_with(&["--threads", "1"]);
    let odds = |level: usize| (counts[level][1] / counts[level][0]).ln();
    let model = json(&project.read("levels.json"));
    for level in 0..counts.len() {
        let effect = model["terms"][0]["effects"][level].as_f64().unwrap();
        assert_near(effect, odds(level) - odds(0), 1e-7);
    }

    let first = project.read("noisy.json");
    project.run_with(&["--threads", "3", "--memory", "256MiB", "--cache", "other"]);
    assert_eq!(project.read("noisy.json"), first);
}

/// Sorted rows take a short cut that shuffled rows do not.
#[test]
fn the_order_of_the_rows_does_not_matter() {
    let mut random = uniform(11);
    // Each row comes with a random number, by which it is shuffled later.
    let mut rows: Vec<(f64, String)> = Vec::new();
    for at in 0..9000 {
        let x = random();
        let level = (random() * 5.0) as u8;
        let shuffle_key = random();
        let y = u8::from(random() < x);
        let (a, b) = (at / 3000, at / 700 % 4);
        rows.push((shuffle_key, format!("{y},a{a},f{level},b{b},{x:.3}\n")));
    }

    let fit = |rows: &[(f64, String)]| {
        let csv: String = rows.iter().map(|row| row.1.as_str()).collect();
        let model = logit("formula: y ~ a + f * x + b + a:x");
        let project = project(&format!("y,a,f,b,x\n{csv}"), &model);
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
