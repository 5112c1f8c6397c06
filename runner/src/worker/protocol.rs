//! What the runner and a worker say to each other: one line of JSON for each message.

use std::io::{self, Write};
use std::path::PathBuf;

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use taxiway_sdk::{Call, Notes, PlanRequest, Result, Table};

use crate::cache::{Excerpts, Folders, Recipe};
use crate::library::LibraryFile;

/// From the runner to a worker.
#[derive(Serialize, Deserialize)]
pub enum Order {
    Describe(LibraryFile),
    Plan {
        library: LibraryFile,
        folder: PathBuf,
        excerpts: Excerpts,
        request: Box<PlanRequest>,
    },
    Stage(Box<StageOrder>),
    Task(Box<TaskOrder>),
    /// One core, in answer to [`Message::Acquire`].
    Grant,
}

/// What a stage and all its tasks share.
#[derive(Clone, Serialize, Deserialize)]
pub struct Setting {
    pub uses: String,
    pub library: LibraryFile,
    pub cache: Folders,
    /// Where relative paths start.
    pub folder: PathBuf,
}

#[derive(Serialize, Deserialize)]
pub struct StageOrder {
    pub setting: Setting,
    pub recipe: Recipe,
    pub call: Call,
    pub provisional: bool,
    /// Compute every task, whatever the cache holds.
    pub force: bool,
    pub cluster: Option<String>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct TaskOrder {
    pub setting: Setting,
    pub call: Call,
    pub key: String,
    pub scratch: bool,
}

/// From a worker to the runner.
#[derive(Serialize, Deserialize)]
pub enum Message {
    /// A task is waiting for a core.
    Acquire,
    Release,
    Progress(Progress),
    /// The answer to the last order. It stays text, because a large manifest takes far more room as a `Value`.
    Reply(Result<Box<RawValue>>),
}

#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Progress {
    pub rows: u64,
    pub tasks_done: u64,
    pub tasks: u64,
}

/// The answer to [`Order::Stage`].
#[derive(Serialize, Deserialize)]
pub struct Finished {
    pub outputs: IndexMap<String, Table>,
    pub notes: Notes,
    pub tasks: Vec<String>,
    pub parts: Parts,
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Parts {
    pub ran: u64,
    pub cached: u64,
}

pub fn send(pipe: &mut impl Write, message: &impl Serialize) -> io::Result<()> {
    let mut line = serde_json::to_vec(message)?;
    line.push(b'\n');
    pipe.write_all(&line)
}
