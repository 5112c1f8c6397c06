//! A query that is cut gives what a single task gives, and that gives what DataFusion's own
//! operators give. The grain is a few dozen rows, so that small tables take every path.

mod fixture;

use self::fixture::{Answer, Fixture};

/// The answers of tasks and of one task. Each query has tables of its own seed.
fn answers<'a>(queries: &[&'a str]) -> Vec<(&'a str, Answer, Answer)> {
    let mut answers = Vec::new();
    for (seed, &sql) in (0..).zip(queries) {
        let fixture = Fixture::new(seed);
        let cut = fixture.in_tasks(sql);
        let cut = cut.unwrap_or_else(|error| panic!("{sql}: {error}"));
        let cut = cut.unwrap_or_else(|| panic!("{sql} is not cut"));
        let single = fixture.in_one_task(sql).unwrap();
        assert_eq!(cut.warnings, single.warnings, "{sql}");
        answers.push((sql, cut, single));
    }
    answers
}

fn assert_same_rows_in_order(queries: &[&str]) {
    for (sql, cut, single) in answers(queries) {
        assert_eq!(cut.rows, single.rows, "{sql}");
    }
}

fn assert_same_rows(queries: &[&str]) {
    for (sql, mut cut, mut single) in answers(queries) {
        cut.rows.sort();
        single.rows.sort();
        assert_eq!(cut.rows, single.rows, "{sql}");
    }
}

#[test]
fn groups_keep_the_order_of_their_first_rows() {
    assert_same_rows_in_order(&[
        "SELECT k, s, count(*), sum(g), avg(x), min(y), max(s), bool_or(f) FROM a GROUP BY k, s",
        "SELECT y, f, sum(y), count(s) FILTER (WHERE g > 0) FROM a GROUP BY y, f",
        "SELECT k, median(x), stddev(x), string_agg(s, '-'), first_value(id) FROM a GROUP BY k",
        "SELECT g, first_value(id ORDER BY x DESC, id), last_value(id ORDER BY x DESC, id), \
         string_agg(s, '' ORDER BY id DESC) FROM a GROUP BY g",
        "SELECT hot, count(DISTINCT k), count(DISTINCT s) FROM a GROUP BY hot",
        "SELECT g, count(DISTINCT k) FROM a GROUP BY g HAVING count(DISTINCT k) > 30",
        "SELECT DISTINCT k % 7000, substr(s, 2), x FROM a",
        "SELECT count(*), sum(id), avg(CAST(x AS DECIMAL(9, 2))), max(y) FROM a",
        "SELECT count(*), sum(id), min(s) FROM a WHERE id < 0",
        "SELECT k, count(*) FROM a WHERE id < 0 GROUP BY k",
        "SELECT n, count(*) FROM (SELECT k, count(*) AS n FROM a GROUP BY k) GROUP BY n",
        "SELECT k FROM a UNION SELECT k FROM b UNION SELECT id FROM c",
    ]);
}

#[test]
fn pieces_are_grouped_by_themselves_only_if_they_share_no_key() {
    assert_same_rows_in_order(&[
        "SELECT s, id, median(x) FROM a WHERE g > 0 GROUP BY s, id",
        "SELECT n, count(*) FROM (SELECT id / 50 AS n FROM a) GROUP BY n",
        "SELECT week, count(*) FROM a GROUP BY week",
        "SELECT gappy, count(*) FROM a GROUP BY gappy",
    ]);
}

#[test]
fn sorts_keep_the_order_of_their_ties() {
    assert_same_rows_in_order(&[
        "SELECT * FROM a ORDER BY g",
        "SELECT * FROM a ORDER BY hot DESC",
        "SELECT id FROM a ORDER BY s DESC NULLS LAST, y NULLS FIRST, f",
        "SELECT id, x + 1 AS z FROM a WHERE g <> 0 ORDER BY z DESC, k",
        "SELECT id FROM a WHERE id < 0 ORDER BY k",
        "SELECT id FROM a ORDER BY CASE WHEN f THEN k - g * hot ELSE x + length(s) END",
        "SELECT id FROM a ORDER BY y DESC, id LIMIT 3",
        "SELECT id FROM a ORDER BY s, id DESC LIMIT 150 OFFSET 20",
        "SELECT id FROM a ORDER BY k, id LIMIT 5000",
        "SELECT k, sum(x) AS total FROM a GROUP BY k ORDER BY total DESC",
        "SELECT id, s FROM a UNION ALL SELECT k, 'b' FROM b ORDER BY 2",
    ]);
}

#[test]
fn windows_come_sorted_by_their_partitions() {
    assert_same_rows_in_order(&[
        "SELECT id, avg(x) OVER (PARTITION BY s, g), count(*) OVER (PARTITION BY s) FROM a",
        "SELECT id, rank() OVER w, lag(s) OVER w, sum(x) OVER w FROM a \
         WINDOW w AS (PARTITION BY y ORDER BY g DESC)",
        "SELECT id, row_number() OVER (PARTITION BY hot ORDER BY x), \
         ntile(3) OVER (PARTITION BY k % 3 ORDER BY id), max(y) OVER (PARTITION BY f) FROM a",
        "SELECT id, row_number() OVER (PARTITION BY g, s ORDER BY x), \
         rank() OVER (PARTITION BY g ORDER BY s) FROM a",
        "SELECT id, sum(id) OVER (ORDER BY k), count(*) OVER () FROM a",
        "SELECT id, row_number() OVER (PARTITION BY g ORDER BY x) FROM a WHERE g = 1",
        "SELECT * FROM (SELECT id, row_number() OVER (PARTITION BY k ORDER BY x) AS n FROM a) \
         WHERE n = 1",
        "SELECT k, s, sum(count(*)) OVER (PARTITION BY s ORDER BY k) FROM a GROUP BY k, s",
    ]);
}

#[test]
fn joins_keep_the_order_of_their_probe_side() {
    assert_same_rows_in_order(&[
        "SELECT a.id, c.id FROM a JOIN c ON a.id % 25 = c.id",
        "SELECT a.id, b.s FROM a JOIN b ON a.id % 200 = b.id AND a.x <= b.y",
        "SELECT id FROM a WHERE k IN (SELECT k FROM b)",
        "SELECT id FROM a WHERE NOT EXISTS (SELECT 1 FROM c WHERE c.y = a.y)",
        "SELECT id, x - (SELECT min(x) FROM b) FROM a WHERE k > (SELECT max(k) / 2 FROM a)",
        "SELECT g, sum(x / (SELECT max(id) + 7 FROM b)) FROM a GROUP BY g",
        "SELECT id, most FROM a, (SELECT max(k) AS most FROM b)",
        "SELECT count(*) FROM a JOIN b ON a.hot = b.hot",
        // Rows of no columns wait between the rounds.
        "SELECT count(*) FROM a, (SELECT 1 FROM b WHERE id % 90 = 0)",
        "SELECT id FROM a WHERE NOT (NOT EXISTS (SELECT 1 FROM b WHERE id = 7))",
    ]);
}

/// Within one task, the order of these follows DataFusion's batches.
#[test]
fn joins_of_every_type_give_the_same_rows() {
    assert_same_rows(&[
        "SELECT * FROM a JOIN b USING (k)",
        "SELECT a.id, b.id FROM a JOIN b ON a.k + 1000 = b.k AND a.g % 2 = b.hot % 2 \
         AND a.id % 3 = b.week % 3",
        "SELECT a.id, b.id FROM a LEFT JOIN b ON a.k = b.k AND a.g < b.g",
        "SELECT a.id, b.id FROM a RIGHT JOIN b ON a.s = b.s AND a.y = b.y",
        "SELECT a.id, b.id FROM a FULL JOIN b ON a.k = b.k AND a.f = b.f",
        "SELECT a.id, b.id FROM a LEFT JOIN b ON a.hot = b.id",
        "SELECT a.id, c.id FROM a LEFT JOIN c ON a.g = c.g",
        "SELECT a.id, c.id FROM a JOIN c ON a.x > c.y",
        "SELECT id FROM b WHERE EXISTS (SELECT 1 FROM a WHERE a.k = b.k AND a.x > b.x)",
        "SELECT id FROM b WHERE NOT EXISTS (SELECT 1 FROM a WHERE a.k = b.k)",
        "SELECT id, k IN (SELECT k FROM a) FROM b",
        "SELECT s FROM c WHERE id < 16 AND k IN (SELECT k FROM a WHERE f)",
        "SELECT id FROM c WHERE id < 16 AND NOT EXISTS (SELECT 1 FROM a WHERE k = c.k AND x > c.x)",
        "SELECT id, k IN (SELECT k FROM a) FROM c WHERE id < 16",
        "SELECT id FROM c WHERE k IN (SELECT k FROM a)",
        "SELECT id, k IN (SELECT k FROM b) FROM a",
        "SELECT k, s FROM a EXCEPT SELECT k, s FROM b",
        "SELECT g, x FROM a INTERSECT ALL SELECT g, x FROM b",
        "WITH m AS (SELECT k, max(x) AS x FROM a GROUP BY k) \
         SELECT a.id, n.k FROM a JOIN m USING (k, x) LEFT JOIN m AS n ON n.k = a.k + 1000",
        "SELECT a.id, b.id FROM a JOIN b ON a.k = b.k AND trim(a.s, 'a') = trim(b.s, 'a')",
    ]);
}

#[test]
fn a_join_that_is_only_summarised_gives_the_same_groups() {
    assert_same_rows(&[
        "SELECT count(*) FROM a JOIN b USING (k)",
        "SELECT a.g, sum(b.id), min(b.s) FROM a JOIN b USING (hot) GROUP BY 1",
        "SELECT b.g, count(*), count(a.id) FROM a FULL JOIN b USING (k) GROUP BY 1",
        "SELECT a.id, count(*) FROM a LEFT JOIN b USING (k) JOIN a AS z ON z.id = a.week GROUP BY 1",
        "SELECT DISTINCT g FROM a WHERE k IN (SELECT k FROM b WHERE f)",
    ]);
}

#[test]
fn a_join_below_a_limit_is_left_to_one_task() {
    let sql = "SELECT a.id FROM a LEFT JOIN b USING (hot) WHERE coalesce(b.id, 0) <> a.id LIMIT 3";
    assert!(Fixture::new(0).in_tasks(sql).unwrap().is_none());
}

#[test]
fn a_join_with_a_small_grouping_has_the_order_of_its_large_side() {
    let queries = [
        "SELECT id, n FROM a JOIN (SELECT g, count(*) AS n FROM a GROUP BY g) USING (g)",
        "SELECT id, n FROM a LEFT JOIN (SELECT s, count(*) AS n FROM a GROUP BY s) USING (s)",
        "SELECT id FROM b WHERE g IN (SELECT g FROM a WHERE id < 9)",
        "SELECT id, g IN (SELECT g FROM a WHERE id < 9) FROM b",
    ];
    let id_of = |row: &String| row.split('|').next().unwrap().parse::<u32>().unwrap();
    for (sql, cut, mut single) in answers(&queries) {
        single.rows.sort_by_key(id_of);
        assert_eq!(cut.rows, single.rows, "{sql}");
    }
}

#[test]
fn a_key_that_most_rows_have_still_gives_many_tasks() {
    for (sql, cut, _) in answers(&[
        "SELECT id FROM a ORDER BY hot",
        "SELECT a.id FROM a JOIN b ON a.hot = b.id",
    ]) {
        assert!(cut.last_tasks >= 4, "{sql}: {} tasks", cut.last_tasks);
    }
}

#[test]
fn a_step_that_cannot_be_cut_reads_an_input_that_was() {
    assert_same_rows(&[
        "SELECT median(x), count(DISTINCT s) FROM a WHERE g > -3",
        "SELECT g, f, sum(x) FROM a WHERE id > 5 GROUP BY ROLLUP (g, f)",
        "SELECT id FROM a WHERE id NOT IN (SELECT max(id) FROM b GROUP BY k)",
        "SELECT c.id, a.id FROM c LEFT JOIN a ON a.k = c.k AND a.g > 0",
    ]);
}

#[test]
fn some_queries_are_left_to_one_task() {
    let fixture = Fixture::new(1);
    for sql in [
        "SELECT g, count(*) FROM c GROUP BY g",
        "SELECT id FROM a ORDER BY random()",
        "SELECT div(1, id - 300) FROM a LIMIT 5",
        "SELECT id, row_number() OVER () FROM a",
    ] {
        assert!(fixture.in_tasks(sql).unwrap().is_none(), "{sql}");
    }
}

#[test]
fn errors_and_warnings_of_early_rounds_reach_the_user() {
    let fixture = Fixture::new(1);
    for sql in [
        "SELECT g, sum(div(1, id - 300)) FROM a GROUP BY g",
        "SELECT id FROM a ORDER BY div(1, id - 300)",
        "SELECT g, sum(id + 9223372036854770000) FROM a GROUP BY g",
    ] {
        let cut = fixture.in_tasks(sql).unwrap_err().to_string();
        assert_eq!(cut, fixture.in_one_task(sql).unwrap_err().to_string());
    }

    let cut = fixture.in_tasks("SELECT g, count(*) FROM a WHERE y > 0 GROUP BY g");
    assert!(cut.unwrap().unwrap().warnings[0].contains("holds NaN"));
}

#[test]
fn our_window_functions_give_what_datafusions_give() {
    let aggregates = [
        "count(*)",
        "count(s)",
        "sum(g)",
        "sum(y)",
        "avg(x)",
        "min(s)",
        "max(y)",
        "min(k)",
        "sum(CAST(x AS DECIMAL(9, 2)))",
        "avg(x) FILTER (WHERE f)",
        "max(NULL)",
    ];
    let others = [
        "row_number()",
        "lag(s)",
        "lead(x, 9, 0.5)",
        "lag(k, -2)",
        "lead(k, 0)",
        "lag(NULL)",
        "lag(k) IGNORE NULLS",
        "lead(k, 2) IGNORE NULLS",
        "lag(k, 500)",
        "first_value(s)",
    ];
    let ranks = ["rank()", "dense_rank()", "percent_rank()", "cume_dist()"];
    let cases: [(&[&str], &str); 10] = [
        (&others, "ORDER BY x, id"),
        (&ranks, "ORDER BY y DESC"),
        (&aggregates, ""),
        (&aggregates, "ORDER BY f"),
        (&aggregates, "ORDER BY id DESC ROWS UNBOUNDED PRECEDING"),
        (&aggregates, "ORDER BY id ROWS 3 PRECEDING"),
        (
            &aggregates,
            "ORDER BY id ROWS BETWEEN 2 PRECEDING AND 11 FOLLOWING",
        ),
        (
            &aggregates,
            "ORDER BY id ROWS BETWEEN 9 PRECEDING AND 8 PRECEDING",
        ),
        (
            &aggregates,
            "ORDER BY id ROWS BETWEEN 1 FOLLOWING AND 2 FOLLOWING",
        ),
        (&aggregates, "ORDER BY id RANGE 9 PRECEDING"),
    ];

    let fixture = Fixture::new(3);
    for (partition, batch_rows) in [("PARTITION BY g", 7), ("PARTITION BY k, f", 50), ("", 1)] {
        for (functions, order) in cases {
            let call = |(at, function)| format!("{function} OVER ({partition} {order}) AS c{at}");
            let calls: Vec<String> = functions.iter().enumerate().map(call).collect();
            let table = if partition.is_empty() { "c" } else { "b" };
            let sql = format!("SELECT id, {} FROM {table} ORDER BY id", calls.join(", "));
            let [ours, theirs] = fixture.by_both_operators(&sql, batch_rows);
            assert_eq!(ours, theirs, "{sql}");
        }
    }

    // The planner turns the second function round, to spare a sort.
    let sql = "SELECT id, lag(k) OVER (PARTITION BY g ORDER BY id), \
               lag(k, 2) OVER (PARTITION BY g ORDER BY id DESC) FROM b ORDER BY id";
    let [ours, theirs] = fixture.by_both_operators(sql, 7);
    assert_eq!(ours, theirs);
}
