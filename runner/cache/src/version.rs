//! What the engine itself brings to a result. All of it is part of every key.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct EngineVersion {
    /// A hash of the engine's own code that computes values.
    #[serde(rename = "engine")]
    pub sources: u32,
    /// The version of each library that computes values. The first release did not record them.
    #[serde(default, rename = "versions")]
    pub libraries: BTreeMap<String, String>,
}

impl EngineVersion {
    /// What differs from `earlier`, in words.
    pub(crate) fn changes_since(&self, earlier: &Self) -> Vec<String> {
        let mut reasons = Vec::new();
        for (name, version) in &self.libraries {
            if let Some(old) = earlier.libraries.get(name)
                && old != version
            {
                reasons.push(format!("{name} changed from {old} to {version}"));
            }
        }
        if reasons.is_empty() && self != earlier {
            reasons.push("this release of taxiway computes it differently".to_owned());
        }
        reasons
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn engine(sources: u32, zones: &str) -> EngineVersion {
        let library = ("the time zone database".to_owned(), zones.to_owned());
        EngineVersion {
            sources,
            libraries: [library].into(),
        }
    }

    #[test]
    fn a_new_version_of_a_library_is_named() {
        let now = engine(1, "2025b");
        assert!(now.changes_since(&engine(1, "2025b")).is_empty());
        assert_eq!(
            now.changes_since(&engine(1, "1999a")),
            ["the time zone database changed from 1999a to 2025b"]
        );
        assert_eq!(
            now.changes_since(&engine(2, "2025b")),
            ["this release of taxiway computes it differently"]
        );
    }
}
