//! Models converted for other systems.

use std::process::Command;

use crate::context::{Output, Project, assert_says, binary, checkout};

use super::predict::MODEL;

#[test]
fn sql_server_gets_its_own_spelling() {
    let project = Project::empty();
    project.write(
        "m.json",
        MODEL.replace("\"name\": \"x\"", "\"name\": \"x]\""),
    );
    let sql = project.ok(&["convert", "m.json", "--to", "sql", "--dialect", "sqlserver"]);
    assert_says(
        &sql,
        &[
            "[f] COLLATE Latin1_General_BIN2",
            "WHEN N'O''Hare' THEN 4e0",
            "5e-1 * [x]]]",
            "WHEN 1 THEN 8e0",
        ],
    );
}

#[test]
#[ignore = "needs PostgreSQL, duckdb, pyarrow, numpy, onnx and onnxruntime; .ci/run runs it"]
fn sqlite_duckdb_postgresql_and_onnxruntime_give_the_scores_of_predict() {
    let folder = tempfile::tempdir().unwrap();
    let script = checkout("tests/model/test_engines.py");
    Output::of(
        Command::new("python3")
            .arg("-B")
            .arg(script)
            .arg(binary())
            .current_dir(folder.path()),
    )
    .expect(0);
}
