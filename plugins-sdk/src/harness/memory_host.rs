//! The [`Host`] that a stage gets in a unit test.

use std::collections::VecDeque;
use std::io::Read;
use std::sync::{Arc, Mutex};

use arrow_array::{RecordBatch, RecordBatchIterator, RecordBatchOptions};
use indexmap::IndexMap;

use super::store::{SharedStore, lock};
use crate::combination::Combination;
use crate::error::{Error, Result};
use crate::host::{Batches, Host, Query, QueryColumns, QueryPlan, Readable};
use crate::layout::Layout;
use crate::table::{Blob, Part, Table};
use crate::task::{Call, Done, Notes, Task};

/// `call_run` or `call_task`, for the stage under test.
type EntryPoint = fn(Call, Arc<dyn Host>) -> Result<Notes>;

/// Serves one call: a plan, a run or a task.
pub(super) struct MemoryHost {
    /// Behind a lock because `declare` changes its outputs.
    call: Mutex<Call>,
    store: SharedStore,
    /// The parts of each output so far.
    written: Mutex<IndexMap<String, Vec<Part>>>,
    call_task: EntryPoint,
}

impl MemoryHost {
    pub(super) fn new(call: Call, store: SharedStore, call_task: EntryPoint) -> Arc<Self> {
        Arc::new(Self {
            call: Mutex::new(call),
            store,
            written: Mutex::default(),
            call_task,
        })
    }

    /// Makes this host's call, and collects what the stage wrote and reported.
    pub(super) fn enter(self: Arc<Self>, entry_point: EntryPoint) -> Result<Done> {
        let call = lock(&self.call).clone();
        let notes = entry_point(call, self.clone())?;
        let outputs = std::mem::take(&mut *lock(&self.written));
        Ok(Done { outputs, notes })
    }

    fn check_schema(&self, port: &str, batch: &RecordBatch) -> Result<()> {
        let call = lock(&self.call);
        let Some(declared) = call.outputs.get(port) else {
            return Err(Error::new(format!("the stage has no output `{port}`")));
        };
        match declared.difference(batch.schema_ref()) {
            Some(difference) => Err(Error::new(difference)),
            None => Ok(()),
        }
    }
}

fn no_sql() -> Error {
    Error::new("the harness has no SQL engine").hint("test this stage in a pipeline")
}

impl Host for MemoryHost {
    fn read(&self, table: &Table, columns: Option<&[String]>) -> Result<Batches> {
        let positions = table.schema.positions(columns)?;
        let schema = Arc::new(table.schema.project(&positions)?);

        let store = lock(&self.store);
        let mut batches = Vec::new();
        for part in &table.parts {
            batches.push(store.batch(part).project(&positions));
        }
        Ok(Box::new(RecordBatchIterator::new(batches, schema)))
    }

    fn plan_sql(&self, _: &Query) -> Result<QueryPlan> {
        Err(no_sql())
    }

    fn sql_columns(&self, _: &Query) -> Result<QueryColumns> {
        Err(no_sql())
    }

    /// Each part is one batch here, so a new part ends wherever one of any table does.
    fn combine(&self, combination: &Combination) -> Result<Table> {
        let positions = combination.positions()?;
        let mut store = lock(&self.store);
        let mut unread: Vec<VecDeque<RecordBatch>> = Vec::new();
        for table in &combination.tables {
            let batches = table.parts.iter().map(|part| store.batch(part).clone());
            unread.push(batches.collect());
        }

        let mut combined = Table::new(combination.schema.clone(), Vec::new());
        let first_rows = |batches: &VecDeque<RecordBatch>| Some(batches.front()?.num_rows());
        while let Some(rows) = unread.iter().filter_map(first_rows).min() {
            let mut columns = Vec::new();
            for &(table, position) in &positions {
                columns.push(unread[table][0].column(position).slice(0, rows));
            }
            let options = RecordBatchOptions::new().with_row_count(Some(rows));
            let schema = combination.schema.schema();
            let batch = RecordBatch::try_new_with_options(schema, columns, &options)?;
            combined.parts.extend(store.add_part(&batch));

            for batches in &mut unread {
                batches[0] = batches[0].slice(rows, batches[0].num_rows() - rows);
                batches.pop_front_if(|batch| batch.num_rows() == 0);
            }
        }
        Ok(combined)
    }

    fn sql(&self, _: &Query) -> Result<Batches> {
        Err(no_sql())
    }

    fn write(&self, port: &str, batch: &RecordBatch) -> Result<()> {
        self.check_schema(port, batch)?;
        // Unlike in the runner, each batch is a part of its own.
        let part = lock(&self.store).add_part(batch);
        self.refer(port, part.as_slice())
    }

    fn refer(&self, port: &str, parts: &[Part]) -> Result<()> {
        let mut written = lock(&self.written);
        let output = written.entry(port.to_owned()).or_default();
        output.extend_from_slice(parts);
        Ok(())
    }

    fn declare(&self, port: &str, schema: &Layout) -> Result<()> {
        let mut call = lock(&self.call);
        call.outputs.insert(port.to_owned(), schema.clone());
        Ok(())
    }

    fn run_tasks(&self, tasks: Vec<Task>) -> Result<Vec<Done>> {
        let call = lock(&self.call).clone();
        let mut done = Vec::new();
        for task in tasks {
            // Each task has outputs of its own, and so a host of its own.
            let host = Self::new(call.for_task(task), self.store.clone(), self.call_task);
            done.push(host.enter(self.call_task)?);
        }
        Ok(done)
    }

    fn open(&self, file: &Readable) -> Result<u64> {
        let hash = match file {
            Readable::File(file) => &file.hash,
            Readable::Blob(blob) => &blob.hash,
        };
        let mut store = lock(&self.store);
        match store.file(hash) {
            Some(content) => Ok(store.open(content)),
            None => Err(Error::new("there is no such file")),
        }
    }

    fn read_at(&self, handle: u64, offset: u64, buffer: &mut [u8]) -> Result<usize> {
        let mut store = lock(&self.store);
        let content = store.content(handle);
        let mut rest = content.get(offset as usize..).unwrap_or_default();
        Ok(rest.read(buffer)?)
    }

    fn create(&self) -> Result<u64> {
        Ok(lock(&self.store).open(Arc::default()))
    }

    fn append(&self, handle: u64, bytes: &[u8]) -> Result<()> {
        let mut store = lock(&self.store);
        Arc::make_mut(store.content(handle)).extend_from_slice(bytes);
        Ok(())
    }

    fn finish(&self, handle: u64) -> Result<Blob> {
        let mut store = lock(&self.store);
        let content = store.content(handle).clone();
        Ok(store.add_file(content))
    }

    fn close(&self, _: u64) {}
}
