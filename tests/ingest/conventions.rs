//! Decimal marks, orders of dates, codes and amounts, which one value alone does not show.

use serde_json::json;

use super::{one_file, project, run_error, table, values, warnings};
use crate::context::assert_says;

/// More rows than the head of a file holds.
const MANY: usize = 20_000;

#[test]
fn the_last_row_shows_the_decimal_mark_of_the_first() {
    let file = format!("id;x\n{}2;3,5\n", "1;1.234\n".repeat(MANY));
    for options in [
        "",
        "columns: { x: float }",
        "columns: { x: float }, on_error: skip",
    ] {
        let project = one_file(options, &file);
        let read = values(&project, "x");
        assert_eq!((&read[0], &read[MANY]), (&json!(1234.0), &json!(3.5)));
        assert_eq!(warnings(&project), "");
    }
}

#[test]
fn one_comma_that_turns_many_points_into_thousands_is_pointed_out() {
    let file = format!("id,x\n{}2,\"3,5\"\n", "1,1.234\n".repeat(MANY));
    assert_says(
        &warnings(&one_file("", file)),
        &["only in 1 value", "`decimal`"],
    );
}

#[test]
fn another_file_shows_the_decimal_mark_and_the_order_of_dates() {
    let files: [(_, &[u8]); 2] = [
        ("1.tsv", b"x\tday\n1.234\t01/02/2024\n"),
        ("2.tsv", b"x\tday\n2,5\t13/02/2024\n"),
    ];
    for options in ["", "columns: { x: float, day: date }"] {
        let expected = "x,day\n1234.0,2024-02-01\n2.5,2024-02-13\n";
        let project = project(options, &files);
        assert_eq!(table(&project), expected);
        assert_says(
            &warnings(&project),
            &["only in other files", "1234 in 1.tsv"],
        );
    }
}

#[test]
fn files_that_disagree_are_each_read_their_own_way_with_a_warning() {
    let files: [(_, &[u8]); 2] = [
        ("a.csv", b"kg;day\n12.500;01/02/2024\n3.25;01/13/2024\n"),
        ("b.csv", b"kg;day\n12.500;01/02/2024\n3,25;13/01/2024\n"),
    ];
    for options in ["", "columns: { kg: float, day: date }"] {
        let project = project(options, &files);
        assert_eq!(values(&project, "kg"), json!([12.5, 3.25, 12500.0, 3.25]));
        let pieces = [
            "point in a.csv and a decimal comma in b.csv",
            "day first in b.csv",
        ];
        assert_says(&warnings(&project), &pieces);
    }
}

#[test]
fn another_column_gives_a_decimal_comma_with_a_warning_and_never_among_commas() {
    for options in ["", "columns: { ratio: float }"] {
        let tabs = one_file(options, "ratio\trooms\n1.234\t1,2\n");
        assert_eq!(values(&tabs, "ratio")[0].as_f64(), Some(1234.0));
        assert_says(&warnings(&tabs), &["`ratio`", "other columns", "`decimal`"]);

        let commas = one_file(options, "ratio,rooms\n1.234,\"1,2\"\n");
        assert_eq!(values(&commas, "ratio"), json!([1.234]));
    }
}

#[test]
fn sorted_dates_take_their_order_from_a_late_one_and_a_new_file_is_one_part() {
    let file = format!("day,n\n{}01/13/2024,1\n", "01/02/2024,1\n".repeat(MANY));
    for options in ["", "columns: { day: date }"] {
        let project = one_file(options, &file);
        assert_eq!(project.run().parts("t"), (1, 0));

        project.write("data/b.csv", "day,n\n02/03/2024,1\n");
        assert_eq!(project.run().parts("t"), (1, 1));
        let read = values(&project, "day");
        assert_eq!(
            (&read[0], &read[MANY + 1]),
            (&json!("2024-01-02"), &json!("2024-02-03"))
        );
    }
}

#[test]
fn a_slip_among_dates_is_one_bad_value_and_an_even_mix_is_refused() {
    let file = format!(
        "day\n{}31/01/2024\n01/02/2024\n",
        "01/31/2024\n".repeat(100)
    );
    let project = one_file("columns: { day: date }, on_error: skip", file);
    assert!(table(&project).ends_with("2024-01-31\n2024-01-02\n"));
    assert_eq!(project.run().metric("t", "rejected"), 1.0);

    let mixed = one_file("columns: { day: date }", "day\n01/31/2024\n31/01/2024\n");
    assert_says(&run_error(&mixed, 1), &["both day-first and month-first"]);
}

#[test]
fn codes_keep_their_spelling() {
    for codes in [
        ["345.10", "003.1"],
        ["12", "12E3"],
        ["+4930123456", "+4930123457"],
    ] {
        let project = one_file("", format!("code\n{}\n", codes.join("\n")));
        assert_eq!(values(&project, "code"), json!(codes));
        assert_says(&warnings(&project), &["may be a code", "type float"]);
    }
}

#[test]
fn numbers_that_may_be_codes_are_pointed_out_and_others_are_not() {
    let project = one_file("", "icd,temp\n345.10,05.3\n345.1,-1.5\n");
    assert_eq!(table(&project), "icd,temp\n345.1,5.3\n345.1,-1.5\n");
    assert_says(&warnings(&project), &["`345.10` and `345.1`", "`05.3`"]);

    assert_eq!(
        warnings(&one_file("", "a,b,c\n1.50,0.5,1e5\n2.00,0.25,2.5E-3\n")),
        ""
    );
}

#[test]
fn amounts_are_numbers_where_the_column_is_declared() {
    let amounts = [
        ("$1,200.50", 1200.5),
        ("$1,200", 1200.0),
        ("-$3", -3.0),
        ("$ (4.5)", -4.5),
        ("($5)", -5.0),
        ("$ -", 0.0),
        ("12.5%", 0.125),
        ("1.1 %", 0.011),
        ("(7%)", -0.07),
        ("(35.00)", -35.0),
        ("35.00-", -35.0),
        ("$12.-", 12.0),
    ];
    let file: String = amounts
        .iter()
        .map(|(text, _)| format!("\"{text}\"\n"))
        .collect();
    let declared = one_file("columns: { x: float }", format!("x\n{file}"));
    assert_eq!(
        values(&declared, "x"),
        json!(amounts.map(|(_, value)| value))
    );

    let inferred = one_file("", format!("x\n{file}"));
    assert_eq!(values(&inferred, "x"), json!(amounts.map(|(text, _)| text)));
    assert_says(&warnings(&inferred), &["is money", "type float"]);

    let mixed = one_file("columns: { x: float }", "n;x\n1;1.200,50 €\n2;£3\n");
    assert_eq!(values(&mixed, "x"), json!([1200.5, 3.0]));
    assert_says(&warnings(&mixed), &["both € and £"]);

    let no_cents = one_file(
        "columns: { x: float }",
        "n;x\n1;100,-\n2;kr 1.250,-\n3;-3,-\n",
    );
    assert_eq!(values(&no_cents, "x"), json!([100.0, 1250.0, -3.0]));
    let doubtful = one_file("columns: { x: float }", "n,x\n1,1.200 €\n2,950 €\n");
    assert_says(&run_error(&doubtful, 1), &["is ambiguous", "`decimal`"]);

    for bad in ["(-5)", "$5%", "--5", "5-3"] {
        let project = one_file("columns: { x: float }", format!("x\n{bad}\n"));
        assert_says(&run_error(&project, 1), &["is not a number"]);
    }
}

#[test]
fn a_percent_sign_among_the_flags_is_only_dropped() {
    let project = one_file("columns: { x: float }, flags: ['%']", "x\n12.5%\n");
    assert_eq!(values(&project, "x"), json!([12.5]));
}
