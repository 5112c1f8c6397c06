//! The one worker that describes and plans a project's stages.

use std::path::Path;
use std::sync::{Arc, Mutex};

use serde::de::DeserializeOwned;
use taxiway_sdk::{Description, PlanReply, PlanRequest, Result};
use taxiway_storage::Excerpts;
use taxiway_system::lock;

use super::process::{Worker, Workers};
use super::protocol::{Order, PlanOrder};
use crate::library::LibraryFile;

/// Its worker is started when first needed, and again after a crash.
pub struct Inspector {
    pub workers: Arc<Workers>,
    worker: Mutex<Option<Worker>>,
}

impl Inspector {
    pub fn new(workers: Arc<Workers>) -> Self {
        let worker = Mutex::default();
        Self { workers, worker }
    }

    pub fn describe(&self, library: &LibraryFile) -> Result<Description> {
        self.ask(&Order::Describe(library.clone()))
    }

    /// `folder` is where relative paths start.
    pub fn plan(
        &self,
        library: &LibraryFile,
        folder: &Path,
        excerpts: Excerpts,
        request: PlanRequest,
    ) -> Result<PlanReply> {
        self.ask(&Order::Plan(Box::new(PlanOrder {
            library: library.clone(),
            folder: folder.to_owned(),
            excerpts,
            request,
        })))
    }

    fn ask<T: DeserializeOwned>(&self, order: &Order) -> Result<T> {
        let mut slot = lock(&self.worker);
        let mut worker = match slot.take() {
            Some(worker) => worker,
            None => self.workers.start()?,
        };
        let reply = worker.ask(order, |_| {});
        if worker.is_alive() {
            *slot = Some(worker);
        }
        reply
    }
}
