//! A stage in C that says which columns it reads.

use super::libraries::{add_c, library, project_with};
use crate::context::{Project, assert_says};

fn project(flags: &[&str]) -> Project {
    let project = project_with(
        "plugins",
        "raw: { uses: ingest, with: { path: a.csv } }\ncustom: { uses: narrow, inputs: raw }",
    );
    project.write("a.csv", "a,b\n1,2\n3,4\n");
    let source = "tests/plugins/fixtures/narrow.c";
    add_c(&project, &library("plugins", "narrow"), source, flags);
    project
}

#[test]
fn a_change_to_another_column_does_not_rerun_it() {
    let project = project(&["-DCOLUMN=\"b\""]);
    project.run();
    project.write("a.csv", "b,c,a\n2,x,7\n4,y,8\n");
    assert_eq!(project.run().in_state("cached"), ["custom"]);
    assert_eq!(project.csv("custom"), "copy\n2\n4\n");

    project.write("a.csv", "b,c,a\n2,x,7\n5,y,8\n");
    project.run();
    assert_eq!(project.csv("custom"), "copy\n2\n5\n");
}

#[test]
fn its_tasks_write_only_what_it_adds() {
    let project = project(&["-DCOLUMN=\"b\"", "-DADDS"]);
    project.run();
    project.write("a.csv", "a,b\n7,2\n8,4\n");
    assert_eq!(project.run().parts("custom"), (0, 1));
    assert_eq!(project.csv("custom"), "a,b,copy\n7,2,2\n8,4,4\n");
}

#[test]
fn too_few_rows_or_an_unknown_column_is_an_error() {
    let short = project(&["-DCOLUMN=\"b\"", "-DADDS", "-DFIRST_ROWS=1"]);
    assert_says(&short.fails(1, &["run"]), &["given 2 rows and wrote 1"]);

    let unknown = project(&["-DCOLUMN=\"c\""]);
    assert_says(&unknown.fails(2, &["check"]), &["`c`"]);
}
