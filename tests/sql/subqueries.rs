//! `ANY`, `ALL` and correlated totals. The expected rows are DuckDB's.

use super::Tables;

#[test]
fn any_and_all_tell_the_outer_column_from_the_inner_one_of_its_name() {
    let t = Tables::one("id: int, x: int", "id,x\n1,1\n2,2\n3,5\n4,9\n5,\n");
    let ids_where = |test: &str| t.rows(&format!("SELECT id FROM t WHERE {test} ORDER BY id"));

    assert_eq!(ids_where("x >= ALL (SELECT x FROM t WHERE id < 5)"), "4");
    assert_eq!(ids_where("x > ALL (SELECT x FROM t WHERE id < 3)"), "3 4");
    assert_eq!(ids_where("x > ANY (SELECT x FROM t)"), "2 3 4");
    assert_eq!(ids_where("x = ALL (SELECT x FROM t WHERE id < 2)"), "1");
    assert_eq!(
        ids_where("x <> ANY (SELECT x FROM t WHERE id < 2)"),
        "2 3 4"
    );
    assert_eq!(ids_where("x + id < ANY (SELECT x FROM t)"), "1 2 3");

    // A null item leaves ALL open unless another item fails, and an empty subquery passes it.
    assert_eq!(ids_where("(x >= ALL (SELECT x FROM t)) IS NULL"), "4 5");
    assert_eq!(
        ids_where("x > ALL (SELECT x FROM t WHERE id > 5)"),
        "1 2 3 4 5"
    );

    let sql = "SELECT count(*) FILTER (WHERE x > ANY (SELECT x FROM t)) FROM t";
    assert_eq!(t.rows(sql), "3");

    let totals = "SELECT sum(x) FROM t WHERE id < 5 GROUP BY id";
    let sql = format!("SELECT id FROM t GROUP BY id HAVING sum(x) >= ALL ({totals})");
    assert_eq!(t.rows(&sql), "4");
}

#[test]
fn any_and_all_compare_with_the_one_row_of_a_correlated_total() {
    let t = two_groups();
    let sql = format!("SELECT id FROM t WHERE x >= ALL (SELECT max(b.x) {OF_GROUP}) ORDER BY id");
    assert_eq!(t.rows(&sql), "2 4");
    let sql = format!("SELECT id FROM t WHERE x < ANY (SELECT max(b.x) {OF_GROUP}) ORDER BY id");
    assert_eq!(t.rows(&sql), "1 3");
}

#[test]
fn having_drops_the_row_of_a_correlated_total() {
    let t = two_groups();
    let ids_where = |test: &str| t.rows(&format!("SELECT id FROM t WHERE {test} ORDER BY id"));

    let if_greater = format!("(SELECT count(*) {OF_GROUP} HAVING max(b.x) > t.x)");
    assert_eq!(ids_where(&format!("EXISTS {if_greater}")), "1 3");
    assert_eq!(ids_where(&format!("{if_greater} IS NULL")), "2 4 5");
    assert_eq!(ids_where(&format!("x NOT IN {if_greater}")), "1 2 3 4 5");
    assert_eq!(ids_where(&format!("x >= ALL {if_greater}")), "2 3 4 5");
    assert_eq!(t.rows(&format!("SELECT sum({if_greater}) FROM t")), "5");

    // This filter would keep the row of a group that is empty, and none is.
    let if_missing = format!("(SELECT max(b.x) {OF_GROUP} HAVING max(b.x) IS NULL)");
    assert_eq!(ids_where(&format!("{if_missing} IS NULL")), "1 2 3 4 5");

    let if_unmatched = "(SELECT count(*) FROM t b WHERE b.id = t.x HAVING count(*) = 0)";
    assert_eq!(ids_where(&format!("{if_unmatched} = 0")), "4 5");
}

#[test]
fn a_correlated_total_of_no_rows_keeps_its_row_through_distinct_and_limit() {
    let t = two_groups();
    let matches = "count(*) FROM t b WHERE b.id = t.x";

    let sql = format!("SELECT (SELECT DISTINCT {matches}) FROM t ORDER BY id");
    assert_eq!(t.rows(&sql), "1 1 1 0 0");
    let sql = format!("SELECT count(*) FROM t WHERE EXISTS (SELECT {matches} LIMIT 1)");
    assert_eq!(t.rows(&sql), "5");
}

#[test]
fn an_aggregate_over_a_correlated_total_sees_its_one_row() {
    let t = two_groups();
    let value = |query: &str| t.rows(&format!("SELECT (SELECT {query}) FROM t ORDER BY id"));

    assert_eq!(value(&format!("max(n) FROM {MATCHES}")), "1 1 1 0 0");
    assert_eq!(value(&format!("count(*) FROM {MATCHES} m")), "1 1 1 1 1");
    assert_eq!(value(&format!("n + 1 FROM {MATCHES} m")), "2 2 2 1 1");
    assert_eq!(
        value(&format!("count(*) FROM {MATCHES} WHERE n < 1")),
        "0 0 0 1 1"
    );
    let sql =
        format!("SELECT id FROM t WHERE 0 IN (SELECT n FROM {MATCHES} GROUP BY n) ORDER BY id");
    assert_eq!(t.rows(&sql), "4 5");

    let sql = format!("SELECT (SELECT var_pop(n) FROM {MATCHES}) FROM t");
    assert!(t.error(2, &sql).contains("write it as a join"));
}

#[test]
fn a_correlated_total_goes_through_rarer_steps() {
    let t = two_groups();
    let count_where = |test: String| t.rows(&format!("SELECT count(*) FROM t WHERE {test}"));

    let distinct = format!("0 IN (SELECT DISTINCT ON (n) n FROM {MATCHES})");
    assert_eq!(count_where(distinct), "2");
    let spread = format!("(SELECT stddev(n) FROM {MATCHES}) IS NULL");
    assert_eq!(count_where(spread), "5");
    let joined = format!("(SELECT string_agg(CAST(n AS TEXT), '-') FROM {MATCHES}) = '0'");
    assert_eq!(count_where(joined), "2");
    for cut in ["LIMIT 0", "OFFSET 1"] {
        let exists = format!("EXISTS (SELECT n FROM {MATCHES} {cut})");
        assert_eq!(count_where(exists), "0");
    }
}

#[test]
fn a_lateral_total_keeps_its_row_through_later_steps() {
    let t = two_groups();
    let values = |join: &str| t.rows(&format!("SELECT coalesce(n, -1) FROM t {join} ORDER BY id"));

    let distinct = format!("LATERAL (SELECT DISTINCT n FROM {MATCHES}) s");
    assert_eq!(values(&format!(", {distinct}")), "1 1 1 0 0");
    assert_eq!(
        values(&format!("LEFT JOIN {distinct} ON id > 1")),
        "-1 1 1 0 0"
    );

    let unmatched = format!("LATERAL (SELECT n FROM {MATCHES} WHERE n = 0) s");
    assert_eq!(values(&format!(", {unmatched}")), "0 0");
    assert_eq!(
        values(&format!("LEFT JOIN {unmatched} ON true")),
        "-1 -1 -1 0 0"
    );
}

#[test]
fn a_constant_beside_a_lateral_total_is_kept_where_nothing_matches() {
    let total = "SELECT 7 AS c, count(*) AS n FROM t b WHERE b.id = t.x";
    let sql = format!("SELECT c + n FROM t, LATERAL ({total}) s ORDER BY id");
    assert_eq!(two_groups().rows(&sql), "8 8 8 7 7");
}

#[test]
fn correlated_subqueries_that_cannot_be_joined_are_refused_as_such() {
    let t = two_groups();
    for subquery in [
        "SELECT count(*) AS n FROM t b WHERE b.id = t.x GROUP BY ROLLUP (g)",
        "SELECT grouping(g) AS n FROM t b WHERE b.id = t.x GROUP BY GROUPING SETS ((x), (g))",
        "SELECT count(*) AS n FROM t b WHERE b.id = t.x GROUP BY GROUPING SETS ((id), (g))",
        "SELECT count(*) AS n FROM t b WHERE b.id < t.x",
        "SELECT count(*) AS n FROM (SELECT DISTINCT g FROM t b WHERE b.id = t.x) d",
    ] {
        let error = t.error(2, &format!("SELECT id, n FROM t, LATERAL ({subquery}) s"));
        assert!(error.contains("write it as a join"), "{error}");
    }
}

/// Ballista turns DataFusion's lists on.
#[cfg(not(feature = "cluster"))]
#[test]
fn a_list_for_any_is_refused_with_what_to_write() {
    let error = two_groups().error(2, "SELECT id FROM t WHERE x = ANY (ARRAY[1, 2])");
    assert!(error.contains("write x IN (1, 2)"), "{error}");
}

const OF_GROUP: &str = "FROM t b WHERE b.g = t.g";
const MATCHES: &str = "(SELECT count(*) AS n FROM t b WHERE b.id = t.x)";

fn two_groups() -> Tables {
    let csv = "id,x,g\n1,1,2\n2,2,2\n3,5,1\n4,9,1\n5,,2\n";
    Tables::one("id: int, x: int, g: int", csv)
}
