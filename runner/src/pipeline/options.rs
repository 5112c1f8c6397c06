//! Checking a stage's `with:` against the JSON Schema that the stage gives.
//!
//! A general validator says that a value "matches none of the alternatives". This one knows YAML and
//! the file, so it can underline each mistake and say what was probably meant.

use serde_json::{Map, Value};
use taxiway_sdk::{Description, did_you_mean, nearest};

use super::StageEntry;
use super::yaml::{Entry, Kind, Node};
use crate::failure::Mistake;

/// The options as JSON, with defaults filled in. A misspelt name is a mistake but is read as what was
/// meant, so that the check can go on to columns; a value that cannot be read gives `None`.
pub fn read(
    stage: &StageEntry,
    description: &Description,
    mistakes: &mut Vec<Mistake>,
) -> Option<Value> {
    let with = stage.with.as_ref()?;
    let mut checker = Checker {
        root: &description.options,
        mistakes: Vec::new(),
        depth: 0,
    };
    let given = super::entries(with, "`with`", &mut checker.mistakes);
    let options = checker.object(given, &stage.name.span, &description.options, "");
    mistakes.extend(checker.mistakes.into_iter().map(|mut mistake| {
        mistake.message = format!("stage `{}`: {}", stage.name.text, mistake.message);
        mistake
    }));
    options
}

/// The top-level options that the SDK has marked as a "source" or a "destination".
pub fn marked<'a>(description: &'a Description, mark: &'a str) -> impl Iterator<Item = &'a str> {
    let properties = description.options["properties"]
        .as_object()
        .into_iter()
        .flatten();
    let is_marked = move |schema: &Value| {
        alternatives(schema, &description.options)
            .iter()
            .any(|one| one["x-taxiway"] == mark)
    };
    properties
        .filter(move |(_, schema)| is_marked(schema))
        .map(|(name, _)| name.as_str())
}

/// The plain schemas of which a value must fit one.
pub fn alternatives<'a>(schema: &'a Value, root: &'a Value) -> Vec<&'a Value> {
    fn gather<'a>(schema: &'a Value, root: &'a Value, depth: usize, found: &mut Vec<&'a Value>) {
        let referred = schema["$ref"]
            .as_str()
            .and_then(|path| root.pointer(path.strip_prefix('#')?));
        let listed = ["anyOf", "oneOf", "allOf"]
            .iter()
            .find_map(|key| schema[key].as_array());
        match (referred, listed) {
            _ if depth > 16 || schema.get("properties").is_some() => found.push(schema),
            (Some(referred), _) => gather(referred, root, depth + 1, found),
            (None, Some(listed)) => listed
                .iter()
                .for_each(|one| gather(one, root, depth + 1, found)),
            (None, None) => found.push(schema),
        }
    }
    let mut found = Vec::new();
    gather(schema, root, 0, &mut found);
    found
}

/// A schema's types. None at all means any.
pub fn types(schema: &Value) -> Vec<&str> {
    let listed = schema["type"]
        .as_array()
        .map_or(std::slice::from_ref(&schema["type"]), Vec::as_slice);
    listed.iter().filter_map(Value::as_str).collect()
}

/// The only values that a schema allows, if it lists them.
pub fn choices(schema: &Value) -> Option<&[Value]> {
    schema["enum"]
        .as_array()
        .map(Vec::as_slice)
        .or_else(|| schema.get("const").map(std::slice::from_ref))
}

/// What a schema accepts, in words.
pub fn expectation(schema: &Value, root: &Value) -> String {
    let mut words: Vec<String> = Vec::new();
    for one in alternatives(schema, root) {
        let named = types(one).into_iter().filter_map(|name| match name {
            "string" => Some("text"),
            "integer" => Some("a whole number"),
            "number" => Some("a number"),
            "boolean" => Some("`true` or `false`"),
            "array" => Some("a list"),
            "object" => Some("a map"),
            _ => None,
        });
        let more: Vec<String> = match choices(one) {
            Some(choices) => choices
                .iter()
                .filter(|choice| !choice.is_null())
                .map(|choice| format!("`{}`", plain(choice)))
                .collect(),
            None => named.map(str::to_owned).collect(),
        };
        for word in more {
            if !words.contains(&word) {
                words.push(word);
            }
        }
    }
    match words.split_last() {
        None => "any value".to_owned(),
        Some((only, [])) => only.clone(),
        Some((last, rest)) => format!("{} or {last}", rest.join(", ")),
    }
}

/// A value as a user would write it.
pub fn plain(value: &Value) -> String {
    value
        .as_str()
        .map_or_else(|| value.to_string(), str::to_owned)
}

struct Checker<'a> {
    root: &'a Value,
    mistakes: Vec<Mistake>,
    depth: usize,
}

impl Checker<'_> {
    fn value(&mut self, node: &Node, schema: &Value, name: &str) -> Option<Value> {
        let alternatives = alternatives(schema, self.root);
        let wanted = match &node.kind {
            Kind::Scalar { text, .. } => return self.scalar(node, text, schema, name),
            Kind::List(_) => "array",
            Kind::Map(_) => "object",
        };
        let mut attempts = Vec::new();
        for one in alternatives {
            if types(one).is_empty() && choices(one).is_none() && one.get("properties").is_none() {
                return Some(node.to_json());
            }
            if types(one).contains(&wanted)
                || (wanted == "object" && one.get("properties").is_some())
            {
                let mut checker = Checker {
                    root: self.root,
                    mistakes: Vec::new(),
                    depth: self.depth + 1,
                };
                let value = match &node.kind {
                    Kind::Map(entries) => checker.object(entries, &node.span, one, name),
                    _ => checker.list(node, one, name),
                };
                attempts.push((checker.mistakes, value));
            }
        }
        let Some((mistakes, value)) = attempts
            .into_iter()
            .min_by_key(|(mistakes, _)| mistakes.len())
        else {
            return self.refuse(
                node,
                schema,
                name,
                if wanted == "array" { "a list" } else { "a map" },
            );
        };
        self.mistakes.extend(mistakes);
        value
    }

    fn refuse(&mut self, node: &Node, schema: &Value, name: &str, found: &str) -> Option<Value> {
        let hint = format!("write {}", expectation(schema, self.root));
        self.mistakes.push(Mistake::new(
            &node.span,
            format!("`{name}` cannot be {found}"),
            hint,
        ));
        None
    }

    fn scalar(&mut self, node: &Node, text: &str, schema: &Value, name: &str) -> Option<Value> {
        let alternatives = alternatives(schema, self.root);
        let listed: Vec<&str> = alternatives
            .iter()
            .filter_map(|one| choices(one))
            .flatten()
            .filter_map(Value::as_str)
            .collect();
        let typed = node.to_json();
        // `on_error: null` names a choice, and `nulls: [999]` gives a text.
        let readings = [
            listed.contains(&text).then(|| text.into()),
            Some(typed.clone()),
            typed
                .as_f64()
                .filter(|number| number.fract() == 0.0 && number.abs() < 9e15)
                .map(|number| (number as i64).into()),
            (!text.is_empty()).then(|| text.into()),
            (typed.is_null() && listed.contains(&"null")).then(|| "null".into()),
        ];
        for reading in readings.into_iter().flatten() {
            if let Some(one) = alternatives.iter().find(|one| admits(one, &reading)) {
                return self.within_bounds(node, reading, one, name);
            }
        }
        if let Some(meant) = nearest(text, &listed) {
            let hint = format!(
                "did you mean `{meant}`? It may be {}",
                expectation(schema, self.root)
            );
            self.mistakes.push(Mistake::new(
                &node.span,
                format!("`{name}` cannot be `{text}`"),
                hint,
            ));
            return Some((*meant).into());
        }
        self.refuse(
            node,
            schema,
            name,
            &if text.is_empty() {
                "empty".to_owned()
            } else {
                format!("`{text}`")
            },
        )
    }

    fn within_bounds(
        &mut self,
        node: &Node,
        value: Value,
        schema: &Value,
        name: &str,
    ) -> Option<Value> {
        type Holds = fn(&f64, &f64) -> bool;
        let bounds: [(&str, &str, Holds); 4] = [
            ("minimum", "of at least", f64::ge),
            ("maximum", "of at most", f64::le),
            ("exclusiveMinimum", "above", f64::gt),
            ("exclusiveMaximum", "below", f64::lt),
        ];
        for (key, words, holds) in bounds {
            if let Some((_, bound)) = value
                .as_f64()
                .zip(schema[key].as_f64())
                .filter(|(number, bound)| !holds(number, bound))
            {
                self.mistakes.push(Mistake::new(
                    &node.span,
                    format!("`{name}` cannot be {value}"),
                    format!("write a number {words} {bound}"),
                ));
                return None;
            }
        }
        Some(value)
    }

    fn list(&mut self, node: &Node, schema: &Value, name: &str) -> Option<Value> {
        let items = node.items();
        let (least, most) = (
            schema["minItems"].as_u64().unwrap_or(0),
            schema["maxItems"].as_u64().unwrap_or(u64::MAX),
        );
        if !(least..=most).contains(&(items.len() as u64)) {
            let hint = if (items.len() as u64) < least {
                format!("list at least {least}")
            } else {
                format!("list at most {most}")
            };
            self.mistakes.push(Mistake::new(
                &node.span,
                format!("`{name}` cannot have {} items", items.len()),
                hint,
            ));
            return None;
        }
        let item_schema = |index| schema["items"].get(index).unwrap_or(&schema["items"]);
        let values: Vec<_> = items
            .iter()
            .enumerate()
            .map(|(index, item)| self.value(item, item_schema(index), name))
            .collect();
        values.into_iter().collect()
    }

    fn object(
        &mut self,
        given: &[Entry],
        span: &std::ops::Range<usize>,
        schema: &Value,
        name: &str,
    ) -> Option<Value> {
        // A flattened enum lists its keys in alternatives beside the struct's own.
        let flattened = ["anyOf", "oneOf"]
            .iter()
            .filter_map(|key| schema[key].as_array())
            .flatten();
        let known = [schema]
            .into_iter()
            .chain(flattened)
            .filter_map(|one| one["properties"].as_object())
            .flatten();
        let known: indexmap::IndexMap<&str, &Value> =
            known.map(|(key, schema)| (key.as_str(), schema)).collect();
        let patterned = schema["patternProperties"]
            .as_object()
            .and_then(|patterns| patterns.values().next());
        let others = patterned
            .or(schema.get("additionalProperties"))
            .filter(|others| **others != false);
        let path = |key: &str| {
            if name.is_empty() {
                key.to_owned()
            } else {
                format!("{name}.{key}")
            }
        };

        let (mut values, mut readable) = (Map::new(), true);
        for entry in given {
            let mut key = entry.key.as_str();
            if !known.contains_key(key) && others.is_none() {
                let hint = did_you_mean(key, "options", known.keys());
                self.mistakes.push(Mistake::new(
                    &entry.key_span,
                    format!("unknown option `{}`", path(key)),
                    hint,
                ));
                match nearest(key, known.keys())
                    .filter(|meant| given.iter().all(|other| other.key != **meant))
                {
                    Some(meant) => key = meant,
                    None => continue,
                }
            }
            let value = self.value(
                &entry.value,
                known.get(key).copied().or(others).unwrap_or(&Value::Null),
                &path(key),
            );
            readable &= value.is_some();
            values.insert(key.to_owned(), value.unwrap_or_default());
        }
        for key in schema["required"]
            .as_array()
            .into_iter()
            .flatten()
            .filter_map(Value::as_str)
        {
            if !values.contains_key(key) {
                let about = known
                    .get(key)
                    .and_then(|schema| schema["description"].as_str())
                    .unwrap_or_default();
                let hint = format!("add `{key}`. {}", about.replace('\n', " "));
                self.mistakes.push(Mistake::new(
                    span,
                    format!("the option `{}` is missing", path(key)),
                    hint.trim_end(),
                ));
                readable = false;
            }
        }
        if self.depth == 0 {
            for (key, default) in known
                .iter()
                .filter_map(|(key, schema)| Some((key, schema.get("default")?)))
            {
                values.entry(*key).or_insert_with(|| default.clone());
            }
            values.sort_keys();
        }
        readable.then_some(Value::Object(values))
    }
}

fn admits(schema: &Value, value: &Value) -> bool {
    let fits = |name: &&str| match *name {
        "null" => value.is_null(),
        "boolean" => value.is_boolean(),
        "integer" => value.is_i64(),
        "number" => value.is_number(),
        "string" => value.is_string(),
        _ => false,
    };
    let types = types(schema);
    choices(schema).map_or_else(
        || types.is_empty() || types.iter().any(fits),
        |choices| choices.contains(value),
    )
}
