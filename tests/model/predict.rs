//! Scoring with a model file that is written by hand, so that the right scores are plain sums.

use super::{numbers, project};
use crate::context::{Project, assert_near, assert_says};

pub const MODEL: &str = r#"{"format": "taxiway-logit", "version": 1, "formula": "y ~ f * x + factor(k) + b",
 "label": {"name": "y", "positive": "1", "negative": "0"},
 "variables": [
  {"name": "f", "type": "text", "levels": ["07", "O'Hare"], "counts": [1, 3], "reference": 0},
  {"name": "x", "type": "number"},
  {"name": "k", "type": "number", "levels": ["7", "10"], "counts": [1, 1], "reference": 1},
  {"name": "b", "type": "bool", "levels": ["false", "true"], "counts": [1, 1], "reference": 0}],
 "intercept": -1,
 "terms": [{"variables": [0], "effects": [0, 4]}, {"variables": [1], "effects": [0.5]},
  {"variables": [2], "effects": [0.25, 0]}, {"variables": [3], "effects": [0, 8]},
  {"variables": [0, 1], "effects": [0, -2]}]}"#;

const ROWS: &str =
    "id,f,x,k,b\n1,O'Hare,2,7,true\n2,new,4,10,false\n3,new,,10,false\n4,07,0,11,false\n";

fn scoring(csv: &str, options: &str) -> Project {
    let stage = format!(
        "scored: {{ uses: predict, inputs: {{ data: data }}, \
         with: {{ model: m.json, {options} }} }}"
    );
    let project = project(csv, &stage);
    project.write("m.json", MODEL);
    project
}

#[test]
fn unseen_levels_and_missing_values_follow_the_option() {
    let cases = [
        ("average", Some(-2.0), Some(-0.875)),
        ("reference", Some(1.0), Some(-1.0)),
        ("null", None, None),
    ];

    for (unseen, second, fourth) in cases {
        let project = scoring(ROWS, &format!("type: link, unseen: {unseen}"));

        let run = project.run();
        assert_eq!(run.metric("scored", "unseen"), 2.0);
        assert_eq!(run.metric("scored", "missing"), 1.0);
        assert_says(&run.warnings("scored"), &["2 rows", "f=new", "k=11"]);

        let scores = numbers(&project.csv("scored"), "y_Pred");
        assert_eq!(scores, [Some(8.25), second, None, fourth], "{unseen}");
    }

    let project = scoring(ROWS, "unseen: fail");
    assert_says(&project.fails(1, &["run"]), &["`f`", "`new`", "unseen"]);
}

#[test]
fn levels_match_by_value_whatever_their_type() {
    let project = scoring("id,f,x,k,b\n1,7,0,07,1\n2,7,0,010,0\n", "keep: id, as: p");

    assert_eq!(project.run().metric("scored", "unseen"), 0.0);

    let scored = project.csv("scored");
    assert!(scored.starts_with("id,p\n"));

    for (score, link) in numbers(&scored, "p").into_iter().zip([7.25f64, -1.0]) {
        assert_near(score.unwrap(), 1.0 / (1.0 + (-link).exp()), 1e-15);
    }
}

#[test]
fn score_reads_any_spelling() {
    let csv = "f,x,k,b\n07,0,7.0,TRUE\n07,0,NA,0\n07,0,10,\n07,0, 10,no\n";
    let project = scoring(csv, "");

    let scored = project.ok(&["score", "m.json", "data.csv", "--type", "link"]);
    let scores = numbers(&scored, "y_Pred");
    assert_eq!(scores, [Some(7.25), None, None, Some(-1.0)]);
}

#[test]
fn score_matches_levels_whatever_type_the_file_gave_them() {
    let stages = "copy: { uses: export, inputs: data, with: { path: data.parquet } }";
    let project = project("f;x;k;b\n7;0,5;7,00;1\n7;0;;0\n", stages);

    project.write("m.json", MODEL).run();
    for file in ["data.csv", "data.parquet"] {
        let scored = project.ok(&[
            "score", "m.json", file, "--type", "link", "--unseen", "fail",
        ]);
        assert_eq!(numbers(&scored, "y_Pred"), [Some(7.5), None], "{file}");
    }
}

#[test]
fn score_keeps_apart_text_levels_that_are_one_number() {
    let project = project("f,x,k,b\n1.1,0,10,0\n1.10,0,10,0\n", "");
    let model = MODEL.replace("\"07\", \"O'Hare\"", "\"1.1\", \"1.10\"");
    project.write("m.json", model);

    let scored = project.ok(&["score", "m.json", "data.csv", "--type", "link"]);
    assert_eq!(numbers(&scored, "y_Pred"), [Some(-1.0), Some(3.0)]);
}

#[test]
fn score_writes_a_file_but_never_over_its_inputs() {
    let project = scoring(&ROWS.replace("\n1,", "\n001,"), "");

    project.ok(&[
        "score", "m.json", "data.csv", "--type", "link", "--keep", "id", "-o", "out.csv",
    ]);
    assert!(project.read("out.csv").starts_with("id,y_Pred\n001,8.25\n"));

    let before = project.read("data.csv");
    let output = project.taxiway(&["score", "m.json", "data.csv", "-o", "data.csv"]);
    output.expect(2);
    assert_eq!(project.read("data.csv"), before);
}

#[test]
fn errors_are_found_in_planning() {
    let message =
        scoring("id,f,x,b\n1,a,text,true\n", "keep: [idd, f], as: f").fails(2, &["check"]);
    let pieces = [
        "no column `k`",
        "`x` is of type string",
        "did you mean `id`?",
        "`f` already",
    ];
    assert_says(&message, &pieces);
}

#[test]
fn a_newer_or_damaged_model_file_is_refused() {
    let cases = [
        ("\"version\": 1", "\"version\": 2", "version 2"),
        ("[0, -2]", "[0]", "term 4"),
        ("\"10\"", "\"1; DROP TABLE t\"", "not of its type"),
        ("taxiway-logit", "other", "not a model file"),
    ];

    for (from, to, says) in cases {
        let project = scoring(ROWS, "");
        project.write("m.json", MODEL.replace(from, to));
        assert_says(&project.fails(1, &["run"]), &[says]);
    }
}

#[test]
fn score_gives_one_row_for_each_row_of_its_file() {
    let project = project("f,x,k,b\n07,0,10,0\n,,,\n07,2,10,0\n", "");
    project.write("m.json", MODEL);

    let scored = project.ok(&["score", "m.json", "data.csv", "--type", "link"]);
    assert_eq!(numbers(&scored, "y_Pred"), [Some(-1.0), None, Some(0.0)]);

    project.write("short.csv", "f,x,k,b\n07,0,10,0\n07,0,10,0\n,\n07,2,10,0\n");
    let error = project.fails(1, &["score", "m.json", "short.csv"]);
    assert_says(&error, &["line 4"]);
}
