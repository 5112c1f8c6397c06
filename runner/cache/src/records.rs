//! What the cache remembers about stages and tasks.

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use taxiway_sdk::files::files_of_part;
use taxiway_sdk::{Blob, Done, Notes, OUT, Part, Publication, Table};

use crate::columns::SeenInput;
use crate::key::Ingredients;

/// The values of a pipeline file's params, by name.
pub type Params = IndexMap<String, Value>;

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

impl StageRecord {
    /// Its warnings, for the stage of this name. A stored one cannot hold the name, so it says
    /// `STAGE.port`.
    pub fn warnings(&self, stage: &str) -> Vec<String> {
        let mut warnings = self.notes.warnings.clone();
        for warning in &mut warnings {
            for port in self.outputs.keys() {
                *warning = warning.replace(&format!("STAGE.{port}"), &format!("{stage}.{port}"));
            }
        }
        warnings
    }

    /// The rows of its main output, or of all its outputs if it has no main one.
    pub fn rows(&self) -> u64 {
        match self.outputs.get(OUT) {
            Some(main) => main.rows(),
            None => self.outputs.values().map(Table::rows).sum(),
        }
    }

    pub fn objects(&self) -> Vec<Object> {
        let tables = self.outputs.values().flat_map(objects_of);
        tables.chain(published_objects(&self.notes)).collect()
    }
}

/// A finished task.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct TaskRecord {
    pub done: Done,
    /// The files that it wrote besides its parts.
    pub blobs: Vec<Blob>,
}

impl TaskRecord {
    pub fn objects(&self) -> Vec<Object> {
        let parts = self.done.outputs.values().flatten();
        let parts = parts.flat_map(objects_of_part);
        let blobs = self.blobs.iter().map(Object::from);
        parts.chain(blobs).collect()
    }
}

/// Points to the result that a stage of one pipeline file had last, as git's HEAD does to a commit.
#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub struct Head {
    pub stage: String,
    /// The key of the result.
    pub key: String,
    /// The key of its plan.
    pub plan: String,
    /// The params of the run that gave it. The first release kept them only in the history.
    #[serde(default)]
    pub params: Option<Params>,
    /// What the stage had at each port in that run. Version 1 has none.
    #[serde(default)]
    pub inputs: IndexMap<String, SeenInput>,
}

/// A file in the cache that is named by its content: columns of a table, or any other blob.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Object {
    pub hash: String,
    pub is_arrow: bool,
}

impl Object {
    pub(crate) fn of_columns(hash: &str) -> Self {
        Self {
            hash: hash.to_owned(),
            is_arrow: true,
        }
    }

    pub fn file_name(&self) -> String {
        let extension = if self.is_arrow { ".arrow" } else { "" };
        format!("{}{extension}", self.hash)
    }
}

impl From<&Blob> for Object {
    fn from(blob: &Blob) -> Self {
        Self {
            hash: blob.hash.clone(),
            is_arrow: false,
        }
    }
}

pub(crate) fn objects_of_part(part: &Part) -> impl Iterator<Item = Object> {
    files_of_part(part).into_iter().map(Object::of_columns)
}

/// The files of a table's parts, and its attachments.
pub fn objects_of(table: &Table) -> impl Iterator<Item = Object> {
    let parts = table.parts.iter().flat_map(objects_of_part);
    parts.chain(table.attachments.values().map(Object::from))
}

/// The files that a stage asks to have published.
pub fn published_objects(notes: &Notes) -> Vec<Object> {
    let mut objects = Vec::new();
    for publication in notes.publish.values() {
        match publication {
            Publication::File(blob) => objects.push(blob.into()),
            Publication::Folder(files) => objects.extend(files.values().map(Object::from)),
        }
    }
    objects
}
