//! join, through the binary. Its crate compares every kind with nested loops.

use crate::context::{Project, assert_says};

use super::{last_column, rows};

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
    for (how, expected) in [
        ("left", "k,x,y_r 1,a,p 2,b, ,c, 1,d,p"),
        ("inner", "k,x,y_r 1,a,p 1,d,p"),
        ("right", "k,x,y_r 1,a,p 1,d,p 1000,,q ,,r ,,s"),
        ("full", "k,x,y_r 1,a,p 2,b, ,c, 1,d,p 1000,,q ,,r ,,s"),
        ("semi", "k,x 1,a 1,d"),
        ("anti", "k,x 2,b ,c"),
    ] {
        let project = joined(
            LEFT,
            RIGHT,
            &format!("how: {how}, keys: {{ k: id }}, suffix: _r"),
        );
        let run = project.run();
        assert_eq!(
            project.csv("result").trim_end().replace('\n', " "),
            expected,
            "{how}"
        );
        assert_eq!(
            (
                run.metric("result", "matched"),
                run.metric("result", "unmatched")
            ),
            (2.0, 2.0)
        );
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
    let project = joined(
        left,
        (
            "k: float, y: string",
            "k,y\n2.0,a\n2.5,b\n-0.0,c\n9007199254740992,d\n",
        ),
        "keys: [k]",
    );
    project.run();
    assert_eq!(last_column(&project), ["a", "c", "d", ""]);
}

#[test]
fn a_repeated_right_key_is_an_error_even_if_no_left_row_meets_it() {
    let right = (RIGHT.0, "id,y\n1,p\n77,q\n77,r\n");
    assert_says(
        &joined(LEFT, right, "keys: { k: id }").fails(1, &["run"]),
        &["id = 77", "many-to-many"],
    );
    joined(LEFT, right, "keys: { k: id }, how: semi").run();
}

#[test]
fn check_refuses_keys_that_cannot_match_and_names_that_clash() {
    let project = joined(LEFT, ("k: string, x: int", "k,x\n1,1\n"), "keys: [k]");
    assert_says(
        &project.fails(2, &["check"]),
        &["(int8)", "(string)", "`x`", "suffix"],
    );
    let project = joined(
        ("t: timestamp", "t\n2020-01-01 00:00:00\n"),
        ("t: timestamp", "t\n2020-01-01T00:00:00Z\n"),
        "keys: [t]",
    );
    assert_says(&project.fails(2, &["check"]), &["tz-adjust"]);
    assert_says(
        &joined(LEFT, RIGHT, "keys: { k: idd }").fails(2, &["check"]),
        &["did you mean `id`"],
    );
}

#[test]
fn a_low_match_rate_warns_with_some_unmatched_keys() {
    let project = joined(
        ("k: string", "k\njfk\njfk\nlga\nEWR\n"),
        ("k: string", "k\nJFK\nLGA\nEWR\n"),
        "keys: k",
    );
    assert_says(
        &project.run().warnings("result"),
        &["1 of 4", "25.0%", "k = \"jfk\"", "k = \"lga\""],
    );
}

#[test]
fn an_as_of_join_never_takes_a_later_or_a_stale_row() {
    let left = "k,t\nA,2020-01-01 10:00:00\nA,2020-01-01 09:59:59\nA,2020-01-01 11:30:00\nA,2020-01-01 11:30:01\nB,2020-01-01 10:00:00\nA,NA\n";
    let right = "k,t,y\nA,2020-01-01 12:00:00,late\nA,2020-01-01 10:00:00,ten\nB,2020-01-01 10:00:01,next\nA,2020-01-01 09:00:00,nine\nB,NA,never\n";
    let sides = (
        ("k: string, t: timestamp", left),
        ("k: string, t: timestamp, y: string", right),
    );
    let project = joined(
        sides.0,
        sides.1,
        "keys: [k], asof: { left: t, right: t, within: 90m }",
    );
    project.run();
    assert_eq!(last_column(&project), ["ten", "nine", "ten", "", "", ""]);

    let project = joined(sides.0, sides.1, "asof: { left: t, right: t }, suffix: _r");
    project.run();
    assert_eq!(
        last_column(&project),
        ["ten", "nine", "next", "next", "ten", ""]
    );

    let project = joined(
        sides.0,
        sides.1,
        "keys: [k], asof: { left: t, right: t, within: 90 }",
    );
    assert_says(
        &project.fails(2, &["check"]),
        &["not a length of time", "90m"],
    );
}

#[test]
fn one_more_left_file_computes_one_part() {
    let project = joined(LEFT, RIGHT, "keys: { k: id }");
    project.write("a/3.csv", "k,x\n3,e\n");
    assert_eq!(project.run().parts("result"), (2, 0));
    project.write("a/2.csv", "k,x\n1,f\n");
    let run = project.run();
    assert_eq!(
        (run.parts("result"), run.metric("result", "matched")),
        ((1, 2), 3.0)
    );
}

#[test]
fn a_right_side_beyond_the_budget_gives_the_same_parts() {
    const ROWS: u64 = 400_000;
    let shuffled = |row: u64| row * 7919 % ROWS;
    let right: String = (0..ROWS)
        .map(|row| format!("{0},v{0}\n", shuffled(row)))
        .collect();
    let hashes = |arguments: &[&str]| {
        let project = joined(
            ("k: int", "k\n0\n399999\n-1\n"),
            ("k: int, y: string", &format!("k,y\n{right}")),
            "keys: k",
        );
        for file in 2..5 {
            project.write(
                &format!("a/{file}.csv"),
                format!("k\n{}\n{file}\n", ROWS - file),
            );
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
    assert_eq!(
        hashes(&["--threads", "1"]),
        hashes(&["--memory", "64MiB", "--threads", "2"])
    );
}

/// With over 100,000 pairs of parts, each side is copied into one part before the other is streamed past it.
#[test]
fn many_small_parts_on_both_sides_join_like_two_large_ones() {
    const FILES: u32 = 320;
    let project = joined(
        ("k: int", "k\n"),
        ("k: int, y: string", "k,y\n"),
        "how: full, keys: k",
    );
    for file in 0..FILES {
        project.write(&format!("a/{file:03}.csv"), format!("k\n{file}\n"));
        project.write(
            &format!("b/{file:03}.csv"),
            format!("k,y\n{},v{file}\n", file + 1),
        );
    }
    assert_eq!(
        project.run().metric("result", "matched"),
        f64::from(FILES - 1)
    );
    let right = (0..FILES).map(|file| format!("{},v{file}", file + 1));
    assert_eq!(
        rows(&project, "result"),
        ["0,".to_owned()]
            .into_iter()
            .chain(right)
            .collect::<Vec<_>>()
    );
}
