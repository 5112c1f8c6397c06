//! Starting each stage as soon as its inputs are ready, and several side by side.

use std::panic::{self, AssertUnwindSafe};
use std::sync::Arc;
use std::sync::mpsc::{self, Sender};
use std::thread;
use std::time::{Duration, Instant};

use indexmap::IndexMap;
use taxiway_cache::{PartCounts, PublishedFile, RunState, StageRecord, StageReport};
use taxiway_pipeline::{ErrorKind, PipelineError, Selection, SpannedError, StageId};
use taxiway_sdk::{Error, Result};

use super::publish::{bytes_to_publish, publish};
use super::stage::{Obtained, StageRunner};
use crate::event::{Event, Step};
use crate::plan::{Inputs, Records};

/// How soon an interruption is noticed.
const BETWEEN_POLLS: Duration = Duration::from_millis(50);
/// While more than this is copied to its destination, the stages downstream already start.
const LARGE_PUBLICATION: u64 = 64 << 20;

/// From a stage's thread to the scheduler.
enum Update {
    /// The stage's tables are ready, and its files are still being published.
    TablesReady(Box<StageRecord>),
    Ended(Duration, Result<Box<Completed>>),
}

struct Completed {
    obtained: Obtained,
    files: Vec<PublishedFile>,
}

pub struct Scheduler {
    runner: Arc<StageRunner>,
    /// Every selected stage, in running order. It counts as skipped until it has ended.
    pub reports: IndexMap<StageId, StageReport>,
    pub records: Records,
    pub errors: Vec<SpannedError>,
    waiting: Vec<StageId>,
    /// Started, and their tables are not ready yet.
    computing: Selection,
}

impl Scheduler {
    /// `given` are the results of stages outside the selection.
    pub fn new(runner: Arc<StageRunner>, stages: &Selection, given: Records) -> Self {
        let project = &runner.project;
        let waiting: Vec<StageId> = project.graph.in_order(stages).collect();
        let mut reports = IndexMap::new();
        for &id in &waiting {
            let report = StageReport {
                name: project.name(id).to_owned(),
                uses: project.uses(id).to_owned(),
                ..StageReport::default()
            };
            reports.insert(id, report);
        }
        Self {
            runner,
            reports,
            records: given,
            errors: Vec::new(),
            waiting,
            computing: Selection::new(),
        }
    }

    /// Runs until nothing more can start, and says whether it was interrupted before that.
    pub fn run(&mut self, keep_going: bool, should_stop: impl Fn() -> bool) -> bool {
        let (sender, updates) = mpsc::channel();
        let mut threads = IndexMap::new();
        loop {
            // After an error, what is under way finishes and nothing more starts.
            while (keep_going || self.errors.is_empty())
                && self.computing.len() < self.runner.cores.count
                && let Some((id, inputs)) = self.take_ready_stage()
            {
                self.computing.insert(id);
                let runner = self.runner.clone();
                let sender = sender.clone();
                let thread = thread::spawn(move || stage_thread(&runner, id, inputs, &sender));
                threads.insert(id, thread);
            }
            if threads.is_empty() {
                return false;
            }

            let update = updates.recv_timeout(BETWEEN_POLLS);
            if should_stop() {
                self.runner.project.workers().stop_all();
                return true;
            }
            let Ok((id, update)) = update else {
                continue;
            };
            self.computing.remove(&id);
            match update {
                Update::TablesReady(record) => _ = self.records.insert(id, *record),
                Update::Ended(time, result) => {
                    if let Some(thread) = threads.swap_remove(&id) {
                        let _ = thread.join();
                    }
                    self.conclude(id, time, result);
                }
            }
        }
    }

    /// The first waiting stage whose inputs are all there.
    fn take_ready_stage(&mut self) -> Option<(StageId, Inputs)> {
        for (index, &id) in self.waiting.iter().enumerate() {
            if let Some(inputs) = self.inputs(id) {
                self.waiting.remove(index);
                return Some((id, inputs));
            }
        }
        None
    }

    fn inputs(&self, id: StageId) -> Option<Inputs> {
        let mut tables = Vec::new();
        for (port, from) in &self.runner.project.graph.nodes[id].inputs {
            let table = self.records.get(&from.stage)?.outputs.get(&from.port)?;
            tables.push((port, table));
        }
        // A manifest may be large, so none is copied until all are there.
        let copies = tables
            .iter()
            .map(|&(port, table)| (port.clone(), table.clone()));
        Some(copies.collect())
    }

    fn conclude(&mut self, id: StageId, time: Duration, result: Result<Box<Completed>>) {
        let project = &self.runner.project;
        let report = &mut self.reports[&id];
        report.seconds = (time.as_secs_f64() * 1000.0).round() / 1000.0;

        let mut stage_error = None;
        match result {
            Ok(completed) => {
                fill_report(report, &completed.obtained);
                report.files = completed.files;
                self.records.insert(id, completed.obtained.record);
            }
            Err(error) => {
                report.state = RunState::Failed;
                report.error = Some(error.to_string());
                // Its tables may have been handed on before publishing failed.
                self.records.remove(&id);
                let errors = project.underline(id, error);
                self.errors.extend_from_slice(&errors);
                stage_error = Some(PipelineError {
                    kind: ErrorKind::Failed,
                    errors,
                    source: Some(project.pipeline.source.clone()),
                });
            }
        }
        let error = stage_error.as_ref();
        project.emit(Event::Finished { report, error });
    }
}

fn stage_thread(
    runner: &StageRunner,
    id: StageId,
    inputs: Inputs,
    updates: &Sender<(StageId, Update)>,
) {
    let started = Instant::now();
    // After an interruption nobody listens.
    let send = |update| _ = updates.send((id, update));
    let work = || {
        runner.announce(id, Step::Started);
        let obtained = runner.obtain(id, inputs)?;
        runner.announce(id, Step::Publishing);
        if bytes_to_publish(&obtained.record) > LARGE_PUBLICATION {
            send(Update::TablesReady(Box::new(obtained.record.clone())));
        }
        let files = publish(&runner.project, &runner.cache, id, &obtained.record)?;
        Ok(Box::new(Completed { obtained, files }))
    };

    // The scheduler would wait for ever for a thread that had panicked.
    let result = panic::catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|_| {
        Err(Error::new(
            "taxiway met a bug of its own; please report the lines above",
        ))
    });
    send(Update::Ended(started.elapsed(), result));
}

/// Fills in the report of a stage that has its result.
fn fill_report(report: &mut StageReport, obtained: &Obtained) {
    let record = &obtained.record;
    let all_cached = PartCounts {
        ran: 0,
        cached: record.parts,
    };
    (report.state, report.parts) = match obtained.computed_parts {
        Some(parts) => (RunState::Ran, parts),
        None => (RunState::Cached, all_cached),
    };
    report.rows = Some(record.rows());
    for (port, table) in &record.outputs {
        report.outputs.insert(port.clone(), table.rows());
    }
    report.metrics = record.notes.metrics.clone();
    report.warnings.extend(record.warnings(&report.name));
    report.headline = record.notes.headline.clone();
}
