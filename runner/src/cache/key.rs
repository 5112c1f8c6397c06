//! Cache keys. One value holds a key's ingredients, and yields both the hash and the words for a miss.

use std::collections::{BTreeMap, BTreeSet};

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use taxiway_sdk::{Call, File, PlanRequest, Table};

use super::engine::Engine;

/// A reason names this many files of a kind, and counts the rest.
const FILES_NAMED: usize = 5;

fn hash(value: &Value) -> String {
    blake3::hash(value.to_string().as_bytes()).to_hex()[..32].to_owned()
}

fn digest(table: &Table) -> String {
    let parts: Vec<&String> = table.parts.iter().map(|part| &part.hash).collect();
    hash(&json!([table.schema, parts, table.attachments]))
}

/// Each file's name and hash. Its place is left out.
fn contents(files: &IndexMap<String, Vec<File>>) -> BTreeMap<String, Vec<(String, String)>> {
    let list = |files: &[File]| {
        files
            .iter()
            .map(|file| (file.name.clone(), file.hash.clone()))
            .collect()
    };
    files
        .iter()
        .map(|(option, files)| (option.clone(), list(files)))
        .collect()
}

/// The code and the options that a stage and all its tasks share.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Recipe {
    #[serde(flatten)]
    engine: Engine,
    library: String,
    /// With defaults filled in, and without paths.
    pub options: Value,
}

impl Recipe {
    pub fn new(library: &str, options: Value) -> Self {
        Self {
            engine: Engine::current(),
            library: library.to_owned(),
            options,
        }
    }

    pub fn task_key(&self, call: &Call) -> String {
        let inputs: Vec<_> = call
            .inputs
            .iter()
            .map(|(name, table)| (name, digest(table)))
            .collect();
        hash(&json!([
            "task",
            self,
            inputs,
            contents(&call.files),
            call.state,
            call.outputs
        ]))
    }

    pub fn plan_key(&self, request: &PlanRequest) -> String {
        hash(&json!([
            "plan",
            self,
            request.inputs,
            contents(&request.files)
        ]))
    }
}

/// All that a stage's result depends on. No stage name, absolute path or clock time is among it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Ingredients {
    pub recipe: Recipe,
    files: BTreeMap<String, Vec<(String, String)>>,
    inputs: BTreeMap<String, String>,
}

impl Ingredients {
    pub fn new(
        recipe: Recipe,
        files: &IndexMap<String, Vec<File>>,
        inputs: &IndexMap<String, Table>,
    ) -> Self {
        Self {
            recipe,
            files: contents(files),
            inputs: inputs
                .iter()
                .map(|(port, table)| (port.clone(), digest(table)))
                .collect(),
        }
    }

    pub fn key(&self) -> String {
        hash(&json!(["stage", self]))
    }

    /// What differs from `earlier`, in words. `library` names the library, and `input` the output at a port.
    /// Inputs that this value lacks are not known yet, and are not compared.
    pub fn changes_since(
        &self,
        earlier: &Self,
        library: &str,
        input: impl Fn(&str) -> Option<String>,
    ) -> Vec<String> {
        let Self {
            recipe:
                Recipe {
                    engine,
                    library: code,
                    options,
                },
            files,
            inputs,
        } = self;
        let mut reasons = engine.changes_since(&earlier.recipe.engine);
        if *code != earlier.recipe.library {
            reasons.push(format!("the library changed: {library}"));
        }
        option_changes("", &earlier.recipe.options, options, &mut reasons);
        for option in files
            .keys()
            .chain(earlier.files.keys())
            .collect::<BTreeSet<_>>()
        {
            let [before, now] = [&earlier.files, files]
                .map(|files| files.get(option).map_or(&[][..], Vec::as_slice));
            file_changes(before, now, &mut reasons);
        }
        for port in inputs
            .keys()
            .chain(earlier.inputs.keys())
            .collect::<BTreeSet<_>>()
        {
            match (input(port), inputs.get(port)) {
                (None, _) => reasons.push(format!("input `{port}` was removed")),
                (Some(name), Some(now)) if earlier.inputs.get(port) != Some(now) => {
                    reasons.push(format!("input `{name}` changed"))
                }
                _ => {}
            }
        }
        reasons
    }
}

fn option_changes(path: &str, before: &Value, now: &Value, reasons: &mut Vec<String>) {
    let show = |value: &Value| match value {
        Value::Null => "nothing".to_owned(),
        Value::String(text) => format!(
            "`{}`",
            text.split_whitespace().collect::<Vec<_>>().join(" ")
        ),
        other => other.to_string(),
    };
    match (before, now) {
        (Value::Object(old), Value::Object(new)) => {
            if before == now && !old.keys().eq(new.keys()) {
                reasons.push(format!(
                    "option `{path}` lists its entries in another order"
                ));
            }
            for key in new
                .keys()
                .chain(old.keys().filter(|key| !new.contains_key(*key)))
            {
                option_changes(
                    &if path.is_empty() {
                        key.clone()
                    } else {
                        format!("{path}.{key}")
                    },
                    &before[key],
                    &now[key],
                    reasons,
                );
            }
        }
        _ if before == now => {}
        _ if show(before) == show(now) => {
            reasons.push(format!("option `{path}` changed in its spacing"))
        }
        _ => reasons.push(format!(
            "option `{path}` changed from {} to {}",
            show(before),
            show(now)
        )),
    }
}

fn file_changes(before: &[(String, String)], now: &[(String, String)], reasons: &mut Vec<String>) {
    let [old, new] = [before, now].map(|files| files.iter().collect::<BTreeSet<_>>());
    let [old_names, new_names] =
        [before, now].map(|files| files.iter().map(|(name, _)| name).collect::<BTreeSet<_>>());
    let (changed, added): (Vec<_>, Vec<_>) = new
        .difference(&old)
        .map(|(name, _)| name)
        .partition(|name| old_names.contains(name));
    let removed: Vec<_> = old_names.difference(&new_names).copied().collect();
    if before != now && changed.is_empty() && added.is_empty() && removed.is_empty() {
        reasons.push("the list of files changed".to_owned());
    }
    for (names, fate) in [
        (changed, "changed"),
        (added, "was added"),
        (removed, "was removed"),
    ] {
        reasons.extend(
            names
                .iter()
                .take(FILES_NAMED)
                .map(|name| format!("file {name} {fate}")),
        );
        if names.len() > FILES_NAMED {
            reasons.push(format!(
                "each of {} more files {fate}",
                names.len() - FILES_NAMED
            ));
        }
    }
}
