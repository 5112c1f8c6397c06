//! A run: choose the stages, check them, and bring them up to date.
//!
//! `schedule` starts each stage when its inputs are ready. On its own thread a stage then gets its
//! result (`stage`) and has its files published (`publish`).

mod outside_inputs;
mod publish;
mod schedule;
mod stage;

use std::sync::Arc;
use std::time::Instant;

use chrono::{SecondsFormat, Utc};
use indexmap::IndexMap;
use taxiway_cache::{Cache, PastRun, StageReport};
use taxiway_pipeline::{ErrorKind, PipelineError, Selection, SpannedError, StageId};

use self::schedule::Scheduler;
use self::stage::StageRunner;
use crate::budget::Budget;
use crate::cores::Cores;
use crate::event::Event;
use crate::plan::{Freshness, Records, Survey};
use crate::project::Project;
use crate::status::StageStatus;

/// What to run, and how. The default brings every stage up to date.
#[derive(Clone, Debug, Default)]
pub struct RunOptions {
    /// The stages to bring up to date, with what they need. `name+` adds all that is downstream,
    /// and an empty list means every stage.
    pub stages: Vec<String>,
    /// Run just the named stages, from the last cached outputs of their inputs.
    pub only: bool,
    /// Compute the named stages, whatever the cache holds.
    pub force: bool,
    /// After a stage has failed, still run all that does not depend on it.
    pub keep_going: bool,
    /// The cores and the memory to use.
    pub budget: Budget,
}

/// What a run did.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct RunReport {
    /// Every selected stage, in running order.
    pub stages: Vec<StageReport>,
    /// The errors of the stages that failed.
    pub errors: Vec<SpannedError>,
    /// Whether it was stopped before its end. The next run carries on from the finished parts.
    pub interrupted: bool,
    /// How long it took.
    pub seconds: f64,
}

impl RunReport {
    /// Whether every stage is now up to date.
    pub fn is_ok(&self) -> bool {
        self.errors.is_empty() && !self.interrupted
    }
}

impl Project {
    /// Brings stages up to date, and fails if any of them does. [`Run`] gives more control.
    pub fn run(self: &Arc<Self>, options: &RunOptions) -> Result<RunReport, PipelineError> {
        let report = Run::prepare(self, options)?.execute(|| false)?;
        if report.is_ok() {
            return Ok(report);
        }
        let source = &self.pipeline.source;
        Err(PipelineError::in_file(
            ErrorKind::Failed,
            source,
            report.errors,
        ))
    }
}

/// A run that has been checked, and has computed nothing yet.
pub struct Run {
    /// What its time counts from: the call to [`Self::prepare`], unless this is changed.
    pub started: Instant,
    /// The address to give to the program's [`TaskRunner`](crate::remote::TaskRunner). Without one,
    /// tasks run on this machine.
    pub cluster: Option<String>,
    project: Arc<Project>,
    options: RunOptions,
    stages: Selection,
    forced: Selection,
    /// The results of stages outside the selection.
    given: Records,
    /// For each stage that reads a given result which is out of date.
    warnings: Vec<(StageId, String)>,
    /// Opened before there need be a cache. It holds the pins on the given results.
    checked_cache: Cache,
}

impl Run {
    /// Chooses the stages, and plans them all. It fails if the pipeline file has any error.
    pub fn prepare(project: &Arc<Project>, options: &RunOptions) -> Result<Self, PipelineError> {
        let started = Instant::now();
        let graph = &project.graph;
        let named = graph.named(&options.stages).map_err(PipelineError::usage)?;
        let cache = project.options.open_cache()?;

        let (stages, given) = if options.only {
            project.check_pipeline()?;
            (
                named.clone(),
                outside_inputs::last_inputs(project, &cache, &named)?,
            )
        } else {
            (graph.with_upstream(&named), Records::new())
        };
        project.check_pipeline_with(
            Survey::quick(project, &cache, &stages, &given).pipeline_errors(),
        )?;

        Ok(Self {
            started,
            cluster: None,
            project: project.clone(),
            options: options.clone(),
            forced: if options.force {
                named
            } else {
                Selection::new()
            },
            warnings: outside_inputs::stale_warnings(project, &cache, &stages, &given),
            stages,
            given,
            checked_cache: cache,
        })
    }

    /// What [`Self::execute`] would do at each stage.
    pub fn preview(&self) -> Vec<StageStatus> {
        let project = &self.project;
        for (_, warning) in &self.warnings {
            project.emit(Event::Warning(warning));
        }
        let survey = Survey::thorough(project, &self.checked_cache, &self.stages, &self.given);
        let mut statuses = Vec::new();
        for id in project.graph.in_order(&self.stages) {
            let mut status = StageStatus::new(project, &survey, id);
            if self.forced.contains(&id) && status.state != Freshness::Stale {
                status.state = Freshness::Stale;
                status.reasons = vec!["--force was given".to_owned()];
            }
            statuses.push(status);
        }
        statuses
    }

    /// Runs the stages, and adds the run to the history. A stage that fails is in the report, and
    /// is no error here.
    ///
    /// `should_stop` is asked many times a second. Once it says yes, the workers are killed and this
    /// returns. A thread that is hashing or publishing a file cannot be stopped, and finishes that
    /// in the background; ending the process meanwhile is safe. Such a project starts no more
    /// workers, so open it again for another run.
    pub fn execute(self, should_stop: impl Fn() -> bool) -> Result<RunReport, PipelineError> {
        let cache = self.project.options.create_cache()?;
        cache.adopt_downloads(&self.checked_cache);
        let runner = Arc::new(StageRunner {
            project: self.project.clone(),
            cache,
            cores: Cores::new(self.options.budget.threads.max(1)),
            memory: self.options.budget.memory,
            forced: self.forced.clone(),
            cluster: self.cluster.clone(),
        });
        let mut scheduler = Scheduler::new(runner.clone(), &self.stages, self.given.clone());
        for (id, warning) in &self.warnings {
            scheduler.reports[id].warnings.push(warning.clone());
        }
        let interrupted = scheduler.run(self.options.keep_going, should_stop);

        let report = RunReport {
            stages: scheduler.reports.into_values().collect(),
            errors: scheduler.errors,
            interrupted,
            seconds: self.started.elapsed().as_millis() as f64 / 1000.0,
        };
        self.add_to_history(&report, &scheduler.records, &runner.cache);
        // After an interruption, threads still hold the cache, so it would not be dropped.
        runner.cache.close();
        Ok(report)
    }

    fn add_to_history(&self, report: &RunReport, records: &Records, cache: &Cache) {
        let project = &self.project;
        let mut options = IndexMap::new();
        for id in project.graph.in_order(&self.stages) {
            if let Some(record) = records.get(&id) {
                let recipe = &record.ingredients.recipe;
                options.insert(project.name(id).to_owned(), recipe.options.clone());
            }
        }
        let started = Utc::now() - self.started.elapsed();
        let run = PastRun {
            started: started.to_rfc3339_opts(SecondsFormat::Secs, true),
            seconds: report.seconds,
            ok: report.is_ok(),
            params: project.shown_params(),
            stages: report.stages.clone(),
            options,
        };
        if let Err(error) = cache.record_run(&run) {
            let warning = format!("this run is not in the history: {error}");
            project.emit(Event::Warning(&warning));
        }
    }
}
