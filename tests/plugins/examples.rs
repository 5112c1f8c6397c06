//! The stages in `examples/stages`, on the real binary.

use std::fmt::Write;
use std::fs;

use super::libraries::{add_c, add_rust, library, project_with};
use crate::context::{Project, assert_near, assert_says, checkout};

/// Rows of the US National Weather Service's wind chill chart of 2001: the wind in mph, and the
/// index from 40 °F down to -45 °F in steps of 5.
#[rustfmt::skip]
const CHART: [(i32, [i32; 18]); 4] = [
    ( 5, [36, 31, 25, 19, 13,   7,   1,  -5, -11, -16, -22, -28, -34, -40, -46, -52, -57, -63]),
    (15, [32, 25, 19, 13,  6,   0,  -7, -13, -19, -26, -32, -39, -45, -51, -58, -64, -71, -77]),
    (30, [28, 22, 15,  8,  1,  -5, -12, -19, -26, -33, -39, -46, -53, -60, -67, -73, -80, -87]),
    (60, [25, 17, 10,  3, -4, -11, -19, -26, -33, -40, -48, -55, -62, -69, -76, -84, -91, -98]),
];

fn add_complete(project: &Project, folder: &str) {
    let source = "examples/stages/complete/complete.c";
    let path = library(folder, "complete");
    add_c(project, &path, source, &["-pedantic"]);
}

/// A project in which `custom` reads the files of the folder `data`, each as a part.
fn project(uses: &str, with: &str) -> Project {
    let stages = format!(
        "data: {{ uses: ingest, with: {{ path: data }} }}\n\
         custom: {{ uses: {uses}, inputs: data, with: {with} }}"
    );
    project_with("plugins", &stages)
}

/// The last column of a table, without its nulls.
fn last_column(csv: &str) -> Vec<f64> {
    let cells = csv
        .lines()
        .skip(1)
        .filter_map(|line| line.rsplit(',').next());
    cells
        .filter(|cell| !cell.is_empty())
        .map(|cell| cell.parse().unwrap())
        .collect()
}

#[test]
fn wind_chill_gives_the_published_chart_and_is_cached_by_part() {
    let project = project("wind-chill", "{ temperature: temp, wind: mph }");
    add_rust(&project, "plugins", "wind_chill");
    for (wind, _) in CHART {
        let mut rows = String::from("temp,mph\n");
        for step in 0..18 {
            writeln!(rows, "{},{wind}", 40 - 5 * step).unwrap();
        }
        project.write(&format!("data/{wind:02}.csv"), rows);
    }

    assert_eq!(project.run().parts("custom"), (4, 0));

    let found = last_column(&project.csv("custom"));
    assert_eq!(found.len(), 72);

    for (found, published) in found.into_iter().zip(CHART.iter().flat_map(|(_, row)| row)) {
        assert_near(found, f64::from(*published), 0.5);
    }

    project.write("data/later.csv", "temp,mph\n10,\n10,5\n");
    let run = project.run();
    assert_eq!(run.parts("custom"), (1, 4));
    assert_eq!(run.metric("custom", "missing"), 1.0);
}

#[test]
fn percentile_folds_over_parts_and_adds_to_the_report() {
    let project = project("percentile", "{ column: x, percent: 40 }");
    add_rust(&project, "plugins", "percentile");
    project.write("data/a.csv", "x\n50.5\n-15.5\n35.5\n");
    project.write("data/b.csv", "x\n40.5\nNA\n20.5\n");

    let run = project.run();
    assert_eq!(run.parts("custom"), (16, 0));
    assert_eq!(run.metric("custom", "values"), 5.0);
    assert_eq!(project.csv("custom"), "value\n20.5\n");

    project.ok(&["report", "-o", "report.html"]);
    assert_says(&project.read("report.html"), &["Percentile of x"]);

    // The answer stays, so each round asks the old parts what it asked before.
    project.write("data/c.csv", "x\n-1.5\n99.5\n");
    assert_eq!(project.run().parts("custom"), (8, 16));
    assert_eq!(project.csv("custom"), "value\n20.5\n");
}

#[test]
fn the_stage_in_c_flags_complete_rows() {
    let project = project("complete", "{}");
    add_complete(&project, "plugins");
    project.write("data/a.csv", "name,x,y\na,1,2\nb,,3\n");
    project.write("data/b.csv", "name,x,y\nc,4,\nd,5,6\n");

    let run = project.run();
    assert_eq!(run.parts("custom"), (2, 0));
    assert_eq!(run.metric("custom", "incomplete"), 2.0);

    let expected = "name,x,y,complete\na,1,2,true\nb,,3,false\nc,4,,false\nd,5,6,true\n";
    assert_eq!(project.csv("custom"), expected);
}

#[test]
fn the_example_pipeline_runs_on_new_yorks_weather() {
    let project = Project::empty();
    let pipeline = fs::read(checkout("examples/stages/pipeline.yaml")).unwrap();
    project.write("pipeline.yaml", pipeline);
    add_rust(&project, "target/release", "wind_chill");
    add_rust(&project, "target/release", "percentile");
    add_complete(&project, "target/release");
    let data = format!("data={}", checkout("examples/nyc").display());

    let run = project.run_with(&["--set", &data]);
    let csv = |output| project.ok(&["show", output, "--format", "csv", "--set", &data]);

    let chilled = csv("chilled");
    let mut chills = last_column(&chilled);
    chills.sort_by(f64::total_cmp);
    assert_eq!(run.stage("flagged")["rows"], 26_115);

    let first_percentile = chills[chills.len().div_ceil(100) - 1];
    assert_eq!(last_column(&csv("coldest")), [first_percentile]);

    let incomplete = chilled
        .lines()
        .filter(|line| line.split(',').any(str::is_empty))
        .count();
    assert_eq!(run.metric("flagged", "incomplete"), incomplete as f64);
}
