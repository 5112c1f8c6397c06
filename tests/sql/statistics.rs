//! Aggregates against R.

use super::Tables;
use crate::context::{assert_near, assert_says};

#[test]
fn a_grouped_correlation_of_large_numbers_keeps_its_digits() {
    let csv = "g,seen,y\n1,1600000001,2\n1,1600000002,1\n1,1600000003,4\n1,1600000004,3\n";
    let t = Tables::one("", csv);

    // cor(1:4, c(2, 1, 4, 3))
    let correlation = t.rows("SELECT corr(seen, y) FROM t GROUP BY g");
    assert_near(correlation.parse().unwrap(), 0.6, 1e-9);

    let error = t.error(2, "SELECT corr(DISTINCT seen, y) FROM t");
    assert_says(&error, &["cannot take DISTINCT"]);
}

#[test]
fn a_quantile_is_rs() {
    let t = Tables::one("", "id,x\n1,1000\n2,2\n3,3\n4,4\n5,\n6,5\n7,100\n8,1\n");

    // quantile(c(1, 2, 3, 4, 5, 100, 1000), 0.95)
    for sql in [
        "SELECT quantile_cont(x, 0.95) FROM t",
        "SELECT percentile_cont(0.95) WITHIN GROUP (ORDER BY x) FROM t GROUP BY id > 0",
        "SELECT percentile_cont(0.05) WITHIN GROUP (ORDER BY x DESC) FROM t",
        "SELECT DISTINCT quantile_cont(x, 0.95) OVER () FROM t",
    ] {
        assert_near(t.rows(sql).parse().unwrap(), 730.0, 1e-9);
    }

    let sliding = "SELECT quantile_cont(x, 0.25) OVER (ORDER BY id ROWS 1 PRECEDING) FROM t";
    let expected = "1000.0 251.5 2.25 3.25 4.0 5.0 28.75 25.75";
    assert_eq!(t.rows(sliding), expected);
}

#[test]
fn a_clause_on_the_function_around_an_aggregate_is_refused() {
    let t = Tables::one("x: float", "x,late\n1,true\n2,true\n9,false\n");
    let cases = [
        ("round(avg(x), 2) FILTER (WHERE late)", "FILTER"),
        ("COALESCE(sum(x), 0) OVER (PARTITION BY late)", "OVER"),
        ("abs(DISTINCT sum(x))", "DISTINCT"),
    ];

    for (call, clause) in cases {
        let error = t.error(2, &format!("SELECT {call} FROM t"));
        assert_says(&error, &[&format!("cannot take {clause}")]);
    }

    let sql = "SELECT round(avg(x) FILTER (WHERE late), 2) FROM t";
    assert_eq!(t.rows(sql), "1.5");
}

#[test]
fn a_star_in_count_that_would_count_every_row_is_not_silent() {
    let t = Tables::one("k: int", "k\n1\n2\n");
    let counted =
        |what: &str| format!("SELECT count({what}) FROM t a LEFT JOIN t b ON a.k = b.k + 1");

    let warnings = t.warnings(&counted("b.*"));
    assert_says(&warnings, &["`count(b.*)` counts all rows", "count a key"]);
    assert_eq!(t.rows(&counted("b.k")), "1");

    let error = t.error(2, &counted("DISTINCT *"));
    assert_says(&error, &["DISTINCT * is not supported"]);
}

#[test]
fn an_argument_of_the_wrong_type_is_named_plainly() {
    let t = Tables::one("name: string, born: date", "name,born\nAda,1815-12-10\n");

    let error = t.error(2, "SELECT sum(name) FROM t");
    assert_says(&error, &["`sum` cannot take (string)", "CAST("]);

    let error = t.error(2, "SELECT born ^ 2 FROM t");
    assert_says(&error, &["`^` cannot take (date, int)"]);
}
