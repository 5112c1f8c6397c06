//! The limits of a workbook. `test_workbooks.py` reads the cells with another program.

use std::fs;
use std::thread::sleep;
use std::time::Duration;

use super::{export_of, one_table};
use crate::context::assert_says;

#[test]
fn one_row_too_many_is_refused_with_the_remedy() {
    let csv = format!("n\n{}", "1\n".repeat(1_048_576));
    let cases = [
        ("path: t.xlsx", "`format: xlsx`"),
        ("path: t, format: xlsx, parts: 1", "set `parts` to 2"),
    ];

    for (with, remedy) in cases {
        let project = one_table("n: int8", &csv, "export", with);
        let error = project.fails(1, &["run"]);
        assert_says(&error, &["1,048,576 rows", "1,048,575", remedy]);
    }
}

#[test]
fn a_text_too_long_for_a_cell_is_refused_with_its_place() {
    // An emoji counts twice, so the second row is at the limit and the third beyond it.
    let longest = "😀".repeat(16_383) + "a";
    let csv = format!("note\nb\n{longest}\n{longest}a\n");
    let with = "path: t, format: xlsx, parts: 3";
    let error = one_table("note: string", &csv, "export", with).fails(1, &["run"]);
    assert_says(&error, &["row 3 of column `note`", "32,768", "32,767"]);

    one_table("note: string", &csv, "export", "path: t.xlsx, limit: 2").run();
}

#[test]
fn a_date_beyond_the_calendar_is_refused_with_its_place() {
    let query = "SELECT arrow_cast(2147483647, 'Date32') AS day";
    let error = export_of(query, "path: t.xlsx").fails(1, &["run"]);
    assert_says(&error, &["row 1 of column `day`", "make such values null"]);
}

#[test]
fn equal_rows_give_equal_bytes() {
    let workbook = || {
        let query = "SELECT 'a' AS text, 1 AS n, DATE '2020-01-01' AS day";
        let project = export_of(query, "path: t.xlsx");
        assert_eq!(project.run().warnings("result"), "");
        fs::read(project.path("t.xlsx")).unwrap()
    };

    let first = workbook();
    // A workbook's properties would hold the time to the second.
    sleep(Duration::from_secs(1));
    assert!(workbook() == first);
}

#[test]
fn a_missing_temporary_folder_is_named() {
    let project = export_of("SELECT 1 AS n", "path: t.xlsx").env("TMPDIR", "/no/such/folder");
    assert_says(&project.fails(1, &["run"]), &["/no/such/folder", "TMPDIR"]);
}

#[test]
fn another_format_under_the_extension_is_written_with_a_warning() {
    let project = export_of("SELECT 1 AS n", "path: t.xlsx, format: csv");
    assert_says(&project.run().warnings("result"), &["holds CSV"]);
    assert_eq!(project.read("t.xlsx"), "n\n1\n");
}
