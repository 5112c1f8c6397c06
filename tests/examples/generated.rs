//! The classic and corrected pipelines on the files of `examples/make_data.py`.

use std::fs;
use std::process::Command;

use super::{assert_no_usage_warnings, example};
use crate::context::{Output, Project, Run, checkout};

const MONTHS: u64 = 14;
const PER_MONTH: u64 = 1000;
const LAST_MONTH: &str = "data/flights/airOT201212.csv";

/// Runs an example without the last month of flights and then with it, when each stage of `by_part`
/// must compute one part. The second run is returned.
fn run_in_two_steps(name: &str, by_part: &[&str]) -> Run {
    let project = example(name);
    generate(&project);
    fs::rename(project.path(LAST_MONTH), project.path("aside.csv")).unwrap();

    let run = project.run();
    assert_eq!(run.stage("table")["rows"], (MONTHS - 1) * PER_MONTH);
    assert_no_usage_warnings(&run);

    fs::rename(project.path("aside.csv"), project.path(LAST_MONTH)).unwrap();
    let run = project.run();
    assert_eq!(run.stage("table")["rows"], MONTHS * PER_MONTH);

    for stage in by_part {
        assert_eq!(run.parts(stage), (1, MONTHS - 1), "{name}: {stage}");
    }

    for stage in ["readings", "model"] {
        assert_eq!(run.stage(stage)["state"], "cached", "{name}: {stage}");
    }

    run
}

fn generate(project: &Project) {
    let mut python = Command::new("python3");
    python.arg(checkout("examples/make_data.py"));
    python.arg(project.path("data"));
    python.arg(format!("--months={MONTHS}"));
    python.arg(format!("--per-month={PER_MONTH}"));
    Output::of(&mut python).expect(0);
}

#[test]
#[ignore = "needs python3; .ci/run runs it"]
fn one_more_month_is_one_more_part_and_the_right_hour_predicts_better() {
    let by_part = ["raw_flights", "flights", "at_origin", "at_both"];
    let classic = run_in_two_steps("classic.yaml", &by_part);
    let corrected = run_in_two_steps("corrected.yaml", &by_part);

    // The generator ties delays to the weather at departure, which the classic job misses by hours.
    let [classic, corrected] = [classic, corrected].map(|run| run.metric("quality", "auc"));
    assert!(
        classic > 0.5 && corrected > classic + 0.05,
        "AUC {classic} classic, {corrected} corrected"
    );
}
