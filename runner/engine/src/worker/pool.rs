//! A stage's tasks: taken from the cache, or computed here or on a cluster.

use std::collections::{BTreeSet, HashMap};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex};
use std::time::Duration;
use std::{io, mem, thread};

use indexmap::IndexMap;
use taxiway_cache::{PartCounts, Retention, Store, TaskRecord};
use taxiway_sdk::{Done, Error, Result, Task};
use taxiway_system::lock;

use super::link::Link;
use super::load::load;
use super::protocol::{Message, StageOrder, TaskOrder};
use super::services::{Rounds, Services};
use crate::event::Progress;

/// As much stack as a main thread usually has. Planning deep SQL needs it.
const STACK_BYTES: usize = 8 << 20;
const BETWEEN_REPORTS: Duration = Duration::from_millis(100);

/// Computes tasks on other machines.
pub trait TaskRunner: Sync {
    /// Computes the tasks on the cluster at `address`, and gives their records in order. `on_done`
    /// hears of each as it ends. The error must be that of the first task that fails.
    fn compute(
        &self,
        address: &str,
        orders: &[TaskOrder],
        on_done: &dyn Fn(&TaskRecord),
    ) -> Result<Vec<TaskRecord>>;
}

/// Computes one task and records it. `rows` counts what passes through it.
pub fn compute_task(
    order: &TaskOrder,
    store: &Arc<Store>,
    rows: &Arc<AtomicU64>,
) -> Result<TaskRecord> {
    let services = Services::for_task(order, store.clone(), rows.clone());
    let plugin = load(&order.context.library)?;
    let mut notes = plugin.task(&order.call, &services)?;
    let written = services.complete(&mut notes)?;

    let mut outputs = IndexMap::new();
    for (port, table) in written.tables {
        outputs.insert(port, table.parts);
    }
    let record = TaskRecord {
        done: Done { outputs, notes },
        blobs: written.blobs,
    };
    store.save_task(&order.key, order.retention, &record)?;
    Ok(record)
}

/// What a stage's tasks have come to, over all its rounds.
#[derive(Default)]
pub struct Tally {
    /// The keys of the tasks that outlast the stage.
    pub lasting: BTreeSet<String>,
    pub parts: PartCounts,
}

pub struct Pool {
    pub order: StageOrder,
    pub rows: Arc<AtomicU64>,
    store: Arc<Store>,
    link: Arc<Link>,
    cluster: Option<&'static dyn TaskRunner>,
    tasks: AtomicU64,
    tasks_done: AtomicU64,
    /// How many tasks the stage has said that its current phase will have.
    tasks_foreseen: AtomicU64,
    tally: Mutex<Tally>,
}

impl Rounds for Pool {
    fn run_tasks(&self, tasks: Vec<Task>) -> Result<Vec<Done>> {
        self.run(tasks)
    }

    fn begin_phase(&self, name: &str, tasks: u64) {
        self.tasks_done.store(0, Relaxed);
        self.tasks.store(0, Relaxed);
        self.tasks_foreseen.store(tasks, Relaxed);
        self.link.send(&Message::Phase(name.to_owned()));
    }
}

impl Pool {
    pub fn new(
        order: StageOrder,
        store: Arc<Store>,
        link: Arc<Link>,
        cluster: Option<&'static dyn TaskRunner>,
    ) -> Self {
        Self {
            order,
            store,
            link,
            cluster,
            rows: Arc::default(),
            tasks: AtomicU64::new(0),
            tasks_done: AtomicU64::new(0),
            tasks_foreseen: AtomicU64::new(0),
            tally: Mutex::default(),
        }
    }

    /// Does `work` while telling the runner how the tasks are getting on.
    pub fn with_progress_reports<T>(&self, work: impl FnOnce() -> T) -> T {
        // Nothing is sent on this channel. Dropping its sender wakes the thread and ends it.
        let (working, work_ended) = mpsc::channel::<()>();
        thread::scope(|scope| {
            scope.spawn(move || {
                while work_ended.recv_timeout(BETWEEN_REPORTS) == Err(RecvTimeoutError::Timeout) {
                    self.link.send(&Message::Progress(self.progress()));
                }
            });
            let _working = working;
            work()
        })
    }

    fn progress(&self) -> Progress {
        Progress {
            rows: self.rows.load(Relaxed),
            tasks_done: self.tasks_done.load(Relaxed),
            tasks: self
                .tasks
                .load(Relaxed)
                .max(self.tasks_foreseen.load(Relaxed)),
        }
    }

    pub fn take_tally(&self) -> Tally {
        let mut tally = mem::take(&mut *lock(&self.tally));
        // A stage that has no parts to count is one piece of work.
        if tally.parts.ran + tally.parts.cached == 0 {
            tally.parts.ran = 1;
        }
        tally
    }

    fn run(&self, tasks: Vec<Task>) -> Result<Vec<Done>> {
        let mut keys = Vec::new();
        // `None` until it is computed. Two tasks that are the same are computed once.
        let mut records: HashMap<String, Option<TaskRecord>> = HashMap::new();
        let mut missing = Vec::new();
        // The position of each task that counts as a part, and whether it was cached.
        let mut counted = Vec::new();
        for task in tasks {
            let is_counted = !task.auxiliary;
            let order = self.order_for(task);
            let (key, retention) = (order.key.clone(), order.retention);
            if !records.contains_key(&key) {
                let record = self.cached(&order)?;
                if record.is_none() {
                    missing.push(order);
                }
                records.insert(key.clone(), record);
            }

            if retention == Retention::Lasting {
                lock(&self.tally).lasting.insert(key.clone());
            }
            if is_counted {
                counted.push((keys.len(), records[&key].is_some()));
            }
            keys.push(key);
        }

        self.tasks.fetch_add(missing.len() as u64, Relaxed);
        let computed = match &self.order.cluster {
            Some(address) => self.compute_on_cluster(address, &missing)?,
            None => self.compute_here(&missing)?,
        };
        for (order, record) in missing.into_iter().zip(computed) {
            records.insert(order.key, Some(record));
        }
        let in_order = keys.iter().filter_map(|key| records[key].as_ref());
        let done: Vec<Done> = in_order.map(|record| record.done.clone()).collect();

        let parts = &mut lock(&self.tally).parts;
        for (position, was_cached) in counted {
            match was_cached {
                _ if done[position].is_abandoned() => {}
                true => parts.cached += 1,
                false => parts.ran += 1,
            }
        }
        Ok(done)
    }

    fn order_for(&self, task: Task) -> TaskOrder {
        let retention = match task.scratch {
            true => Retention::Scratch,
            false => Retention::Lasting,
        };
        let call = self.order.call.for_task(task);
        TaskOrder {
            context: self.order.context.clone(),
            key: self.order.recipe.task_key(&call),
            call,
            retention,
        }
    }

    fn cached(&self, order: &TaskOrder) -> Result<Option<TaskRecord>> {
        if self.order.force {
            return Ok(None);
        }
        self.store.task(&order.key, order.retention)
    }

    fn compute_on_cluster(&self, address: &str, orders: &[TaskOrder]) -> Result<Vec<TaskRecord>> {
        let Some(cluster) = self.cluster else {
            return Err(Error::new("this program cannot use a cluster")
                .hint("call `start_with_cluster` in place of `start`"));
        };
        cluster.compute(address, orders, &|record| {
            // Rows are not seen here as they pass, so a task's output stands for them.
            let parts = record.done.outputs.values().flatten();
            let rows = parts.map(|part| part.rows).sum();
            self.rows.fetch_add(rows, Relaxed);
            self.tasks_done.fetch_add(1, Relaxed);
        })
    }

    /// A task that reads one column and writes no table is often one of a set, with a task for
    /// each column. Counted, their rows would be many times the table's.
    fn row_counter(&self, order: &TaskOrder) -> Arc<AtomicU64> {
        let inputs = order.call.inputs.values();
        let columns: usize = inputs.map(|table| table.schema.fields().len()).sum();
        if columns == 1 && order.call.outputs.is_empty() {
            return Arc::default();
        }
        self.rows.clone()
    }

    /// Tasks start in order and none starts after an error, so the error is always that of the
    /// first task that fails, however many threads there are.
    fn compute_here(&self, orders: &[TaskOrder]) -> Result<Vec<TaskRecord>> {
        let next = AtomicUsize::new(0);
        let has_failed = AtomicBool::new(false);
        let results = Mutex::new(Vec::new());

        // A task is chosen only once its thread has a core. Otherwise a later one could overtake.
        let compute_next = || {
            if has_failed.load(Relaxed) {
                return;
            }
            let index = next.fetch_add(1, Relaxed);
            if let Some(order) = orders.get(index) {
                let result = compute_task(order, &self.store, &self.row_counter(order));
                has_failed.fetch_or(result.is_err(), Relaxed);
                self.tasks_done.fetch_add(1, Relaxed);
                lock(&results).push((index, result));
            }
        };
        let work = || {
            while next.load(Relaxed) < orders.len() && !has_failed.load(Relaxed) {
                self.link.with_core(compute_next);
            }
        };
        thread::scope(|scope| -> io::Result<()> {
            for _ in 0..self.order.call.threads.min(orders.len()) {
                let builder = thread::Builder::new().stack_size(STACK_BYTES);
                builder.spawn_scoped(scope, work)?;
            }
            Ok(())
        })?;

        let mut results = mem::take(&mut *lock(&results));
        results.sort_by_key(|(index, _)| *index);
        results.into_iter().map(|(_, result)| result).collect()
    }
}
