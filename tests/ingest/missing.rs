//! Telling a missing text from the text `NA`.

use serde_json::{Value, json};

use super::{one_file, project, values};
use crate::context::Project;

/// The values of the column `s`.
fn texts(project: &Project) -> Value {
    values(project, "s")
}

/// As R's `write.csv` gives it.
const FROM_R: &str = "\"s\",\"n\"\n\"male\",1\nNA,2\n\"NA\",3\n,4\n\"\",5\n";

#[test]
fn among_quoted_text_a_bare_na_or_an_empty_field_is_null() {
    let project = one_file("", FROM_R);
    assert_eq!(texts(&project), json!(["male", null, "NA", null, ""]));

    let project = one_file("columns: { s: { from: s } }", FROM_R);
    assert_eq!(texts(&project), json!(["male", null, "NA", null, ""]));
}

#[test]
fn a_column_that_is_declared_string_keeps_them_unless_it_asks() {
    let project = one_file("columns: { s: string }", FROM_R);
    assert_eq!(texts(&project), json!(["male", "NA", "NA", "", ""]));

    let asks = "columns: { s: { type: string, bare_nulls: true } }";
    let project = one_file(asks, FROM_R);
    assert_eq!(texts(&project), json!(["male", null, "NA", null, ""]));
}

#[test]
fn one_bare_text_anywhere_in_the_file_keeps_them_text() {
    let quoted = "\"DE\",1\n".repeat(20_000);
    let found = texts(&one_file("", format!("s,n\nNA,1\n,1\n{quoted}FR,1\n")));
    assert_eq!((&found[0], &found[1]), (&json!("NA"), &json!("")));
}

#[test]
fn each_file_is_judged_by_its_own_quotes() {
    let files: [(&str, &[u8]); 3] = [
        ("1.csv", b"\"s\",\"n\"\n\"DE\",1\nNA,2\n"),
        ("2.csv", b"\"s\",\"n\"\nNA,3\n"),
        ("3.csv", b"s,n\nFR,4\nNA,5\n"),
    ];
    let project = project("", &files);

    assert_eq!(texts(&project), json!(["DE", null, null, "FR", "NA"]));
}

#[test]
fn empty_lines_are_passed_over_unless_they_are_to_be_kept() {
    let csv = "s,n\n\"a\",1\n,\n\n\"b\",2\n";
    assert_eq!(texts(&one_file("", csv)), json!(["a", "b"]));

    let project = one_file("keep_empty_rows: true", csv);
    assert_eq!(texts(&project), json!(["a", null, "b"]));
}

#[test]
fn nan_among_the_nulls_stands_for_every_nan() {
    let stages = "t: { uses: ingest, with: { path: a.csv } }\n\
                  saved: { uses: export, inputs: t, with: { path: a.parquet } }";
    let project = Project::new(stages);
    project.write("a.csv", "s\n1.5\nNaN\nnan\n-nan\nNAN\ninf\n");
    project.run();

    for file in ["a.csv", "a.parquet"] {
        project.stages(&format!(
            "t: {{ uses: ingest, with: {{ path: {file}, nulls: [NaN] }} }}"
        ));
        assert_eq!(
            texts(&project),
            json!([1.5, null, null, null, null, "inf"]),
            "{file}"
        );
    }
}
