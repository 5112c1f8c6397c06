//! Workers: child processes in which stage libraries are loaded, so that a crash is one failed stage.
//!
//! `process` is the runner's end. `serve` is the child's, with `host` for the services that it lends a
//! stage and `tasks` for the stage's pool of tasks.

mod host;
mod load;
mod outputs;
mod process;
mod protocol;
mod serve;
mod tasks;

use std::path::Path;
use std::sync::Mutex;

use serde::de::DeserializeOwned;
use taxiway_sdk::{Description, Plan, PlanRequest, Result};

pub use self::process::{Worker, kill_all};
#[cfg(feature = "cluster")]
pub use self::protocol::TaskOrder;
pub use self::protocol::{Finished, Message, Order, Parts, Progress, Setting, StageOrder};
pub use self::serve::serve;
use crate::cache::Excerpts;
use crate::library::LibraryFile;
use crate::lock;

/// The one worker that describes and plans stages. It is started again after a crash.
#[derive(Default)]
pub struct Inspector(Mutex<Option<Worker>>);

impl Inspector {
    pub fn describe(&self, library: &LibraryFile) -> Result<Description> {
        self.ask(&Order::Describe(library.clone()))
    }

    pub fn plan(
        &self,
        library: &LibraryFile,
        folder: &Path,
        excerpts: Excerpts,
        request: PlanRequest,
    ) -> Result<Plan> {
        let (library, folder) = (library.clone(), folder.to_owned());
        self.ask(&Order::Plan {
            library,
            folder,
            excerpts,
            request: Box::new(request),
        })
    }

    fn ask<T: DeserializeOwned>(&self, order: &Order) -> Result<T> {
        let mut slot = lock(&self.0);
        let mut worker = slot.take().map_or_else(Worker::start, Ok)?;
        let answer = worker.ask(order, |_| {});
        *slot = Some(worker).filter(Worker::is_alive);
        answer
    }
}
