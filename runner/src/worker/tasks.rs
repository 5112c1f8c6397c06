//! A stage's tasks: taken from the cache, or computed here or on a cluster.

use std::collections::{BTreeSet, HashMap};
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, mpsc};
use std::thread;
use std::time::Duration;

use taxiway_sdk::{Done, Result, Task};

use super::host::Services;
use super::load::load;
use super::protocol::{Message, Parts, Progress, StageOrder, TaskOrder};
use super::serve::{Link, STACK};
use crate::cache::{Store, TaskRecord};
use crate::lock;

/// Computes one task and records it. `rows` counts what passes through it.
pub(super) fn compute(
    order: &TaskOrder,
    store: &Arc<Store>,
    rows: &Arc<AtomicU64>,
) -> Result<TaskRecord> {
    let services = Services::for_task(order, store.clone(), rows.clone());
    let mut notes = load(&order.setting.library)?.task(&order.call, &services)?;
    let (tables, blobs) = services.complete(&mut notes)?;
    let outputs = tables
        .into_iter()
        .map(|(port, table)| (port, table.parts))
        .collect();
    let record = TaskRecord {
        done: Done { outputs, notes },
        blobs,
    };
    store.save_task(&order.key, order.scratch, &record)?;
    Ok(record)
}

pub(super) struct Pool {
    pub(super) order: StageOrder,
    pub(super) rows: Arc<AtomicU64>,
    store: Arc<Store>,
    link: Arc<Link>,
    tasks: AtomicU64,
    tasks_done: AtomicU64,
    tally: Mutex<(BTreeSet<String>, Parts)>,
}

impl Pool {
    pub(super) fn new(order: StageOrder, store: Arc<Store>, link: Arc<Link>) -> Self {
        Self {
            order,
            store,
            link,
            rows: Arc::default(),
            tasks: 0.into(),
            tasks_done: 0.into(),
            tally: Mutex::default(),
        }
    }

    /// Does `work` while telling the runner how the tasks are getting on.
    pub(super) fn reporting<T>(&self, work: impl FnOnce() -> T) -> T {
        let (working, finished) = mpsc::channel::<()>();
        thread::scope(|scope| {
            scope.spawn(move || {
                while finished.recv_timeout(Duration::from_millis(100))
                    == Err(mpsc::RecvTimeoutError::Timeout)
                {
                    let [rows, tasks_done, tasks] = [&*self.rows, &self.tasks_done, &self.tasks]
                        .map(|count| count.load(Relaxed));
                    self.link.send(&Message::Progress(Progress {
                        rows,
                        tasks_done,
                        tasks,
                    }));
                }
            });
            let _working = working;
            work()
        })
    }

    /// The keys of the tasks to keep, and the count of parts.
    pub(super) fn tally(&self) -> (Vec<String>, Parts) {
        let (keys, parts) = std::mem::take(&mut *lock(&self.tally));
        // A stage that has no parts to count is one piece of work.
        let counted = parts.ran + parts.cached > 0;
        (
            keys.into_iter().collect(),
            if counted {
                parts
            } else {
                Parts { ran: 1, cached: 0 }
            },
        )
    }

    pub(super) fn run(&self, tasks: Vec<Task>) -> Result<Vec<Done>> {
        let (mut records, mut missing, mut keys) = (HashMap::new(), Vec::new(), Vec::new());
        for task in tasks {
            let (scratch, counts) = (task.scratch, !task.auxiliary);
            let call = self.order.call.for_task(task);
            let key = self.order.recipe.task_key(&call);
            // Two tasks that are the same are computed once.
            if !records.contains_key(&key) {
                let record = if self.order.force {
                    None
                } else {
                    self.store.task(&key, scratch)?
                };
                if record.is_none() {
                    missing.push(TaskOrder {
                        setting: self.order.setting.clone(),
                        call,
                        key: key.clone(),
                        scratch,
                    });
                }
                records.insert(key.clone(), record);
            }
            let (kept, parts) = &mut *lock(&self.tally);
            kept.extend((!scratch).then(|| key.clone()));
            *if records[&key].is_some() {
                &mut parts.cached
            } else {
                &mut parts.ran
            } += u64::from(counts);
            keys.push(key);
        }
        self.tasks.fetch_add(missing.len() as u64, Relaxed);
        let computed = match &self.order.cluster {
            #[cfg(feature = "cluster")]
            Some(scheduler) => {
                crate::cluster::compute(scheduler, &missing, |record| self.count_remote(record))?
            }
            _ => self.compute_here(&missing)?,
        };
        records.extend(
            missing
                .into_iter()
                .map(|order| order.key)
                .zip(computed.into_iter().map(Some)),
        );
        Ok(keys
            .iter()
            .filter_map(|key| Some(records[key].as_ref()?.done.clone()))
            .collect())
    }

    #[cfg(feature = "cluster")]
    fn count_remote(&self, record: &TaskRecord) {
        self.rows.fetch_add(
            record
                .done
                .outputs
                .values()
                .flatten()
                .map(|part| part.rows)
                .sum(),
            Relaxed,
        );
        self.tasks_done.fetch_add(1, Relaxed);
    }

    /// Tasks start in order and none starts after a failure, so the error is always that of the first
    /// task that fails, however many threads there are.
    fn compute_here(&self, orders: &[TaskOrder]) -> Result<Vec<TaskRecord>> {
        let (next, failed, results) = (
            AtomicUsize::new(0),
            AtomicBool::new(false),
            Mutex::new(Vec::new()),
        );
        let take_one = || {
            let index = Some(())
                .filter(|()| !failed.load(Relaxed))
                .map(|()| next.fetch_add(1, Relaxed))?;
            let result = compute(orders.get(index)?, &self.store, &self.rows);
            failed.fetch_or(result.is_err(), Relaxed);
            self.tasks_done.fetch_add(1, Relaxed);
            lock(&results).push((index, result));
            Some(())
        };
        thread::scope(|scope| {
            for _ in 0..self.order.call.threads.min(orders.len()) {
                thread::Builder::new()
                    .stack_size(STACK)
                    .spawn_scoped(scope, || {
                        while next.load(Relaxed) < orders.len()
                            && self.link.with_core(take_one).is_some()
                        {}
                    })?;
            }
            Ok::<_, std::io::Error>(())
        })?;
        let mut results = std::mem::take(&mut *lock(&results));
        results.sort_by_key(|(index, _)| *index);
        results.into_iter().map(|(_, result)| result).collect()
    }
}
