//! The pipelines that ship with the project, run as they stand in the checkout.

mod generated;
mod new_york;
mod timing;

use std::fs;

use taxiway_tests::{Project, checkout};

/// A project with a copy of this example as its pipeline, and the airport tables beside it.
fn example(name: &str) -> Project {
    let project = Project::empty();
    let copy = |from: &str, to: &str| _ = project.write(to, fs::read(checkout("examples").join(from)).unwrap());
    copy(name, "pipeline.yaml");
    for table in ["airports/zones.csv", "airports/call-signs.csv"] {
        copy(table, table);
    }
    project
}
