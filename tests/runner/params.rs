//! After `run --set`, every command says which params its results belong to.

use super::project;
use crate::context::{Run, assert_says};

#[test]
fn status_query_and_report_agree_after_a_run_with_other_params() {
    let project = project();
    project.run();

    project.run_with(&["--set", "factor=7"]);
    let status = |flags: &[&str]| Run::parse(&project.ok(&[&["status", "--json"], flags].concat()));
    let total = |flags: &[&str]| {
        let query = ["query", "SELECT sum(v) AS v FROM scaled", "--format", "csv"];
        project.taxiway(&[&query, flags].concat()).expect(0)
    };

    assert_eq!(status(&[]).in_state("stale"), ["saved", "scaled", "totals"]);

    let reasons = status(&[]).stage("scaled")["reasons"].to_string();
    assert_says(&reasons, &["factor=7, not factor=2"]);
    assert_eq!(total(&[]).stdout, "v\n91\n");
    assert_says(&total(&[]).stderr, &["factor=7, not factor=2"]);

    project.ok(&["report"]);
    let page = project.read("report.html");
    assert_says(&page, &["7 in the results of scaled, totals, saved; now 2"]);

    let same = ["--set", "factor=7"];
    assert_eq!(status(&same).in_state("fresh").len(), 4);
    assert_eq!(total(&same).stdout, "v\n91\n");
    assert_eq!(total(&same).stderr, "");

    assert_eq!(project.run().in_state("cached").len(), 4);
    assert_eq!(status(&[]).in_state("fresh").len(), 4);
    assert_eq!(total(&[]).stdout, "v\n26\n");
    assert_eq!(total(&[]).stderr, "");
}
