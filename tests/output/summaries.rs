//! What a run did or would do, and what its results look like.

use super::{PIPELINE, assert_snapshot, project, transcript};

#[test]
fn of_a_run_and_its_reruns() {
    let project = project();
    let commands: [&[&str]; 7] = [
        &["check"],
        &["status"],
        &["run"],
        &["run"],
        &["status", "--set", "least_age=10"],
        &["run", "--set", "least_age=10"],
        &["graph"],
    ];
    let transcripts = commands.map(|command| transcript(&project, command));
    assert_snapshot("summaries_of_runs", &transcripts.concat());
}

#[test]
fn of_a_table() {
    let project = project();
    project.run();
    let commands: [&[&str]; 3] = [
        &["show", "visits", "--format", "table"],
        &["info", "visits"],
        &["query", "SELECT * FROM wards", "--format", "table"],
    ];
    let transcripts = commands.map(|command| transcript(&project, command));
    assert_snapshot("summaries_of_tables", &transcripts.concat());
}

#[test]
fn of_a_model() {
    let project = project();
    let model =
        "  model: { uses: logit, inputs: visits, with: { formula: returned ~ age + ward } }";
    project.write("pipeline.yaml", format!("{PIPELINE}{model}\n"));
    project.run();
    let text = transcript(&project, &["show", "model", "--format", "table"]);
    assert_snapshot("summary_of_a_model", &text);
}
