//! What the runner and a worker say to each other: one line of JSON for each message.

use std::io::{self, Write};
use std::path::PathBuf;

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use taxiway_cache::{Folders, PartCounts, Recipe, Retention};
use taxiway_sdk::{Call, Notes, PlanRequest, Result, Table};
use taxiway_storage::Excerpts;

use crate::event::Progress;
use crate::library::LibraryFile;

/// From the runner to a worker.
#[derive(Serialize, Deserialize)]
pub enum Order {
    Describe(LibraryFile),
    Plan(Box<PlanOrder>),
    Stage(Box<StageOrder>),
    /// Only an executor of a cluster orders single tasks.
    Task(Box<TaskOrder>),
    /// One core, in answer to [`Message::Acquire`].
    Grant,
}

#[derive(Serialize, Deserialize)]
pub struct PlanOrder {
    pub library: LibraryFile,
    /// Where relative paths start.
    pub folder: PathBuf,
    pub excerpts: Excerpts,
    pub request: PlanRequest,
}

/// What a stage and all its tasks share.
#[derive(Clone, Serialize, Deserialize)]
pub struct StageContext {
    /// The kind of stage.
    pub uses: String,
    /// Its code.
    pub library: LibraryFile,
    /// Where its parts are read and written.
    pub cache: Folders,
    /// Where relative paths start.
    pub folder: PathBuf,
}

#[derive(Serialize, Deserialize)]
pub struct StageOrder {
    pub context: StageContext,
    pub recipe: Recipe,
    pub call: Call,
    /// The stage may still change the schemas that it planned.
    pub provisional: bool,
    /// See [`PlanReply::adds_from`](taxiway_sdk::PlanReply::adds_from).
    pub adds_from: Option<Vec<String>>,
    /// Compute every task, whatever the cache holds.
    pub force: bool,
    /// The address of the cluster that computes its tasks.
    pub cluster: Option<String>,
}

/// All that is needed to compute one task, on any machine that shares the cache.
#[derive(Clone, Serialize, Deserialize)]
pub struct TaskOrder {
    /// Its stage.
    pub context: StageContext,
    /// Its options, inputs and state.
    pub call: Call,
    /// The key to record it under.
    pub key: String,
    /// How long that record is kept.
    pub retention: Retention,
}

/// From a worker to the runner.
#[derive(Serialize, Deserialize)]
pub enum Message {
    /// A task is waiting for a core.
    Acquire,
    Release,
    Progress(Progress),
    /// What the stage does next, in its own words.
    Phase(String),
    /// The answer to the last order. It stays text, because a large manifest takes far more room as
    /// a `Value`.
    Reply(Result<Box<RawValue>>),
}

/// The answer to [`Order::Stage`].
#[derive(Serialize, Deserialize)]
pub struct Computed {
    pub outputs: IndexMap<String, Table>,
    pub notes: Notes,
    /// The keys of its lasting tasks.
    pub tasks: Vec<String>,
    pub parts: PartCounts,
}

pub fn send(pipe: &mut impl Write, message: &impl Serialize) -> io::Result<()> {
    let mut line = serde_json::to_vec(message)?;
    line.push(b'\n');
    pipe.write_all(&line)
}
