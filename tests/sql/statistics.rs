//! Aggregates against R.

use taxiway_tests::{assert_near, assert_says};

use crate::Tables;

#[test]
fn a_grouped_correlation_of_large_numbers_keeps_its_digits() {
    let t = Tables::one("", "g,seen,y\n1,1600000001,2\n1,1600000002,1\n1,1600000003,4\n1,1600000004,3\n");
    // cor(1:4, c(2, 1, 4, 3))
    assert_near(t.rows("SELECT corr(seen, y) FROM t GROUP BY g").parse().unwrap(), 0.6, 1e-9);
    assert_says(&t.error(2, "SELECT corr(DISTINCT seen, y) FROM t"), &["cannot take DISTINCT"]);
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
    assert_eq!(t.rows(sliding), "1000.0 251.5 2.25 3.25 4.0 5.0 28.75 25.75");
}
