//! The same few flights and reports in each source's layout, with the joined values worked out by
//! hand.

use super::example;
use crate::context::Project;

/// In order: westward by day; overnight; landing at an earlier clock time; across the date line
/// both ways; landing at 2400; through the night in which clocks go forward; from an unknown
/// airport.
const FLIGHTS: &str = "\
YEAR,MONTH,DAY_OF_MONTH,DAY_OF_WEEK,OP_UNIQUE_CARRIER,ORIGIN,DEST,CRS_DEP_TIME,CRS_ARR_TIME,\
ARR_DELAY,ARR_DEL15,
2020,7,1,3,AA,JFK,LAX,0900,1200,15.00,1.00,
2020,7,1,3,AA,LAX,JFK,2230,0700,14.00,0.00,
2020,1,15,3,DL,ATL,BHM,1000,0955,,,
2020,1,16,4,UA,GUM,HNL,0700,1800,0.00,0.00,
2020,1,15,3,UA,HNL,GUM,1400,1800,0.00,0.00,
2020,1,15,3,DL,ATL,JFK,2200,2400,0.00,0.00,
2020,3,7,6,AA,LAX,JFK,2230,0700,0.00,0.00,
2020,7,1,3,AA,???,JFK,0900,1200,0.00,0.00,
";

const AT_DEPARTURE: &str = "\
late,departs,arrives,temperature_origin,temperature_dest
1,2020-07-01T13:00:00Z,2020-07-01T19:00:00Z,70,
0,2020-07-02T05:30:00Z,2020-07-02T11:00:00Z,62,72
,2020-01-15T15:00:00Z,2020-01-15T15:55:00Z,,
0,2020-01-15T21:00:00Z,2020-01-16T04:00:00Z,,
0,2020-01-16T00:00:00Z,2020-01-16T08:00:00Z,80,
0,2020-01-16T03:00:00Z,2020-01-16T05:00:00Z,,
0,2020-03-08T06:30:00Z,2020-03-08T11:00:00Z,,
0,,,,
";

/// Report 71 is a minute too late for the first flight, 60 a minute too old, and 72 just in time
/// for the second.
const ASOS: &str = "\
station,valid,tmpf,dwpf,relh,sknt,alti,vsby
JFK,2020-07-01 13:01,71.00,M,M,M,M,M
JFK,2020-07-01 12:51,70.00,M,M,M,M,M
JFK,2020-07-02 05:30,72.00,M,M,M,M,M
JFK,2020-07-02 10:51,73.00,M,M,M,M,M
LAX,2020-07-01 10:59,60.00,M,M,M,M,M
LAX,2020-07-01 18:53,61.00,M,M,M,M,M
LAX,2020-07-02 04:53,62.00,M,M,M,M,M
PHNL,2020-01-15 23:53,80.00,M,M,M,M,M
";

/// The same in local standard time, with a synoptic report and a daily summary that must not be
/// taken.
const LCD: &str = "\
DATE,HourlyDryBulbTemperature,HourlyVisibility,HourlyDewPointTemperature,HourlyRelativeHumidity,\
HourlyWindSpeed,HourlyAltimeterSetting,REM
2020-07-01T07:51:00,70s,1.75V,,,,,MET09907/01/20 07:51:02 METAR KJFK 011251Z
2020-07-01T08:00:00,99,,,,,,SYN08074486 32966
2020-07-01T08:01:00,71,,,,,,MET09907/01/20 08:01:02 SPECI KJFK 011301Z
2020-07-02T00:30:00,72,,,,,,MET09907/02/20 00:30:02 SPECI KJFK 020530Z
2020-07-02T05:51:00,73,,,,,,MET09907/02/20 05:51:02 METAR COR KJFK 021051Z
2020-07-01T02:59:00,60,,,,,,MET09907/01/20 02:59:02 SPECI KLAX 011059Z
2020-07-01T10:53:00,61,,,,,,MET09907/01/20 10:53:02 METAR KLAX 011853Z
2020-07-01T20:53:00,62,,,,,,MET09907/01/20 20:53:02 METAR KLAX 020453Z
2020-01-15T13:53:00,80,,,,,,MET09901/15/20 13:53:02 METAR PHNL 152353Z
2020-07-01T23:59:00,,,,,,,
";

const QCLCD: &str = "\
WBAN,Date,Time,DryBulbCelsius,Visibility,DewPointCelsius,RelativeHumidity,WindSpeed,Altimeter
94789,20200701,0751,70, 1.75,M,M,M,M
94789,20200701,0801,71,M,M,M,M,M
94789,20200702,0030,72,M,M,M,M,M
94789,20200702,0551,73,M,M,M,M,M
23174,20200701,0259,60,M,M,M,M,M
23174,20200701,1053,61,M,M,M,M,M
23174,20200701,2053,62,M,M,M,M,M
22521,20200115,1353,80,M,M,M,M,M
00100,20200701,0755,99,M,M,M,M,M
";

const STATIONS: &str = "\
WBAN|CallSign|TimeZone
94789|JFK|-5
23174|LAX|-8
22521|HNL|-10
00100||-6
|JFK|-5
";

fn assert_joins_the_right_reports(project: &Project) {
    let query = |columns: &str| project.query(&format!("SELECT {columns} FROM at_both"));

    project.run_with(&["at_both"]);
    let joined = query(
        "CAST(late AS INT) AS late, departs, arrives, \
         CAST(temperature_origin AS INT) AS temperature_origin, \
         CAST(temperature_dest AS INT) AS temperature_dest",
    );
    assert_eq!(joined, AT_DEPARTURE);

    let pipeline = project
        .read("pipeline.yaml")
        .replace("dest_weather_at: departs", "dest_weather_at: arrives");
    project.write("pipeline.yaml", pipeline);
    project.run_with(&["at_both"]);
    let joined = query("dest, CAST(temperature_dest AS INT) AS t");
    let expected = "dest,t\nLAX,61\nJFK,73\nBHM,\nHNL,\nGUM,\nJFK,\nJFK,\nJFK,\n";
    assert_eq!(joined, expected);

    // The stages after the joins need more rows than these to run, but their columns and SQL can be
    // checked.
    project.ok(&["check"]);
}

#[test]
fn asos_reports_are_in_utc() {
    let project = example("today-asos.yaml");
    project.write("data/bts/2020.csv", FLIGHTS);
    project.write("data/asos/asos.csv", ASOS);
    assert_joins_the_right_reports(&project);
}

#[test]
fn lcd_reports_are_in_local_standard_time() {
    let project = example("today-lcd.yaml");
    project.write("data/bts/2020.csv", FLIGHTS);
    project.write("data/lcd/lcd.csv", LCD);
    assert_joins_the_right_reports(&project);
}

#[test]
fn qclcd_stations_are_found_by_call_sign_and_may_be_listed_every_month() {
    let project = example("corrected.yaml");
    project.write("data/flights/2020.csv", FLIGHTS);
    project.write("data/weather/2020hourly.txt", QCLCD);
    project.write("data/stations/202001station.txt", STATIONS);
    project.write("data/stations/202007station.txt", STATIONS);

    assert_joins_the_right_reports(&project);
}
