//! Compressed files, archives and folders.
//!
//! Each of `files/rows.*` holds `n` from 0 to 999 and `x`, its square modulo 977, as two streams or
//! members of 500 rows. They were written by Python's gzip, bz2 and zipfile modules and by zstd.

use std::fs;

use crate::context::{assert_says, checkout};

use super::{failure, one_file, project, table};

const PACKED: [&str; 4] = ["rows.csv.gz", "rows.csv.bz2", "rows.csv.zst", "rows.zip"];

fn file(name: &str) -> Vec<u8> {
    fs::read(checkout("tests/ingest/files").join(name)).unwrap()
}

fn rows(numbers: std::ops::Range<u32>) -> String {
    numbers.fold("n,x\n".to_owned(), |text, n| {
        text + &format!("{n},{}\n", n * n % 977)
    })
}

#[test]
fn packed_files_are_read_to_their_end_whatever_their_name() {
    for name in PACKED {
        assert_eq!(table(&one_file("", file(name))), rows(0..1000), "{name}");
    }
}

#[test]
fn a_cut_off_file_fails_even_where_bad_rows_are_skipped() {
    for name in PACKED {
        let content = file(name);
        let project = project(
            "on_error: skip",
            &[(name, &content[..content.len() * 3 / 4])],
        );
        assert_says(
            &failure(&project, 1),
            &[name, "cut off or damaged", "again"],
        );
    }
}

#[test]
fn members_are_chosen_by_pattern() {
    assert_eq!(
        table(&one_file("members: 'sec*.csv'", file("rows.zip"))),
        rows(500..1000)
    );
    assert_says(
        &failure(&one_file("members: '*.tsv'", file("rows.zip")), 2),
        &["no member", "rows/first.csv"],
    );
}

#[test]
fn a_workbook_is_to_be_saved_as_csv() {
    for content in [
        file("book.xlsx"),
        b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1".to_vec(),
    ] {
        assert_says(
            &failure(&one_file("", content), 1),
            &["workbook", "save the sheet as CSV"],
        );
    }
}

#[test]
fn what_is_not_data_in_a_folder_is_passed_over() {
    let files: [(_, &[u8]); 4] = [
        ("_SUCCESS", b""),
        (".a.crc", b"\0"),
        ("README.md", b"# Rows\n"),
        ("a.csv", b"n\n1\n"),
    ];
    let project = project("", &files);
    assert_eq!(table(&project), "n\n1\n");
    assert_eq!(project.run().metric("t", "files"), 1.0);
}
