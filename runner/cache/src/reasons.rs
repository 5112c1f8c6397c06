//! Why a key has changed, in words.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::Value;

use crate::key::{Ingredients, NameAndHash};

/// The reasons name this many files for each sort of change, and count the rest.
const FILES_NAMED: usize = 5;

impl Ingredients {
    /// What differs from `earlier`. `library` names the library, `input_at` the output that a
    /// port reads, and `columns_at` the columns there that differ, if only some do. Inputs that this
    /// value lacks are not known yet, and are not compared.
    pub fn changes_since(
        &self,
        earlier: &Self,
        library: &str,
        input_at: impl Fn(&str) -> Option<String>,
        columns_at: impl Fn(&str) -> Option<String>,
    ) -> Vec<String> {
        let (old, new) = (&earlier.recipe, &self.recipe);
        let mut reasons = new.engine.changes_since(&old.engine);
        if new.library != old.library {
            reasons.push(format!("the library changed: {library}"));
        }
        option_changes("", &old.options, &new.options, &mut reasons);

        for option in keys_of_both(&self.files, &earlier.files) {
            let before = earlier.files.get(option).map_or(&[][..], Vec::as_slice);
            let now = self.files.get(option).map_or(&[][..], Vec::as_slice);
            file_changes(before, now, &mut reasons);
        }

        for port in keys_of_both(&self.inputs, &earlier.inputs) {
            let now = self.inputs.get(port);
            match input_at(port) {
                None => reasons.push(format!("input `{port}` was removed")),
                Some(name) if now.is_some() && now != earlier.inputs.get(port) => {
                    reasons.push(match columns_at(port) {
                        Some(columns) => format!("input `{name}` changed in {columns}"),
                        None => format!("input `{name}` changed"),
                    });
                }
                Some(_) => {}
            }
        }

        let knows_all_inputs = self.inputs.len() == earlier.inputs.len();
        if reasons.is_empty() && knows_all_inputs && self.outputs != earlier.outputs {
            reasons.push("its output would have other columns".to_owned());
        }
        reasons
    }
}

fn keys_of_both<'a, T>(
    first: &'a BTreeMap<String, T>,
    second: &'a BTreeMap<String, T>,
) -> BTreeSet<&'a String> {
    first.keys().chain(second.keys()).collect()
}

/// `path` names the option, as in `columns.age`. It is empty at the top.
fn option_changes(path: &str, before: &Value, now: &Value, reasons: &mut Vec<String>) {
    if let (Value::Object(old), Value::Object(new)) = (before, now) {
        // Equality takes no notice of the order, and the hash does.
        if before == now && !old.keys().eq(new.keys()) {
            reasons.push(format!(
                "option `{path}` lists its entries in another order"
            ));
        }
        let removed = old.keys().filter(|key| !new.contains_key(*key));
        for key in new.keys().chain(removed) {
            let inner_path = match path {
                "" => key.clone(),
                _ => format!("{path}.{key}"),
            };
            option_changes(&inner_path, &before[key], &now[key], reasons);
        }
    } else if before != now {
        let (old, new) = (on_one_line(before), on_one_line(now));
        if old == new {
            reasons.push(format!("option `{path}` changed in its spacing"));
        } else {
            reasons.push(format!("option `{path}` changed from {old} to {new}"));
        }
    }
}

fn on_one_line(value: &Value) -> String {
    match value {
        Value::Null => "nothing".to_owned(),
        Value::String(text) => {
            let words: Vec<&str> = text.split_whitespace().collect();
            format!("`{}`", words.join(" "))
        }
        other => other.to_string(),
    }
}

fn file_changes(before: &[NameAndHash], now: &[NameAndHash], reasons: &mut Vec<String>) {
    let old: BTreeSet<&NameAndHash> = before.iter().collect();
    let new: BTreeSet<&NameAndHash> = now.iter().collect();
    let old_names: BTreeSet<&String> = before.iter().map(|(name, _)| name).collect();
    let new_names: BTreeSet<&String> = now.iter().map(|(name, _)| name).collect();

    let mut changed = Vec::new();
    let mut added = Vec::new();
    for (name, _) in new.difference(&old) {
        if old_names.contains(name) {
            changed.push(name);
        } else {
            added.push(name);
        }
    }
    let removed: Vec<&String> = old_names.difference(&new_names).copied().collect();

    if before != now && changed.is_empty() && added.is_empty() && removed.is_empty() {
        reasons.push("the list of files changed".to_owned());
    }
    name_files(&changed, "changed", reasons);
    name_files(&added, "was added", reasons);
    name_files(&removed, "was removed", reasons);
}

fn name_files(names: &[&String], change: &str, reasons: &mut Vec<String>) {
    for name in names.iter().take(FILES_NAMED) {
        reasons.push(format!("file {name} {change}"));
    }
    if names.len() > FILES_NAMED {
        let more = names.len() - FILES_NAMED;
        reasons.push(format!("each of {more} more files {change}"));
    }
}
