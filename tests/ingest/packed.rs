//! Compressed files, archives and folders.
//!
//! Each of `files/rows.*` holds `n` from 0 to 999 and `x`, its square modulo 977, as two streams or
//! members of 500 rows. They were written by Python's gzip, bz2 and zipfile modules and by zstd.

use std::ops::Range;

use super::{fixture, one_file, project, run_error, table};
use crate::context::assert_says;

const PACKED: [&str; 4] = ["rows.csv.gz", "rows.csv.bz2", "rows.csv.zst", "rows.zip"];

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
        assert_eq!(table(&one_file("", fixture(name))), rows(0..1000), "{name}");
    }
}

#[test]
fn a_cut_off_file_fails_even_where_bad_rows_are_skipped() {
    for name in PACKED {
        let content = fixture(name);
        let cut_off = &content[..content.len() * 3 / 4];
        let project = project("on_error: skip", &[(name, cut_off)]);

        let pieces = [name, "cut off or damaged", "again"];
        assert_says(&run_error(&project, 1), &pieces);
    }
}

#[test]
fn members_are_chosen_by_pattern() {
    let project = one_file("members: 'sec*.csv'", fixture("rows.zip"));
    assert_eq!(table(&project), rows(500..1000));

    let project = one_file("members: '*.tsv'", fixture("rows.zip"));
    assert_says(&run_error(&project, 2), &["no member", "rows/first.csv"]);
}

#[test]
fn zeros_after_a_gzip_member_are_padding() {
    let padded = [fixture("rows.csv.gz"), vec![0; 100_000]].concat();
    assert_eq!(table(&one_file("", &padded)), rows(0..1000));

    let with_more = [padded, b"more text than a header".to_vec()].concat();
    assert_says(&run_error(&one_file("", with_more), 1), &["damaged"]);
}

#[test]
fn a_zstd_frame_may_ask_for_the_longest_window() {
    // A frame's header with a window of 2^31 bytes, and one last block that is stored as it is.
    let frame = b"\x28\xb5\x2f\xfd\x00\xa8\x21\x00\x00x\n1\n";
    assert_eq!(table(&one_file("", frame)), "x\n1\n");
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
