//! The columns that a stage reads: keeping the others from it, and saying what became of them.

use std::collections::HashSet;

use indexmap::IndexMap;
use taxiway_cache::{ColumnHashes, Head, SeenInput};
use taxiway_sdk::files::combine;
use taxiway_sdk::{Combination, Layout, Reads, Result, Table};

/// A reason names this many columns, and counts the rest.
const COLUMNS_NAMED: usize = 5;

/// The table at each of a stage's ports.
pub type Inputs = IndexMap<String, Table>;

/// The inputs with only the columns that the stage says it reads.
///
/// Its key is made of these, and it is given these. So a stage that names too few columns fails for
/// want of one, and never gets a result that was computed from other values.
pub fn narrowed(inputs: &Inputs, reads: &Reads) -> Result<Inputs> {
    let mut narrowed = Inputs::new();
    for (port, table) in inputs {
        let Some(columns) = reads.at(port) else {
            narrowed.insert(port.clone(), table.clone());
            continue;
        };
        let mut selected = combine(&Combination::selection(table, columns)?)?;
        selected.attachments = table.attachments.clone();
        narrowed.insert(port.clone(), selected);
    }
    Ok(narrowed)
}

/// The inputs as a head remembers them. `same_result` is the head before, if it has the same key.
pub fn seen_inputs(
    inputs: &Inputs,
    same_result: Option<&Head>,
) -> Result<IndexMap<String, SeenInput>> {
    let mut seen = IndexMap::new();
    for (port, table) in inputs {
        let columns = ColumnHashes::of(table)?;
        let mut harmless_changes = Vec::new();
        if let Some(earlier) = same_result.and_then(|head| head.inputs.get(port)) {
            harmless_changes.extend(columns.changed_since(&earlier.columns).into_iter().cloned());
        }
        let input = SeenInput {
            columns,
            harmless_changes,
        };
        seen.insert(port.clone(), input);
    }
    Ok(seen)
}

/// One of a stage's inputs, beside what it was in the stage's last run.
pub struct InputChange<'a> {
    /// The output that it comes from.
    name: &'a str,
    /// `None` if the stage reads all columns.
    read: Option<HashSet<&'a String>>,
    earlier: &'a SeenInput,
}

impl<'a> InputChange<'a> {
    /// `None` if the head does not know the input's columns.
    pub fn new(head: &'a Head, reads: &'a Reads, port: &str, name: &'a str) -> Option<Self> {
        Some(Self {
            name,
            read: reads.at(port).map(HashSet::from_iter),
            earlier: head.inputs.get(port)?,
        })
    }

    /// Why the result still stands, if the input has changed since the last run or before it.
    pub fn why_harmless(&self, now: &Table) -> Result<Option<String>> {
        let now = ColumnHashes::of(now)?;
        let mut changed = now.changed_since(&self.earlier.columns);
        if changed.is_empty() {
            changed.extend(&self.earlier.harmless_changes);
        }
        if changed.is_empty() || changed.iter().any(|name| self.is_read(name)) {
            return Ok(None);
        }
        let (name, columns) = (self.name, listed(&changed));
        Ok(Some(format!(
            "input `{name}` changed only in {columns}, which it does not read"
        )))
    }

    /// Why the result may yet stand, if the input will have other columns than it had.
    pub fn why_perhaps_harmless(&self, planned: &Layout) -> Option<String> {
        let known: HashSet<&String> = self.earlier.columns.names().collect();
        let mut added: Vec<&String> = planned.fields().iter().map(|field| field.name()).collect();
        added.retain(|name| !known.contains(name));
        if added.is_empty() || added.iter().any(|name| self.is_read(name)) {
            return None;
        }
        let (name, columns) = (self.name, listed(&added));
        Some(format!(
            "input `{name}` gains {columns}, which it does not read, so it reruns only if others \
             change"
        ))
    }

    /// The columns that made the result stale, unless all that it reads have changed.
    pub fn harmful_columns(&self, now: &Table) -> Result<Option<String>> {
        let now = ColumnHashes::of(now)?;
        let mut changed = now.changed_since(&self.earlier.columns);
        changed.retain(|name| self.is_read(name));
        let harmful: HashSet<&String> = changed.iter().copied().collect();
        let mut read = now.names().filter(|name| self.is_read(name));
        let has_unchanged = read.any(|name| !harmful.contains(name));
        Ok((has_unchanged && !changed.is_empty()).then(|| listed(&changed)))
    }

    fn is_read(&self, column: &String) -> bool {
        self.read.as_ref().is_none_or(|read| read.contains(column))
    }
}

/// Such as "columns `a`, `b`".
fn listed(names: &[&String]) -> String {
    let named = names.iter().take(COLUMNS_NAMED);
    let quoted: Vec<String> = named.map(|name| format!("`{name}`")).collect();
    let noun = if names.len() == 1 {
        "column"
    } else {
        "columns"
    };
    let mut text = format!("{noun} {}", quoted.join(", "));
    if names.len() > COLUMNS_NAMED {
        text += &format!(" and {} more", names.len() - COLUMNS_NAMED);
    }
    text
}
