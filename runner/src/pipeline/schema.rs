//! The JSON Schema of the pipeline file, for editors.

use serde_json::{Map, Value, json};
use taxiway_sdk::Description;

use super::VERSION;
use super::options::{choices, types};

/// The schema of a file that may use these stages.
pub fn of<'a>(stages: impl Iterator<Item = &'a Description> + Clone) -> Value {
    let text_or_list = json!({ "type": ["string", "array"], "items": { "type": "string" } });
    let names: Vec<&str> = stages.clone().map(|stage| stage.name.as_str()).collect();
    let options: Map<String, Value> = stages
        .clone()
        .map(|stage| (stage.name.clone(), options_of(stage)))
        .collect();
    json!({
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "Taxiway pipeline",
        "type": "object",
        "required": ["version", "stages"],
        "additionalProperties": false,
        "properties": {
            "version": { "const": VERSION },
            "params": { "type": ["object", "null"], "description": "Values to use as ${name}. --set overrides them." },
            "plugins": text_or_list,
            "stages": {
                "type": "object",
                "additionalProperties": {
                    "type": "object",
                    "required": ["uses"],
                    "additionalProperties": false,
                    "properties": {
                        "uses": { "anyOf": [{ "enum": names }, param()] },
                        "inputs": { "type": ["string", "array", "object"] },
                        "with": { "type": ["object", "null", "string"] },
                    },
                    "allOf": stages.map(rule).collect::<Vec<_>>(),
                },
            },
        },
        "definitions": options,
    })
}

fn param() -> Value {
    json!({ "type": "string", "pattern": "\\$\\{" })
}

fn rule(stage: &Description) -> Value {
    let mut then = json!({
        "description": stage.summary(),
        "properties": { "with": { "$ref": format!("#/definitions/{}", stage.name) } },
    });
    if stage.options["required"]
        .as_array()
        .is_some_and(|required| !required.is_empty())
    {
        then["required"] = json!(["with"]);
    }
    if !stage.any_inputs {
        let ports: Map<String, Value> = stage
            .inputs
            .iter()
            .map(|port| (port.name.clone(), json!({ "type": "string" })))
            .collect();
        then["properties"]["inputs"] =
            json!({ "properties": ports, "additionalProperties": false });
    }
    json!({ "if": { "required": ["uses"], "properties": { "uses": { "const": stage.name } } }, "then": then })
}

fn options_of(stage: &Description) -> Value {
    let mut options = if stage.options.is_object() {
        stage.options.clone()
    } else {
        json!({})
    };
    as_written(&mut options, &stage.name);
    options["type"] = json!(["object", "null"]);
    if options.get("additionalProperties").is_none() && options.get("oneOf").is_none() {
        options["additionalProperties"] = false.into();
    }
    options
}

/// Widens a stage's schema to what the file may say: a param for any value, a bare `null` for the choice
/// of that name, and a number or a boolean for a text.
fn as_written(schema: &mut Value, stage: &str) {
    let is_text = types(schema).contains(&"string") && choices(schema).is_none();
    let mut listed = choices(schema)
        .filter(|choices| choices.contains(&"null".into()))
        .map(<[_]>::to_vec);
    let mut kinds: Vec<String> = types(schema).into_iter().map(str::to_owned).collect();
    let Some(schema) = schema.as_object_mut() else {
        return;
    };
    if let Some(mut listed) = listed.take() {
        listed.retain(|choice| !choice.is_null());
        listed.push(Value::Null);
        schema.retain(|key, _| key != "const" && key != "type");
        schema.insert("enum".into(), listed.into());
    } else if is_text {
        kinds.extend(["number", "boolean", "null"].map(str::to_owned));
        kinds.sort();
        kinds.dedup();
        schema.insert("type".into(), kinds.into());
    }
    if let Some(Value::String(path)) = schema.get_mut("$ref") {
        *path = path.replacen('#', &format!("#/definitions/{stage}"), 1);
    }
    for (key, inner) in schema {
        match (key.as_str(), inner) {
            ("properties" | "definitions", Value::Object(all)) => {
                all.values_mut().for_each(|one| or_param(one, stage))
            }
            ("anyOf" | "oneOf" | "allOf" | "items", Value::Array(all)) => {
                all.iter_mut().for_each(|one| as_written(one, stage))
            }
            ("items" | "additionalProperties", one @ Value::Object(_)) => or_param(one, stage),
            _ => {}
        }
    }
}

fn or_param(schema: &mut Value, stage: &str) {
    as_written(schema, stage);
    let mut either = json!({ "anyOf": [schema, param()] });
    for key in ["description", "default"] {
        if let Some(value) = schema.get(key) {
            either[key] = value.clone();
        }
    }
    *schema = either;
}
