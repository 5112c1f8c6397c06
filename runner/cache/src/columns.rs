//! Telling which columns of a table have changed. No key holds this: it only serves to explain.

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};
use taxiway_sdk::files::Listing;
use taxiway_sdk::{Result, Table, is_factor};

/// One of a stage's inputs, as its last run found it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SeenInput {
    /// All of them, also those that the stage does not read.
    pub columns: ColumnHashes,
    /// Those that had changed since the run before, if that left the result as it was.
    pub harmless_changes: Vec<String>,
}

/// A short hash of each of a table's columns, by name.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct ColumnHashes(IndexMap<String, String>);

impl ColumnHashes {
    pub fn of(table: &Table) -> Result<Self> {
        let fields = table.schema.fields();
        let mut hashers = vec![blake3::Hasher::new(); fields.len()];
        for part in &table.parts {
            for (hash, hasher) in Listing::of(part)?.column_hashes().zip(&mut hashers) {
                hasher.update(&hash.to_le_bytes());
            }
        }

        let mut hashes = IndexMap::new();
        for (field, mut hasher) in fields.iter().zip(hashers) {
            hasher.update(&[u8::from(is_factor(field))]);
            let hash = hasher.finalize().to_hex()[..16].to_owned();
            hashes.insert(field.name().clone(), hash);
        }
        Ok(Self(hashes))
    }

    /// The columns that are new or other than in `earlier`, and then those that are gone.
    pub fn changed_since<'a>(&'a self, earlier: &'a Self) -> Vec<&'a String> {
        let mut changed = Vec::new();
        for (name, hash) in &self.0 {
            if earlier.0.get(name) != Some(hash) {
                changed.push(name);
            }
        }
        changed.extend(earlier.names().filter(|name| !self.0.contains_key(*name)));
        changed
    }

    pub fn names(&self) -> impl Iterator<Item = &String> {
        self.0.keys()
    }
}
