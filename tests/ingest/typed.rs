//! Parquet and Arrow files of other writers and other times. `files/make.py` wrote them.

use serde_json::json;

use super::{fixture, one_file, run_error, table, values, warnings};
use crate::context::assert_says;

const TABLE: &str = "x\n1234605616436508552\n5\n";

/// The Parquet file with the first of these bytes in its footer replaced.
fn with_footer_edit(mut file: Vec<u8>, old: &[u8], new: &[u8]) -> Vec<u8> {
    let tail = file.split_off(file.len() - 8);
    let start = file.len() - u32::from_le_bytes(tail[..4].try_into().unwrap()) as usize;
    let at = start
        + file[start..]
            .windows(old.len())
            .position(|bytes| bytes == old)
            .unwrap();
    file.splice(at..at + old.len(), new.iter().copied());

    let length = (file.len() - start) as u32;
    [&file[..], &length.to_le_bytes(), b"PAR1"].concat()
}

#[test]
fn brotli_checksums_and_old_arrow_are_read() {
    for name in [
        "brotli.parquet",
        "checksum.parquet",
        "old.arrows",
        "old.arrow",
    ] {
        assert_eq!(table(&one_file("", fixture(name))), TABLE, "{name}");
    }
}

#[test]
fn int96_keeps_far_years_and_tells_of_lost_nanoseconds() {
    let far = one_file("columns: { far: timestamp }", fixture("int96.parquet"));
    assert_eq!(
        values(&far, "far"),
        json!(["9999-12-31T03:00:00", "1500-06-01T00:00:00"])
    );
    assert_eq!(warnings(&far), "");
    assert_says(
        &warnings(&one_file("", fixture("int96.parquet"))),
        &["finer digits"],
    );
}

#[test]
fn footers_with_known_faults_are_mended() {
    // In Thrift, `16 04` is the next field with the number 2, and `19 1c` a list of one struct.
    let no_rows = (&b"\x16\x04\x19\x1c"[..], &b"\x16\x00\x19\x1c"[..]);
    // After the offset of the data, the dictionary's offset as 0, or Dremio's list in field 15.
    let zero_offset = (&b"\x26\x08\x49"[..], &b"\x26\x08\x26\x00\x29"[..]);
    let private_list = (
        &b"\x15\x02\x00\x3c"[..],
        &b"\x15\x02\x00\x29\x1c\x1c\x15\x00\x00\x00\x1c"[..],
    );

    for (old, new) in [no_rows, zero_offset, private_list] {
        let file = with_footer_edit(fixture("checksum.parquet"), old, new);
        assert_eq!(table(&one_file("", file)), TABLE);
    }
}

#[test]
fn a_page_that_fails_its_checksum_is_damage() {
    let mut file = fixture("checksum.parquet");
    let value = file
        .windows(2)
        .position(|bytes| bytes == [0x88, 0x77])
        .unwrap();
    file[value] = 0;
    assert_says(&run_error(&one_file("", file), 1), &["damaged", "checksum"]);
}

#[test]
fn an_arrow_stream_with_an_impossible_length_is_damaged() {
    let mut file = fixture("old.arrows");
    // The offset and the length of the column's values.
    let buffer = [0_u64.to_le_bytes(), 16_u64.to_le_bytes()].concat();
    let at = file.windows(16).rposition(|bytes| bytes == buffer).unwrap();
    file[at + 9] = 1;
    assert_says(&run_error(&one_file("", file), 1), &["cut off or damaged"]);

    let stray_bytes = one_file("", b"\xff\xff\xff\xffid,x\n");
    assert_says(&run_error(&stray_bytes, 1), &["too short"]);
}

#[test]
fn an_encrypted_file_is_called_encrypted() {
    for name in ["encrypted.parquet", "signed.parquet", "encrypted.xlsx"] {
        let error = run_error(&one_file("", fixture(name)), 1);
        assert!(
            error.contains("is an encrypted") && !error.contains("damaged"),
            "{error}"
        );
    }
}
