//! Reading the JSON Schema that a stage gives for its options.

use std::slice;

use serde_json::Value;
use taxiway_sdk::Description;

/// A schema may refer to itself, so references are followed only this far.
const MOST_REFERENCES: usize = 16;

/// What a stage does with the path in an option. The SDK's types for paths mark their schemas.
#[derive(Clone, Copy)]
pub enum PathRole {
    Source,
    Destination,
}

/// The names of the top-level options that hold paths in this role.
pub fn path_options(description: &Description, role: PathRole) -> Vec<&str> {
    let mark = match role {
        PathRole::Source => "source",
        PathRole::Destination => "destination",
    };
    let root = &description.options;
    let mut names = Vec::new();
    for (name, schema) in root["properties"].as_object().into_iter().flatten() {
        let alternatives = alternatives(schema, root);
        if alternatives.iter().any(|one| one["x-taxiway"] == mark) {
            names.push(name.as_str());
        }
    }
    names
}

/// The plain schemas of which a value must fit one. `root` is where a `$ref` starts.
pub fn alternatives<'a>(schema: &'a Value, root: &'a Value) -> Vec<&'a Value> {
    let mut found = Vec::new();
    gather_alternatives(schema, root, 0, &mut found);
    found
}

fn gather_alternatives<'a>(
    schema: &'a Value,
    root: &'a Value,
    depth: usize,
    found: &mut Vec<&'a Value>,
) {
    let pointer = schema["$ref"]
        .as_str()
        .and_then(|path| path.strip_prefix('#'));
    let referred = pointer.and_then(|pointer| root.pointer(pointer));
    let listed = ["anyOf", "oneOf", "allOf"]
        .iter()
        .find_map(|key| schema[key].as_array());

    // A struct with a flattened enum has alternatives too, and is still one schema.
    if depth > MOST_REFERENCES || has_properties(schema) {
        found.push(schema);
    } else if let Some(referred) = referred {
        gather_alternatives(referred, root, depth + 1, found);
    } else if let Some(listed) = listed {
        for one in listed {
            gather_alternatives(one, root, depth + 1, found);
        }
    } else {
        found.push(schema);
    }
}

pub fn has_properties(schema: &Value) -> bool {
    schema.get("properties").is_some()
}

/// A schema's types. None at all means any.
pub fn types(schema: &Value) -> Vec<&str> {
    let listed = match &schema["type"] {
        Value::Array(several) => several,
        one => slice::from_ref(one),
    };
    listed.iter().filter_map(Value::as_str).collect()
}

/// The only values that a schema allows, if it lists them.
pub fn choices(schema: &Value) -> Option<&[Value]> {
    match schema["enum"].as_array() {
        Some(several) => Some(several),
        None => schema.get("const").map(slice::from_ref),
    }
}

/// Whether a plain schema allows a value that is neither a list nor a map.
pub fn admits(schema: &Value, value: &Value) -> bool {
    if let Some(choices) = choices(schema) {
        return choices.contains(value);
    }
    let is_of_type = |name: &&str| match *name {
        "null" => value.is_null(),
        "boolean" => value.is_boolean(),
        "integer" => value.is_i64(),
        "number" => value.is_number(),
        "string" => value.is_string(),
        _ => false,
    };
    let types = types(schema);
    types.is_empty() || types.iter().any(is_of_type)
}

/// What a schema accepts, in words.
pub fn expectation(schema: &Value, root: &Value) -> String {
    let mut phrases: Vec<String> = Vec::new();
    for one in alternatives(schema, root) {
        for phrase in phrases_for(one) {
            if !phrases.contains(&phrase) {
                phrases.push(phrase);
            }
        }
    }
    match phrases.split_last() {
        None => "any value".to_owned(),
        Some((only, [])) => only.clone(),
        Some((last, others)) => format!("{} or {last}", others.join(", ")),
    }
}

fn phrases_for(schema: &Value) -> Vec<String> {
    if let Some(choices) = choices(schema) {
        let given = choices.iter().filter(|choice| !choice.is_null());
        return given
            .map(|choice| format!("`{}`", as_text(choice)))
            .collect();
    }
    let phrase = |name| match name {
        "string" => Some("text"),
        "integer" => Some("a whole number"),
        "number" => Some("a number"),
        "boolean" => Some("`true` or `false`"),
        "array" => Some("a list"),
        "object" => Some("a map"),
        _ => None,
    };
    let phrases = types(schema).into_iter().filter_map(phrase);
    phrases.map(str::to_owned).collect()
}

/// A value as a user would write it: a text has no quotes.
pub fn as_text(value: &Value) -> String {
    match value {
        Value::String(text) => text.clone(),
        other => other.to_string(),
    }
}
