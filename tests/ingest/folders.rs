//! Columns from folders such as `year=2024`.

use serde_json::json;

use super::{fixture, project, run_error, table, values};
use crate::context::assert_says;

const FILES: [(&str, &[u8]); 3] = [
    ("year=2023/land=New%20Zealand/a.csv", b"x\n1\n"),
    ("year=2024/land=__HIVE_DEFAULT_PARTITION__/a.csv", b"x\n2\n"),
    ("z.csv", b"x\n3\n"),
];

#[test]
fn folders_give_typed_columns_after_the_files_own() {
    let project = project("", &FILES);
    assert_eq!(
        table(&project),
        "x,year,land\n1,2023,New Zealand\n2,2024,\n3,,\n"
    );
    assert_eq!(values(&project, "year"), json!([2023, 2024, null]));
}

#[test]
fn a_list_of_columns_or_the_option_leaves_them_out() {
    let listed = project("columns: { year: string, x: int }", &FILES[..2]);
    assert_eq!(table(&listed), "year,x\n2023,1\n2024,2\n");
    assert_eq!(
        table(&project("folder_columns: false", &FILES)),
        "x\n1\n2\n3\n"
    );
}

#[test]
fn only_folders_below_the_fixed_start_count_and_a_files_own_column_wins() {
    let project = project("", &[("x=9/k=1/a.parquet", &fixture("brotli.parquet"))]);
    assert_eq!(values(&project, "x")[1], 5);

    project.stages("t: { uses: ingest, with: { path: data/x=9/k=1 } }");
    assert!(table(&project).starts_with("x\n"));
}

#[test]
fn renaming_a_folder_changes_the_rows() {
    let project = project("", &[("k=1/a.csv", b"x\n1\n")]);
    assert_eq!(table(&project), "x,k\n1,1\n");

    std::fs::rename(project.path("data/k=1"), project.path("data/k=2")).unwrap();
    assert_eq!(table(&project), "x,k\n1,2\n");
}

#[test]
fn a_folder_that_does_not_fit_its_type_is_named() {
    let project = project("columns: { land: int }, on_error: skip", &FILES[..1]);
    assert_says(
        &run_error(&project, 1),
        &["folder whose `land`, `New Zealand`, is not a number"],
    );
}

#[test]
fn a_folders_number_has_a_point_whatever_the_files_have() {
    let project = project("decimal: ','", &[("rate=1.250/a.csv", b"x;y\n1,5;2\n")]);
    assert_eq!(table(&project), "x,y,rate\n1.5,2,1.25\n");
}
