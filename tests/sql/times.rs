//! Dates, times, zones and lengths of time.

use super::{Tables, sql_stage};
use crate::context::{Project, assert_says};

#[test]
fn an_open_ended_date_compares_with_a_time() {
    let t = Tables::one("", "until,seen\n9999-12-31,2024-05-01 10:00:00\n");
    let tests = "until > seen, \
                 until > TIMESTAMP '2024-05-01 10:00:00', \
                 seen BETWEEN DATE '0001-01-01' AND until, \
                 until > now(), \
                 seen < TIMESTAMP '9999-12-31 00:00:00'";

    let sql = format!("SELECT {tests} FROM t");
    assert_eq!(t.rows(&sql), "true,true,true,true,true");

    let times = "greatest(until, seen), date_trunc('year', CAST(until AS TIMESTAMP))";
    let sql = format!("SELECT {times} FROM t");
    assert_eq!(t.rows(&sql), "9999-12-31T00:00:00,9999-01-01T00:00:00");
}

/// British Columbia stopped changing its clocks in 2026, so an older database gives 20:00 for the
/// first row.
#[test]
fn sql_and_tz_adjust_share_one_zone_database() {
    let query = "SELECT utc, utc = (clock AT TIME ZONE 'America/Vancouver') AS agree FROM z";
    let stages = "t: { uses: ingest, with: { path: t.csv } }
z: { uses: tz-adjust, inputs: t, with: { timestamp: clock, from: America/Vancouver, as: utc } }
";
    let project = Project::new(&(stages.to_owned() + &sql_stage("q", &["z"], query)));
    let clocks = "clock\n2026-12-01 12:00:00\n2025-12-01 12:00:00\n2025-07-01 12:00:00\n";
    project.write("t.csv", clocks).run();

    let expected = "\
utc,agree
2026-12-01T19:00:00Z,true
2025-12-01T20:00:00Z,true
2025-07-01T19:00:00Z,true
";
    assert_eq!(project.csv("q"), expected);
}

#[test]
fn lengths_of_time_compare_by_their_length() {
    let csv = "\
left,back
2020-01-01 08:00:00,2020-03-01 08:00:00.5
2020-01-01 08:00:00,2020-01-01 09:00:00
";
    let t = Tables::one("", csv);

    let tests = "back - t.left > INTERVAL '30 days', \
                 back - t.left BETWEEN INTERVAL '1 minute' AND INTERVAL '1 month', \
                 t.left - back < INTERVAL '-1 day', \
                 extract(epoch FROM back - t.left)";
    let sql = format!("SELECT {tests} FROM t");
    let expected = "true,false,true,5184000.5 false,true,false,3600.0";
    assert_eq!(t.rows(&sql), expected);

    let constants =
        "INTERVAL '1 day' = INTERVAL '24 hours', INTERVAL '1 day' > INTERVAL '36 hours'";
    assert_eq!(t.rows(&format!("SELECT {constants}")), "true,false");

    let sql = "SELECT DISTINCT DATE '9999-12-31' - back > INTERVAL '7000 years' FROM t";
    assert_eq!(t.rows(sql), "true");
}

#[test]
fn a_date_keeps_the_hours_that_it_is_given() {
    let t = Tables::one("", "day,n\n2020-02-28,2\n");
    let sums = "day + INTERVAL '12 hours', day - INTERVAL '1 hour', day + INTERVAL '2 days'";

    let sql = format!("SELECT {sums} FROM t");
    let expected = "2020-02-28T12:00:00,2020-02-27T23:00:00,2020-03-01";
    assert_eq!(t.rows(&sql), expected);

    let sql = "SELECT day + CAST(n || ' days' AS INTERVAL) FROM t";
    assert_eq!(t.rows(sql), "2020-03-01");

    let error = t.error(1, "SELECT day + CAST(n || ' hours' AS INTERVAL) FROM t");
    assert_says(&error, &["AS TIMESTAMP"]);
}

#[test]
fn a_time_in_a_zone_is_cast_to_that_zones_clock() {
    let t = Tables::one("", "seen\n2020-01-01T12:00:00Z\n");
    let clocks = "CAST(seen AT TIME ZONE 'America/New_York' AS TIMESTAMP) AS local, \
                  CAST(seen AS TIMESTAMP) AS utc";
    let sql = format!("SELECT {clocks} FROM t");
    assert_eq!(t.rows(&sql), "2020-01-01T07:00:00,2020-01-01T12:00:00");
}

#[test]
fn slips_with_dates_are_not_silent() {
    let t = Tables::one("", "day\n9999-12-31\n");

    let warnings = t.warnings("SELECT day > 2020-01-31 FROM t");
    assert_says(&warnings, &["compares a date with a number"]);

    let warnings = t.warnings("SELECT to_char(day, 'YYYY-MM') FROM t");
    assert_says(&warnings, &["'%Y-%m'"]);

    let far = "SELECT date_bin(INTERVAL '1 day', CAST(day AS TIMESTAMP)) FROM t";
    assert_says(&t.error(1, far), &["date_trunc takes any"]);
}

#[test]
fn a_range_over_dates_counts_days_and_other_lengths_need_a_unit() {
    let csv = "day,n\n2024-01-01,1\n2024-03-01,10\n2024-08-01,100\n2024-08-08,1000\n";
    let t = Tables::one("", csv);
    let sums = |key: &str, length: &str| {
        format!("SELECT sum(n) OVER (ORDER BY {key} RANGE {length} PRECEDING) FROM t")
    };

    for length in ["7", "INTERVAL '7 days'", "INTERVAL 7 DAY"] {
        assert_eq!(t.rows(&sums("day", length)), "1 10 100 1100", "{length}");
    }

    for sql in [
        &sums("CAST(day AS TIMESTAMP)", "7"),
        "SELECT day + CAST('7' AS INTERVAL) FROM t",
    ] {
        assert_says(&t.error(2, sql), &["no unit", "INTERVAL '7 days'"]);
    }
}

#[test]
fn hours_minutes_and_dates_are_right_on_both_sides_of_1970() {
    let csv =
        "id,at\n1,1969-12-31 23:59:59.999999\n2,2024-02-29 00:30:00\n3,\n4,0001-01-03 07:08:09\n";
    for kind in ["timestamp", "instant"] {
        let zone = if kind == "instant" { "Z" } else { "" };
        let csv = csv.replace(":00\n", &format!(":00{zone}\n"));
        let csv = csv.replace("9\n", &format!("9{zone}\n"));
        let t = Tables::one(&format!("at: {kind}"), &csv);

        let parts =
            "SELECT date_part('hour', at), extract(MINUTE FROM at), CAST(at AS DATE) FROM t";
        let expected = "23,59,1969-12-31 0,30,2024-02-29 ,, 7,8,0001-01-03";
        assert_eq!(t.rows(parts), expected);

        let moved =
            "SELECT at - INTERVAL '1 day 1 hour', at + INTERVAL '1 month' FROM t WHERE id = 2";
        let expected = format!("2024-02-27T23:30:00{zone},2024-03-29T00:30:00{zone}");
        assert_eq!(t.rows(moved), expected);
    }
}
