//! Which columns of a query's result are still factors.

use serde_json::Value;

use super::sql_stage;
use crate::context::Project;

#[test]
fn a_column_that_is_only_passed_on_stays_a_factor() {
    let cases = [
        ("SELECT zone AS area FROM e", true),
        (
            "SELECT x AS area FROM (SELECT zone AS x FROM e WHERE n > 0) AS inner_rows",
            true,
        ),
        (
            "WITH renamed (area) AS (SELECT zone FROM e) SELECT * FROM renamed",
            true,
        ),
        ("SELECT zone AS area, count(*) FROM e GROUP BY zone", true),
        (
            "SELECT b.zone AS area FROM e AS a JOIN e AS b ON a.n = b.n ORDER BY 1",
            true,
        ),
        (
            "SELECT DISTINCT zone AS area FROM e UNION ALL SELECT zone FROM e",
            true,
        ),
        (
            "SELECT zone AS area, row_number() OVER () AS place FROM e",
            true,
        ),
        (
            "SELECT zone AS area FROM e AS a FULL JOIN t AS b USING (zone) \
             FULL JOIN t AS c USING (zone)",
            true,
        ),
        ("SELECT coalesce(zone, n) AS area FROM e", false),
        ("SELECT zone + 1 AS area FROM e", false),
        ("SELECT sum(zone) AS area FROM e", false),
        ("SELECT n AS area FROM e", false),
    ];
    let mut stages = "t: { uses: ingest, with: { path: t.csv } }
e: { uses: export, inputs: t, with: { path: out/t, factors: [zone] } }\n"
        .to_owned();
    for (index, (query, _)) in cases.iter().enumerate() {
        stages += &sql_stage(&format!("q{index}"), &["e", "t"], query);
    }

    let project = Project::new(&stages);

    project.write("t.csv", "zone,n\n1,10\n2,20\n").run();
    for (index, (query, is_factor)) in cases.iter().enumerate() {
        let printed = project.ok(&["info", &format!("q{index}"), "--json"]);
        let info: Value = serde_json::from_str(&printed).unwrap();
        let has_levels = info["columns"][0]["levels"].is_array();
        assert_eq!(has_levels, *is_factor, "{query}");
    }
}
