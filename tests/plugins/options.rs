//! What a custom stage gets from its options struct: checking, help and the editor's schema.

use crate::context::{Project, assert_says};
use serde_json::Value;

use super::libraries::{add_rust, project_with};

fn project(uses: &str, with: &str) -> Project {
    let project = project_with(
        "plugins",
        &format!(
            "air: {{ uses: ingest, with: {{ path: air.csv }} }}\ncustom:\n  uses: {uses}\n  inputs: air\n  with: {with}"
        ),
    );
    add_rust(&project, "plugins", &uses.replace('-', "_"));
    project.write("air.csv", "station,temp,mph\nJFK,20,10\n");
    project
}

/// The pieces of the pipeline file that have a line drawn under them.
fn underlined(message: &str) -> Vec<String> {
    let pairs = message
        .lines()
        .zip(message.lines().skip(1))
        .filter(|(_, below)| below.trim_start().starts_with('·'));
    let marked = |(above, below): (&str, &str)| {
        above
            .chars()
            .zip(below.chars())
            .filter_map(|(letter, mark)| (mark == '─').then_some(letter))
            .collect()
    };
    pairs.map(marked).collect()
}

#[test]
fn a_misspelt_option_is_underlined() {
    let message = project("wind-chill", "{ temperature: temp, wnid: mph }").fails(2, &["check"]);
    assert_says(&message, &["unknown option `wnid`", "did you mean `wind`"]);
    assert_eq!(underlined(&message), ["wnid"]);
}

#[test]
fn all_the_mistakes_that_a_plan_finds_are_underlined() {
    let message =
        project("wind-chill", "{ temperature: tmep, wind: station }").fails(2, &["check"]);
    assert_says(&message, &["did you mean `temp`", "numbers are needed"]);
    assert_eq!(underlined(&message), ["tmep", "station"]);
}

#[test]
fn a_number_out_of_range_is_underlined() {
    let message = project("percentile", "{ column: temp, percent: 101 }").fails(2, &["check"]);
    assert_says(&message, &["at most 100"]);
    assert_eq!(underlined(&message), ["101"]);
}

#[test]
fn help_and_schema_come_from_the_doc_comments() {
    let project = project("percentile", "{ column: temp }");
    assert_says(
        &project.ok(&["stages", "percentile"]),
        &[
            "Finds an exact percentile",
            "column: text (required)",
            "(default `50",
            "How many values were ranked.",
        ],
    );
    let schema: Value = serde_json::from_str(&project.ok(&["schema"])).unwrap();
    assert_says(
        &schema.to_string(),
        &["\"percentile\"", "\"percent\":", "The column of numbers."],
    );
}
