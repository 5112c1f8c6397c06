//! What users read, held by snapshots so that a change to it shows in review.
//!
//! After a change that you meant, run these with `INSTA_UPDATE=always` and read the diff of
//! `snapshots/`. They hold words and layout. Other tests check the numbers.

mod errors;
mod help;
mod summaries;

use crate::context::Project;

/// Compares a text with the snapshot of this name, leaving out times and rates.
#[track_caller]
fn assert_snapshot(name: &str, text: &str) {
    let mut settings = insta::Settings::clone_current();
    settings.set_prepend_module_to_snapshot(false);
    settings.set_omit_expression(true);
    settings.add_filter(r"\b\d+\.\d\d? s\b", "#.## s");
    settings.add_filter(r"(?m)^(\w+: ran in) .*$", "$1 [time and rate]");
    settings.bind(|| insta::assert_snapshot!(name, text));
}

/// A command, its exit status and all that it printed.
fn transcript(project: &Project, arguments: &[&str]) -> String {
    let mut command = project.command(arguments);
    // Help is wrapped to the terminal's width, and colour can be forced.
    command.env("COLUMNS", "100").env("NO_COLOR", "1");
    let output = crate::context::Output::of(&mut command);

    let status = output.code.expect("an exit status");
    let mut text = format!("$ taxiway {}\nstatus {status}\n", arguments.join(" "));
    for (stream, printed) in [("stdout", output.stdout), ("stderr", output.stderr)] {
        if !printed.is_empty() {
            text += &format!("--- {stream}\n{printed}");
        }
    }
    text + "\n"
}

/// Four stages in a row, so that they always end in the same order.
const PIPELINE: &str = "\
version: 1
params:
  least_age: 18
stages:
  visits:
    uses: ingest
    with:
      path: visits.csv
      columns: { ward: string, age: int, returned: int }
  adults:
    uses: sql
    inputs: visits
    with:
      query: SELECT * FROM visits WHERE age >= ${least_age}
  wards:
    uses: sql
    inputs: adults
    with:
      query: SELECT ward, count(*) AS visits FROM adults GROUP BY ward ORDER BY ward
  saved:
    uses: export
    inputs: wards
    with:
      path: out/wards.csv
";

const VISITS: &str = "\
ward,age,returned
east,34,0
east,71,1
east,58,0
east,45,1
west,12,0
west,66,1
west,29,0
west,80,0
west,,1
";

fn project() -> Project {
    let project = Project::empty();
    project.write("pipeline.yaml", PIPELINE);
    project.write("visits.csv", VISITS);
    project
}
