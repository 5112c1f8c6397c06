//! join, through the binary. Its crate compares every kind with nested loops.

use super::{last_column, rows};
use crate::context::{Project, assert_says};

/// Each side is its columns' types and its CSV.
fn joined(left: (&str, &str), right: (&str, &str), with: &str) -> Project {
    let project = Project::new(&format!(
        "a: {{ uses: ingest, with: {{ path: a, nulls: [NA], columns: {{ {} }} }} }}\n\
         b: {{ uses: ingest, with: {{ path: b, nulls: [NA], columns: {{ {} }} }} }}\n\
         result: {{ uses: join, inputs: {{ left: a, right: b }}, with: {{ {with} }} }}",
        left.0, right.0
    ));
    project.write("a/1.csv", left.1).write("b/1.csv", right.1);
    project
}

const LEFT: (&str, &str) = ("k: int8, x: string", "k,x\n1,a\n2,b\nNA,c\n1,d\n");
const RIGHT: (&str, &str) = ("id: int, y: string", "id,y\n1,p\n1000,q\nNA,r\nNA,s\n");

#[test]
fn each_kind_keeps_its_rows_and_null_keys_match_nothing() {
    let cases = [
        ("left", "k,x,y_r 1,a,p 2,b, ,c, 1,d,p"),
        ("inner", "k,x,y_r 1,a,p 1,d,p"),
        ("right", "k,x,y_r 1,a,p 1,d,p 1000,,q ,,r ,,s"),
        ("full", "k,x,y_r 1,a,p 2,b, ,c, 1,d,p 1000,,q ,,r ,,s"),
        ("semi", "k,x 1,a 1,d"),
        ("anti", "k,x 2,b ,c"),
    ];

    for (how, expected) in cases {
        let with = format!("how: {how}, keys: {{ k: id }}, suffix: _r");
        let project = joined(LEFT, RIGHT, &with);
        let run = project.run();

        let found = project.csv("result").trim_end().replace('\n', " ");
        assert_eq!(found, expected, "{how}");
        assert_eq!(run.metric("result", "matched"), 2.0);
        assert_eq!(run.metric("result", "unmatched"), 2.0);
    }
}

#[test]
fn an_empty_side_is_no_trouble() {
    let project = joined(LEFT, (RIGHT.0, "id,y\n"), "keys: { k: id }");
    project.run();
    assert_eq!(rows(&project, "result"), ["1,a,", "2,b,", ",c,", "1,d,"]);

    let project = joined((LEFT.0, "k,x\n"), RIGHT, "how: full, keys: { k: id }");
    assert_eq!(project.run().metric("result", "matched"), 0.0);
    assert_eq!(rows(&project, "result"), ["1,,p", "1000,,q", ",,r", ",,s"]);
}

#[test]
fn integers_match_floats_exactly() {
    let left = ("k: int", "k\n2\n0\n9007199254740992\n9007199254740993\n");
    let right_csv = "k,y\n2.0,a\n2.5,b\n-0.0,c\n9007199254740992,d\n";
    let project = joined(left, ("k: float, y: string", right_csv), "keys: [k]");
    project.run();

    assert_eq!(last_column(&project), ["a", "c", "d", ""]);
}

#[test]
fn a_repeated_right_key_is_an_error_even_if_no_left_row_meets_it() {
    let right = (RIGHT.0, "id,y\n1,p\n77,q\n77,r\n");
    let project = joined(LEFT, right, "keys: { k: id }");
    assert_says(&project.fails(1, &["run"]), &["id = 77", "many-to-many"]);

    joined(LEFT, right, "keys: { k: id }, how: semi").run();
}

#[test]
fn check_refuses_keys_that_cannot_match_and_names_that_clash() {
    let project = joined(LEFT, ("k: string, x: int", "k,x\n1,1\n"), "keys: [k]");
    let error = project.fails(2, &["check"]);
    assert_says(&error, &["(int8)", "(string)", "`x`", "suffix"]);

    let left = ("t: timestamp", "t\n2020-01-01 00:00:00\n");
    let right = ("t: timestamp", "t\n2020-01-01T00:00:00Z\n");
    let project = joined(left, right, "keys: [t]");
    assert_says(&project.fails(2, &["check"]), &["tz-adjust"]);

    let project = joined(LEFT, RIGHT, "keys: { k: idd }");
    assert_says(&project.fails(2, &["check"]), &["did you mean `id`"]);
}

#[test]
fn a_low_match_rate_warns_with_some_unmatched_keys() {
    let left = ("k: string", "k\njfk\njfk\nlga\nEWR\n");
    let project = joined(left, ("k: string", "k\nJFK\nLGA\nEWR\n"), "keys: k");

    let warnings = project.run().warnings("result");
    let pieces = ["1 of 4", "25.0%", "k = \"jfk\"", "k = \"lga\""];
    assert_says(&warnings, &pieces);
}

#[test]
fn an_as_of_join_never_takes_a_later_or_a_stale_row() {
    let left_csv = "\
k,t
A,2020-01-01 10:00:00
A,2020-01-01 09:59:59
A,2020-01-01 11:30:00
A,2020-01-01 11:30:01
B,2020-01-01 10:00:00
A,NA
";
    let right_csv = "\
k,t,y
A,2020-01-01 12:00:00,late
A,2020-01-01 10:00:00,ten
B,2020-01-01 10:00:01,next
A,2020-01-01 09:00:00,nine
B,NA,never
";
    let left = ("k: string, t: timestamp", left_csv);
    let right = ("k: string, t: timestamp, y: string", right_csv);

    let with = "keys: [k], asof: { left: t, right: t, within: 90m }";
    let project = joined(left, right, with);
    project.run();
    assert_eq!(last_column(&project), ["ten", "nine", "ten", "", "", ""]);

    let project = joined(left, right, "asof: { left: t, right: t }, suffix: _r");
    project.run();
    let expected = ["ten", "nine", "next", "next", "ten", ""];
    assert_eq!(last_column(&project), expected);

    let with = "keys: [k], asof: { left: t, right: t, within: 90 }";
    let project = joined(left, right, with);
    let error = project.fails(2, &["check"]);
    assert_says(&error, &["not a length of time", "90m"]);
}

#[test]
fn one_more_left_file_computes_one_part() {
    let project = joined(LEFT, RIGHT, "keys: { k: id }");
    project.write("a/3.csv", "k,x\n3,e\n");

    assert_eq!(project.run().parts("result"), (2, 0));

    project.write("a/2.csv", "k,x\n1,f\n");
    let run = project.run();
    assert_eq!(run.parts("result"), (1, 2));
    assert_eq!(run.metric("result", "matched"), 3.0);
}

#[test]
fn a_right_side_beyond_the_budget_gives_the_same_parts() {
    const ROWS: u64 = 400_000;
    let shuffled = |row: u64| row * 7919 % ROWS;
    let mut right_csv = "k,y\n".to_owned();
    for row in 0..ROWS {
        right_csv += &format!("{0},v{0}\n", shuffled(row));
    }
    let parts = |arguments: &[&str]| {
        let left = ("k: int", "k\n0\n399999\n-1\n");
        let project = joined(left, ("k: int, y: string", &right_csv), "keys: k");
        for file in 2..5 {
            let csv = format!("k\n{}\n{file}\n", ROWS - file);
            project.write(&format!("a/{file}.csv"), csv);
        }

        project.run_with(arguments);
        let expected = [
            "v0", "v399999", "", "v399998", "v2", "v399997", "v3", "v399996", "v4",
        ];
        assert_eq!(last_column(&project), expected);

        let paths = project.ok(&["path", "result"]);
        paths
            .lines()
            .map(|path| std::fs::read(project.path(path)).unwrap())
            .collect::<Vec<_>>()
    };

    let in_memory = parts(&["--threads", "1"]);
    let beyond_budget = parts(&["--memory", "64MiB", "--threads", "2"]);

    assert_eq!(in_memory, beyond_budget);
}

/// With over 100,000 pairs of parts, each side is copied into one part before the other is streamed
/// past it.
#[test]
fn many_small_parts_on_both_sides_join_like_two_large_ones() {
    const FILES: u32 = 320;
    let right = ("k: int, y: string", "k,y\n");
    let project = joined(("k: int", "k\n"), right, "how: full, keys: k");
    for file in 0..FILES {
        project.write(&format!("a/{file:03}.csv"), format!("k\n{file}\n"));
        let right = format!("k,y\n{},v{file}\n", file + 1);
        project.write(&format!("b/{file:03}.csv"), right);
    }

    let run = project.run();
    assert_eq!(run.metric("result", "matched"), f64::from(FILES - 1));

    let mut expected = vec!["0,".to_owned()];
    for file in 0..FILES {
        expected.push(format!("{},v{file}", file + 1));
    }

    assert_eq!(rows(&project, "result"), expected);
}
