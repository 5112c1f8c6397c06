//! Headers, types and inference.

use super::{one_file, project, run_error, table};
use crate::context::assert_says;

#[test]
fn each_file_is_read_by_its_own_header() {
    let files: [(_, &[u8]); 2] = [
        ("1.csv", b"DAY_OF_WEEK,CARRIER\n1,AA\n"),
        ("2.csv", b"x,Airline,DayOfWeek\n0,BB,2\n"),
    ];
    let options = "columns: { day of week: int8, by: { from: [CARRIER, Airline], type: string } }";
    let project = project(options, &files);

    assert_eq!(table(&project), "day of week,by\n1,AA\n2,BB\n");
    assert_eq!(project.run().metric("t", "files"), 2.0);
}

#[test]
fn an_exact_name_wins_and_two_loose_fits_are_an_error() {
    let project = one_file("columns: { AB: int }", "a_b,AB\n1,2\n");
    assert_eq!(table(&project), "AB\n2\n");

    let project = one_file("columns: { ab: int }", "a_b,AB\n1,2\n");
    assert_says(&run_error(&project, 2), &["`a_b` or `AB`"]);
}

#[test]
fn unnamed_and_repeated_headers_get_names() {
    let project = one_file("", ",x,x,x_2,\n1,2,3,4,\n");
    assert_eq!(table(&project), "column_1,x,x_3,x_2\n1,2,3,4\n");

    let project = one_file("columns: { x: int }", "x,x\n1,2\n");
    assert_says(&project.run().warnings("t"), &["several columns", "x_2"]);
}

#[test]
fn a_file_without_a_header_takes_the_given_one() {
    let project = one_file("header: [a, b], columns: { b: int }", "1|2\n3|4\n");
    assert_eq!(table(&project), "b\n2\n4\n");
}

#[test]
fn a_column_that_some_files_lack_is_an_error_unless_optional() {
    let files: [(_, &[u8]); 2] = [("1.csv", b"a\n1\n"), ("2.csv", b"a,b\n2,3\n")];
    for options in ["", "columns: { a: int, b: int }"] {
        let error = run_error(&project(options, &files), 2);
        assert_says(&error, &["1.csv has no column `b`", "optional: true"]);
    }

    let options = "columns: { b: { optional: true } }, other_columns: infer";
    let project = project(options, &files);
    assert_eq!(table(&project), "a,b\n1,\n2,3\n");
}

#[test]
fn all_missing_columns_are_reported_at_once() {
    let options = "columns: { orgin: string, dset: string }";
    let project = one_file(options, "origin,dest\nA,B\n");

    let message = run_error(&project, 2);
    let pieces = ["did you mean `origin`?", "did you mean `dest`?"];
    assert_says(&message, &pieces);
}

#[test]
fn other_columns_keep_the_order_of_the_file() {
    let file = "a,B,c\n1.50,02,NA\n";
    let project = one_file("columns: { b: int }, other_columns: text", file);
    assert_eq!(table(&project), "a,b,c\n1.50,2,NA\n");

    let project = one_file("columns: { c: int, b: int }, other_columns: infer", file);
    assert_eq!(table(&project), "a,b,c\n1.5,2,\n");
}

#[test]
fn inferred_types_hold_for_the_whole_input() {
    let file = format!(
        "x,code,id,late\n{}0.5,007,12345678901234567890,2020-01-01T01:00:00+01:00\n",
        "1,1,1,\n".repeat(20_000)
    );
    let read = table(&one_file("", file));

    assert_eq!(
        read.lines().last(),
        Some("0.5,007,12345678901234567890,2020-01-01T00:00:00Z")
    );
}

#[test]
fn a_stray_text_among_numbers_is_pointed_out() {
    let project = one_file("", "x\n1\n2\nM\n");
    let warnings = project.run().warnings("t");
    let pieces = ["`x` is read as text", "`M` (a.csv, line 4)", "`nulls`"];
    assert_says(&warnings, &pieces);
}

#[test]
fn usual_nulls_spare_text_and_the_users_do_not() {
    let options = "nulls: [M, '-999'], columns: { x: float, s: string }";
    let project = one_file(options, "x,s\nNA,NA\nM,M\n-999.0,NULL\n1.5,-999\n");
    assert_eq!(table(&project), "x,s\n,NA\n,\n,NULL\n1.5,\n");
}

#[test]
fn flags_and_traces_become_numbers() {
    let options = "flags: [V, s], replace: { T: 0.001 }, columns: { x: float, s: string }";
    let project = one_file(options, "x,s\n1.75V,V\n4.5s,45s\nTs,T\n");
    assert_eq!(table(&project), "x,s\n1.75,V\n4.5,45s\n0.001,T\n");
}

#[test]
fn a_timestamp_is_an_instant_if_its_first_value_has_a_zone_however_late() {
    let blanks = "1,\n".repeat(40_000);
    let file = format!("n,at\n{blanks}2,2020-06-01 12:00:00-04:00\n");
    let late = one_file("columns: { n: int, at: timestamp }", file);

    assert!(table(&late).ends_with("2,2020-06-01T16:00:00Z\n"));

    let csv = "at\n2020-06-01 12:00\n2020-06-01 12:00Z\n";
    let mixed = one_file("columns: { at: timestamp }", csv);
    assert_says(&run_error(&mixed, 1), &["line 3", "has a time zone"]);
}
