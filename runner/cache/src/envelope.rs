//! How a record is stored: as JSON, with the format's version and a checksum.

use std::fs;
use std::path::Path;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use taxiway_sdk::{Error, Result};
use taxiway_system::write_aside;

use crate::layout::VERSION;

/// The record is the envelope's last field. It is cut out as text, because the checksum is of
/// its exact bytes.
const BEFORE_RECORD: &str = ",\"record\":";
const AFTER_RECORD: &str = "}\n";

fn wrap(record: &str, version: u32) -> String {
    let checksum = &blake3::hash(record.as_bytes()).to_hex()[..32];
    let header = format!("{{\"version\":{version},\"checksum\":\"{checksum}\"");
    format!("{header}{BEFORE_RECORD}{record}{AFTER_RECORD}")
}

pub fn encode(record: &impl Serialize) -> Result<String> {
    Ok(wrap(&serde_json::to_string(record)?, VERSION))
}

pub fn write(path: &Path, record: &impl Serialize) -> Result<()> {
    write_aside(path, encode(record)?.as_bytes())
}

/// `None` if the record is missing or damaged, since it can then be made again.
pub fn read<T: DeserializeOwned>(path: &Path) -> Result<Option<T>> {
    let Ok(text) = fs::read_to_string(path) else {
        return Ok(None);
    };
    if let Some((_, rest)) = text.split_once(BEFORE_RECORD)
        && let Some(record) = rest.strip_suffix(AFTER_RECORD)
        && (1..=VERSION)
            .rev()
            .any(|version| wrap(record, version) == text)
    {
        return Ok(serde_json::from_str(record).ok());
    }
    refuse_newer(path, &text)?;
    Ok(None)
}

/// Fails if `text`, from the file at `path`, has a later version than this release knows.
pub fn refuse_newer(path: &Path, text: &str) -> Result<()> {
    #[derive(Deserialize)]
    struct Versioned {
        version: u64,
    }
    let Ok(Versioned { version }) = serde_json::from_str(text) else {
        return Ok(());
    };
    if version <= u64::from(VERSION) {
        return Ok(());
    }
    let message = format!(
        "{} was written by a newer taxiway: its format has version {version}, \
         and this one reads up to {VERSION}",
        path.display()
    );
    Err(Error::new(message).hint("upgrade taxiway, or use another cache with --cache"))
}
