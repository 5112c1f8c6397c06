//! JSON lines and arrays of objects.

use serde_json::json;

use super::{one_file, project, run_error, table, values, warnings};
use crate::context::{Project, assert_says};

const RECORDS: [&str; 3] = [
    r#"{"id": 1, "who": {"age": 30, "name": "a \"b\"\n}"}, "tags": [1, 2]}"#,
    r#"{"who": null, "id": 9007199254740993, "x": 1.234, "day": "2024-02-29"}"#,
    "{}",
];

#[test]
fn every_framing_gives_the_same_flat_table() {
    let expected = "id,who.age,who.name,tags,x,day\n1,30,\"a \"\"b\"\"\n}\",\"[1, 2]\",,\n\
                    9007199254740993,,,,1.234,2024-02-29\n,,,,,\n";
    let utf16 = |text: String| text.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let files: [Vec<u8>; 7] = [
        RECORDS.concat().into(),
        RECORDS.join(",\n").into(),
        RECORDS.join("\n").into(),
        RECORDS.join("\r\n\r\n").into(),
        format!("[{}]", RECORDS.join(",")).into(),
        utf16(format!("\u{feff}[\r\n {}\r\n]\r\n", RECORDS.join(",\r\n "))),
        RECORDS.join("\n").replace("{\"", "{\n  \"").into(),
    ];
    for file in files {
        let project = one_file("", file);
        assert_eq!(table(&project), expected);
        assert_eq!(warnings(&project), "");
    }
}

#[test]
fn null_text_and_numbers_stay_apart() {
    let file = "{\"s\": \"\", \"zip\": \"12345\", \"x\": NaN}\n{\"s\": \"NA\", \"x\": 1.5}\n{\"s\": null}\n";
    for options in ["", "columns: { s: string }, other_columns: infer"] {
        let project = one_file(options, file);
        assert_eq!(values(&project, "s"), json!(["", "NA", null]));
        assert_eq!(values(&project, "zip"), json!(["12345", null, null]));
        assert_eq!(values(&project, "x"), json!(["NaN", 1.5, null]));
        assert_says(&warnings(&project), &["`zip`", "JSON strings"]);
    }
}

#[test]
fn a_stored_number_keeps_its_point_beside_texts_with_commas() {
    let file = "{\"x\": \"2,5\"}\n{\"x\": \"3,5\"}\n{\"x\": 1.234}\n";
    for options in ["", "columns: { x: float }", "decimal: ','"] {
        assert_eq!(
            values(&one_file(options, file), "x"),
            json!([2.5, 3.5, 1.234])
        );
    }
    let text = one_file("columns: { x: string }, decimal: ','", file);
    assert_eq!(values(&text, "x")[2], "1.234");
}

#[test]
fn keys_match_exactly_and_an_object_among_plain_values_is_kept() {
    let files: [(_, &[u8]); 2] = [
        ("a.json", br#"[{"_id": 1}]"#),
        ("b.json", br#"[{"id": 2}]"#),
    ];
    assert_eq!(table(&project("", &files)), "_id,id\n1,\n,2\n");

    let mixed = one_file("columns: { w: string }", r#"[{"w": {"x": 1}}, {"w": "s"}]"#);
    assert_eq!(values(&mixed, "w"), json!([r#"{"x": 1}"#, "s"]));
}

#[test]
fn lines_around_the_records_are_skipped_and_a_delimiter_means_text() {
    let log = one_file(
        "skip_lines: 1, skip_footer: 1",
        "starting\n{\"a\": 1}\n{\"a\": 2}\ndone\n",
    );
    assert_eq!(table(&log), "a\n1\n2\n");

    let text = one_file("delimiter: tab, header: [a, b]", "{\"k\": 1}\t2\n");
    assert_eq!(values(&text, "b"), json!([2]));
}

#[test]
fn bad_records_are_bad_rows_with_their_lines() {
    let file = "{\"a\": 1}\n\n{\"a\": 2\n3\n{\"a\": 4, \"a\": 5}\n{\"a\": \"x\"}\n{\"a\": 6}\n";
    assert_says(
        &run_error(&one_file("", file), 1),
        &["line 3", "not valid JSON"],
    );

    let project = one_file("columns: { a: int }, on_error: skip", file);
    assert_eq!(table(&project), "a\n1\n6\n");
    let rejected = project.csv("t.rejected");
    let lines: Vec<_> = rejected
        .lines()
        .map(|line| line.split(',').nth(1).unwrap())
        .collect();
    assert_eq!(lines, ["line", "3", "4", "5", "6"]);
}

#[test]
fn a_cut_off_array_fails_even_where_bad_rows_are_skipped() {
    for file in [r#"[{"a": 1}, {"a": 2"#, r#"[{"a": 1},"#] {
        assert_says(
            &run_error(&one_file("on_error: skip", file), 1),
            &["cut off", "record 2"],
        );
    }
}

#[test]
fn what_is_no_table_is_named() {
    let wrapped = one_file("", r#"{"data": [{"a": 1}, {"a": 2}]}"#);
    assert_says(&warnings(&wrapped), &["one JSON object", "jq"]);
    assert_says(
        &run_error(&one_file("", "[[1, 2]]"), 1),
        &["not a JSON object"],
    );

    let numbers = project("", &[("a.json", b"[1, 2, 3]")]);
    assert_says(&run_error(&numbers, 1), &["not a JSON object"]);

    let files: [(_, &[u8]); 2] = [("a.csv", b"x\n1\n"), ("about.json", b"{\"v\": 1}")];
    assert_says(&run_error(&project("", &files), 2), &["no column `v`"]);
}

#[test]
fn a_key_may_first_come_in_the_last_record_or_in_another_file() {
    let file = format!("{}{{\"late\": 2.5}}\n", "{\"a\": 1}\n".repeat(40_000));
    let files: [(_, &[u8]); 2] = [("1.jsonl", file.as_bytes()), ("2.json", b"[{\"b\": true}]")];
    for options in ["", "other_columns: text, columns: { a: int }"] {
        let read = table(&project(options, &files));
        assert!(read.starts_with("a,b,late\n1,,\n") && read.ends_with(",,2.5\n,true,\n"));
    }

    assert_eq!(
        values(&project("columns: { late: float }", &files), "late")[40_000],
        2.5
    );
    let misspelled = project("columns: { lates: float }", &files);
    assert_says(
        &run_error(&misspelled, 1),
        &["no column `lates`", "`late`?"],
    );
}

#[test]
fn score_reads_json() {
    let project = Project::new(
        "t: { uses: ingest, with: { path: train.csv } }\n\
         model: { uses: logit, inputs: t, with: { formula: y ~ g, path: model.json } }",
    );
    // With one factor, a score is the share of ones in its level.
    project
        .write("train.csv", "y,g\n1,a\n0,a\n0,a\n0,a\n1,b\n0,b\n")
        .run();
    project.write("new.json", r#"[{"g": "a"}, {"g": null}, {"g": "b"}]"#);

    let scored = project.ok(&["score", "model.json", "new.json"]);
    let last_field = |line: &str| line.rsplit(',').next().unwrap().parse::<f64>().ok();
    let percents = scored
        .lines()
        .skip(1)
        .map(|line| last_field(line).map(|p| (p * 100.0).round()));
    assert_eq!(percents.collect::<Vec<_>>(), [Some(25.0), None, Some(50.0)]);
}
