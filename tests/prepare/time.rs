//! tz-adjust. The expected times follow from the published rules of each zone.

use super::{last_column, one_table, rows};
use crate::context::{Project, assert_says};

fn clocks(csv: &str, with: &str) -> Project {
    let csv = format!("day,clock\n{csv}");
    let with = format!("date: day, clock: clock, {with}");
    one_table("day: date, clock: int16", &csv, "tz-adjust", &with)
}

/// New York skipped 02:00 to 03:00 on the first day, and repeated 01:00 to 02:00 on the second.
const CHANGES: &str = "\
2013-03-10,159
2013-03-10,230
2013-03-10,300
2013-11-03,59
2013-11-03,130
2013-11-03,200
";

#[test]
fn the_skipped_and_the_repeated_hour_follow_their_options_and_are_counted() {
    let cases = [
        ("", "2013-03-10T07:30:00Z", "2013-11-03T05:30:00Z"),
        (
            "ambiguous: later",
            "2013-03-10T07:30:00Z",
            "2013-11-03T06:30:00Z",
        ),
        ("ambiguous: null, skipped: null", "", ""),
    ];

    for (options, skipped, repeated) in cases {
        let with = format!("from: America/New_York, as: t, {options}");
        let project = clocks(CHANGES, &with).env("TZ", "Asia/Tokyo");
        let run = project.run();

        let spring = ["2013-03-10T06:59:00Z", skipped, "2013-03-10T07:00:00Z"];
        let autumn = ["2013-11-03T04:59:00Z", repeated, "2013-11-03T07:00:00Z"];
        assert_eq!(last_column(&project), [spring, autumn].concat());
        assert_eq!(run.metric("result", "ambiguous"), 1.0);
        assert_eq!(run.metric("result", "skipped"), 1.0);
    }

    for (option, time) in [
        ("ambiguous", "2013-11-03T01:30"),
        ("skipped", "2013-03-10T02:30"),
    ] {
        let with = format!("from: America/New_York, as: t, {option}: fail");
        let project = clocks(CHANGES, &with);
        assert_says(&project.fails(1, &["run"]), &[time, "America/New_York"]);
    }
}

#[test]
fn it_rounds_on_the_source_clock_and_carries_into_the_next_year() {
    let csv = "2012-12-31,2400\n2012-12-31,2301\n2012-12-31,2300\nNA,100\n2012-12-31,NA\n";
    let project = clocks(csv, "round: up, parts: X");
    project.run();
    let parts: Vec<String> = rows(&project, "result")
        .iter()
        .map(|row| row.splitn(3, ',').last().unwrap().to_owned())
        .collect();
    let expected = ["2013,1,1,0", "2013,1,1,0", "2012,12,31,23", ",,,", ",,,"];
    assert_eq!(parts, expected);

    let with = "from: 5.75, to: \"-03:30\", round: down, as: t";
    let project = clocks("1969-12-31,1059\n", with);
    project.run();
    assert_eq!(last_column(&project), ["1969-12-31T00:45:00"]);
}

#[test]
fn each_row_may_have_its_own_zone() {
    let csv = "\
y,m,d,clock,zone
2020,7,1,12:00,America/Phoenix
2020,7,1,1200,America/Denver
2020,1,1,9:05,Australia/Lord_Howe
2020,7,1,24:00,-5
2020,7,1,12:00:30,+05:45
2020,7,1,12:00,NA
2050,7,1,12:00,Europe/London
";
    let columns = "y: int, m: int8, d: float, clock: string, zone: string";
    let with = "date: [y, m, d], clock: clock, from: { column: zone }, as: t";
    let project = one_table(columns, csv, "tz-adjust", with);

    let run = project.run();
    let expected = [
        "2020-07-01T19:00:00Z",
        "2020-07-01T18:00:00Z",
        "2019-12-31T22:05:00Z",
        "2020-07-02T05:00:00Z",
        "2020-07-01T06:15:30Z",
        "",
        "2050-07-01T11:00:00Z",
    ];
    assert_eq!(last_column(&project), expected);
    assert_says(&run.warnings("result"), &["1 row", "no zone"]);
}

#[test]
fn an_instant_becomes_the_wall_clock_of_a_zone() {
    let csv = "at\n2013-11-03T05:59:59Z\n2013-11-03T06:00:00Z\n2013-06-01T00:00:00+02:00\n";
    let with = "timestamp: at, to: America/New_York, as: t";
    let project = one_table("at: timestamp", csv, "tz-adjust", with);
    project.run();
    let expected = [
        "2013-11-03T01:59:59",
        "2013-11-03T01:00:00",
        "2013-05-31T18:00:00",
    ];
    assert_eq!(last_column(&project), expected);

    let with = "timestamp: at, from: America/New_York, as: t";
    let project = one_table("at: timestamp", csv, "tz-adjust", with);
    assert_says(&project.fails(2, &["check"]), &["in UTC already"]);
}

#[test]
fn a_value_that_is_no_time_is_an_error_that_shows_it() {
    for clock in ["2401", "1260", "-5"] {
        let project = clocks(&format!("2013-01-01,{clock}\n"), "as: t");
        assert_says(&project.fails(1, &["run"]), &[clock, "not a time of day"]);
    }

    let with = "date: [y, m, d], clock: d, as: t";
    let columns = "y: int, m: int, d: int";
    let project = one_table(columns, "y,m,d\n2013,2,29\n", "tz-adjust", with);
    assert_says(&project.fails(1, &["run"]), &["d = 29", "not a date"]);
}

#[test]
fn check_reports_every_error() {
    let project = clocks("2013-01-01,0\n", "from: America/New_Yrok, to: 330, as: day");
    let error = project.fails(2, &["check"]);
    let pieces = ["America/New_York", "330 is not an offset", "`day` already"];
    assert_says(&error, &pieces);
}
