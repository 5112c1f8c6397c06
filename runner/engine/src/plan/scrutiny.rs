//! Telling whether a stage's error may be due to types that were only guessed upstream.
//!
//! Making sure of them means reading all the data. A slip of the pen should not cost that.

use taxiway_cache::Cache;
use taxiway_pipeline::StageId;
use taxiway_sdk::arrow_schema::{DataType, Schema, TimeUnit};
use taxiway_sdk::{Error, Layout, Problem, Scrutiny, instant_type};

use super::files::find_files;
use super::stage::{Schemas, plan_stage};
use crate::project::Project;

/// What the stages upstream have to be sure of, before `error` is final. `inputs` gave it.
pub fn scrutiny_for(
    project: &Project,
    cache: &Cache,
    id: StageId,
    inputs: &Schemas,
    error: &Error,
) -> Scrutiny {
    let is_missing_column = |problem: &&Problem| problem.message.contains("there is no column");
    let mut doubtful = error
        .problems
        .iter()
        .filter(|problem| !is_missing_column(problem))
        .peekable();
    if doubtful.peek().is_none() {
        return Scrutiny::Names;
    }
    let Ok(files) = find_files(project, cache, id) else {
        return Scrutiny::Heads;
    };

    // An error that comes whatever type the columns have is not about their types.
    let probes = [
        DataType::Float64,
        DataType::Utf8,
        DataType::Int64,
        DataType::Boolean,
        DataType::Date32,
        DataType::Timestamp(TimeUnit::Microsecond, None),
        instant_type(),
    ];
    for data_type in probes {
        let inputs = with_all_of_type(inputs, &data_type);
        let Err(probed) = plan_stage(project, cache, id, inputs, &files, Scrutiny::Heads) else {
            return Scrutiny::Types;
        };
        let comes_again = |problem: &Problem| {
            probed
                .problems
                .iter()
                .any(|other| other.message == problem.message)
        };
        if !doubtful.clone().all(comes_again) {
            return Scrutiny::Types;
        }
    }
    Scrutiny::Names
}

fn with_all_of_type(inputs: &Schemas, data_type: &DataType) -> Schemas {
    let mut changed = Schemas::new();
    for (port, layout) in inputs {
        let fields = layout.fields().iter();
        let fields: Vec<_> = fields
            .map(|field| (**field).clone().with_data_type(data_type.clone()))
            .collect();
        let schema = Schema::new_with_metadata(fields, layout.metadata().clone());
        changed.insert(port.clone(), Layout::new(&schema));
    }
    changed
}
