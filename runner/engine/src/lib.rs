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
//! - The engine prints nothing and does not catch Ctrl-C. All that it has to say is an [`Event`].
//!
//! # In your program
//!
//! ```toml
//! [dependencies]
//! taxiway-engine = { path = "../taxiway/runner/engine" }
//! tempfile = "3" # For the example's cache.
//!
//! # SQL and `tz-adjust` must agree on time zones, so the engine does not compile without this.
//! # It holds for your whole program, and offers only what Arrow and DataFusion use of that crate.
//! [patch.crates-io]
//! chrono-tz = { path = "../taxiway/runner/zones" }
//! ```
//!
//! The built-in stages are compiled with your profile, so use `--release` for large tables. Calls
//! block: in an async program, call [`start`] before you build the runtime, and the rest through
//! `spawn_blocking`. A test that runs a pipeline needs a `main` of its own, by `harness = false`.
//!
//! # From YAML to a published file
//!
//! | Step | Where |
//! |---|---|
//! | Read the file, find each stage's library, build the graph | `project.rs`, with `taxiway-pipeline` and `discovery.rs` |
//! | Plan every stage from the start of its files, so that errors show before any work | `plan/survey.rs` |
//! | Start each stage when its inputs are ready | `run/schedule.rs` |
//! | Hash its files, and plan it again: a type upstream may have turned out wider | `plan/files.rs`, `plan/stage.rs` |
//! | Make its key. Take its result from the cache, or have a worker compute it | `run/stage.rs`, with `key.rs` of `taxiway-cache` |
//! | In the worker: load the library and call its `run` | `worker/serve.rs`, then `stages/NAME/src/lib.rs` |
//! | Answer what the stage asks of its `Job`: to read, write, query or run tasks | The SDK's `job.rs` and `abi/`, then `worker/services.rs` |
//! | Compute its tasks, and write their rows as parts in the cache | `worker/pool.rs`, `worker/output.rs` |
//! | Copy the files that it named with `Job::publish` from the cache to their destinations | `run/publish.rs`, with `taxiway-storage` |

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

pub use taxiway_cache::{Params, PartCounts, PublishedFile, RunState, StageRecord, StageReport};
pub use taxiway_pipeline::{
    ErrorKind, PipelineError, PipelineText, Selection, SpannedError, StageId, Word,
};
pub use taxiway_query::Warnings;
pub use taxiway_sdk::{self as sdk, Batches, Query, Table, arrow_array, arrow_schema};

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
    pub use taxiway_cache::TaskRecord;

    pub use crate::version::engine_version;
    pub use crate::worker::{
        StageContext, TaskOrder, TaskRunner, Worker, Workers, start_with_cluster,
    };
}
