//! The pipelines that ship with the project, run as they stand in the checkout.

mod generated;
mod new_york;
mod timing;

use std::fs;

use crate::context::{Project, Run, checkout};

/// A project with a copy of this example as its pipeline, and the airport tables beside it.
fn example(name: &str) -> Project {
    let project = Project::empty();
    let copy = |from: &str, to: &str| {
        let content = fs::read(checkout("examples").join(from)).unwrap();
        project.write(to, content);
    };
    copy(name, "pipeline.yaml");
    for table in ["airports/zones.csv", "airports/call-signs.csv"] {
        copy(table, table);
    }
    project
}

/// What we ship must not draw the warnings that we give to users' SQL, levels and keys.
#[track_caller]
fn assert_no_usage_warnings(run: &Run) {
    for stage in run.in_state("ran") {
        let warnings = run.warnings(stage);
        for piece in [
            "div(",
            "xor(",
            "ln(",
            "NaN",
            "blank",
            "look like numbers",
            "ORDER BY",
        ] {
            assert!(!warnings.contains(piece), "{stage}: {warnings}");
        }
    }
}
