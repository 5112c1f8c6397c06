//! Taxiway as a library: load a pipeline, run it, follow its events and read its outputs.
//!
//! ```standalone_crate
#![doc = include_str!("../examples/embed.rs")]
//! ```
//!
//! `cargo run --example embed` runs this. The `taxiway` binary is another such program.
//!
//! - [`start`] comes first in `main`. A stage's library is never loaded into your process, but into
//!   a worker, which is your program started again. So a stage that crashes is only a failed stage.
//! - [`Project`] is a pipeline file with its libraries found. It can [check](Project::check), give
//!   its [status](Project::status) and [run](Project::run).
//! - [`Run`] takes a run in two steps, for a preview, a cluster or a way to interrupt it.
//! - [`Results`] reads and queries what is cached.
//! - The engine prints nothing and catches no signal. All that it has to say is an [`Event`].
//!
//! # From YAML to a published file
//!
//! | Step | Where |
//! |---|---|
//! | Read the file, find each stage's library, build the graph | `project.rs` |
//! | Plan every stage, so that all errors show before any work | `plan/survey.rs` |
//! | Start each stage when its inputs are ready | `run/schedule.rs` |
//! | Take its result from the cache, or have a worker compute it | `run/stage.rs` |
//! | In the worker: load the library and call its `run` | `worker/serve.rs` |
//! | Compute its tasks, and write their rows as parts in the cache | `worker/pool.rs`, `worker/output.rs` |
//! | Copy its files from the cache to their destinations | `run/publish.rs` |

#![warn(missing_docs)]

mod budget;
mod cores;
mod discovery;
mod event;
mod library;
mod plan;
mod project;
mod results;
mod run;
mod status;
mod version;
mod worker;

pub use taxiway_cache::{PartCounts, PublishedFile, RunState, StageRecord, StageReport};
pub use taxiway_pipeline::{ErrorKind, PipelineError, Source, SpannedError};

pub use crate::budget::Budget;
pub use crate::discovery::{Libraries, Library};
pub use crate::event::{Event, Progress, Step};
pub use crate::library::{LibraryFile, PLUGIN_PATH};
pub use crate::plan::Freshness;
pub use crate::project::{Project, ProjectOptions};
pub use crate::results::{QueryResult, Results, StageResult};
pub use crate::run::{Run, RunOptions, RunReport};
pub use crate::status::StageStatus;
pub use crate::worker::start;

/// What a cluster needs: a way to take tasks from a worker, and to compute them on another machine.
pub mod remote {
    pub use crate::version::engine_version;
    pub use crate::worker::{
        StageContext, TaskOrder, TaskRunner, Worker, Workers, start_with_cluster,
    };
}
