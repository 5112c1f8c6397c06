//! The list of the files that taxiway wrote in a published folder, and may therefore replace.

use std::collections::BTreeSet;
use std::fmt::Display;

use serde::{Deserialize, Serialize};
use taxiway_sdk::{Error, Result};

/// The ledger's file name.
pub const LEDGER: &str = ".taxiway-files";
/// In object storage, a published folder that has this file is whole. Hadoop and Spark use the name.
pub const SUCCESS: &str = "_SUCCESS";

const VERSION: u32 = 1;

#[derive(Default, Serialize, Deserialize)]
pub struct Ledger {
    version: u32,
    pub files: BTreeSet<String>,
}

impl Ledger {
    pub fn encode<'a>(names: impl Iterator<Item = &'a String>) -> Result<Vec<u8>> {
        let ledger = Self {
            version: VERSION,
            files: names.cloned().collect(),
        };
        Ok(serde_json::to_vec_pretty(&ledger)?)
    }

    /// A damaged ledger claims nothing.
    pub fn decode(bytes: &[u8], folder: impl Display) -> Result<Self> {
        let mut ledger: Self = serde_json::from_slice(bytes).unwrap_or_default();
        if ledger.version > VERSION {
            let message = format!(
                "{folder} was written by a newer taxiway (version {} of {LEDGER})",
                ledger.version
            );
            return Err(Error::new(message).hint("upgrade taxiway, or publish to another folder"));
        }
        // What it lists may be deleted, so no name may lead out of the folder.
        ledger.files.retain(|name| is_plain_name(name));
        Ok(ledger)
    }
}

/// Whether a stage may give this name to a file in a published folder.
pub fn is_plain_name(name: &str) -> bool {
    !["", ".", "..", LEDGER].contains(&name) && !name.contains(['/', '\\'])
}

/// The error for a file that publishing would replace, and that the ledger does not list.
pub fn not_ours(file: impl Display) -> Error {
    Error::new(format!(
        "{file} is in the way, and taxiway did not write it"
    ))
    .hint("move it, or publish to another folder")
}
