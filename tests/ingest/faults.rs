//! Bad values, bad rows and the limits.

use crate::context::assert_says;

use super::{failure, one_file, table};

const COLUMNS: &str = "columns: { id: int8, x: float }";
const DIRTY: &str = "id,x,note\n1,1.5,\"two\nlines\"\n2,oops,\n3\n400,no,\n5,5.5,\"open\n6,6.5,\n";

#[test]
fn a_bad_value_passes_the_check_and_fails_the_run_with_its_place() {
    let project = one_file(COLUMNS, DIRTY);
    project.ok(&["check"]);
    assert_says(
        &failure(&project, 1),
        &[
            "a.csv, line 4, column `x`: `oops` is not a number",
            "`nulls`",
            "`on_error`",
        ],
    );
}

#[test]
fn each_kind_of_bad_value_has_its_remedy() {
    for (kind, value, pieces) in [
        ("int", "1.5", ["not a whole number", "float"]),
        ("int8", "128", ["out of range for int8", "wider"]),
        ("float32", "1e39", ["out of range for float32", "wider"]),
        ("float", "1.75V", ["not a number", "flags: [\"V\"]"]),
        ("float", "T", ["not a number", "replace"]),
        ("date", "2021-02-29", ["not a date", "format"]),
        ("date", "2021-02-28 10:00", ["time of day", "timestamp"]),
    ] {
        assert_says(
            &failure(
                &one_file(
                    &format!("columns: {{ x: {kind} }}"),
                    format!("x\n{value}\n"),
                ),
                1,
            ),
            &pieces,
        );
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
    assert_eq!(
        lines[..2],
        [
            "file,line,column,value,reason,row",
            "a.csv,4,x,oops,the value is not a number (float),\"2,oops,\""
        ]
    );
    assert_says(
        lines[2],
        &["a.csv,5,,,", "has 1 field where the header has 3"],
    );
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
    assert_says(
        &failure(&one_file("columns: { a: int }", "a,b\n1,2\n3,4,5\n"), 1),
        &["line 3", "3 fields", "3,4,5"],
    );
    assert_says(
        &failure(&one_file("", "a,b\n1,2,3\n4,5,6\n"), 1),
        &["line 2", "3 fields"],
    );
    assert_says(
        &failure(&one_file("", "a,b,\n1,22,\n3,4"), 1),
        &["line 3", "cut short at column `b`"],
    );
}

#[test]
fn a_header_alone_is_an_empty_table_and_nothing_at_all_is_an_error() {
    assert_eq!(table(&one_file(COLUMNS, "id,x")), "id,x\n");
    assert_says(&failure(&one_file(COLUMNS, ""), 1), &["a.csv is empty"]);
}

#[test]
fn limits_are_stated() {
    assert_says(
        &failure(&one_file("", format!("a\n1\n{}", "x".repeat(17 << 20))), 1),
        &["line 3", "limit of 16 MiB"],
    );
    assert_says(
        &failure(&one_file("", "a,".repeat(20_001)), 1),
        &["20,001 columns", "limit is 20,000"],
    );
}

#[test]
fn mistaken_options_are_reported_together() {
    let project = one_file(
        "delimiter: ab, encoding: klingon, columns: { a: { type: date, format: dd/MM } }",
        "a\n",
    );
    assert_says(
        &failure(&project, 2),
        &[
            "cannot be a delimiter",
            "no encoding `klingon`",
            "not a date or time format",
        ],
    );
}
