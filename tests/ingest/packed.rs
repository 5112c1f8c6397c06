//! Compressed files, archives and folders.
//!
//! Each of `files/rows.*` holds `n` from 0 to 999 and `x`, its square modulo 977, as two streams or
//! members of 500 rows. They were written by Python's gzip, bz2 and zipfile modules and by zstd.

use std::fs;
use std::ops::Range;

use super::{one_file, project, run_error, table};
use crate::context::{assert_says, checkout};

const PACKED: [&str; 4] = ["rows.csv.gz", "rows.csv.bz2", "rows.csv.zst", "rows.zip"];

fn file(name: &str) -> Vec<u8> {
    fs::read(checkout("tests/ingest/files").join(name)).unwrap()
}

/// The CSV that the packed files hold for these values of `n`.
fn rows(numbers: Range<u32>) -> String {
    let mut csv = "n,x\n".to_owned();
    for n in numbers {
        csv += &format!("{n},{}\n", n * n % 977);
    }
    csv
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
        let cut_off = &content[..content.len() * 3 / 4];
        let project = project("on_error: skip", &[(name, cut_off)]);

        let pieces = [name, "cut off or damaged", "again"];
        assert_says(&run_error(&project, 1), &pieces);
    }
}

#[test]
fn members_are_chosen_by_pattern() {
    let project = one_file("members: 'sec*.csv'", file("rows.zip"));
    assert_eq!(table(&project), rows(500..1000));

    let project = one_file("members: '*.tsv'", file("rows.zip"));
    assert_says(&run_error(&project, 2), &["no member", "rows/first.csv"]);
}

#[test]
fn a_workbook_is_to_be_saved_as_csv() {
    for content in [
        file("book.xlsx"),
        b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1".to_vec(),
    ] {
        let error = run_error(&one_file("", content), 1);
        assert_says(&error, &["workbook", "save the sheet as CSV"]);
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
