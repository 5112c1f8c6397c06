//! What a name stands for: the key of a join with `USING`, a named window, an outer column.

use super::Tables;
use crate::context::{assert_says, on_one_line};

fn shop() -> Tables {
    Tables::new(&[
        ("orders", "", "id,total\n1,10\n3,30\n"),
        ("clients", "", "id,name\n1,Ada\n2,Bo\n"),
        ("notes", "", "id,note\n2,new\n4,gone\n"),
    ])
}

#[test]
fn the_key_of_an_outer_join_with_using_is_that_of_the_side_that_has_a_row() {
    let shop = shop();
    let cases = [
        ("orders LEFT JOIN clients USING (id)", "1 3"),
        ("clients LEFT JOIN orders USING (id)", "1 2"),
        ("orders RIGHT JOIN clients USING (id)", "1 2"),
        ("orders NATURAL FULL JOIN clients", "1 2 3"),
        (
            "orders FULL JOIN clients USING (id) FULL JOIN notes USING (id)",
            "1 2 3 4",
        ),
        (
            "(orders FULL JOIN clients USING (id)) JOIN notes USING (id)",
            "2",
        ),
        (
            "(SELECT * FROM orders) LEFT JOIN (SELECT 1 AS id, 2 AS other) USING (id)",
            "1 3",
        ),
    ];

    for (join, expected) in cases {
        for sql in [
            format!("SELECT id FROM {join} WHERE id > 0 ORDER BY id"),
            format!("SELECT id + 0 FROM {join} GROUP BY id ORDER BY -id DESC"),
            format!("WITH all_rows AS (SELECT * FROM {join}) SELECT id FROM all_rows ORDER BY 1"),
        ] {
            assert_eq!(shop.rows(&sql), expected, "{sql}");
        }
    }
}

#[test]
fn each_sides_own_key_and_the_stars_options_keep_their_meaning() {
    let shop = shop();
    let join = "FROM orders AS o FULL JOIN named AS c USING (id) ORDER BY id";
    let rows = |items: &str| {
        let sql = format!("WITH named AS (SELECT * FROM clients) SELECT {items} {join}");
        shop.rows(&sql)
    };

    assert_eq!(rows("o.id AS l, c.id AS r"), "1,1 ,2 3,");
    assert_eq!(rows("*"), "10,1,Ada ,2,Bo 30,3,");
    assert_eq!(
        rows("* EXCLUDE (name) REPLACE (total + id AS total)"),
        "11,1 ,2 33,3"
    );

    let error = shop.error(2, "SELECT * FROM orders LEFT JOIN clients USING (name)");
    assert_says(&error, &["one column `name`"]);
}

#[test]
fn a_window_takes_the_partition_of_the_one_that_it_names() {
    let t = Tables::one("", "i,g,v\n1,a,10\n2,b,20\n3,a,5\n");
    let sums = |over: &str, windows: &str| {
        format!("SELECT sum(v) OVER {over} FROM t WINDOW {windows} ORDER BY i")
    };
    let by_group = "w AS (PARTITION BY g)";

    assert_eq!(t.rows(&sums("(w)", by_group)), "15 20 15");
    assert_eq!(t.rows(&sums("(w ORDER BY i)", by_group)), "10 20 15");

    let chained = format!("{by_group}, later AS (w ORDER BY i DESC)");
    assert_eq!(t.rows(&sums("later", &chained)), "15 20 5");

    let error = t.error(2, &sums("(x ORDER BY i)", by_group));
    assert_says(&error, &["no window `x`"]);
}

#[test]
fn a_key_that_both_sides_of_an_or_share_links_a_subquery() {
    let link = "(c.id = o.id AND name = 'Ada') OR (c.id = o.id AND name = 'Bo')";
    let sql = format!(
        "SELECT id, (SELECT max(name) FROM clients AS c WHERE {link}) FROM orders AS o ORDER BY id"
    );

    assert_eq!(shop().rows(&sql), "1,Ada 3,");
}

#[test]
fn similar_to_matches_the_whole_text() {
    let sql = "SELECT name SIMILAR TO 'd|B.', name NOT SIMILAR TO 'A' FROM clients";
    assert_eq!(shop().rows(sql), "false,true true,true");
}

#[test]
fn json_warns_of_two_columns_with_one_name() {
    let t = Tables::one("id: int", "id\n1\n");
    let as_json = |sql| {
        let output = t.0.taxiway(&["query", sql, "--format", "json"]).expect(0);
        on_one_line(&output.stderr)
    };

    let pieces = ["two columns are named `id`"];
    assert_says(&as_json("SELECT a.id, b.id FROM t a, t b"), &pieces);
    assert_eq!(as_json("SELECT a.id, b.id AS other FROM t a, t b"), "");
}

#[test]
fn a_join_with_no_condition_warns() {
    let t = Tables::one("id: int", "id\n1\n2\n");
    let (rows, warnings) = t.answer("SELECT count(*) FROM t a JOIN t b");
    assert_eq!(rows, "4");
    assert_says(&warnings, &["JOIN with no ON", "CROSS JOIN"]);
    assert_eq!(t.rows("SELECT count(*) FROM t a CROSS JOIN t b"), "4");
}

#[test]
fn a_set_operation_warns_when_it_pairs_two_names_crosswise() {
    let t = Tables::new(&[
        ("jan", "", "id,sold\n101,2\n"),
        ("feb", "", "sold,id\n3,101\n"),
    ]);

    for operation in ["UNION ALL", "UNION", "EXCEPT"] {
        let (_, warnings) = t.answer(&format!("SELECT * FROM jan {operation} SELECT * FROM feb"));
        assert_says(&warnings, &["`id` is paired with `sold`"]);
    }

    let sql = "SELECT * FROM jan UNION ALL BY NAME SELECT * FROM feb";
    assert_eq!(t.rows(sql), "101,2 101,3");

    let sql = "SELECT * FROM jan UNION ALL SELECT sold AS id, id AS sold FROM feb";
    assert_eq!(t.rows(sql), "101,2 3,101");

    let sql = "SELECT id FROM jan UNION ALL SELECT sold FROM feb";
    assert_eq!(t.rows(sql), "101 3");
}

#[test]
fn the_key_of_several_inner_joins_needs_no_table() {
    let t = Tables::one("id: int", "id\n1\n2\n");
    let sql = "SELECT id FROM t a JOIN t b USING (id) JOIN t c USING (id) WHERE id > 1";
    assert_eq!(t.rows(sql), "2");
}

#[test]
fn a_subquery_keeps_its_names_within_an_aggregate_and_under_a_cast() {
    let t = Tables::one("small: int8, big: int", "small,big\n1,1\n2,5\n");

    let sql = "SELECT count(*) FILTER (WHERE big > ALL (SELECT small FROM t)) FROM t";
    assert_eq!(t.rows(sql), "1");

    let among = "big IN (SELECT b.small FROM t b WHERE b.small = a.small)";
    let sql = format!("SELECT {among} FROM t a ORDER BY big");
    assert_eq!(t.rows(&sql), "true false");
    assert_eq!(t.rows(&format!("SELECT big FROM t a WHERE {among}")), "1");
}
