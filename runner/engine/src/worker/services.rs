//! The services that a stage is lent for one call: the SDK's [`Host`], over the cache.

use std::collections::HashMap;
use std::io::Write;
use std::path::PathBuf;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};

use arrow_array::RecordBatch;
use indexmap::IndexMap;
use serde_json::Value;
use taxiway_cache::{Object, OutputWriter, PendingFile, Retention, Store};
use taxiway_query::{Resources, TableSource, Warnings};
use taxiway_sdk::files::{Hashing, combine};
use taxiway_sdk::{
    Batches, Blob, Call, Combination, Done, Error, File, Host, Layout, Notes, OUT, Part, Query,
    QueryColumns, QueryPlan, Readable, Result, Table, Task,
};
use taxiway_storage::{BlobSource, Durability, Excerpts, Location, Reader};
use taxiway_system::lock;

use super::protocol::{StageContext, StageOrder, TaskOrder};

/// What a stage's own `run` can ask for, and a task cannot.
pub trait Rounds: Send + Sync {
    /// One round of tasks, with a result for each in order.
    fn run_tasks(&self, tasks: Vec<Task>) -> Result<Vec<Done>>;
    fn begin_phase(&self, name: &str, tasks: u64);
}

/// The default has no files and no tables, which is enough for a library to describe itself.
#[derive(Default)]
pub struct Services {
    /// Where relative paths start.
    folder: PathBuf,
    /// `None` in planning.
    store: Option<Arc<Store>>,
    excerpts: Option<Excerpts>,
    /// `None` except in a stage's own `run`.
    rounds: Option<Arc<dyn Rounds>>,
    may_change_schemas: bool,

    outputs: IndexMap<String, Mutex<OutputWriter>>,
    blob_retention: Retention,
    /// Progress counts the rows read, or those written where there are none to read.
    rows: Arc<AtomicU64>,
    has_inputs: bool,

    /// A task's share of the memory, and all of it.
    memory: u64,
    memory_limit: u64,
    sql_warnings: Warnings,

    next_handle: AtomicU64,
    readers: Mutex<HashMap<u64, Arc<Reader>>>,
    drafts: Mutex<HashMap<u64, Hashing<PendingFile>>>,
    /// The user's files that were opened, by path.
    opened: Mutex<IndexMap<String, File>>,
    blobs: Mutex<Vec<Blob>>,
    /// The first read or write that failed. The call fails with it, even if the stage carries on.
    first_error: Mutex<Option<Error>>,
}

/// All that a call wrote.
pub struct Written {
    pub tables: IndexMap<String, Table>,
    pub blobs: Vec<Blob>,
}

impl Services {
    pub fn for_planning(folder: PathBuf, excerpts: Excerpts) -> Self {
        Self {
            folder,
            excerpts: Some(excerpts),
            ..Self::default()
        }
    }

    pub fn for_stage(
        order: &StageOrder,
        store: Arc<Store>,
        rows: Arc<AtomicU64>,
        rounds: Arc<dyn Rounds>,
    ) -> Self {
        Self {
            rows,
            rounds: Some(rounds),
            // Those of its files that the result uses are kept when the stage ends.
            blob_retention: Retention::Scratch,
            may_change_schemas: order.provisional,
            ..Self::new(&order.call, &order.context, store, Retention::Lasting)
        }
    }

    pub fn for_task(order: &TaskOrder, store: Arc<Store>, rows: Arc<AtomicU64>) -> Self {
        Self {
            rows,
            ..Self::new(&order.call, &order.context, store, order.retention)
        }
    }

    fn new(call: &Call, context: &StageContext, store: Arc<Store>, retention: Retention) -> Self {
        let mut outputs = IndexMap::new();
        for (port, schema) in &call.outputs {
            let writer = OutputWriter::new(schema.clone(), retention);
            outputs.insert(port.clone(), Mutex::new(writer));
        }
        Self {
            folder: context.folder.clone(),
            excerpts: Some(store.excerpts_for_tasks()),
            store: Some(store),
            outputs,
            blob_retention: retention,
            has_inputs: !call.inputs.is_empty(),
            memory: call.memory / call.threads.max(1) as u64,
            memory_limit: call.memory,
            ..Self::default()
        }
    }

    /// Ends the call. The warnings of its queries are added to its notes.
    pub fn complete(&self, notes: &mut Notes) -> Result<Written> {
        for warning in self.sql_warnings.take() {
            if !notes.warnings.contains(&warning) {
                notes.warnings.push(warning);
            }
        }
        if let Some(error) = lock(&self.first_error).take() {
            return Err(error);
        }
        for file in lock(&self.opened).values() {
            self.check_unchanged(file)?;
        }

        let mut tables = IndexMap::new();
        for (port, output) in &self.outputs {
            let mut output = lock(output);
            output.end_part(self.store()?)?;
            tables.insert(port.clone(), output.table.clone());
        }
        let blobs = lock(&self.blobs).clone();
        Ok(Written { tables, blobs })
    }

    fn store(&self) -> Result<&Arc<Store>> {
        let store = self.store.as_ref();
        store.ok_or_else(|| Error::new("a stage cannot read or write tables while it plans"))
    }

    fn remember_error<T>(&self, result: Result<T>) -> Result<T> {
        if let Err(error) = &result {
            lock(&self.first_error).get_or_insert_with(|| error.clone());
        }
        result
    }

    fn change_output(
        &self,
        port: &str,
        change: impl FnOnce(&mut OutputWriter, &Store) -> Result<()>,
    ) -> Result<()> {
        let changed = match self.outputs.get(port) {
            Some(output) => change(&mut lock(output), self.store()?),
            None => Err(Error::new(format!("it has no output `{port}`"))),
        };
        self.remember_error(changed)
    }

    /// A result is stored under the hash that a file had when the stage began, so the file must not
    /// change meanwhile. Object stores check that themselves, with each read.
    fn check_unchanged(&self, file: &File) -> Result<()> {
        if let Location::Local(path) = Location::parse(&file.path, &self.folder)?
            && let Some(store) = &self.store
            && store.stamps.hash(&path, Durability::Synced)? != file.hash
        {
            let message = format!("{} changed while it was being read", file.path);
            return Err(Error::new(message).hint("run again once it is complete"));
        }
        Ok(())
    }

    fn row_counter(&self) -> impl Fn(usize) + Send + Sync + use<> {
        let rows = self.rows.clone();
        move |count| _ = rows.fetch_add(count as u64, Relaxed)
    }

    fn sql_resources(&self) -> Result<Resources> {
        let source = TableSource {
            store: self.store()?.clone(),
            on_rows: Arc::new(self.row_counter()),
        };
        Ok(Resources {
            source,
            memory: self.memory,
            memory_limit: self.memory_limit,
            warnings: self.sql_warnings.clone(),
        })
    }

    fn new_handle(&self) -> u64 {
        self.next_handle.fetch_add(1, Relaxed)
    }
}

fn bad_handle() -> Error {
    Error::new("it used a file that is not open")
}

impl Host for Services {
    fn read(&self, table: &Table, columns: Option<&[String]>) -> Result<Batches> {
        let store = self.store()?;
        let positions = table.schema.positions(columns)?;
        store.read(table, positions, self.row_counter())
    }

    fn plan_sql(&self, query: &Query) -> Result<QueryPlan> {
        taxiway_query::plan(query)
    }

    fn sql_columns(&self, query: &Query) -> Result<QueryColumns> {
        taxiway_query::columns(query)
    }

    fn begin_phase(&self, name: &str, tasks: u64) -> Result<()> {
        if let Some(rounds) = &self.rounds {
            rounds.begin_phase(name, tasks);
        }
        Ok(())
    }

    fn combine(&self, combination: &Combination) -> Result<Table> {
        combine(combination)
    }

    fn sql(&self, query: &Query) -> Result<Batches> {
        taxiway_query::run(query, self.sql_resources()?)
    }

    fn sql_in_tasks(&self, query: &Query) -> Result<Option<Vec<Done>>> {
        let run_tasks = |tasks| self.run_tasks(tasks);
        taxiway_query::run_in_tasks(query, &self.sql_resources()?, &run_tasks)
    }

    fn sql_task(&self, task: &Task) -> Result<Value> {
        let write = |batch: &RecordBatch| self.write(OUT, batch);
        let outcome = taxiway_query::run_task(task, &self.sql_resources()?, &write)?;
        lock(&self.blobs).extend(outcome.blobs);
        Ok(outcome.result)
    }

    fn write(&self, port: &str, batch: &RecordBatch) -> Result<()> {
        if !self.has_inputs {
            self.rows.fetch_add(batch.num_rows() as u64, Relaxed);
        }
        self.change_output(port, |output, store| output.write(batch, store))
    }

    fn refer(&self, port: &str, parts: &[Part]) -> Result<()> {
        self.change_output(port, |output, store| output.refer(parts, store))
    }

    fn declare(&self, port: &str, schema: &Layout) -> Result<()> {
        self.change_output(port, |output, _| {
            let may_change = self.may_change_schemas && output.is_empty();
            if output.table.schema != *schema && !may_change {
                return Err(Error::new(
                    "it changed a schema that was not provisional, or that it had already written",
                ));
            }
            output.table.schema = schema.clone();
            Ok(())
        })
    }

    fn run_tasks(&self, tasks: Vec<Task>) -> Result<Vec<Done>> {
        match &self.rounds {
            Some(rounds) => rounds.run_tasks(tasks),
            None => Err(Error::new("only a stage's `run` can start tasks")),
        }
    }

    fn open(&self, file: &Readable) -> Result<u64> {
        let reader = match file {
            Readable::Blob(blob) => Reader::local(self.store()?.blob_path(blob))?,
            Readable::File(file) => {
                self.check_unchanged(file)?;
                lock(&self.opened).insert(file.path.clone(), file.clone());
                Reader::open(file, &self.folder, self.excerpts.clone())?
            }
        };
        let handle = self.new_handle();
        lock(&self.readers).insert(handle, Arc::new(reader));
        Ok(handle)
    }

    fn read_at(&self, handle: u64, offset: u64, buffer: &mut [u8]) -> Result<usize> {
        // The reader is cloned out, so that threads do not wait for each other's reads.
        let reader = lock(&self.readers).get(&handle).cloned();
        let read = reader.ok_or_else(bad_handle)?.read_at(offset, buffer);
        // A stage that sets bad rows aside must not take a lost connection for the end of a file.
        self.remember_error(read)
    }

    fn create(&self) -> Result<u64> {
        let draft = self.store()?.draft()?;
        let handle = self.new_handle();
        lock(&self.drafts).insert(handle, Hashing::new(draft));
        Ok(handle)
    }

    fn append(&self, handle: u64, bytes: &[u8]) -> Result<()> {
        let mut drafts = lock(&self.drafts);
        let draft = drafts.get_mut(&handle).ok_or_else(bad_handle)?;
        self.remember_error(draft.write_all(bytes).map_err(Error::from))
    }

    fn finish(&self, handle: u64) -> Result<Blob> {
        let hashing = lock(&self.drafts).remove(&handle).ok_or_else(bad_handle)?;
        let (draft, blob) = hashing.finish();
        let object = Object::from(&blob);
        self.remember_error(self.store()?.commit(draft, &object, self.blob_retention))?;
        lock(&self.blobs).push(blob.clone());
        Ok(blob)
    }

    fn close(&self, handle: u64) {
        lock(&self.readers).remove(&handle);
        lock(&self.drafts).remove(&handle);
    }
}
