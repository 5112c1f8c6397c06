//! Planning one stage: its output schemas, and the recipe that goes into its keys.

use std::collections::HashSet;

use indexmap::IndexMap;
use serde::Deserialize;
use serde_json::Value;
use taxiway_cache::{Cache, Recipe};
use taxiway_pipeline::StageId;
use taxiway_pipeline::options::{PathRole, path_options};
use taxiway_sdk::{
    Description, Destination, Error, IN, Layout, Plan, PlanReply, PlanRequest, Problems, Result,
    Scrutiny, Table,
};

use super::files::{Files, unhashed};
use crate::project::Project;
use crate::version::engine_version;

/// The schema at each port.
pub type Schemas = IndexMap<String, Layout>;

pub struct Planned {
    pub reply: PlanReply,
    pub recipe: Recipe,
    /// Where the plan may be kept. `None` while a file's hash is unknown.
    pub key: Option<String>,
    pub was_cached: bool,
}

pub fn schemas_of(tables: &IndexMap<String, Table>) -> Schemas {
    let schema_of = |(port, table): (&String, &Table)| (port.clone(), table.schema.clone());
    tables.iter().map(schema_of).collect()
}

/// Plans a stage, or takes its plan from the cache if its files are hashed.
pub fn plan_stage(
    project: &Project,
    cache: &Cache,
    id: StageId,
    inputs: Schemas,
    files: &Files,
    scrutiny: Scrutiny,
) -> Result<Planned> {
    let stage = project.stage(id)?;
    let library = &stage.library.file;
    let description = &stage.library.description;
    let mut recipe = Recipe {
        engine: engine_version(),
        library: library.hash.clone(),
        options: without_paths(stage.options, description),
    };
    let request = PlanRequest {
        options: stage.options.clone(),
        inputs,
        files: files.clone(),
        scrutiny,
    };

    let key = (unhashed(files) == 0).then(|| recipe.plan_key(&request));
    let cached = match &key {
        Some(key) if scrutiny == Scrutiny::Heads => cache.plan(key)?,
        _ => None,
    };
    let was_cached = cached.is_some();
    let reply = match cached {
        Some(reply) => reply,
        None => {
            let mut excerpts = cache.store.excerpts_for_planning();
            // Whole objects are not to be kept.
            excerpts.collecting &= scrutiny == Scrutiny::Heads;
            let inputs = request.inputs.clone();
            let inspector = &project.inspector;
            let mut reply = inspector.plan(library, &project.folder, excerpts, request)?;
            check_outputs(&reply.plan, description)?;
            check_reads(&reply, &inputs)?;
            let options = reply.plan.options.as_ref().unwrap_or(stage.options);
            reply.plan.options = Some(without_paths(options, description));
            reply
        }
    };

    // The stage gives its options back as it has read them, so that two spellings of the same
    // options share a result.
    recipe.options = reply.plan.options.clone().unwrap_or_default();
    Ok(Planned {
        reply,
        recipe,
        key,
        was_cached,
    })
}

/// Options as they count in a key. Files count by their content, and a destination by its
/// extension, which may choose the format.
fn without_paths(options: &Value, description: &Description) -> Value {
    let mut options = options.as_object().cloned().unwrap_or_default();
    for name in path_options(description, PathRole::Source) {
        options.shift_remove(name);
    }
    for name in path_options(description, PathRole::Destination) {
        if let Some(value) = options.get_mut(name)
            && let Ok(destination) = Destination::deserialize(&*value)
        {
            *value = extension_pattern(&destination).into();
        }
    }
    options.retain(|_, value| !value.is_null());
    Value::Object(options)
}

/// Such as `*.csv.gz`.
fn extension_pattern(destination: &Destination) -> String {
    let extensions = [destination.inner_extension(), destination.extension()];
    let extensions: Vec<String> = extensions.into_iter().flatten().collect();
    if extensions.is_empty() {
        return "a folder".to_owned();
    }
    format!("*.{}", extensions.join("."))
}

fn check_outputs(plan: &Plan, description: &Description) -> Result<()> {
    let ports = &description.outputs;
    let has_every_port = ports.iter().all(|port| plan.outputs.contains_key(port));
    if !has_every_port || plan.outputs.len() != ports.len() {
        let message = "its plan does not give a schema for exactly the outputs that it describes";
        return Err(Error::new(message).hint("this is a bug in the stage; tell its author"));
    }

    let mut errors = Problems::default();
    for schema in plan.outputs.values() {
        let mut seen = HashSet::new();
        for field in schema.fields() {
            let name = field.name();
            if !seen.insert(name) {
                let message = format!("its output would have two columns named `{name}`");
                errors.push(Error::new(message).hint("rename or leave out one of them"));
            }
        }
    }
    errors.finish()
}

/// The columns that a stage says it reads must be there.
fn check_reads(reply: &PlanReply, inputs: &Schemas) -> Result<()> {
    for (port, schema) in inputs {
        schema.positions(reply.reads.at(port))?;
        if port == IN {
            schema.positions(reply.adds_from.as_deref())?;
        }
    }
    Ok(())
}
