//! An ordinary file gives the same table as a clean one, or says which option would settle it.

use super::{one_file, run_error, table};
use crate::context::assert_says;

const COLUMNS: &str = "columns: { name: string, day: date, amount: float, ok: bool }";
const CLEAN: &str = "name,day,amount,ok\nZoë,2020-01-15,1234.5,true\nBo,2020-02-03,-0.25,false\n";

#[track_caller]
fn assert_same_as_clean(content: impl AsRef<[u8]>) {
    let content = content.as_ref();
    for options in [COLUMNS, ""] {
        assert_eq!(
            table(&one_file(options, content)),
            CLEAN,
            "with `{options}`: {}",
            content.escape_ascii()
        );
    }
}

#[test]
fn encodings() {
    let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| {
        text.encode_utf16().flat_map(bytes).collect::<Vec<_>>()
    };

    assert_same_as_clean(format!("\u{feff}{CLEAN}"));
    assert_same_as_clean(utf16(&format!("\u{feff}{CLEAN}"), u16::to_be_bytes));
    assert_same_as_clean(utf16(&CLEAN.replace(',', "\t"), u16::to_le_bytes));
    assert_same_as_clean(CLEAN.chars().map(|c| c as u8).collect::<Vec<_>>());
}

#[test]
fn a_guessed_code_page_is_a_warning_and_an_unlikely_one_an_error() {
    let project = one_file("", b"name\nZo\xeb\n");
    let warnings = project.run().warnings("t");
    assert_says(&warnings, &["Windows-1252", "`encoding`"]);

    let cyrillic = b"name\n\xcc\xee\xf1\xea\xe2\xe0\n";
    let error = run_error(&one_file("", cyrillic), 1);
    assert_says(&error, &["line 2", "set `encoding`"]);

    let project = one_file("encoding: cp1251", cyrillic);
    assert_eq!(table(&project), "name\nМосква\n");

    // The second byte of this character is a pipe.
    let project = one_file("encoding: shift_jis", b"a|b\n\x83\x7c|1\n");
    assert_eq!(table(&project), "a,b\nポ,1\n");
}

#[test]
fn delimiters_and_line_ends() {
    let cases = [
        (",", ";"),
        (",", "|"),
        (",", " , "),
        ("\n", "\r\n"),
        ("\n", "\r"),
        ("\n", ",\n"),
        ("\n", "\n \n,,,\n"),
    ];

    for (from, to) in cases {
        assert_same_as_clean(CLEAN.replace(from, to));
    }

    assert_same_as_clean(CLEAN.trim_end());

    let error = run_error(&one_file("", "a,b;c\n1,2;3\n"), 1);
    assert_says(&error, &["set `delimiter`"]);
}

#[test]
fn lines_above_the_header() {
    for above in [
        "sep=,\n",
        "Report\n\n",
        "Report,,,\n,,,\n",
        "From:,2020\nBy:,hand\nFor:,you\n\n",
        "Who,,What,\n",
    ] {
        assert_same_as_clean(format!("{above}{CLEAN}"));
    }

    let project = one_file("", format!("Report\n\n{CLEAN}"));
    assert_says(&project.run().warnings("t"), &["line 3", "`skip_lines`"]);

    let project = one_file("skip_lines: 1", format!("a,b,c,d\n{CLEAN}"));
    assert_eq!(table(&project), CLEAN);
}

#[test]
fn spellings_of_numbers_and_dates() {
    assert_same_as_clean(
        "name;day;amount;ok\nZoë;15.01.2020;1.234,5;TRUE\nBo;03.02.2020;-0,25;False\n",
    );
    assert_same_as_clean(
        "name,day,amount,ok\n\"Zoë\",1/15/2020,\"1,234.5\",true\n Bo ,2/3/2020, -.25,false\n",
    );

    let project = one_file("columns: { b: bool }", "b\nY\nno\n1\n0.00\n");
    assert_eq!(table(&project), "b\ntrue\nfalse\ntrue\nfalse\n");
}

#[test]
fn day_and_month_are_never_guessed() {
    let file = "day\n01/02/2020\n";
    let project = one_file("columns: { day: date }", file);
    let pieces = ["`01/02/2020` is ambiguous", "`format`"];
    assert_says(&run_error(&project, 1), &pieces);

    let project = one_file("columns: { day: { type: date, format: '%d/%m/%Y' } }", file);
    assert_eq!(table(&project), "day\n2020-02-01\n");

    let inferred = one_file("", file);
    assert_says(&inferred.run().warnings("t"), &["read as text", "`format`"]);
    assert_eq!(inferred.csv("t"), file);
}

#[test]
fn a_separator_that_could_be_either_needs_the_option() {
    let file = "id;x\n1;1.234\n";
    let project = one_file("columns: { x: float }", file);
    let pieces = ["`1.234` is ambiguous", "`decimal`"];
    assert_says(&run_error(&project, 1), &pieces);

    let project = one_file("columns: { x: float }, decimal: '.'", file);
    assert_eq!(table(&project), "x\n1.234\n");

    let project = one_file("columns: { x: int }, decimal: ','", file);
    assert_eq!(table(&project), "x\n1234\n");
}

#[test]
fn a_stated_decimal_comma_does_not_split_a_lone_column() {
    let project = one_file("decimal: ','", "x\n1,5\n2,25\n");
    assert_eq!(table(&project), "x\n1.5\n2.25\n");
}

#[test]
fn quotes_keep_what_is_within_them() {
    let project = one_file("", "id,text\n1,\"a\nb, \"\"c\"\"\"\n2,5\" nail\n");
    let expected = "id,text\n1,\"a\nb, \"\"c\"\"\"\n2,\"5\"\" nail\"\n";
    assert_eq!(table(&project), expected);
}
