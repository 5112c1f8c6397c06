//! Option types that the runner treats specially, and common shapes.

use std::borrow::Cow;
use std::ops::Deref;
use std::path::Path;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Deserializer, Serialize};

/// A top-level option that names files to read: a file, a folder, a glob or a list of them, on
/// disk or in object storage.
///
/// The runner finds the files and makes their content, not their place, part of the cache key.
/// Get them from [`Planner::files`](crate::Planner::files) and [`Job::files`](crate::Job::files).
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Source(OneOrMany<String>);

impl JsonSchema for Source {
    fn schema_name() -> Cow<'static, str> {
        "Source".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        // The runner finds the options that name files by `x-taxiway`.
        json_schema!({
            "type": ["string", "array"],
            "items": { "type": "string" },
            "x-taxiway": "source"
        })
    }
}

/// A top-level option that names where to put a file or a folder. See
/// [`Job::publish`](crate::Job::publish).
///
/// Only its extensions are part of the cache key, so they are all that a stage may look at.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Destination(String);

impl Destination {
    /// What follows the last dot of the name, in lower case. A path that ends in `/` has none.
    pub fn extension(&self) -> Option<String> {
        // `Path` ignores a slash at the end, which here means a folder.
        if self.0.ends_with('/') {
            return None;
        }
        let extension = Path::new(&self.0).extension()?;
        Some(extension.to_string_lossy().to_lowercase())
    }

    /// The extension that stands before `.gz` or `.zst`: `tsv` for `table.tsv.gz`.
    pub fn inner_extension(&self) -> Option<String> {
        let is_compressed = matches!(self.extension().as_deref(), Some("gz" | "zst"));
        if !is_compressed {
            return None;
        }
        let stem = Path::new(&self.0).file_stem()?;
        Self(stem.to_string_lossy().into_owned()).extension()
    }
}

impl JsonSchema for Destination {
    fn schema_name() -> Cow<'static, str> {
        "Destination".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({ "type": "string", "x-taxiway": "destination" })
    }
}

/// A list that users may write as a single value.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct OneOrMany<T>(pub Vec<T>);

// The two ways to write a `OneOrMany`. A doc comment here would end up in the stages' schemas.
#[derive(Deserialize, JsonSchema)]
#[serde(untagged)]
enum Written<T> {
    Many(Vec<T>),
    One(T),
}

impl<T> Default for OneOrMany<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T> Deref for OneOrMany<T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        &self.0
    }
}

impl<'de, T: Deserialize<'de>> Deserialize<'de> for OneOrMany<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let values = match Written::deserialize(deserializer)? {
            Written::Many(all) => all,
            Written::One(one) => vec![one],
        };
        Ok(Self(values))
    }
}

impl<T: JsonSchema> JsonSchema for OneOrMany<T> {
    fn schema_name() -> Cow<'static, str> {
        format!("OneOrMany_{}", T::schema_name()).into()
    }

    fn json_schema(generator: &mut SchemaGenerator) -> Schema {
        Written::<T>::json_schema(generator)
    }
}
