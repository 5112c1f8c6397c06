//! The services that a stage is lent for one call.

use std::collections::HashMap;
use std::io::Write;
use std::path::PathBuf;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

use arrow_array::RecordBatch;
use indexmap::IndexMap;
use taxiway_sdk::files::Hashing;
use taxiway_sdk::{
    Batches, Blob, Call, Done, Error, File, Host, Layout, Notes, Part, Query, QueryPlan, Readable,
    Result, Table, Task,
};

use super::outputs::Output;
use super::protocol::TaskOrder;
use super::tasks::Pool;
use crate::cache::{Draft, Excerpts, Store};
use crate::storage::{Place, Reader};
use crate::{lock, sql};

#[derive(Default)]
pub(super) struct Services {
    folder: PathBuf,
    /// `None` in planning.
    store: Option<Arc<Store>>,
    excerpts: Option<Excerpts>,
    /// `None` except in a stage's own `run`.
    pool: Option<Arc<Pool>>,
    outputs: IndexMap<String, Mutex<Output>>,
    scratch: bool,
    /// A task's share of the memory, and all of it.
    memory: u64,
    memory_limit: u64,
    /// What the call's queries have to say.
    sql_warnings: sql::Warnings,
    /// Progress counts the rows read, or those written where there are none to read.
    rows: Arc<AtomicU64>,
    has_inputs: bool,
    next_handle: AtomicU64,
    readers: Mutex<HashMap<u64, Arc<Reader>>>,
    drafts: Mutex<HashMap<u64, Hashing<Draft>>>,
    opened: Mutex<IndexMap<String, File>>,
    blobs: Mutex<Vec<Blob>>,
    /// The first write that failed. The call fails with it, even if the stage carries on.
    fault: Mutex<Option<Error>>,
}

impl Services {
    pub(super) fn for_planning(folder: PathBuf, excerpts: Excerpts) -> Self {
        Self {
            folder,
            excerpts: Some(excerpts),
            ..Self::default()
        }
    }

    pub(super) fn for_stage(pool: Arc<Pool>, store: Arc<Store>) -> Self {
        let services = Self::new(
            &pool.order.call,
            pool.order.setting.folder.clone(),
            store,
            false,
        );
        Self {
            rows: pool.rows.clone(),
            pool: Some(pool),
            ..services
        }
    }

    pub(super) fn for_task(order: &TaskOrder, store: Arc<Store>, rows: Arc<AtomicU64>) -> Self {
        Self {
            rows,
            ..Self::new(
                &order.call,
                order.setting.folder.clone(),
                store,
                order.scratch,
            )
        }
    }

    fn new(call: &Call, folder: PathBuf, store: Arc<Store>, scratch: bool) -> Self {
        let outputs = call.outputs.iter().map(|(port, schema)| {
            (
                port.clone(),
                Mutex::new(Output::new(schema.clone(), scratch)),
            )
        });
        Self {
            folder,
            excerpts: Some(store.excerpts(false)),
            store: Some(store),
            outputs: outputs.collect(),
            scratch,
            memory: call.memory / call.threads.max(1) as u64,
            memory_limit: call.memory,
            has_inputs: !call.inputs.is_empty(),
            ..Self::default()
        }
    }

    /// Ends the call, and gives its tables and the other files that it wrote. The warnings of its queries are
    /// added to its notes.
    pub(super) fn complete(
        &self,
        notes: &mut Notes,
    ) -> Result<(IndexMap<String, Table>, Vec<Blob>)> {
        for warning in self.sql_warnings.take() {
            if !notes.warnings.contains(&warning) {
                notes.warnings.push(warning);
            }
        }
        lock(&self.fault).take().map_or(Ok(()), Err)?;
        lock(&self.opened)
            .values()
            .try_for_each(|file| self.check_unchanged(file))?;
        let table = |port: &String| {
            self.change(port, |output, store| {
                output
                    .end_part(store)
                    .map(|()| (port.clone(), output.table.clone()))
            })
        };
        Ok((
            self.outputs.keys().map(table).collect::<Result<_>>()?,
            lock(&self.blobs).clone(),
        ))
    }

    fn store(&self) -> Result<&Arc<Store>> {
        self.store
            .as_ref()
            .ok_or_else(|| Error::new("a stage cannot read or write tables while it plans"))
    }

    fn remember<T>(&self, result: Result<T>) -> Result<T> {
        result.inspect_err(|error| _ = lock(&self.fault).get_or_insert_with(|| error.clone()))
    }

    fn change<T>(
        &self,
        port: &str,
        change: impl FnOnce(&mut Output, &Store) -> Result<T>,
    ) -> Result<T> {
        let output = self
            .outputs
            .get(port)
            .ok_or_else(|| Error::new(format!("it has no output `{port}`")));
        self.remember(output.and_then(|output| change(&mut lock(output), self.store()?)))
    }

    /// A result is stored under the hash that a file had when the stage began, so the file must not
    /// change meanwhile. Object stores check that themselves, with each read.
    fn check_unchanged(&self, file: &File) -> Result<()> {
        match (&self.store, Place::parse(&file.path, &self.folder)?) {
            (Some(store), Place::Local(path)) if store.stamps.hash(&path, true)? != file.hash => {
                Err(
                    Error::new(format!("{} changed while it was being read", file.path))
                        .hint("run again once it is complete"),
                )
            }
            _ => Ok(()),
        }
    }

    fn counter(&self) -> impl Fn(usize) + Clone + Send + Sync + use<> {
        let rows = self.rows.clone();
        move |count| _ = rows.fetch_add(count as u64, Relaxed)
    }
}

fn bad_handle() -> Error {
    Error::new("it used a file that is not open")
}

impl Host for Services {
    fn read(&self, table: &Table, columns: Option<&[String]>) -> Result<Batches> {
        self.store()?
            .read(table, table.schema.positions(columns)?, self.counter())
    }

    fn plan_sql(&self, query: &Query) -> Result<QueryPlan> {
        sql::plan(query)
    }

    fn sql(&self, query: &Query) -> Result<Batches> {
        let resources = sql::Resources {
            reading: sql::Reading {
                store: self.store()?.clone(),
                seen: Arc::new(self.counter()),
            },
            memory: self.memory,
            memory_limit: self.memory_limit,
            warnings: self.sql_warnings.clone(),
        };
        sql::run(query, resources)
    }

    fn write(&self, port: &str, batch: &RecordBatch) -> Result<()> {
        if !self.has_inputs {
            self.counter()(batch.num_rows());
        }
        self.change(port, |output, store| output.write(batch, store))
    }

    fn refer(&self, port: &str, parts: &[Part]) -> Result<()> {
        self.change(port, |output, store| output.refer(parts, store))
    }

    fn declare(&self, port: &str, schema: &Layout) -> Result<()> {
        let provisional = self
            .pool
            .as_ref()
            .is_some_and(|pool| pool.order.provisional);
        self.change(port, |output, _| {
            if output.table.schema != *schema && !(provisional && output.is_empty()) {
                return Err(Error::new(
                    "it changed a schema that was not provisional, or that it had already written",
                ));
            }
            output.table.schema = schema.clone();
            Ok(())
        })
    }

    fn run_tasks(&self, tasks: Vec<Task>) -> Result<Vec<Done>> {
        self.pool
            .as_ref()
            .ok_or_else(|| Error::new("only a stage's `run` can start tasks"))?
            .run(tasks)
    }

    fn open(&self, file: &Readable) -> Result<u64> {
        let reader = match file {
            Readable::Blob(blob) => Reader::local(self.store()?.path(&blob.into()))?,
            Readable::File(file) => {
                self.check_unchanged(file)?;
                lock(&self.opened).insert(file.path.clone(), file.clone());
                Reader::open(file, &self.folder, self.excerpts.clone())?
            }
        };
        let handle = self.next_handle.fetch_add(1, Relaxed);
        lock(&self.readers).insert(handle, Arc::new(reader));
        Ok(handle)
    }

    fn read_at(&self, handle: u64, offset: u64, buffer: &mut [u8]) -> Result<usize> {
        let reader = lock(&self.readers)
            .get(&handle)
            .cloned()
            .ok_or_else(bad_handle)?;
        // A stage that sets bad rows aside must not take a lost connection for the end of a file.
        self.remember(reader.read_at(offset, buffer))
    }

    fn create(&self) -> Result<u64> {
        let handle = self.next_handle.fetch_add(1, Relaxed);
        lock(&self.drafts).insert(handle, Hashing::new(self.store()?.draft()?));
        Ok(handle)
    }

    fn append(&self, handle: u64, bytes: &[u8]) -> Result<()> {
        let written = lock(&self.drafts)
            .get_mut(&handle)
            .ok_or_else(bad_handle)?
            .write_all(bytes);
        self.remember(written.map_err(Error::from))
    }

    fn finish(&self, handle: u64) -> Result<Blob> {
        let (draft, blob) = lock(&self.drafts)
            .remove(&handle)
            .ok_or_else(bad_handle)?
            .finish();
        self.remember(self.store()?.commit(draft, &(&blob).into(), self.scratch))?;
        lock(&self.blobs).push(blob.clone());
        Ok(blob)
    }

    fn close(&self, handle: u64) {
        lock(&self.readers).remove(&handle);
        lock(&self.drafts).remove(&handle);
    }
}
