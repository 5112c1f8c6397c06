//! What the cache remembers about stages and tasks, and the envelope that each record is stored in.

use std::fs;
use std::path::Path;

use indexmap::IndexMap;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use taxiway_sdk::{Blob, Done, Notes, OUT, Part, Publication, Result, Table};

use super::{Ingredients, VERSION, refuse_newer, write_aside};

/// A finished stage.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct StageRecord {
    pub ingredients: Ingredients,
    pub uses: String,
    /// Each output's manifest.
    pub outputs: IndexMap<String, Table>,
    pub notes: Notes,
    /// The keys of its tasks, which `gc` keeps with it.
    pub tasks: Vec<String>,
    /// How many of its tasks count as parts.
    pub parts: u64,
    /// How long it took to compute.
    pub seconds: f64,
}

/// A finished task.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct TaskRecord {
    pub done: Done,
    /// The files that it wrote besides its parts.
    pub blobs: Vec<Blob>,
}

/// The result that a stage of one pipeline file had last.
#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub struct Head {
    pub stage: String,
    pub key: String,
    pub plan: String,
    /// The params of the run that gave it. The first release kept them only in the history.
    #[serde(default)]
    pub params: Option<Params>,
}

pub type Params = IndexMap<String, serde_json::Value>;

/// A file in the cache that is named by its content.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Object {
    pub hash: String,
    pub is_part: bool,
}

impl Object {
    pub fn file_name(&self) -> String {
        format!("{}{}", self.hash, if self.is_part { ".arrow" } else { "" })
    }
}

impl From<&Part> for Object {
    fn from(part: &Part) -> Self {
        Self {
            hash: part.hash.clone(),
            is_part: true,
        }
    }
}

impl From<&Blob> for Object {
    fn from(blob: &Blob) -> Self {
        Self {
            hash: blob.hash.clone(),
            is_part: false,
        }
    }
}

pub fn objects_of(table: &Table) -> impl Iterator<Item = Object> {
    table
        .parts
        .iter()
        .map(Object::from)
        .chain(table.attachments.values().map(Object::from))
}

impl StageRecord {
    /// Its warnings, for the stage of this name. A stored one cannot hold the name, so it says `STAGE.port`.
    pub fn warnings(&self, stage: &str) -> Vec<String> {
        let named = |text: String, port: &String| {
            text.replace(&format!("STAGE.{port}"), &format!("{stage}.{port}"))
        };
        self.notes
            .warnings
            .iter()
            .map(|warning| self.outputs.keys().fold(warning.clone(), named))
            .collect()
    }

    /// The rows of its main output, or of all its outputs if it has no main one.
    pub fn rows(&self) -> u64 {
        self.outputs
            .get(OUT)
            .map_or_else(|| self.outputs.values().map(Table::rows).sum(), Table::rows)
    }

    pub fn objects(&self) -> Vec<Object> {
        let published = self
            .notes
            .publish
            .values()
            .flat_map(|publication| match publication {
                Publication::File(blob) => vec![blob.into()],
                Publication::Folder(files) => files.values().map(Object::from).collect(),
            });
        self.outputs
            .values()
            .flat_map(objects_of)
            .chain(published)
            .collect()
    }
}

impl TaskRecord {
    pub fn objects(&self) -> Vec<Object> {
        self.done
            .outputs
            .values()
            .flatten()
            .map(Object::from)
            .chain(self.blobs.iter().map(Object::from))
            .collect()
    }
}

const RECORD: &str = ",\"record\":";

fn seal(record: &str) -> String {
    format!(
        "{{\"version\":{VERSION},\"checksum\":\"{}\"{RECORD}{record}}}\n",
        &blake3::hash(record.as_bytes()).to_hex()[..32]
    )
}

/// A record as it is stored: JSON, with the format's version and a checksum.
pub fn encode(record: &impl Serialize) -> Result<String> {
    Ok(seal(&serde_json::to_string(record)?))
}

pub fn write(path: &Path, record: &impl Serialize) -> Result<()> {
    write_aside(path, encode(record)?.as_bytes())
}

/// `None` if the record is missing or damaged, since it can then be made again.
pub fn read<T: DeserializeOwned>(path: &Path) -> Result<Option<T>> {
    let Ok(text) = fs::read_to_string(path) else {
        return Ok(None);
    };
    let record = text
        .split_once(RECORD)
        .and_then(|(_, rest)| rest.strip_suffix("}\n"));
    match record.filter(|record| seal(record) == text) {
        Some(record) => Ok(serde_json::from_str(record).ok()),
        None => refuse_newer(path, &text).map(|()| None),
    }
}
