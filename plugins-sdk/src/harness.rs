//! Running a stage in a unit test, with its tables and files in memory.

use std::collections::HashMap;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use arrow_array::{RecordBatch, RecordBatchIterator};
use indexmap::IndexMap;
use serde_json::Value;

use crate::{
    Batches, Blob, Call, Done, Error, File, Host, Layout, Notes, Part, Plan, PlanRequest, Query,
    QueryPlan, Range, Readable, Result, Stage, Table, Task, stage,
};

/// Plans and runs a stage without the runner. It offers everything but SQL.
///
/// Give it options with [`new`](Self::new) and tables with [`input`](Self::input), call
/// [`run`](Self::run), and look at the [`Outcome`]. The crate that `taxiway new-stage` writes has such a test.
pub struct Harness {
    call: Call,
    store: Arc<Mutex<Store>>,
}

/// What a stage did in a [`Harness`].
pub struct Outcome {
    /// Its metrics, warnings and the rest.
    pub notes: Notes,
    outputs: IndexMap<String, Vec<Part>>,
    store: Arc<Mutex<Store>>,
}

#[derive(Default)]
struct Store {
    batches: HashMap<String, RecordBatch>,
    files: HashMap<String, Arc<Vec<u8>>>,
    handles: Vec<Arc<Vec<u8>>>,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

fn name_of(content: impl Hash) -> String {
    let mut hasher = DefaultHasher::new();
    content.hash(&mut hasher);
    format!("{:016x}", hasher.finish())
}

impl Store {
    fn add_part(&mut self, batch: &RecordBatch) -> Option<Part> {
        // Tests in one process share any `Shared` static, so a name must never come twice.
        let hash = name_of(std::hash::BuildHasher::hash_one(
            &std::hash::RandomState::new(),
            (),
        ));
        let bytes = batch.get_array_memory_size() as u64;
        let ranges = batch
            .columns()
            .iter()
            .map(|column| Range::of(column))
            .collect();
        self.batches.insert(hash.clone(), batch.clone());
        let rows = batch.num_rows() as u64;
        (rows > 0).then(|| Part {
            hash,
            shape: String::new(),
            rows,
            bytes,
            memory: bytes,
            ranges,
        })
    }

    fn add_file(&mut self, content: Arc<Vec<u8>>) -> Blob {
        let blob = Blob {
            hash: name_of(&content),
            bytes: content.len() as u64,
        };
        self.files.insert(blob.hash.clone(), content);
        blob
    }

    fn add_handle(&mut self, content: Arc<Vec<u8>>) -> u64 {
        self.handles.push(content);
        self.handles.len() as u64 - 1
    }
}

impl Harness {
    /// A harness with these options, as they would stand under `with:`.
    pub fn new(options: Value) -> Self {
        let (inputs, files, outputs) = Default::default();
        let call = Call {
            options,
            inputs,
            files,
            outputs,
            state: Value::Null,
            memory: 1 << 30,
            threads: 1,
        };
        Self {
            call,
            store: Arc::default(),
        }
    }

    /// Connects an input. Each batch becomes one part.
    ///
    /// # Panics
    /// If there is no batch to take the schema from.
    pub fn input(mut self, port: &str, parts: impl IntoIterator<Item = RecordBatch>) -> Self {
        let batches: Vec<RecordBatch> = parts.into_iter().collect();
        let schema = Layout::new(
            batches
                .first()
                .expect("an input needs at least one batch")
                .schema_ref(),
        );
        let parts = batches
            .iter()
            .filter_map(|batch| lock(&self.store).add_part(batch))
            .collect();
        self.call
            .inputs
            .insert(port.to_owned(), Table::new(schema, parts));
        self
    }

    /// Adds a file to those of a [`Source`](crate::Source) option.
    pub fn file(mut self, option: &str, name: &str, content: impl Into<Vec<u8>>) -> Self {
        let Blob { hash, bytes } = lock(&self.store).add_file(Arc::new(content.into()));
        let file = File {
            name: name.to_owned(),
            path: name.to_owned(),
            bytes,
            hash,
        };
        self.call
            .files
            .entry(option.to_owned())
            .or_default()
            .push(file);
        self
    }

    /// Sets the memory budget, in bytes.
    pub fn memory(mut self, bytes: u64) -> Self {
        self.call.memory = bytes;
        self
    }

    /// Plans the stage.
    pub fn plan<S: Stage>(&self) -> Result<Plan> {
        let inputs = self
            .call
            .inputs
            .iter()
            .map(|(port, table)| (port.clone(), table.schema.clone()))
            .collect();
        let request = PlanRequest {
            options: self.call.options.clone(),
            inputs,
            files: self.call.files.clone(),
        };
        stage::plan::<S>(request, InMemory::new::<S>(self.call.clone(), &self.store))
    }

    /// Plans and runs the stage.
    pub fn run<S: Stage>(&self) -> Result<Outcome> {
        let call = Call {
            outputs: self.plan::<S>()?.outputs,
            ..self.call.clone()
        };
        let Done { outputs, notes } = work(S::run, call, &self.store)?;
        Ok(Outcome {
            notes,
            outputs,
            store: self.store.clone(),
        })
    }
}

impl Outcome {
    /// The rows of an output, batch by batch.
    pub fn batches(&self, port: &str) -> Vec<RecordBatch> {
        let store = lock(&self.store);
        self.outputs
            .get(port)
            .into_iter()
            .flatten()
            .map(|part| store.batches[&part.hash].clone())
            .collect()
    }

    /// The content of a file that the stage attached or published.
    pub fn blob(&self, blob: &Blob) -> Option<Vec<u8>> {
        lock(&self.store)
            .files
            .get(&blob.hash)
            .map(|content| content.to_vec())
    }
}

fn work<S: Stage>(
    method: fn(&S, &crate::Job) -> Result<()>,
    call: Call,
    store: &Arc<Mutex<Store>>,
) -> Result<Done> {
    let host = InMemory::new::<S>(call.clone(), store);
    let notes = stage::work(method, call, host.clone())?;
    Ok(Done {
        outputs: std::mem::take(&mut lock(&host.written)),
        notes,
    })
}

struct InMemory {
    call: Mutex<Call>,
    store: Arc<Mutex<Store>>,
    written: Mutex<IndexMap<String, Vec<Part>>>,
    task: fn(Call, &Arc<Mutex<Store>>) -> Result<Done>,
}

impl InMemory {
    fn new<S: Stage>(call: Call, store: &Arc<Mutex<Store>>) -> Arc<Self> {
        let task = |call, store: &Arc<Mutex<Store>>| work(S::task, call, store);
        Arc::new(Self {
            call: Mutex::new(call),
            store: store.clone(),
            written: Mutex::default(),
            task,
        })
    }
}

fn no_sql<T>() -> Result<T> {
    Err(Error::new("the harness has no SQL engine").hint("test this stage in a pipeline"))
}

impl Host for InMemory {
    fn read(&self, table: &Table, columns: Option<&[String]>) -> Result<Batches> {
        let positions = table.schema.positions(columns)?;
        let store = lock(&self.store);
        let batches: Vec<_> = table
            .parts
            .iter()
            .map(|part| store.batches[&part.hash].project(&positions))
            .collect();
        Ok(Box::new(RecordBatchIterator::new(
            batches,
            Arc::new(table.schema.project(&positions)?),
        )))
    }

    fn plan_sql(&self, _: &Query) -> Result<QueryPlan> {
        no_sql()
    }

    fn sql(&self, _: &Query) -> Result<Batches> {
        no_sql()
    }

    fn write(&self, port: &str, batch: &RecordBatch) -> Result<()> {
        match lock(&self.call)
            .outputs
            .get(port)
            .map(|declared| declared.difference(batch.schema_ref()))
        {
            None => return Err(Error::new(format!("the stage has no output `{port}`"))),
            Some(Some(difference)) => return Err(Error::new(difference)),
            Some(None) => {}
        }
        let part = lock(&self.store).add_part(batch);
        self.refer(port, part.as_slice())
    }

    fn refer(&self, port: &str, parts: &[Part]) -> Result<()> {
        lock(&self.written)
            .entry(port.to_owned())
            .or_default()
            .extend_from_slice(parts);
        Ok(())
    }

    fn declare(&self, port: &str, schema: &Layout) -> Result<()> {
        lock(&self.call)
            .outputs
            .insert(port.to_owned(), schema.clone());
        Ok(())
    }

    fn run_tasks(&self, tasks: Vec<Task>) -> Result<Vec<Done>> {
        let call = lock(&self.call).clone();
        tasks
            .into_iter()
            .map(|task| (self.task)(call.for_task(task), &self.store))
            .collect()
    }

    fn open(&self, file: &Readable) -> Result<u64> {
        let (Readable::File(File { hash, .. }) | Readable::Blob(Blob { hash, .. })) = file;
        let mut store = lock(&self.store);
        let content = store
            .files
            .get(hash)
            .cloned()
            .ok_or_else(|| Error::new("there is no such file"))?;
        Ok(store.add_handle(content))
    }

    fn read_at(&self, handle: u64, offset: u64, buffer: &mut [u8]) -> Result<usize> {
        let store = lock(&self.store);
        let mut rest = store.handles[handle as usize]
            .get(offset as usize..)
            .unwrap_or_default();
        Ok(std::io::Read::read(&mut rest, buffer)?)
    }

    fn create(&self) -> Result<u64> {
        Ok(lock(&self.store).add_handle(Arc::default()))
    }

    fn append(&self, handle: u64, bytes: &[u8]) -> Result<()> {
        Arc::make_mut(&mut lock(&self.store).handles[handle as usize]).extend_from_slice(bytes);
        Ok(())
    }

    fn finish(&self, handle: u64) -> Result<Blob> {
        let mut store = lock(&self.store);
        let content = store.handles[handle as usize].clone();
        Ok(store.add_file(content))
    }

    fn close(&self, _: u64) {}
}
