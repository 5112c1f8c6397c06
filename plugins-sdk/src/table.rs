//! Tables, parts and files as plain values: what manifests store and tasks carry.

use std::cmp::Ordering;
use std::collections::BTreeMap;

use serde::{Deserialize, Deserializer, Serialize, de};
use serde_json::Value;

use crate::layout::Layout;

/// The most rows in a stored batch; wide rows make fewer. Any size may be written; writing this
/// many at a time spares a copy.
pub const BATCH_ROWS: usize = 32_768;

/// A table's manifest: its schema and its parts, in row order.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Table {
    /// Names, types and factor marks.
    pub schema: Layout,
    /// No part is empty.
    pub parts: Vec<Part>,
    /// Small files that travel with the table, such as a fitted model. See
    /// [`Job::attach`](crate::Job::attach).
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub attachments: BTreeMap<String, Blob>,
}

impl Table {
    /// A table of these parts.
    pub fn new(schema: Layout, parts: Vec<Part>) -> Self {
        Self {
            schema,
            parts,
            attachments: BTreeMap::new(),
        }
    }

    /// The number of rows.
    pub fn rows(&self) -> u64 {
        // Only a damaged manifest has counts that overflow.
        let counts = self.parts.iter().map(|part| part.rows);
        counts.fold(0, u64::saturating_add)
    }

    /// A table of the same schema with only these parts.
    pub fn with_parts<'a>(&self, parts: impl IntoIterator<Item = &'a Part>) -> Self {
        Self::new(self.schema.clone(), parts.into_iter().cloned().collect())
    }

    /// Each part as a table of its own.
    pub fn each_part(&self) -> impl Iterator<Item = Table> + '_ {
        self.parts.iter().map(|part| self.with_parts([part]))
    }

    /// The range of the column at this position, over all parts.
    pub fn range(&self, column: usize) -> Range {
        // A damaged manifest may lack a range, and then promises nothing about the values.
        let unknown = Range {
            unbounded: true,
            ..Range::default()
        };
        let mut range = Range::default();
        for part in &self.parts {
            range.merge(part.ranges.get(column).unwrap_or(&unknown));
        }
        range
    }
}

/// Some rows of a table, which never change. Their columns lie in one Arrow IPC file or in several.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Part {
    /// The hash of its columns' names, types and values.
    pub hash: String,
    /// For the runner alone: a hash of those names and types, and which files hold each column.
    pub shape: String,
    /// The number of rows.
    pub rows: u64,
    /// The size of those files. Other columns may share them, so no result may depend on it.
    pub bytes: u64,
    /// The size of its columns once they are read.
    pub memory: u64,
    /// One for each column.
    pub ranges: Vec<Range>,
}

/// What is known of a column without reading it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Range {
    /// The number of nulls.
    #[serde(skip_serializing_if = "is_default")]
    pub nulls: u64,
    /// The least and the greatest value. `None` if all are null, or if `unbounded`.
    #[serde(skip_serializing_if = "is_default")]
    pub bounds: Option<(Scalar, Scalar)>,
    /// There are values that have no stated bounds: a NaN, an infinity, a long text or an unusual
    /// type.
    #[serde(skip_serializing_if = "is_default")]
    pub unbounded: bool,
}

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

impl Range {
    /// Widens this range to cover `other`, a range of the same column.
    pub fn merge(&mut self, other: &Range) {
        self.nulls = self.nulls.saturating_add(other.nulls);
        self.unbounded |= other.unbounded;
        if self.unbounded {
            self.bounds = None;
            return;
        }

        // From here on, a range without bounds is one that holds only nulls.
        let Some((other_min, other_max)) = &other.bounds else {
            return;
        };
        let Some((min, max)) = &mut self.bounds else {
            self.bounds = other.bounds.clone();
            return;
        };
        if other_min < min {
            *min = other_min.clone();
        }
        if other_max > max {
            *max = other_max.clone();
        }
    }
}

/// One end of a [`Range`]. Values of different kinds do not compare.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(untagged)]
pub enum Scalar {
    /// A boolean.
    Bool(bool),
    /// An integer, a date in days or a timestamp in its own unit.
    Int(i64),
    /// A finite float.
    Float(f64),
    /// A text, ordered by code point.
    Text(String),
}

// Derived, this would format an error for each variant that it tries, and manifests are mostly
// scalars.
impl<'de> Deserialize<'de> for Scalar {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let scalar = match Value::deserialize(deserializer)? {
            Value::Bool(truth) => Some(Self::Bool(truth)),
            Value::Number(number) => match number.as_i64() {
                Some(integer) => Some(Self::Int(integer)),
                None => number.as_f64().map(Self::Float),
            },
            Value::String(text) => Some(Self::Text(text)),
            _ => None,
        };
        scalar.ok_or_else(|| de::Error::custom("expected a boolean, a number or a text"))
    }
}

impl PartialOrd for Scalar {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        match (self, other) {
            (Self::Bool(a), Self::Bool(b)) => a.partial_cmp(b),
            (Self::Int(a), Self::Int(b)) => a.partial_cmp(b),
            (Self::Float(a), Self::Float(b)) => a.partial_cmp(b),
            (Self::Text(a), Self::Text(b)) => a.partial_cmp(b),
            _ => None,
        }
    }
}

/// A file that a stage wrote into the cache.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Blob {
    /// The hash of its content.
    pub hash: String,
    /// Its size.
    pub bytes: u64,
}

/// One of the user's files, found through a [`Source`](crate::Source) option.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct File {
    /// Its path below the folder that the option names, or else its file name. This is part of the
    /// cache key, so use it in anything that is stored: warnings and tables.
    pub name: String,
    /// Its path or address as the user would write it. Use it in errors only.
    pub path: String,
    /// Its size.
    pub bytes: u64,
    /// What identifies its content. It may be empty during planning.
    pub hash: String,
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_damaged_manifest_gives_no_bounds_and_no_panic() {
        let part = json!({
            "hash": "", "shape": "", "rows": u64::MAX, "bytes": 0, "memory": 0,
            "ranges": [{ "nulls": u64::MAX }],
        });
        let columns = json!([{ "name": "a", "type": "int" }, { "name": "b", "type": "int" }]);
        let manifest = json!({ "schema": { "columns": columns }, "parts": [part, part] });
        let table: Table = serde_json::from_value(manifest).unwrap();

        assert_eq!(table.rows(), u64::MAX);
        assert_eq!(table.range(0).nulls, u64::MAX);
        assert!(table.range(1).unbounded);
    }
}
