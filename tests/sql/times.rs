use taxiway_tests::Project;

use crate::{Tables, sql_stage};

#[test]
fn an_open_ended_date_compares_with_a_time() {
    let t = Tables::one("", "until,seen\n9999-12-31,2024-05-01 10:00:00\n");
    let tests = "until > seen, until > TIMESTAMP '2024-05-01 10:00:00', seen BETWEEN DATE '0001-01-01' AND until, \
                 until > now(), seen < TIMESTAMP '9999-12-31 00:00:00'";
    assert_eq!(t.rows(&format!("SELECT {tests} FROM t")), "true,true,true,true,true");
    let times = "greatest(until, seen), date_trunc('year', CAST(until AS TIMESTAMP))";
    assert_eq!(t.rows(&format!("SELECT {times} FROM t")), "9999-12-31T00:00:00,9999-01-01T00:00:00");
}

/// British Columbia stopped changing its clocks in 2026, so an older database gives 20:00 for the first row.
#[test]
fn sql_and_tz_adjust_share_one_zone_database() {
    let query = "SELECT utc, utc = (clock AT TIME ZONE 'America/Vancouver') AS agree FROM z";
    let project = Project::new(&format!(
        "t: {{ uses: ingest, with: {{ path: t.csv }} }}
z: {{ uses: tz-adjust, inputs: t, with: {{ timestamp: clock, from: America/Vancouver, as: utc }} }}\n{}",
        sql_stage("q", &["z"], query)
    ));
    project.write("t.csv", "clock\n2026-12-01 12:00:00\n2025-12-01 12:00:00\n2025-07-01 12:00:00\n").run();
    let expected = "utc,agree\n2026-12-01T19:00:00Z,true\n2025-12-01T20:00:00Z,true\n2025-07-01T19:00:00Z,true\n";
    assert_eq!(project.csv("q"), expected);
}
