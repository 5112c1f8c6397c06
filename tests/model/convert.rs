//! Models converted for other systems.

use std::process::Command;

use super::predict::MODEL;
use crate::context::{Output, Project, assert_says, binary, checkout};

#[test]
fn sql_server_gets_its_own_spelling() {
    let project = Project::empty();
    let model = MODEL.replace("\"name\": \"x\"", "\"name\": \"x]\"");
    project.write("m.json", model);

    let sql = project.ok(&["convert", "m.json", "--to", "sql", "--dialect", "sqlserver"]);
    let pieces = [
        "[f] COLLATE Latin1_General_BIN2",
        "WHEN N'O''Hare' THEN 4e0",
        "5e-1 * [x]]]",
        "WHEN 1 THEN 8e0",
    ];
    assert_says(&sql, &pieces);
}

#[test]
#[ignore = "needs PostgreSQL, duckdb, pyarrow, numpy, onnx and onnxruntime; .ci/run runs it"]
fn sqlite_duckdb_postgresql_and_onnxruntime_give_the_scores_of_predict() {
    let folder = tempfile::tempdir().unwrap();
    let script = checkout("tests/model/test_engines.py");

    let mut python = Command::new("python3");
    python.arg("-B").arg(script).arg(binary());
    Output::of(python.current_dir(folder.path())).expect(0);
}
