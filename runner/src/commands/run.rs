//! `run`: check, execute, and say what happened.

use std::collections::BTreeMap;
use std::time::Instant;

use chrono::{SecondsFormat, Utc};
use serde_json::{Value, json};
use taxiway_sdk::Error;

use super::status;
use crate::cache::history::PastRun;
use crate::cache::{Cache, StageRecord, objects_of};
use crate::cli::{Budget, RunArgs};
use crate::execute::{Cores, Fate, Observer, Results, Run, StageReport, default_memory};
use crate::failure::{FAILED, Failure, INTERRUPTED, Mistake, Outcome};
use crate::graph::{Selection, StageId};
use crate::output::{self, print, print_json, progress, summary, terminal};
use crate::plan::Survey;
use crate::project::Project;

pub fn run(arguments: &RunArgs) -> Outcome {
    // Once anything has been printed, a failure has no more to say.
    attempt(arguments).inspect_err(|failure| {
        if arguments.json && !failure.mistakes.is_empty() {
            print_refusal(failure);
        }
    })
}

/// The `--json` document of a run that never began.
pub fn print_refusal(failure: &Failure) {
    let _ = print_json(
        &json!({ "ok": false, "seconds": 0.0, "stages": [], "errors": failure.to_json() }),
    );
}

fn attempt(arguments: &RunArgs) -> Outcome {
    let started = Instant::now();
    let project = Project::open(&arguments.at)?;
    let named = project
        .graph
        .named(&arguments.stages)
        .map_err(Failure::usage)?;
    let stages = if arguments.only {
        named.clone()
    } else {
        project.graph.with_upstream(&named)
    };
    let forced = if arguments.force {
        named
    } else {
        Selection::new()
    };

    let cache = arguments.at.open_cache(false)?;
    let given = if arguments.only {
        last_inputs(&project, &cache, &stages)?
    } else {
        BTreeMap::new()
    };
    project.refuse(Survey::quick(&project, &cache, &stages, &given).mistakes(|_| false))?;
    let warnings = stale_inputs(&project, &cache, &stages, &given);
    if arguments.dry_run {
        warnings
            .iter()
            .for_each(|(_, warning)| terminal::warn(warning));
        return status::dry_run(
            &project,
            &Survey::thorough(&project, &cache, &stages, &given),
            &stages,
            &forced,
            arguments.json,
        );
    }
    let cluster = arguments
        .cluster
        .as_deref()
        .map(reach_cluster)
        .transpose()?;

    // The first handle stays open, because it holds the pins on what `--only` reads.
    let writable = arguments.at.open_cache(true)?;
    let mut results = Results::new(&project, &stages, given);
    warnings
        .into_iter()
        .for_each(|(id, warning)| results.reports[&id].warnings.push(warning));
    let mut reporter = Reporter {
        project: &project,
        caches: [&writable, &cache],
        started,
        json: arguments.json,
    };
    Run {
        forced,
        keep_going: arguments.keep_going,
        cluster,
        ..Run::new(&project, &writable, &arguments.budget)
    }
    .execute(&mut results, &mut reporter);
    let printed = reporter.conclude(&results, None);
    if results.errors.is_empty() {
        printed
    } else {
        Err(Failure::silent(FAILED))
    }
}

#[cfg(feature = "cluster")]
use crate::cluster::reach as reach_cluster;

#[cfg(not(feature = "cluster"))]
fn reach_cluster(_: &str) -> Outcome<String> {
    Err(super::no_cluster())
}

impl<'a> Run<'a> {
    pub(super) fn new(project: &'a Project, cache: &'a Cache, budget: &Budget) -> Self {
        let (cores, memory) = (
            budget.threads.map_or_else(Cores::all, Cores::new),
            budget.memory.unwrap_or_else(default_memory),
        );
        Self {
            project,
            cache,
            cores,
            memory,
            forced: Selection::new(),
            keep_going: false,
            cluster: None,
        }
    }
}

/// For `--only`: the last results of the stages that the selection reads and does not hold.
fn last_inputs(
    project: &Project,
    cache: &Cache,
    stages: &Selection,
) -> Outcome<BTreeMap<StageId, StageRecord>> {
    project.refuse(Vec::new())?;
    let graph = &project.graph;
    let mut given = BTreeMap::new();
    for from in stages
        .iter()
        .flat_map(|&id| graph.nodes[id].inputs.values())
        .filter(|from| !stages.contains(&from.stage))
    {
        let name = &graph.nodes[from.stage].name;
        let is_whole = |record: &StageRecord| {
            record.outputs.get(&from.port).is_some_and(|table| {
                cache
                    .store
                    .are_whole(&objects_of(table).collect::<Vec<_>>())
            })
        };
        // A stage that was renamed or moved has no last result under its name, but may still be cached.
        let current = || {
            Survey::thorough(
                project,
                cache,
                &graph.with_upstream(&[from.stage].into()),
                &BTreeMap::new(),
            )
            .findings
            .remove(&from.stage)?
            .record
        };
        let record = cache
            .last(name)?
            .filter(is_whole)
            .or_else(current)
            .ok_or_else(|| {
                Error::new(format!(
                    "--only needs the output of `{name}`, and the cache has no whole one"
                ))
                .hint(format!(
                    "run without --only, or run `taxiway run {name}` first"
                ))
            })?;
        given.insert(from.stage, record);
    }
    Ok(given)
}

/// A warning for each selected stage that reads a last result which is no longer the current one.
fn stale_inputs(
    project: &Project,
    cache: &Cache,
    stages: &Selection,
    given: &BTreeMap<StageId, StageRecord>,
) -> Vec<(StageId, String)> {
    let graph = &project.graph;
    let survey = Survey::thorough(
        project,
        cache,
        &graph.with_upstream(&given.keys().copied().collect()),
        &BTreeMap::new(),
    );
    let edges = stages.iter().flat_map(|&id| {
        graph.nodes[id]
            .inputs
            .values()
            .map(move |from| (id, from.stage))
    });
    let warning = |(id, from): (StageId, StageId)| {
        let reasons = survey.outdated(from, given.get(&from)?);
        (!reasons.is_empty()).then(|| {
            (
                id,
                format!(
                    "its input `{}` is stale: {}",
                    graph.nodes[from].name,
                    reasons.join("; ")
                ),
            )
        })
    };
    edges.filter_map(warning).collect()
}

struct Reporter<'a> {
    project: &'a Project,
    /// The first is the one that is written to.
    caches: [&'a Cache; 2],
    started: Instant,
    json: bool,
}

impl Observer for Reporter<'_> {
    fn finished(&mut self, report: &StageReport, errors: &[Mistake]) {
        if report.state == Fate::Ran {
            let rate = progress::rows_and_rate(report.rows.unwrap_or(0), report.seconds);
            terminal::note(&format!(
                "{}: ran in {}, {rate}",
                report.name,
                output::seconds(report.seconds)
            ));
        }
        report
            .warnings
            .iter()
            .for_each(|warning| terminal::warn(&format!("{}: {warning}", report.name)));
        errors
            .iter()
            .for_each(|error| terminal::note(&error.render(Some(&self.project.pipeline.source))));
    }

    fn interrupted(&mut self, results: &Results) -> ! {
        progress::clear();
        let message = "interrupted; the next run carries on from the finished parts";
        terminal::note(message);
        let _ = self.conclude(results, Some(message));
        self.caches.iter().for_each(|cache| cache.close());
        std::process::exit(INTERRUPTED.into())
    }
}

impl Reporter<'_> {
    fn conclude(&self, results: &Results, interruption: Option<&str>) -> Outcome {
        let elapsed = self.started.elapsed();
        let options = results.reports.iter().filter_map(|(id, report)| {
            Some((
                report.name.clone(),
                results.records.get(id)?.ingredients.recipe.options.clone(),
            ))
        });
        let run = PastRun {
            started: (Utc::now() - elapsed).to_rfc3339_opts(SecondsFormat::Secs, true),
            seconds: elapsed.as_millis() as f64 / 1000.0,
            ok: results.errors.is_empty() && interruption.is_none(),
            params: self.project.pipeline.shown_params(),
            stages: results.reports.values().cloned().collect(),
            options: options.collect(),
        };
        if let Err(error) = self.caches[0].record_run(&run) {
            terminal::warn(&format!("this run is not in the history: {error}"));
        }
        if self.json {
            let errors = results
                .errors
                .iter()
                .map(|error| error.to_json(Some(&self.project.pipeline.source)));
            let errors: Vec<Value> = errors
                .chain(interruption.map(|message| json!({ "message": message })))
                .collect();
            print_json(
                &json!({ "ok": run.ok, "seconds": run.seconds, "stages": run.stages, "errors": errors }),
            )?;
        } else if interruption.is_none() {
            print(&summary::of(run.stages.iter(), run.seconds))?;
        }
        Ok(())
    }
}
