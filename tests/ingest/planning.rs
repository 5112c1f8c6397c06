//! `check` refuses what the run would refuse, and nothing else.

use crate::context::{Project, assert_says};

fn querying(query: &str, file: &str) -> Project {
    let project = Project::new(&format!(
        "t: {{ uses: ingest, with: {{ path: data }} }}\n\
         all: {{ uses: sql, inputs: [t], with: {{ query: SELECT * FROM t }} }}\n\
         q: {{ uses: sql, inputs: {{ t: all }}, with: {{ query: \"{query}\" }} }}"
    ));
    project.write("data", file);
    project
}

#[test]
fn a_type_or_a_column_that_only_the_last_row_shows_passes_the_check() {
    let many = |row: &str| row.repeat(40_000);
    let cases = [
        ("sum(x)", format!("n,x\n{}2,2.5\n", many("1,\n")), "2.5"),
        (
            "max(x + INTERVAL '1 day')",
            format!("x\n{}01/13/2024\n", many("01/02/2024\n")),
            "2024-01-14",
        ),
        (
            "bool_or(x LIKE 'A%')",
            format!("x\n{}A\n", many("11\n")),
            "true",
        ),
        (
            "sum(x)",
            format!("{}{{\"x\": 3}}\n", many("{\"n\": 1}\n")),
            "3",
        ),
    ];
    for (value, file, expected) in cases {
        let project = querying(&format!("SELECT {value} AS v FROM t"), &file);
        project.ok(&["check"]);
        project.run();
        assert_eq!(project.csv("q"), format!("v\n{expected}\n"));
    }
}

#[test]
fn an_error_that_all_rows_confirm_is_still_found_before_any_work() {
    let file = format!("n,x\n{}2,text\n", "1,\n".repeat(40_000));
    for (query, said) in [
        ("SELECT sum(x) FROM t", "`sum`"),
        ("SELECT y FROM t", "no column `y`"),
    ] {
        let project = querying(query, &file);
        assert_says(&project.fails(2, &["check"]), &[said]);
        assert_says(&project.fails(2, &["run"]), &[said]);
    }
}
