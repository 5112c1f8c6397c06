//! Planning: one stage's files, output schemas and cache key here, and the whole graph's in `survey`.

mod paths;
mod survey;

use std::collections::HashSet;

use indexmap::IndexMap;
use serde_json::Value;
use taxiway_sdk::{Description, Error, File, Layout, Plan, PlanRequest, Problems, Result};

pub use self::paths::{destinations, find_files};
pub use self::survey::{State, Survey};
use crate::cache::{Cache, Recipe};
use crate::graph::StageId;
use crate::pipeline::options;
use crate::project::Project;

pub type Files = IndexMap<String, Vec<File>>;

pub struct Planned {
    pub plan: Plan,
    pub recipe: Recipe,
    /// Where the plan may be kept. `None` while a file's hash is unknown.
    pub key: Option<String>,
    pub was_cached: bool,
}

/// Plans a stage, or takes its plan from the cache if its files are hashed.
pub fn plan_stage(
    project: &Project,
    cache: &Cache,
    id: StageId,
    inputs: IndexMap<String, Layout>,
    files: &Files,
) -> Result<Planned> {
    let stage = project.stage(id)?;
    let (file, description) = (&stage.library.file, &stage.library.description);
    let recipe = |options: &Value| Recipe::new(&file.hash, without_paths(options, description));
    let request = PlanRequest {
        options: stage.options.clone(),
        inputs,
        files: files.clone(),
    };
    let key = files
        .values()
        .flatten()
        .all(|file| !file.hash.is_empty())
        .then(|| recipe(&stage.options).plan_key(&request));
    let cached = key
        .as_deref()
        .map(|key| cache.plan(key))
        .transpose()?
        .flatten();
    let was_cached = cached.is_some();
    let ask = || {
        project
            .inspector
            .plan(file, &project.folder, cache.store.excerpts(true), request)
    };
    let mut plan = cached.map_or_else(ask, Ok)?;
    if !was_cached {
        check(&plan, description)?;
        plan.options = Some(without_paths(
            plan.options.as_ref().unwrap_or(&stage.options),
            description,
        ));
    }
    Ok(Planned {
        recipe: Recipe::new(&file.hash, plan.options.clone().unwrap_or_default()),
        plan,
        key,
        was_cached,
    })
}

/// Options as they count in a key. Files count by their content, and a destination by its extension.
fn without_paths(options: &Value, description: &Description) -> Value {
    let Some(mut options) = options.as_object().cloned() else {
        return Value::Object(Default::default());
    };
    options::marked(description, "source").for_each(|name| _ = options.shift_remove(name));
    for name in options::marked(description, "destination") {
        if let Some(Ok(destination)) = options
            .get(name)
            .cloned()
            .map(serde_json::from_value::<taxiway_sdk::Destination>)
        {
            let extensions: Vec<String> = destination
                .inner_extension()
                .into_iter()
                .chain(destination.extension())
                .collect();
            options[name] = if extensions.is_empty() {
                "a folder".to_owned()
            } else {
                format!("*.{}", extensions.join("."))
            }
            .into();
        }
    }
    options.retain(|_, value| !value.is_null());
    Value::Object(options)
}

fn check(plan: &Plan, description: &Description) -> Result<()> {
    if plan.outputs.len() != description.outputs.len()
        || !description
            .outputs
            .iter()
            .all(|port| plan.outputs.contains_key(port))
    {
        return Err(Error::new(
            "its plan does not give a schema for exactly the outputs that it describes",
        )
        .hint("this is a bug in the stage; tell its author"));
    }
    let mut problems = Problems::default();
    for schema in plan.outputs.values() {
        let mut seen = HashSet::new();
        for field in schema
            .fields()
            .iter()
            .filter(|field| !seen.insert(field.name()))
        {
            problems.push(
                Error::new(format!(
                    "its output would have two columns named `{}`",
                    field.name()
                ))
                .hint("rename or leave out one of them"),
            );
        }
    }
    problems.finish()
}
