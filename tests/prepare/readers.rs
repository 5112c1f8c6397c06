//! Other programs read what export writes.

use std::process::Command;

use crate::context::{Output, binary, checkout};

#[test]
#[ignore = "needs duckdb, polars, pyarrow and numpy; .ci/run runs it"]
fn duckdb_polars_and_pyarrow_read_back_the_same_values() {
    run_script("tests/prepare/test_readers.py");
}

#[test]
#[ignore = "needs openpyxl and pyarrow; .ci/run runs it"]
fn openpyxl_reads_back_the_same_values() {
    run_script("tests/prepare/test_workbooks.py");
}

fn run_script(script: &str) {
    let folder = tempfile::tempdir().unwrap();
    let mut python = Command::new("python3");
    python.arg(checkout(script)).arg(binary());
    Output::of(python.current_dir(folder.path())).expect(0);
}
