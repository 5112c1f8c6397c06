//! CSV with another delimiter or decimal mark.

use serde_json::Value;

use super::export_of;

const QUERY: &str = "SELECT '1.5' AS \"a b\", -2.5e0 AS x, CAST(0.1 AS REAL) AS single, \
                     CAST(12.5 AS DECIMAL(20, 2)) AS price, -7 AS n, \
                     TIMESTAMP '2020-01-02 03:04:05.5' AS at";

#[test]
fn only_numbers_take_the_decimal_mark_and_quotes_follow_the_delimiter() {
    let cases = [
        (
            "decimal: ','",
            "a b;x;single;price;n;at\n1.5;-2,5;0,1;12,50;-7;2020-01-02T03:04:05.500\n",
        ),
        (
            "decimal: ',', delimiter: ','",
            "a b,x,single,price,n,at\n1.5,\"-2,5\",\"0,1\",\"12,50\",-7,2020-01-02T03:04:05.500\n",
        ),
        (
            "delimiter: space",
            "\"a b\" x single price n at\n1.5 -2.5 0.1 12.50 -7 2020-01-02T03:04:05.500\n",
        ),
        (
            "delimiter: '-'",
            "a b-x-single-price-n-at\n1.5-\"-2.5\"-0.1-12.50-\"-7\"-\"2020-01-02T03:04:05.500\"\n",
        ),
    ];

    for (with, expected) in cases {
        let project = export_of(QUERY, &format!("path: t.csv, {with}"));
        project.run();
        assert_eq!(project.read("t.csv"), expected, "{with}");
    }
}

#[test]
fn a_fraction_never_looks_like_thousands() {
    let query = "SELECT 1.234e0 AS a, -123.456e0 AS b, 0.123e0 AS c, 1234.567e0 AS d, 1.23e0 AS e";
    let cases = [
        ("decimal: ','", "1,2340;-123,4560;0,123;1234,567;1,23"),
        ("delimiter: ';'", "1.2340;-123.4560;0.123;1234.567;1.23"),
        ("delimiter: ','", "1.234,-123.456,0.123,1234.567,1.23"),
    ];

    for (with, expected) in cases {
        let project = export_of(query, &format!("path: t.csv, {with}"));
        project.run();
        assert_eq!(project.read("t.csv").lines().last(), Some(expected));
    }
}

#[test]
fn a_folder_states_its_dialect() {
    let with = "path: t, format: csv, delimiter: tab, decimal: ','";
    let project = export_of("SELECT 1 AS n, 2.5e0 AS x", with);
    project.run();

    assert_eq!(project.read("t/part-00000.tsv"), "n\tx\n1\t2,5\n");
    let sidecar: Value = serde_json::from_str(&project.read("t/_taxiway.json")).unwrap();
    assert_eq!(sidecar["delimiter"], "\t");
    assert_eq!(sidecar["decimal"], ",");
    assert_eq!(sidecar["columns"][1]["min"], 2.5);
}
