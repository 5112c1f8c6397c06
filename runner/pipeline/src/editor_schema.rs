//! The JSON Schema of the pipeline file, for editors.

use serde_json::{Map, Value, json};
use taxiway_sdk::Description;

use crate::file::VERSION;
use crate::options::{choices, types};

/// The schema of a file that may use these stages.
pub fn editor_schema(stages: &[&Description]) -> Value {
    let mut names = Vec::new();
    let mut rules = Vec::new();
    let mut definitions = Map::new();
    for stage in stages {
        names.push(&stage.name);
        rules.push(rule_for(stage));
        definitions.insert(stage.name.clone(), options_of(stage));
    }

    json!({
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "Taxiway pipeline",
        "type": "object",
        "required": ["version", "stages"],
        "additionalProperties": false,
        "properties": {
            "version": { "const": VERSION },
            "params": {
                "type": ["object", "null"],
                "description": "Values to use as ${name}. --set overrides them.",
            },
            "plugins": { "type": ["string", "array"], "items": { "type": "string" } },
            "stages": {
                "type": "object",
                "additionalProperties": {
                    "type": "object",
                    "required": ["uses"],
                    "additionalProperties": false,
                    "properties": {
                        "uses": { "anyOf": [{ "enum": names }, text_with_param()] },
                        "inputs": { "type": ["string", "array", "object"] },
                        "with": { "type": ["object", "null", "string"] },
                    },
                    "allOf": rules,
                },
            },
        },
        "definitions": definitions,
    })
}

fn text_with_param() -> Value {
    json!({ "type": "string", "pattern": "\\$\\{" })
}

/// What holds for `with` and `inputs` where `uses` names this stage.
fn rule_for(stage: &Description) -> Value {
    let mut then = json!({
        "description": stage.summary(),
        "properties": { "with": { "$ref": format!("#/definitions/{}", stage.name) } },
    });
    let required = stage.options["required"].as_array();
    if required.is_some_and(|required| !required.is_empty()) {
        then["required"] = json!(["with"]);
    }
    if !stage.any_inputs {
        let mut ports = Map::new();
        for port in &stage.inputs {
            ports.insert(port.name.clone(), json!({ "type": "string" }));
        }
        then["properties"]["inputs"] =
            json!({ "properties": ports, "additionalProperties": false });
    }
    json!({
        "if": { "required": ["uses"], "properties": { "uses": { "const": stage.name } } },
        "then": then,
    })
}

fn options_of(stage: &Description) -> Value {
    let mut options = match &stage.options {
        Value::Object(_) => stage.options.clone(),
        _ => json!({}),
    };
    widen(&mut options, &stage.name);
    options["type"] = json!(["object", "null"]);
    // The keys of a flattened enum stand in `oneOf`, and would count as additional.
    if options.get("additionalProperties").is_none() && options.get("oneOf").is_none() {
        options["additionalProperties"] = false.into();
    }
    options
}

/// Widens a stage's schema to what the file may say: a param for any value, a bare `null` for the
/// choice of that name, and a number or a boolean for a text.
fn widen(schema: &mut Value, stage: &str) {
    widen_scalar(schema);
    let Some(schema) = schema.as_object_mut() else {
        return;
    };
    // The stage's own definitions now lie below its name.
    if let Some(Value::String(path)) = schema.get_mut("$ref") {
        *path = path.replacen('#', &format!("#/definitions/{stage}"), 1);
    }
    for (key, inner) in schema {
        match (key.as_str(), inner) {
            ("properties" | "definitions", Value::Object(named)) => {
                for one in named.values_mut() {
                    allow_param(one, stage);
                }
            }
            ("anyOf" | "oneOf" | "allOf" | "items", Value::Array(listed)) => {
                for one in listed {
                    widen(one, stage);
                }
            }
            ("items" | "additionalProperties", one @ Value::Object(_)) => allow_param(one, stage),
            _ => {}
        }
    }
}

fn widen_scalar(schema: &mut Value) {
    let listed = choices(schema).map(<[Value]>::to_vec);
    let mut types: Vec<String> = types(schema).into_iter().map(str::to_owned).collect();
    let Some(schema) = schema.as_object_mut() else {
        return;
    };
    match listed {
        Some(mut listed) if listed.contains(&"null".into()) => {
            listed.retain(|choice| !choice.is_null());
            listed.push(Value::Null);
            schema.retain(|key, _| key != "const" && key != "type");
            schema.insert("enum".into(), listed.into());
        }
        None if types.iter().any(|name| name == "string") => {
            types.extend(["number", "boolean", "null"].map(str::to_owned));
            types.sort();
            types.dedup();
            schema.insert("type".into(), types.into());
        }
        _ => {}
    }
}

fn allow_param(schema: &mut Value, stage: &str) {
    widen(schema, stage);
    let mut either = json!({ "anyOf": [schema, text_with_param()] });
    // Editors show these two only from the outermost schema.
    for key in ["description", "default"] {
        if let Some(value) = schema.get(key) {
            either[key] = value.clone();
        }
    }
    *schema = either;
}
