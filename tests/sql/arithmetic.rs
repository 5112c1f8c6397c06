//! Powers, division, overflow, and the types of numbers.

use super::{MAX, Tables};
use crate::context::{Project, assert_says, on_one_line};

#[test]
fn a_caret_is_a_power_that_binds_as_in_r() {
    let t = Tables::one("", "age,size,n\n59,1.5,2\n");

    let sql = "SELECT age ^ 2, size ^ 2, 2 * age ^ 2 + 1, age ^ 2 * 2 FROM t";
    assert_eq!(t.rows(sql), "3481.0,2.25,6963.0,6962.0");

    let sql = "SELECT n ^ -1, 16 ^ 0.5, '^' AS text, xor(age, n) FROM t";
    assert_eq!(t.rows(sql), "0.5,4.0,^,57");

    let (rows, warnings) = t.answer("SELECT age ^ n FROM t");
    assert_eq!(rows, "3481.0");
    assert_says(&warnings, &["xor(age, n)"]);

    let (rows, warnings) = t.answer("SELECT -size ^ 2, 2 ^ 3 ^ 2 FROM t");
    assert_eq!(rows, "-2.25,512.0");
    let pieces = ["the power before the minus", "the last power first"];
    assert_says(&warnings, &pieces);
}

#[test]
fn whole_number_division_and_log_warn_and_their_remedies_do_not() {
    let t = Tables::one("", "claims,years\n-7,2\n");

    let (rows, warnings) = t.answer("SELECT claims / years, log(years * 50) FROM t");
    assert_eq!(rows, "-3,2.0");
    let pieces = [
        "div(claims, years)",
        "CAST(claims AS DOUBLE)",
        "ln(",
        "log10(",
    ];
    assert_says(&warnings, &pieces);

    let remedies = "div(claims, years), claims // 2, CAST(claims AS DOUBLE) / years, \
                    claims / 2.0, log(2, 8), ln(1)";
    let sql = format!("SELECT {remedies} FROM t");
    assert_eq!(t.rows(&sql), "-3,-3,-3.5,-3.5,3.0,0.0");
}

#[test]
fn the_rules_hold_in_every_stage_that_takes_sql() {
    let stages = "\
t:
  uses: ingest
  with: { path: data }
q:
  uses: sql
  inputs: t
  with: { query: 'SELECT a ^ 2 AS square, a / b AS ratio FROM t' }
g:
  uses: aggregate
  inputs: t
  with: { columns: { squares: sum(a ^ 2), ratio: sum(a) / count(*), big: sum(a > 3) } }
s:
  uses: split
  inputs: t
  with: { test: a ^ 2 / 7 = 7 AND a / b = 3 }";
    let project = Project::new(stages);
    project.write("data/1.csv", "a,b\n7,2\n");
    project.write("data/2.csv", "a,b\n2,2\n");

    // A cached result keeps its warning.
    for run in [project.run(), project.run()] {
        for stage in ["q", "g", "s"] {
            let warnings = run.warnings(stage);
            assert_eq!(warnings.lines().count(), 1, "{warnings}");
            assert_says(&warnings, &["div("]);
        }
    }

    assert_eq!(project.csv("q"), "square,ratio\n49.0,3\n4.0,1\n");
    assert_eq!(project.csv("g"), "squares,ratio,big\n53.0,4,1\n");
    assert_eq!(project.csv("s.test"), "a,b\n7,2\n");
}

#[test]
fn nothing_wraps_round() {
    let csv = format!("id,big,small\n1,{MAX},-128\n2,{MAX},1\n");
    let t = Tables::one("small: int8", &csv);

    for expression in [
        "sum(big)",
        "sum(DISTINCT big - id)",
        "sum(big) OVER ()",
        "sum(big) OVER (ORDER BY id)",
        "sum(big) OVER (ORDER BY id ROWS 1 PRECEDING)",
        "-small",
        "abs(small)",
        "big + id",
        "div(-big - 1, -1)",
    ] {
        let error = t.error(1, &format!("SELECT {expression} FROM t"));
        assert_says(&error.to_lowercase(), &["overflow"]);
    }

    let error = t.error(1, "SELECT sum(big) FROM t GROUP BY id > 0");
    assert_says(&error, &["overflow"]);
}

#[test]
fn only_the_total_of_a_sum_must_fit() {
    let stages = "t: { uses: ingest, with: { path: data } }
g: { uses: aggregate, inputs: t, with: { columns: { s: sum(x) } } }";
    let project = Project::new(stages);
    project.write("data/1.csv", format!("x\n{MAX}\n{MAX}\n-{MAX}\n"));
    project.write("data/2.csv", "x\n-7\n");
    project.run();

    assert_eq!(project.csv("g"), format!("s\n{}\n", MAX - 7));

    project.write("data/2.csv", "x\n7\n");
    assert_says(&on_one_line(&project.fails(1, &["run"])), &["overflow"]);
}

#[test]
fn a_guard_protects_what_it_guards() {
    let t = Tables::one("", &format!("v,n\n2,0\n3,1\n{MAX},0\n"));

    assert_eq!(t.rows("SELECT v FROM t WHERE v < 10 AND v * v > 3"), "2 3");
    assert_eq!(t.rows("SELECT v FROM t WHERE v * v > 3 AND v < 10"), "2 3");

    let sql = "SELECT v > 10 OR v * v > 5 FROM t";
    assert_eq!(t.rows(sql), "false true true");

    let sql = "SELECT CASE WHEN v < 10 THEN v * v ELSE 0 END FROM t";
    assert_eq!(t.rows(sql), "4 9 0");

    let sql = "SELECT v FROM t WHERE n <> 0 AND div(v, n) = 3";
    assert_eq!(t.rows(sql), "3");

    let sql = "SELECT v FROM (SELECT * FROM t WHERE v < 10) WHERE v * v > 5";
    assert_eq!(t.rows(sql), "3");

    let sql = "SELECT sum(v * v) FILTER (WHERE v < 10) FROM t";
    assert_eq!(t.rows(sql), "13");

    let error = t.error(1, "SELECT v FROM t WHERE v > 2 AND v * v > 3");
    assert_says(&error, &["overflow"]);
}

#[test]
fn a_float32_meets_its_own_literal() {
    let t = Tables::one("x: float32", "x\n0.7\n");
    let tests = "x >= 0.7, x = 0.7, x < 0.7, x IN (0.1, 0.7), x BETWEEN 0.7 AND 0.8, -x = -0.7";

    let sql = format!("SELECT {tests} FROM t");
    assert_eq!(t.rows(&sql), "true,true,false,true,true,true");
    assert_eq!(t.rows("SELECT x FROM t WHERE x >= 0.7"), "0.7");
}

#[test]
fn booleans_sum_as_ones_and_zeros() {
    let t = Tables::one("", "id,late\n1,true\n2,false\n3,\n4,false\n5,false\n");
    assert_eq!(t.rows("SELECT avg(late), sum(late) FROM t"), "0.25,1");

    let sql = "SELECT sum(late) OVER (ORDER BY id ROWS 1 PRECEDING) FROM t";
    assert_eq!(t.rows(sql), "1 1 0 0 0");
}

#[test]
fn a_large_float_leaves_nothing_behind_in_a_sliding_sum() {
    let t = Tables::one("", "id,x\n1,1e20\n2,inf\n3,1.0\n4,2.0\n5,3.0\n");
    let sums = t.rows("SELECT sum(x) OVER (ORDER BY id ROWS 1 PRECEDING) FROM t");
    assert!(sums.ends_with(" inf inf 3.0 5.0"), "{sums}");
}

#[test]
fn a_clause_that_would_be_ignored_is_refused() {
    let t = Tables::one("", "x\n1\n");
    let cases = [
        ("SELECT * FROM t TABLESAMPLE BERNOULLI (10)", "TABLESAMPLE"),
        (
            "SELECT * FROM t WHERE x IN (SELECT x FROM t TABLESAMPLE SYSTEM (1))",
            "TABLESAMPLE",
        ),
        ("SELECT * FROM t PREWHERE x > 1", "PREWHERE"),
        ("SELECT x FROM t GROUP BY x WITH ROLLUP", "WITH ROLLUP"),
    ];

    for (sql, clause) in cases {
        assert_says(&t.error(2, sql), &[&format!("{clause} is not supported")]);
    }
}

#[test]
fn calls_that_differ_only_in_a_cast_stay_apart() {
    let t = Tables::one("", "id,x\n1,1.5\n2,2.5\n");

    let sql = "SELECT sum(x) AS a, sum(CAST(x AS INT)) AS b FROM t";
    assert_eq!(t.rows(sql), "4.0,3");

    let sql = "SELECT sum(x) OVER () AS a, sum(x::INT) OVER () AS b FROM t";
    assert_eq!(t.rows(sql), "4.0,3 4.0,3");

    let sql = "SELECT x, x::INT AS b FROM t GROUP BY 1, 2";
    assert_eq!(t.rows(sql), "1.5,1 2.5,2");
    assert_says(&t.error(2, "SELECT x, x::INT FROM t"), &["same name", "AS"]);
}

#[test]
fn any_function_may_be_a_windows_key() {
    let t = Tables::one("", "x\n4.0\n1.0\n4.0\n");
    let calls =
        "count(*) OVER (PARTITION BY ln(x)) AS n, rank() OVER (ORDER BY sqrt(x) DESC) AS place";

    let sql = format!("SELECT x, {calls} FROM t ORDER BY x");
    assert_eq!(t.rows(&sql), "1.0,1,3 4.0,2,1 4.0,2,1");
}

#[test]
fn a_decimal_meets_its_own_literal() {
    let t = Tables::one("", "price\n4.07\n");
    let price = "CAST(price AS DECIMAL(9, 2))";

    let sql = format!("SELECT {price} = 4.07, {price} >= 4.07, {price} IN (4.07, 1.5) FROM t");
    assert_eq!(t.rows(&sql), "true,true,true");

    let warnings = t.warnings(&format!("SELECT avg({price}) FROM t"));
    assert_says(&warnings, &["cut off", "AS DOUBLE"]);
}

#[test]
fn a_warning_quotes_sql_that_can_be_pasted() {
    let t = Tables::one("", "n,x\n7,2.5\n");

    let warnings = t.warnings("SELECT sum(n) / count(*) FROM t");
    let pieces = ["CAST(sum(n) AS DOUBLE)", "div(sum(n), count(*))"];
    assert_says(&warnings, &pieces);

    let warnings = t.warnings("SELECT n / CAST(x AS INT) FROM t");
    assert_says(&warnings, &["div(n, CAST(x AS INT))"]);
}

#[test]
fn a_recursive_query_warns_when_it_drops_a_fraction() {
    let t = Tables::one("", "n\n1\n");
    let loan = |first: &str| {
        let later = "SELECT year + 1, debt * 1.5 FROM loan WHERE year < 3";
        format!(
            "WITH RECURSIVE loan AS (SELECT 1 AS year, {first} AS debt \
             UNION ALL {later}) SELECT debt FROM loan"
        )
    };

    let warnings = t.warnings(&loan("10"));
    assert_says(&warnings, &["`debt * 1.5` drops its fraction"]);
    assert_eq!(t.rows(&loan("10.0")), "10.0 15.0 22.5");
}

#[test]
fn a_range_that_passes_the_end_of_its_type_takes_no_nulls() {
    let t = Tables::one("k: int8", &format!("k,big,n\n1,1,1\n127,{MAX},1\n,,1\n"));
    for key in ["k", "big"] {
        let calls = format!(
            "count(*) OVER (ORDER BY {key} RANGE BETWEEN 1 PRECEDING AND 2 FOLLOWING), \
             sum(n) OVER (ORDER BY {key})"
        );
        assert_eq!(t.rows(&format!("SELECT {calls} FROM t")), "1,1 1,2 1,3");
    }
}

#[test]
fn a_float_has_the_bits_that_its_type_asks_for() {
    let t = Tables::one("n: int", "n\n16777217\n");
    let sql = "SELECT CAST(n AS FLOAT(53)) AS wide, CAST(n AS FLOAT(24)) FROM t";
    assert_eq!(t.rows(sql), "16777217.0,16777216.0");
}
