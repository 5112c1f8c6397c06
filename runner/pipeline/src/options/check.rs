//! Checking a stage's `with:` against the JSON Schema that the stage gives.
//!
//! A general validator says that a value "matches none of the alternatives". This one knows YAML
//! and the file, so it can underline each error and say what was probably meant.

use indexmap::IndexMap;
use serde_json::{Map, Value};
use taxiway_sdk::{Description, did_you_mean, nearest};

use super::schema::{admits, alternatives, choices, expectation, has_properties, types};
use crate::entry::{StageEntry, entries_of};
use crate::error::{Span, SpannedError};
use crate::yaml::{Content, Entry, Node};

/// Below 2^53, where a float still holds every whole number.
const LARGEST_EXACT_FLOAT: f64 = 9e15;

/// The options as JSON, with defaults filled in. A misspelt name is an error but is read as what
/// was meant, so that the check can go on to columns; a value that cannot be read gives `None`.
pub fn check(
    stage: &StageEntry,
    description: &Description,
    errors: &mut Vec<SpannedError>,
) -> Option<Value> {
    let with = stage.with.as_ref()?;
    let schema = &description.options;
    let mut checker = Checker::new(schema);
    let given = entries_of(with, "`with`", &mut checker.errors);
    let options = checker.map(given, &stage.name.span, schema, "");
    for mut error in checker.errors {
        error.message = format!("stage `{}`: {}", stage.name.text, error.message);
        errors.push(error);
    }

    // The options go into a cache key, which must not depend on their order, or on whether a
    // default is written out.
    let mut options = options?;
    for (key, schema) in known_keys(schema) {
        if let Some(default) = schema.get("default") {
            options.entry(key).or_insert_with(|| default.clone());
        }
    }
    options.sort_keys();
    Some(Value::Object(options))
}

/// Each method takes a value, its schema, and its `name` for messages, such as `columns.age`.
struct Checker<'a> {
    /// Where a `$ref` starts.
    root: &'a Value,
    errors: Vec<SpannedError>,
}

impl<'a> Checker<'a> {
    fn new(root: &'a Value) -> Self {
        let errors = Vec::new();
        Self { root, errors }
    }

    fn report(&mut self, span: &Span, message: String, hint: impl Into<String>) {
        self.errors.push(SpannedError::new(span, message, hint));
    }

    /// `found` completes "cannot be ...".
    fn report_wrong_type(&mut self, node: &Node, schema: &Value, name: &str, found: &str) {
        let hint = format!("write {}", expectation(schema, self.root));
        self.report(&node.span, format!("`{name}` cannot be {found}"), hint);
    }

    fn value(&mut self, node: &Node, schema: &Value, name: &str) -> Option<Value> {
        let (json_type, found) = match &node.content {
            Content::Scalar { text, .. } => return self.scalar(node, text, schema, name),
            Content::List(_) => ("array", "a list"),
            Content::Map(_) => ("object", "a map"),
        };

        let mut attempts = Vec::new();
        for one in alternatives(schema, self.root) {
            let allows_anything =
                types(one).is_empty() && choices(one).is_none() && !has_properties(one);
            if allows_anything {
                return Some(node.to_json());
            }
            if types(one).contains(&json_type) || (json_type == "object" && has_properties(one)) {
                let mut attempt = Checker::new(self.root);
                let value = match &node.content {
                    Content::Map(given) => {
                        attempt.map(given, &node.span, one, name).map(Into::into)
                    }
                    _ => attempt.list(node, one, name),
                };
                attempts.push((attempt.errors, value));
            }
        }

        // The alternative with the fewest errors is the one that was probably meant.
        let Some((errors, value)) = attempts.into_iter().min_by_key(|(errors, _)| errors.len())
        else {
            self.report_wrong_type(node, schema, name, found);
            return None;
        };
        self.errors.extend(errors);
        value
    }

    fn scalar(&mut self, node: &Node, text: &str, schema: &Value, name: &str) -> Option<Value> {
        let alternatives = alternatives(schema, self.root);
        let all_choices = alternatives.iter().filter_map(|one| choices(one)).flatten();
        let named_choices: Vec<&str> = all_choices.filter_map(Value::as_str).collect();

        for reading in readings(node, text, &named_choices) {
            if let Some(one) = alternatives.iter().find(|one| admits(one, &reading)) {
                return self.within_bounds(node, reading, one, name);
            }
        }

        if let Some(meant) = nearest(text, &named_choices) {
            let expected = expectation(schema, self.root);
            let hint = format!("did you mean `{meant}`? It may be {expected}");
            self.report(&node.span, format!("`{name}` cannot be `{text}`"), hint);
            return Some((*meant).into());
        }
        let found = match text {
            "" => "empty".to_owned(),
            _ => format!("`{text}`"),
        };
        self.report_wrong_type(node, schema, name, &found);
        None
    }

    fn within_bounds(
        &mut self,
        node: &Node,
        value: Value,
        schema: &Value,
        name: &str,
    ) -> Option<Value> {
        type Comparison = fn(&f64, &f64) -> bool;
        let bounds: [(&str, &str, Comparison); 4] = [
            ("minimum", "of at least", f64::ge),
            ("maximum", "of at most", f64::le),
            ("exclusiveMinimum", "above", f64::gt),
            ("exclusiveMaximum", "below", f64::lt),
        ];
        for (key, words, holds) in bounds {
            if let Some(number) = value.as_f64()
                && let Some(bound) = schema[key].as_f64()
                && !holds(&number, &bound)
            {
                let hint = format!("write a number {words} {bound}");
                self.report(&node.span, format!("`{name}` cannot be {value}"), hint);
                return None;
            }
        }
        Some(value)
    }

    fn list(&mut self, node: &Node, schema: &Value, name: &str) -> Option<Value> {
        let count = node.items().len() as u64;
        let least = schema["minItems"].as_u64().unwrap_or(0);
        let most = schema["maxItems"].as_u64().unwrap_or(u64::MAX);
        if count < least || count > most {
            let hint = if count < least {
                format!("list at least {least}")
            } else {
                format!("list at most {most}")
            };
            self.report(
                &node.span,
                format!("`{name}` cannot have {count} items"),
                hint,
            );
            return None;
        }

        // Every item is checked, also after one has failed.
        let mut values = Vec::new();
        for (index, item) in node.items().iter().enumerate() {
            // A tuple has a schema for each position.
            let item_schema = schema["items"].get(index).unwrap_or(&schema["items"]);
            values.push(self.value(item, item_schema, name));
        }
        values.into_iter().collect()
    }

    /// `span` is what to underline for an option that is missing.
    fn map(
        &mut self,
        given: &[Entry],
        span: &Span,
        schema: &Value,
        name: &str,
    ) -> Option<Map<String, Value>> {
        let known = known_keys(schema);
        let other_keys = schema_of_other_keys(schema);
        let mut values = Map::new();
        let mut is_readable = true;

        for entry in given {
            let mut key = entry.key.as_str();
            if !known.contains_key(key) && other_keys.is_none() {
                let message = format!("unknown option `{}`", inner_name(name, key));
                self.report(
                    &entry.key_span,
                    message,
                    did_you_mean(key, "options", known.keys()),
                );
                match nearest(key, known.keys()) {
                    Some(meant) if given.iter().all(|other| other.key != *meant) => key = meant,
                    _ => continue,
                }
            }
            let value_schema = known.get(key).copied().or(other_keys);
            let value_schema = value_schema.unwrap_or(&Value::Null);
            let value = self.value(&entry.value, value_schema, &inner_name(name, key));
            is_readable &= value.is_some();
            values.insert(key.to_owned(), value.unwrap_or_default());
        }

        let required = schema["required"].as_array().into_iter().flatten();
        for key in required.filter_map(Value::as_str) {
            if values.contains_key(key) {
                continue;
            }
            let about = known.get(key).and_then(|one| one["description"].as_str());
            let hint = format!("add `{key}`. {}", about.unwrap_or("").replace('\n', " "));
            let message = format!("the option `{}` is missing", inner_name(name, key));
            self.report(span, message, hint.trim_end());
            is_readable = false;
        }
        is_readable.then_some(values)
    }
}

fn inner_name(name: &str, key: &str) -> String {
    match name {
        "" => key.to_owned(),
        _ => format!("{name}.{key}"),
    }
}

/// The values that a scalar may mean, the likeliest first.
fn readings(node: &Node, text: &str, named_choices: &[&str]) -> Vec<Value> {
    let typed = node.to_json();
    let mut readings = Vec::new();
    // `on_error: null` names a choice.
    if named_choices.contains(&text) {
        readings.push(text.into());
    }
    readings.push(typed.clone());
    // `1e6` is a whole number.
    if let Some(number) = typed.as_f64()
        && number.fract() == 0.0
        && number.abs() < LARGEST_EXACT_FLOAT
    {
        readings.push((number as i64).into());
    }
    // `nulls: [999]` gives a text.
    if !text.is_empty() {
        readings.push(text.into());
    }
    // `on_error: ~` names that choice too.
    if typed.is_null() && named_choices.contains(&"null") {
        readings.push("null".into());
    }
    readings
}

/// The keys that a map's schema names, each with its own schema.
fn known_keys(schema: &Value) -> IndexMap<&str, &Value> {
    // A flattened enum lists its keys in alternatives beside the struct's own.
    let mut schemas = vec![schema];
    for list in ["anyOf", "oneOf"] {
        schemas.extend(schema[list].as_array().into_iter().flatten());
    }
    let mut known = IndexMap::new();
    for one in schemas {
        for (key, schema) in one["properties"].as_object().into_iter().flatten() {
            known.insert(key.as_str(), schema);
        }
    }
    known
}

/// The schema for the value of any other key, if the map allows other keys.
fn schema_of_other_keys(schema: &Value) -> Option<&Value> {
    let patterns = schema["patternProperties"].as_object();
    let patterned = patterns.and_then(|patterns| patterns.values().next());
    let others = patterned.or(schema.get("additionalProperties"))?;
    (*others != false).then_some(others)
}
