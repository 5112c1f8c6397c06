//! Running a stage in a unit test, with its tables and files in memory.

mod memory_host;
mod store;

use std::sync::Arc;

use arrow_array::RecordBatch;
use indexmap::IndexMap;
use serde_json::Value;

use crate::combination::Combination;
use crate::error::Result;
use crate::host::Host;
use crate::layout::Layout;
use crate::plan::{Plan, PlanReply, PlanRequest, Scrutiny};
use crate::stage::{Stage, call_plan, call_run, call_task};
use crate::table::{Blob, File, Part, Table};
use crate::task::{Call, Done, Notes};
use memory_host::MemoryHost;
use store::{SharedStore, lock};

/// Plans and runs a stage without the runner. It offers everything but SQL.
///
/// Give it options with [`new`](Self::new) and tables with [`input`](Self::input), call
/// [`run`](Self::run), and look at the [`Outcome`]. The crate that `taxiway new-stage` writes has
/// such a test.
pub struct Harness {
    call: Call,
    store: SharedStore,
}

/// What a stage did in a [`Harness`].
pub struct Outcome {
    /// Its metrics, warnings and the rest.
    pub notes: Notes,
    outputs: IndexMap<String, Vec<Part>>,
    store: SharedStore,
}

impl Harness {
    /// A harness with these options, as they would stand under `with:`.
    pub fn new(options: Value) -> Self {
        let call = Call {
            options,
            inputs: IndexMap::new(),
            files: IndexMap::new(),
            outputs: IndexMap::new(),
            state: Value::Null,
            memory: 1 << 30,
            threads: 1,
        };
        Self {
            call,
            store: SharedStore::default(),
        }
    }

    /// Connects an input. Each batch becomes one part.
    ///
    /// # Panics
    /// If there is no batch to take the schema from.
    pub fn input(mut self, port: &str, parts: impl IntoIterator<Item = RecordBatch>) -> Self {
        let batches: Vec<RecordBatch> = parts.into_iter().collect();
        let first = batches.first().expect("an input needs at least one batch");

        let mut table = Table::new(Layout::new(first.schema_ref()), Vec::new());
        for batch in &batches {
            table.parts.extend(lock(&self.store).add_part(batch));
        }
        self.call.inputs.insert(port.to_owned(), table);
        self
    }

    /// Adds a file to those of a [`Source`](crate::Source) option.
    pub fn file(mut self, option: &str, name: &str, content: impl Into<Vec<u8>>) -> Self {
        let blob = lock(&self.store).add_file(Arc::new(content.into()));
        let files = self.call.files.entry(option.to_owned()).or_default();
        files.push(File {
            name: name.to_owned(),
            path: name.to_owned(),
            bytes: blob.bytes,
            hash: blob.hash,
        });
        self
    }

    /// Sets the memory budget, in bytes.
    pub fn memory(mut self, bytes: u64) -> Self {
        self.call.memory = bytes;
        self
    }

    /// Plans the stage.
    pub fn plan<S: Stage>(&self) -> Result<Plan> {
        Ok(self.plan_reply::<S>()?.plan)
    }

    fn plan_reply<S: Stage>(&self) -> Result<PlanReply> {
        let mut inputs = IndexMap::new();
        for (port, table) in &self.call.inputs {
            inputs.insert(port.clone(), table.schema.clone());
        }
        let request = PlanRequest {
            options: self.call.options.clone(),
            inputs,
            files: self.call.files.clone(),
            scrutiny: Scrutiny::default(),
        };
        call_plan::<S>(request, self.host::<S>(self.call.clone()))
    }

    /// Plans and runs the stage.
    pub fn run<S: Stage>(&self) -> Result<Outcome> {
        let reply = self.plan_reply::<S>()?;
        let mut call = Call {
            outputs: reply.plan.outputs,
            ..self.call.clone()
        };
        // As in the runner, the stage is given only the columns that it says it reads.
        let host = self.host::<S>(self.call.clone());
        for (port, table) in &mut call.inputs {
            if let Some(columns) = reply.reads.at(port) {
                let selected = host.combine(&Combination::selection(table, columns)?)?;
                (table.schema, table.parts) = (selected.schema, selected.parts);
            }
        }

        let Done { outputs, notes } = self.host::<S>(call).enter(call_run::<S>)?;
        Ok(Outcome {
            notes,
            outputs,
            store: self.store.clone(),
        })
    }

    fn host<S: Stage>(&self, call: Call) -> Arc<MemoryHost> {
        MemoryHost::new(call, self.store.clone(), call_task::<S>)
    }
}

impl Outcome {
    /// The rows of an output, batch by batch.
    pub fn batches(&self, port: &str) -> Vec<RecordBatch> {
        let Some(parts) = self.outputs.get(port) else {
            return Vec::new();
        };
        let store = lock(&self.store);
        parts.iter().map(|part| store.batch(part).clone()).collect()
    }

    /// The content of a file that the stage attached or published.
    pub fn blob(&self, blob: &Blob) -> Option<Vec<u8>> {
        let content = lock(&self.store).file(&blob.hash)?;
        Some(content.to_vec())
    }
}
