//! Workbooks. `files/make.py` has their cells, and wrote them with openpyxl and LibreOffice.

use serde_json::json;

use super::{fixture, one_file, project, run_error, table, values, warnings};
use crate::context::assert_says;

#[test]
fn each_format_gives_the_table_below_its_title_and_behind_its_cover() {
    // Only LibreOffice saves the result of a formula.
    for (name, formula) in [
        ("claims.xlsx", ""),
        ("claims.xls", "6"),
        ("claims.ods", "6"),
    ] {
        let project = one_file("", fixture(name));
        let expected = format!(
            "day,at,wait,zip,paid,note,double\n\
             2024-02-29,2024-03-01T23:59:59,09:30:00,01234,1.234,\"a\n\"\"b\"\"; c\",\n\
             1999-12-31,2024-03-02T00:00:00,26:00:00,99501,,,{formula}\n"
        );
        assert_eq!(table(&project), expected, "{name}");

        let said = warnings(&project);
        assert_says(
            &said,
            &[
                "row 3 is read as the header",
                "the sheet `Claims` is read",
                "null in cell F5",
            ],
        );
        assert_eq!(said.contains("no saved result"), formula.is_empty());
    }
}

#[test]
fn a_sheet_is_chosen_by_its_name_or_its_position() {
    for sheet in ["3", "2023", "'2023'"] {
        let project = one_file(&format!("sheet: {sheet}"), fixture("claims.xlsx"));
        assert_eq!(values(&project, "ward"), json!(["a\nb", null, "Total"]));
        assert_says(
            &warnings(&project),
            &["merged cells such as A2:A3", "row 4 looks like a total"],
        );
    }
    let misspelled = one_file("sheet: Claim", fixture("claims.xlsx"));
    assert_says(
        &run_error(&misspelled, 2),
        &["no sheet `Claim`", "`Claims`?"],
    );
}

#[test]
fn options_for_text_leave_real_numbers_and_dates_alone() {
    let options = "sheet: 3, skip_footer: 1, decimal: ',', \
                   columns: { beds: float, day: { type: date, format: '%d/%m/%Y' } }";
    let project = one_file(options, fixture("claims.xlsx"));
    assert_eq!(
        table(&project),
        "beds,day\n1.234,2024-02-01\n2.5,2024-05-06\n"
    );
}

#[test]
fn a_bad_value_has_its_row_in_the_sheet() {
    let project = one_file("sheet: 3, columns: { beds: int }", fixture("claims.xlsx"));
    assert_says(&run_error(&project, 1), &["row 2, column `beds`: `1.234`"]);
}

#[test]
fn the_lock_beside_an_open_workbook_is_passed_over() {
    let files: [(_, &[u8]); 2] = [
        ("a.xlsx", &fixture("claims.xlsx")),
        ("~$a.xlsx", b"\x04user\0"),
    ];
    assert_eq!(project("", &files).run().metric("t", "files"), 1.0);
}

#[test]
fn a_cut_off_workbook_is_damaged() {
    for name in ["claims.xlsx", "claims.xls", "claims.ods"] {
        let file = fixture(name);
        let project = one_file("on_error: skip", &file[..file.len() / 2]);
        assert_says(&run_error(&project, 1), &["damaged"]);
    }
}
