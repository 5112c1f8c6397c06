//! Bad values, bad rows and the limits.

use super::{one_file, run_error, table};
use crate::context::assert_says;

const COLUMNS: &str = "columns: { id: int8, x: float }";
const DIRTY: &str = "id,x,note\n1,1.5,\"two\nlines\"\n2,oops,\n3\n400,no,\n5,5.5,\"open\n6,6.5,\n";

#[test]
fn a_bad_value_passes_the_check_and_fails_the_run_with_its_place() {
    let project = one_file(COLUMNS, DIRTY);
    project.ok(&["check"]);
    let pieces = [
        "a.csv, line 4, column `x`: `oops` is not a number",
        "`nulls`",
        "`on_error`",
    ];
    assert_says(&run_error(&project, 1), &pieces);
}

#[test]
fn each_kind_of_bad_value_has_its_remedy() {
    let cases = [
        ("int", "1.5", ["not a whole number", "float"]),
        ("int8", "128", ["out of range for int8", "wider"]),
        ("float32", "1e39", ["out of range for float32", "wider"]),
        ("float", "1.75V", ["not a number", "flags: [\"V\"]"]),
        ("float", "T", ["not a number", "replace"]),
        ("date", "2021-02-29", ["not a date", "format"]),
        ("date", "2021-02-28 10:00", ["time of day", "timestamp"]),
    ];

    for (kind, value, pieces) in cases {
        let options = format!("columns: {{ x: {kind} }}");
        let project = one_file(&options, format!("x\n{value}\n"));
        assert_says(&run_error(&project, 1), &pieces);
    }
}

#[test]
fn skipped_rows_are_counted_and_kept() {
    let project = one_file(&format!("{COLUMNS}, on_error: skip"), DIRTY);

    let run = project.run();
    assert_eq!(run.metric("t", "rejected"), 4.0);
    assert_says(&run.warnings("t"), &["4 bad rows", ".rejected"]);
    assert_eq!(project.csv("t"), "id,x\n1,1.5\n6,6.5\n");

    let rejected = project.csv("t.rejected");
    let lines: Vec<&str> = rejected.lines().collect();
    let expected = [
        "file,line,column,value,reason,row",
        "a.csv,4,x,oops,the value is not a number (float),\"2,oops,\"",
    ];
    assert_eq!(lines[..2], expected);
    let pieces = ["a.csv,5,,,", "has 1 field where the header has 3"];
    assert_says(lines[2], &pieces);
    assert_says(lines[3], &["a.csv,6,id,400,"]);
    assert_says(lines[4], &["a.csv,7,,,", "never closed"]);
}

#[test]
fn null_keeps_the_row_of_a_bad_value() {
    let project = one_file(&format!("{COLUMNS}, on_error: null"), DIRTY);
    assert_eq!(project.run().metric("t", "rejected"), 5.0);
    assert_eq!(project.csv("t"), "id,x\n1,1.5\n2,\n,\n6,6.5\n");
}

#[test]
fn ragged_rows_fail_also_where_the_wanted_columns_are_there() {
    let project = one_file("columns: { a: int }", "a,b\n1,2\n3,4,5\n");
    assert_says(&run_error(&project, 1), &["line 3", "3 fields", "3,4,5"]);

    let project = one_file("", "a,b\n1,2,3\n4,5,6\n");
    assert_says(&run_error(&project, 1), &["line 2", "3 fields"]);

    let project = one_file("", "a,b,\n1,22,\n3,4");
    let pieces = ["line 3", "cut short at column `b`"];
    assert_says(&run_error(&project, 1), &pieces);
}

#[test]
fn a_header_alone_is_an_empty_table_and_nothing_at_all_is_an_error() {
    assert_eq!(table(&one_file(COLUMNS, "id,x")), "id,x\n");
    assert_says(&run_error(&one_file(COLUMNS, ""), 1), &["a.csv is empty"]);
}

#[test]
fn limits_are_stated() {
    let project = one_file("", format!("a\n1\n{}", "x".repeat(17 << 20)));
    assert_says(&run_error(&project, 1), &["line 3", "limit of 16 MiB"]);

    let project = one_file("", "a,".repeat(20_001));
    let pieces = ["20,001 columns", "limit is 20,000"];
    assert_says(&run_error(&project, 1), &pieces);
}

#[test]
fn errors_in_options_are_reported_together() {
    let options = "delimiter: ab, encoding: klingon, columns: { a: { type: date, format: dd/MM } }";
    let project = one_file(options, "a\n");

    let pieces = [
        "cannot be a delimiter",
        "no encoding `klingon`",
        "not a date or time format",
    ];
    assert_says(&run_error(&project, 2), &pieces);
}
