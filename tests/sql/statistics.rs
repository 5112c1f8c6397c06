//! Aggregates against R.

use crate::context::{assert_near, assert_says};

use super::Tables;

#[test]
fn a_grouped_correlation_of_large_numbers_keeps_its_digits() {
    let t = Tables::one(
        "",
        "g,seen,y\n1,1600000001,2\n1,1600000002,1\n1,1600000003,4\n1,1600000004,3\n",
    );
    // cor(1:4, c(2, 1, 4, 3))
    assert_near(
        t.rows("SELECT corr(seen, y) FROM t GROUP BY g")
            .parse()
            .unwrap(),
        0.6,
        1e-9,
    );
    assert_says(
        &t.error(2, "SELECT corr(DISTINCT seen, y) FROM t"),
        &["cannot take DISTINCT"],
    );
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
    assert_eq!(
        t.rows(sliding),
        "1000.0 251.5 2.25 3.25 4.0 5.0 28.75 25.75"
    );
}

#[test]
fn a_clause_on_the_function_around_an_aggregate_is_refused() {
    let t = Tables::one("x: float", "x,late\n1,true\n2,true\n9,false\n");
    for (call, clause) in [
        ("round(avg(x), 2) FILTER (WHERE late)", "FILTER"),
        ("COALESCE(sum(x), 0) OVER (PARTITION BY late)", "OVER"),
        ("abs(DISTINCT sum(x))", "DISTINCT"),
    ] {
        assert_says(
            &t.error(2, &format!("SELECT {call} FROM t")),
            &[&format!("cannot take {clause}")],
        );
    }
    assert_eq!(
        t.rows("SELECT round(avg(x) FILTER (WHERE late), 2) FROM t"),
        "1.5"
    );
}

#[test]
fn a_star_in_count_that_would_count_every_row_is_not_silent() {
    let t = Tables::one("k: int", "k\n1\n2\n");
    let counted =
        |what: &str| format!("SELECT count({what}) FROM t a LEFT JOIN t b ON a.k = b.k + 1");
    assert_says(
        &t.answer(&counted("b.*")).1,
        &["`count(b.*)` counts all rows", "count a key"],
    );
    assert_eq!(t.rows(&counted("b.k")), "1");
    assert_says(
        &t.error(2, &counted("DISTINCT *")),
        &["DISTINCT * is not supported"],
    );
}

#[test]
fn an_argument_of_the_wrong_type_is_named_plainly() {
    let t = Tables::one("name: string, born: date", "name,born\nAda,1815-12-10\n");
    assert_says(
        &t.error(2, "SELECT sum(name) FROM t"),
        &["`sum` cannot take (string)", "CAST("],
    );
    assert_says(
        &t.error(2, "SELECT born ^ 2 FROM t"),
        &["`^` cannot take (date, int)"],
    );
}
