//! Cache keys. One value holds a key's ingredients, and yields both the hash and, in `reasons`, the
//! words for a miss.

use std::collections::BTreeMap;

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use taxiway_sdk::{Call, File, Layout, Part, PlanRequest, Table};

use crate::version::EngineVersion;

/// A file's name and its hash. Its folder is left out, so that a project can move.
pub type NameAndHash = (String, String);

/// The files under each option.
type FileHashes = BTreeMap<String, Vec<NameAndHash>>;

fn hash(value: &Value) -> String {
    blake3::hash(value.to_string().as_bytes()).to_hex()[..32].to_owned()
}

fn table_hash(table: &Table) -> String {
    let parts: Vec<&String> = table.parts.iter().map(|part| &part.hash).collect();
    hash(&json!([table.schema, parts, table.attachments]))
}

/// The key under which a part's copy in whole files is recorded.
pub(crate) fn whole_files_key(part: &Part) -> String {
    hash(&json!(["whole files", part.hash]))
}

fn file_hashes(files: &IndexMap<String, Vec<File>>) -> FileHashes {
    let mut hashes = FileHashes::new();
    for (option, files) in files {
        let pairs = files
            .iter()
            .map(|file| (file.name.clone(), file.hash.clone()));
        hashes.insert(option.clone(), pairs.collect());
    }
    hashes
}

/// The code and the options that a stage and all its tasks share.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Recipe {
    #[serde(flatten)]
    pub engine: EngineVersion,
    /// The hash of the stage's library.
    pub library: String,
    /// With defaults filled in, and without paths.
    pub options: Value,
}

impl Recipe {
    pub fn task_key(&self, call: &Call) -> String {
        let mut inputs = Vec::new();
        for (port, table) in &call.inputs {
            inputs.push((port, table_hash(table)));
        }
        let files = file_hashes(&call.files);
        hash(&json!([
            "task",
            self,
            inputs,
            files,
            call.state,
            call.outputs
        ]))
    }

    pub fn plan_key(&self, request: &PlanRequest) -> String {
        let files = file_hashes(&request.files);
        hash(&json!(["plan", self, request.inputs, files]))
    }
}

/// All that a stage's result depends on. No stage name, absolute path or clock time is among it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Ingredients {
    pub recipe: Recipe,
    pub(crate) files: FileHashes,
    /// The hash of the table at each port, as far as the stage reads it.
    pub(crate) inputs: BTreeMap<String, String>,
    /// The hash of the planned schemas, which may follow from columns that it does not read.
    #[serde(default)]
    pub(crate) outputs: String,
}

impl Ingredients {
    pub fn new(
        recipe: Recipe,
        files: &IndexMap<String, Vec<File>>,
        tables: &IndexMap<String, Table>,
        outputs: &IndexMap<String, Layout>,
    ) -> Self {
        let mut inputs = BTreeMap::new();
        for (port, table) in tables {
            inputs.insert(port.clone(), table_hash(table));
        }
        Self {
            recipe,
            files: file_hashes(files),
            inputs,
            outputs: hash(&json!(outputs)),
        }
    }

    pub fn key(&self) -> String {
        hash(&json!(["stage", self]))
    }
}
