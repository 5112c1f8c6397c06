//! What the engine tells the program that embeds it.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use taxiway_cache::StageReport;
use taxiway_pipeline::PipelineError;

/// Something that has happened. Events come from several threads, and those of one stage in order.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Event<'a> {
    /// Something that the user should know. A stage's own warnings are in its report.
    Warning(&'a str),
    /// A line that a stage's library printed.
    Printed(&'a str),
    /// A stage that is under way has reached another step.
    Stage {
        /// The stage's name.
        name: &'a str,
        /// What it is doing now.
        step: Step,
    },
    /// A stage that is computing has begun another phase, and counts its tasks anew.
    Phase {
        /// The stage's name.
        name: &'a str,
        /// What it does now, in its own words.
        phase: &'a str,
    },
    /// A stage has ended. One that is skipped never starts, and shows only in the run's report.
    Finished {
        /// Its state, rows, metrics, warnings and files.
        report: &'a StageReport,
        /// Why it failed, if it did.
        error: Option<&'a PipelineError>,
    },
}

/// What a stage is doing. Between the first step and the last come only those that are needed.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Step {
    /// Its inputs are ready.
    Started,
    /// It reads files that are new or changed, to hash them.
    Hashing {
        /// How many.
        files: u64,
    },
    /// Another run is computing the same result.
    Waiting,
    /// Its tasks are running. This comes about ten times a second.
    Computing(Progress),
    /// Its result is in the cache, and its files, if it has any, go to their destinations.
    Publishing,
}

/// How far a stage's tasks have got.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Progress {
    /// The rows read, or those written by a stage that has no input.
    pub rows: u64,
    /// The tasks that have ended.
    pub tasks_done: u64,
    /// The tasks known so far. A stage that works in rounds adds more.
    pub tasks: u64,
}

pub(crate) type Listener = Arc<dyn Fn(Event) + Send + Sync>;
