//! Null and NaN.

use super::Tables;
use crate::context::{Project, assert_says};

#[test]
fn not_in_over_a_null_is_never_true() {
    let tables = Tables::new(&[
        ("a", "", "id,g\n1,1\n2,1\n3,2\n,2\n,3\n"),
        ("b", "", "k,g\n1,1\n,1\n7,2\n"),
    ]);
    let count = |condition: &str| tables.rows(&format!("SELECT count(*) FROM a WHERE {condition}"));

    assert_eq!(count("id NOT IN (SELECT k FROM b)"), "0");
    assert_eq!(count("id NOT IN (SELECT k FROM b) OR id = 3"), "1");
    assert_eq!(count("NOT (id IN (SELECT k FROM b))"), "0");
    assert_eq!(count("5 NOT IN (SELECT k FROM b)"), "0");
    assert_eq!(count("id <> ALL (SELECT k FROM b)"), "0");
    assert_eq!(count("id NOT IN (1, NULL)"), "0");
    assert_eq!(count("id NOT IN (SELECT k FROM b WHERE k > 100)"), "5");

    // Group 1 has a match and a null, group 2 has neither, and group 3 has no rows in `b`.
    let correlated = "id NOT IN (SELECT k FROM b WHERE b.g = a.g)";
    assert_eq!(count(correlated), "2");

    let answers = tables.rows(&format!(
        "SELECT g, id, {correlated} AS absent FROM a ORDER BY g, id"
    ));
    assert_eq!(answers, "1,1,false 1,2, 2,3,true 2,, 3,,true");
}

#[test]
fn comparing_a_nan_warns_and_the_remedy_does_not() {
    let t = Tables::one("", "id,delay,other\n1,3.5,0.5\n2,NaN,0.5\n3,20.5,0.5\n");

    for sql in [
        "SELECT id FROM t WHERE delay >= 15",
        "SELECT id FROM t WHERE delay - other NOT BETWEEN 0 AND 15",
        "SELECT id FROM (SELECT id, delay > other * 30 AS late FROM t) WHERE late",
    ] {
        let (rows, warnings) = t.answer(sql);
        assert_eq!(rows, "2 3");
        assert_says(&warnings, &["holds NaN", "nanvl("]);
    }

    let sql = "SELECT id FROM t WHERE nanvl(delay, NULL) >= 15";
    assert_eq!(t.rows(sql), "3");

    let sql = "SELECT id FROM t WHERE NOT isnan(delay) AND delay >= 15";
    assert_eq!(t.rows(sql), "3");
    assert_eq!(t.rows("SELECT count(*) FROM t WHERE other < 1"), "3");
}

#[test]
fn nan_is_one_value_above_all_numbers_whatever_its_sign_and_place() {
    let stages = "\
t:
  uses: ingest
  with: { path: data }
signed:
  uses: sql
  inputs: t
  with: { query: 'SELECT g, CASE WHEN x = 0 THEN x / x ELSE x END AS x FROM t' }
ends:
  uses: aggregate
  inputs: signed
  with: { by: g, columns: { low: min(x), high: max(x) } }
groups:
  uses: aggregate
  inputs: t
  with: { by: x, columns: { n: count(*) } }
joined:
  uses: join
  inputs: { left: t, right: groups }
  with: { keys: x }";
    let project = Project::new(stages);
    let csv = "g,x\na,NaN\na,1.5\nb,1.5\nc,1.5\nc,-NaN\nd,0.0\n";
    project.write("data/1.csv", csv);
    project.write("data/2.csv", "g,x\na,inf\nb,inf\nb,-NaN\nc,inf\nd,1.5\n");

    let run = project.run();
    let expected = "g,low,high\na,1.5,NaN\nb,1.5,NaN\nc,1.5,NaN\nd,1.5,NaN\n";
    assert_eq!(project.csv("ends"), expected);
    assert_eq!(project.csv("groups"), "x,n\n0.0,1\n1.5,4\ninf,3\nNaN,3\n");
    assert_eq!(run.metric("joined", "unmatched"), 0.0);

    let tables = Tables(project);
    let sql = "SELECT DISTINCT min(x), max(x) FROM signed GROUP BY g";
    assert_eq!(tables.rows(sql), "1.5,NaN");

    let sql = "SELECT DISTINCT max(x) OVER (PARTITION BY g) FROM signed";
    assert_eq!(tables.rows(sql), "NaN");

    let sql = "SELECT min(x), max(x), count(DISTINCT x) FROM t";
    assert_eq!(tables.rows(sql), "0.0,NaN,4");

    let sql = "SELECT DISTINCT x FROM signed ORDER BY x";
    assert_eq!(tables.rows(sql), "1.5 inf NaN");

    let (rows, _) = tables.answer("SELECT count(*) FROM t JOIN signed USING (x) WHERE isnan(t.x)");
    assert_eq!(rows, "12");
}

#[test]
fn intersect_all_and_except_all_count_copies() {
    let tables = Tables::new(&[("a", "", "x\n1\n1\n1\n2\n"), ("b", "", "x\n1\n1\n3\n")]);

    let sql = "SELECT x FROM a INTERSECT ALL SELECT x FROM b ORDER BY x";
    assert_eq!(tables.rows(sql), "1 1");

    let sql = "SELECT x FROM a EXCEPT ALL SELECT x FROM b ORDER BY x";
    assert_eq!(tables.rows(sql), "1 2");
}

#[test]
fn a_join_on_blank_keys_warns_unless_they_are_nulls() {
    for (nulls, warns) in [("[]", true), ("['']", false)] {
        let project = Project::new(&format!(
            "a: {{ uses: ingest, with: {{ path: a.csv, nulls: {nulls} }} }}
b: {{ uses: ingest, with: {{ path: b.csv }} }}
staged: {{ uses: join, inputs: {{ left: a, right: b }}, with: {{ keys: mail }} }}
queried: {{ uses: sql, inputs: [a, b], with: {{ query: SELECT * FROM a JOIN b USING (mail) }} }}"
        ));
        project.write("a.csv", "id,mail\n1,x\n2,\n3,x\n");
        project.write("b.csv", "mail,cap\nx,10\n,99\n");

        let run = project.run();
        for stage in ["staged", "queried"] {
            let warnings = run.warnings(stage);
            assert_eq!(warnings.contains("blank `mail`"), warns, "{warnings}");
        }
    }
}

#[test]
fn is_distinct_from_binds_more_tightly_than_not_and_or() {
    let mut rows = String::new();
    for bits in 0..16 {
        let [a, b, c, d] = [1, 2, 4, 8].map(|bit| bits & bit);
        rows += &format!("{bits},{a},{b},{c},{d}\n");
    }

    let t = Tables::one("n: int", &format!("n,a,b,c,d\n{rows}"));
    let flags = "(SELECT n, a > 0 AS a, b > 0 AS b, c > 0 AS c, d > 0 AS d FROM t)";

    type Rule = fn([bool; 4]) -> bool;
    let cases: [(&str, Rule); 5] = [
        ("a IS DISTINCT FROM b AND c OR d", |[a, b, c, d]| {
            (a != b && c) || d
        }),
        ("a AND b IS NOT DISTINCT FROM c OR d", |[a, b, c, d]| {
            (a && b == c) || d
        }),
        ("a OR NOT b IS DISTINCT FROM c AND d", |[a, b, c, d]| {
            a || (b == c && d)
        }),
        (
            "a IS DISTINCT FROM b AND c IS DISTINCT FROM d OR a",
            |[a, b, c, d]| (a != b && c != d) || a,
        ),
        ("a IS DISTINCT FROM (b OR c) AND d", |[a, b, c, d]| {
            a != (b || c) && d
        }),
    ];

    for (condition, rule) in cases {
        let kept = (0..16).filter(|bits| rule([1, 2, 4, 8].map(|bit| bits & bit > 0)));
        let expected: Vec<String> = kept.map(|n| n.to_string()).collect();
        let sql = format!("SELECT n FROM {flags} WHERE {condition}");
        assert_eq!(t.rows(&sql), expected.join(" "), "{condition}");
    }
}

#[test]
fn ignore_nulls_after_a_function_belongs_to_the_window() {
    let t = Tables::one("n: int", "id,n\n1,-3\n2,\n3,5\n");
    for value in ["abs(n)", "0 + abs(abs(n))"] {
        let sql = format!("SELECT last_value({value} IGNORE NULLS) OVER (ORDER BY id) FROM t");
        assert_eq!(t.rows(&sql), "3 3 5");
    }
}

#[test]
fn a_concat_of_nothing_is_blank() {
    let t = Tables::one("", "n\n1\n");
    assert_eq!(t.rows("SELECT length(concat('', NULL)) FROM t"), "0");
}

#[test]
fn a_list_of_cases_is_computed_for_each_row() {
    let t = Tables::one("n: int", "id,n\n1,1\n2,\n3,5\n4,4\n");
    let list = "(4, CASE id WHEN id THEN n ELSE 0 END, CASE WHEN id > 9 THEN 1 ELSE 9 END)";
    let sql = format!("SELECT id IN {list}, id NOT IN {list} FROM t");
    assert_eq!(t.rows(&sql), "true,false , false,true true,false");
}

#[test]
fn the_two_zeros_are_one_in_a_list() {
    let t = Tables::one("x: float", "x\n-0.0\n");
    let sql = "SELECT x IN (0.0, 1.5) AS column_in, -0.0 IN (0.0, 1.5) AS literal_in FROM t";
    assert_eq!(t.rows(sql), "true,true");
}
