//! Tasks and their results as plain values, which can be hashed, cached and sent to another
//! machine.

use std::collections::BTreeMap;

use arrow_schema::Schema;
use indexmap::IndexMap;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::error::Result;
use crate::layout::Layout;
use crate::report::Section;
use crate::table::{Blob, File, Part, Table};

/// The metric by which [`Job::abandon`](crate::Job::abandon) marks a task. It is no field of
/// [`Notes`], because stages may build those.
pub(crate) const ABANDONED: &str = "taxiway.abandoned";

/// The key that the state of a task has if [`Job::sql_in_tasks`](crate::Job::sql_in_tasks) made it.
pub(crate) const SQL_TASK: &str = "taxiway.sql";

/// One piece of a stage's work, for [`Stage::task`](crate::Stage::task) to do on one thread.
///
/// Its result is cached under all that it holds and the stage's options. So give it what it needs
/// and no more: a task that carries its position among the parts is redone when a part is added
/// before it.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Task {
    /// The tables that it reads, under any names.
    pub inputs: IndexMap<String, Table>,
    /// The user's files that it reads, under the option that named them.
    pub files: IndexMap<String, Vec<File>>,
    /// Anything else that it must know.
    pub state: Value,
    /// The schemas of its outputs, where they are not the stage's own.
    pub outputs: Option<IndexMap<String, Layout>>,
    /// Its results are deleted once the stage has finished, unless the stage's outputs refer to
    /// them.
    pub scratch: bool,
    /// It is left out of the parts that the run reports as computed or cached.
    pub auxiliary: bool,
}

impl Task {
    /// A task with nothing in it.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a table.
    pub fn input(mut self, name: &str, table: Table) -> Self {
        self.inputs.insert(name.to_owned(), table);
        self
    }

    /// Adds one of the files of a [`Source`](crate::Source) option.
    pub fn file(mut self, option: &str, file: &File) -> Self {
        let files = self.files.entry(option.to_owned()).or_default();
        files.push(file.clone());
        self
    }

    /// Sets the state, which is kept as JSON. JSON has no NaN or infinity, and large values belong
    /// in a [`Blob`].
    pub fn state(mut self, state: &impl Serialize) -> Result<Self> {
        self.state = serde_json::to_value(state)?;
        Ok(self)
    }

    /// Gives the task an output of its own. It then has none of the stage's.
    pub fn output(mut self, port: &str, schema: &Schema) -> Self {
        let outputs = self.outputs.get_or_insert_default();
        outputs.insert(port.to_owned(), Layout::new(schema));
        self
    }

    /// Says that the task writes no table, which keeps the stage's output schemas out of its key.
    pub fn without_outputs(mut self) -> Self {
        self.outputs = Some(IndexMap::new());
        self
    }

    /// Marks its results as needed only while the stage runs. This also makes it auxiliary.
    pub fn scratch(mut self) -> Self {
        self.scratch = true;
        self.auxiliary()
    }

    /// Leaves it out of the reported count of parts.
    pub fn auxiliary(mut self) -> Self {
        self.auxiliary = true;
        self
    }
}

/// What the runner sends to have a stage, or one of its tasks, run.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Call {
    /// The stage's options.
    pub options: Value,
    /// The input tables.
    pub inputs: IndexMap<String, Table>,
    /// The files of each [`Source`](crate::Source) option.
    pub files: IndexMap<String, Vec<File>>,
    /// The schemas of the outputs.
    pub outputs: IndexMap<String, Layout>,
    /// A task's state.
    pub state: Value,
    /// The bytes of memory that all tasks together may use.
    pub memory: u64,
    /// How many tasks may run at once.
    pub threads: usize,
}

impl Call {
    /// The call that does one of this stage's tasks.
    pub fn for_task(&self, task: Task) -> Call {
        Call {
            options: self.options.clone(),
            inputs: task.inputs,
            files: task.files,
            outputs: task.outputs.unwrap_or_else(|| self.outputs.clone()),
            state: task.state,
            memory: self.memory,
            threads: self.threads,
        }
    }
}

/// All that a stage or a task reports besides its tables.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Notes {
    /// Figures for `--json`, `history` and `diff`.
    #[serde(skip_serializing_if = "IndexMap::is_empty")]
    pub metrics: IndexMap<String, Value>,
    /// What the user should know.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<String>,
    /// A few words for the run's summary.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub headline: Option<String>,
    /// What a task hands back to its stage.
    #[serde(skip_serializing_if = "Value::is_null")]
    pub result: Value,
    /// The stage's part of the report.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub sections: Vec<Section>,
    /// The files attached to each output.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub attachments: BTreeMap<String, BTreeMap<String, Blob>>,
    /// What to put at each [`Destination`](crate::Destination) option.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub publish: BTreeMap<String, Publication>,
}

/// What a stage publishes at one destination.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Publication {
    /// One file.
    File(Blob),
    /// A folder of files, by name. A name holds no slash.
    Folder(BTreeMap<String, Blob>),
}

/// A finished task.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Done {
    /// The parts of each output.
    pub outputs: IndexMap<String, Vec<Part>>,
    /// What it reported.
    pub notes: Notes,
}

impl Table {
    /// A table of all that these tasks wrote to one output, in their order.
    pub fn of_tasks(schema: &Schema, tasks: &[Done], port: &str) -> Self {
        let parts = tasks.iter().flat_map(|task| task.parts(port));
        Self::new(Layout::new(schema), parts.cloned().collect())
    }
}

impl Done {
    /// The parts of an output.
    pub fn parts(&self, port: &str) -> &[Part] {
        self.outputs.get(port).map_or(&[], Vec::as_slice)
    }

    /// Whether the task called [`Job::abandon`](crate::Job::abandon).
    pub fn is_abandoned(&self) -> bool {
        self.notes.metrics.contains_key(ABANDONED)
    }

    /// What the task gave to [`Job::set_result`](crate::Job::set_result).
    pub fn result<T: DeserializeOwned>(&self) -> Result<T> {
        Ok(T::deserialize(&self.notes.result)?)
    }
}
