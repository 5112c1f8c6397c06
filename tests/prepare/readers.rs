//! Other programs read what export writes.

use std::process::Command;

use crate::context::{Output, binary, checkout};

#[test]
#[ignore = "needs duckdb, polars, pyarrow and numpy; .ci/run runs it"]
fn duckdb_polars_and_pyarrow_read_back_the_same_values() {
    let folder = tempfile::tempdir().unwrap();
    let script = checkout("tests/prepare/test_readers.py");

    let mut python = Command::new("python3");
    python.arg(script).arg(binary());
    Output::of(python.current_dir(folder.path())).expect(0);
}
