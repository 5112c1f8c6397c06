//! Running stages: each as soon as its inputs are ready, and several side by side.

mod cores;
mod report;
mod stage;

use std::collections::BTreeMap;
use std::sync::mpsc;
use std::thread;
use std::time::{Duration, Instant};

use indexmap::IndexMap;
use taxiway_sdk::{Error, Result, Table};

pub use self::cores::{Cores, hash_files};
pub use self::report::{Fate, PublishedFile, StageReport};
use self::stage::Obtained;
use crate::cache::{Cache, StageRecord};
use crate::failure::Mistake;
use crate::graph::{Selection, StageId};
use crate::platform;
use crate::project::Project;

/// The memory budget where the user sets none.
pub fn default_memory() -> u64 {
    (platform::total_memory() / 2).min(4 << 30)
}

pub struct Run<'a> {
    pub project: &'a Project,
    pub cache: &'a Cache,
    pub cores: Cores,
    pub memory: u64,
    pub forced: Selection,
    pub keep_going: bool,
    pub cluster: Option<String>,
}

/// A run so far.
#[derive(Default)]
pub struct Results {
    pub reports: IndexMap<StageId, StageReport>,
    pub records: BTreeMap<StageId, StageRecord>,
    pub errors: Vec<Mistake>,
}

/// Who is told how a run goes.
pub trait Observer {
    /// A stage has ended, with these errors if it failed.
    fn finished(&mut self, report: &StageReport, errors: &[Mistake]);
    /// The user has interrupted the run, and its workers are gone. This must end the process, because
    /// threads that hash or publish cannot be stopped; all that they write is safe to abandon.
    fn interrupted(&mut self, results: &Results) -> !;
}

enum Event {
    /// The stage's tables are ready, and its files are still being published.
    Released(StageId, Box<StageRecord>),
    Ended(
        StageId,
        Duration,
        Result<Box<(Obtained, Vec<PublishedFile>)>>,
    ),
}

impl Results {
    /// Every selected stage as skipped, in order. `given` are the results of stages outside the selection.
    pub fn new(
        project: &Project,
        stages: &Selection,
        given: BTreeMap<StageId, StageRecord>,
    ) -> Self {
        let report = |id: StageId| {
            let entry = &project.pipeline.stages[id];
            let uses = entry
                .uses
                .as_ref()
                .map(|uses| uses.text.clone())
                .unwrap_or_default();
            (
                id,
                StageReport {
                    name: entry.name.text.clone(),
                    uses,
                    ..StageReport::default()
                },
            )
        };
        Self {
            reports: project.graph.in_order(stages).map(report).collect(),
            records: given,
            errors: Vec::new(),
        }
    }
}

impl Run<'_> {
    pub fn execute(&self, results: &mut Results, observer: &mut dyn Observer) {
        platform::catch_interrupts();
        let (sender, events) = mpsc::channel();
        let mut waiting: Vec<StageId> = results.reports.keys().copied().collect();
        let (mut unfinished, mut working) = (0, Selection::new());
        thread::scope(|scope| {
            loop {
                // After a failure, what is under way finishes and nothing more starts.
                while working.len() < self.cores.count
                    && (self.keep_going || results.errors.is_empty())
                    && let Some((index, inputs)) = waiting
                        .iter()
                        .enumerate()
                        .find_map(|(index, &id)| Some((index, self.inputs(id, results)?)))
                {
                    let (id, sender) = (waiting.remove(index), sender.clone());
                    working.insert(id);
                    unfinished += 1;
                    scope.spawn(move || self.attend(id, inputs, &sender));
                }
                if unfinished == 0 {
                    break;
                }
                let event = events.recv_timeout(Duration::from_millis(50));
                if platform::interrupted() {
                    crate::worker::kill_all();
                    observer.interrupted(results);
                }
                match event {
                    Ok(Event::Released(id, record)) => {
                        working.remove(&id);
                        results.records.insert(id, *record);
                    }
                    Ok(Event::Ended(id, time, ending)) => {
                        working.remove(&id);
                        unfinished -= 1;
                        self.conclude(id, time, ending, results, observer);
                    }
                    Err(_) => {}
                }
            }
        });
    }

    /// A stage's input tables, once all are there.
    fn inputs(&self, id: StageId, results: &Results) -> Option<IndexMap<String, Table>> {
        let inputs = &self.project.graph.nodes[id].inputs;
        let tables = inputs
            .values()
            .map(|from| results.records.get(&from.stage)?.outputs.get(&from.port))
            .collect::<Option<Vec<_>>>()?;
        Some(
            inputs
                .keys()
                .cloned()
                .zip(tables.into_iter().cloned())
                .collect(),
        )
    }

    fn attend(&self, id: StageId, inputs: IndexMap<String, Table>, sender: &mpsc::Sender<Event>) {
        let started = Instant::now();
        let work = std::panic::AssertUnwindSafe(|| {
            let obtained = self.obtain(id, inputs)?;
            let files = self.publish(id, &obtained.record, || {
                drop(sender.send(Event::Released(id, Box::new(obtained.record.clone()))))
            })?;
            Ok(Box::new((obtained, files)))
        });
        // The loop above would wait for ever for a thread that had panicked.
        let ending = std::panic::catch_unwind(work).unwrap_or_else(|_| {
            Err(Error::new(
                "taxiway met a bug of its own; please report the lines above",
            ))
        });
        let _ = sender.send(Event::Ended(id, started.elapsed(), ending));
    }

    fn conclude(
        &self,
        id: StageId,
        time: Duration,
        ending: Result<Box<(Obtained, Vec<PublishedFile>)>>,
        results: &mut Results,
        observer: &mut dyn Observer,
    ) {
        let (report, before) = (&mut results.reports[&id], results.errors.len());
        report.seconds = (time.as_secs_f64() * 1000.0).round() / 1000.0;
        match ending.map(|ending| *ending) {
            Ok((Obtained { record, computed }, files)) => {
                report.describe(&record, computed);
                report.files = files;
                results.records.insert(id, record);
            }
            Err(error) => {
                (report.state, report.error) = (Fate::Failed, Some(error.to_string()));
                results.records.remove(&id);
                results.errors.extend(self.project.place(id, error));
            }
        }
        observer.finished(report, &results.errors[before..]);
    }
}
