//! What a custom stage gets from its options struct: checking, help and the editor's schema.

use serde_json::Value;

use super::libraries::{add_rust, project_with};
use crate::context::{Project, assert_says};

fn project(uses: &str, with: &str) -> Project {
    let stages = format!(
        "\
air: {{ uses: ingest, with: {{ path: air.csv }} }}
custom:
  uses: {uses}
  inputs: air
  with: {with}"
    );
    let project = project_with("plugins", &stages);
    add_rust(&project, "plugins", &uses.replace('-', "_"));
    project.write("air.csv", "station,temp,mph\nJFK,20,10\n");
    project
}

/// The pieces of the pipeline file that have a line drawn under them.
fn underlined(message: &str) -> Vec<String> {
    let mut pieces = Vec::new();
    for (above, below) in message.lines().zip(message.lines().skip(1)) {
        if below.trim_start().starts_with('·') {
            let columns = above.chars().zip(below.chars());
            let marked = columns.filter(|(_, mark)| *mark == '─');
            pieces.push(marked.map(|(letter, _)| letter).collect());
        }
    }
    pieces
}

#[test]
fn a_misspelt_option_is_underlined() {
    let message = project("wind-chill", "{ temperature: temp, wnid: mph }").fails(2, &["check"]);
    assert_says(&message, &["unknown option `wnid`", "did you mean `wind`"]);
    assert_eq!(underlined(&message), ["wnid"]);
}

#[test]
fn all_the_errors_that_a_plan_finds_are_underlined() {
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

    let help = project.ok(&["stages", "percentile"]);
    let pieces = [
        "Finds an exact percentile",
        "column: text (required)",
        "(default `50",
        "How many values were ranked.",
    ];
    assert_says(&help, &pieces);

    let schema: Value = serde_json::from_str(&project.ok(&["schema"])).unwrap();
    let pieces = ["\"percentile\"", "\"percent\":", "The column of numbers."];
    assert_says(&schema.to_string(), &pieces);
}
