//! One walk over the graph that carries schemas along it, finds every error, and says what is up to
//! date.

use std::collections::BTreeMap;

use serde::Serialize;
use taxiway_cache::{Cache, Ingredients, StageRecord};
use taxiway_pipeline::options::as_text;
use taxiway_pipeline::{Selection, SpannedError, StageId};
use taxiway_sdk::{Error, Result, Scrutiny};
use taxiway_storage::{Location, is_published};

use super::clashes::{InputFile, clashes};
use super::columns::{Inputs, narrowed};
use super::files::{Files, destinations, find_files, hash_files};
use super::reasons::Comparison;
use super::scrutiny::scrutiny_for;
use super::stage::{Schemas, plan_stage, schemas_of};
use crate::budget::Budget;
use crate::cores::Cores;
use crate::event::Event;
use crate::project::Project;

/// A warning gives this many of the reasons why a result is out of date.
const REASONS_GIVEN: usize = 5;

/// Reading more than this while planning takes long enough to be announced.
const QUIET_BYTES: u64 = 512 << 20;

/// The results of some stages.
pub type Records = BTreeMap<StageId, StageRecord>;

/// Whether a stage would run.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Freshness {
    /// Its result is cached, and its files are published.
    Fresh,
    /// It would run, or publish again.
    #[default]
    Stale,
    /// That depends on what an upstream stage will give.
    Pending,
}

/// What the survey found out about one stage.
#[derive(Default)]
pub struct Finding {
    pub freshness: Freshness,
    pub reasons: Vec<String>,
    /// Its result for the pipeline as it is now, if that is in the cache.
    pub record: Option<StageRecord>,
    /// Why it could not be planned.
    pub error: Option<Error>,
    /// That error is that its files were not found.
    pub lacks_files: bool,
    schemas: Option<Schemas>,
    /// The schemas are a guess from the starts of its files.
    is_provisional: bool,
}

impl Finding {
    fn fresh(record: StageRecord) -> Self {
        Self {
            freshness: Freshness::Fresh,
            schemas: Some(schemas_of(&record.outputs)),
            record: Some(record),
            ..Self::default()
        }
    }

    fn failed(error: Error) -> Self {
        let messages = error.problems.iter().map(|problem| problem.message.clone());
        Self {
            reasons: messages.collect(),
            error: Some(error),
            ..Self::default()
        }
    }
}

/// What the stages upstream have to offer at a stage's ports.
#[derive(Default)]
struct KnownInputs {
    /// From those that could be planned.
    schemas: Schemas,
    /// From those that are cached.
    tables: Inputs,
    /// A reason for each that is not.
    waits: Vec<String>,
}

pub struct Survey<'a> {
    project: &'a Project,
    cache: &'a Cache,
    is_thorough: bool,
    pub findings: BTreeMap<StageId, Finding>,
    input_files: Vec<InputFile>,
    /// The stages whose first guess was not enough.
    scrutiny: BTreeMap<StageId, Scrutiny>,
}

impl<'a> Survey<'a> {
    /// Enough to find errors. Only the starts of files are read, unless an error may be due to
    /// that, and freshness means nothing.
    /// `given` are results to take as they are.
    pub fn quick(
        project: &'a Project,
        cache: &'a Cache,
        stages: &Selection,
        given: &Records,
    ) -> Self {
        Self::walk(project, cache, stages, given, false)
    }

    /// Enough to say what would run: files that have changed are hashed, and cached and published
    /// ones are verified.
    pub fn thorough(
        project: &'a Project,
        cache: &'a Cache,
        stages: &Selection,
        given: &Records,
    ) -> Self {
        Self::walk(project, cache, stages, given, true)
    }

    /// A thorough survey of these stages and all that they need.
    pub fn with_upstream(project: &'a Project, cache: &'a Cache, stages: &Selection) -> Self {
        let stages = project.graph.with_upstream(stages);
        Self::thorough(project, cache, &stages, &Records::new())
    }

    /// The errors for which the pipeline file is to blame, and not the data.
    pub fn pipeline_errors(&self) -> Vec<SpannedError> {
        self.pipeline_errors_where(|_| true)
    }

    /// As [`Self::pipeline_errors`], from the findings that `counts` picks.
    pub fn pipeline_errors_where(&self, counts: impl Fn(&Finding) -> bool) -> Vec<SpannedError> {
        let mut errors = clashes(self.project, self.cache, &self.input_files);
        for (&id, finding) in &self.findings {
            if let Some(mut error) = finding.error.clone()
                && counts(finding)
            {
                error.problems.retain(|problem| !problem.data);
                errors.extend(self.project.underline(id, error));
            }
        }
        errors
    }

    /// A stage's result for the pipeline as it is now, if that is in the cache.
    pub fn current(&self, id: StageId) -> Option<&StageRecord> {
        self.findings.get(&id)?.record.as_ref()
    }

    /// Why `last` is not what a stage would give now. The reasons are empty if it is.
    pub fn why_outdated(&self, id: StageId, last: &StageRecord) -> Vec<String> {
        if self.current(id).map(|current| &current.ingredients) == Some(&last.ingredients) {
            return Vec::new();
        }

        let graph = &self.project.graph;
        let mut changes = Vec::new();
        for cause in graph.in_order(&graph.with_upstream(&[id].into())) {
            let Some(finding) = self.findings.get(&cause) else {
                continue;
            };
            // A stage that only has files to publish again gives the same tables.
            if finding.freshness != Freshness::Stale || finding.record.is_some() {
                continue;
            }
            for reason in &finding.reasons {
                changes.push(match cause == id {
                    true => reason.clone(),
                    false => format!("in `{}`, {reason}", self.project.name(cause)),
                });
            }
        }
        changes.truncate(REASONS_GIVEN);

        let mut reasons = Vec::from_iter(self.other_params(id));
        reasons.extend(changes);
        if reasons.is_empty() {
            reasons.push("it last ran with other options or files".to_owned());
        }
        reasons
    }

    /// Says which params a stage's last result belongs to, where they are not the present ones.
    pub fn other_params(&self, id: StageId) -> Option<String> {
        let last_params = self.cache.last_params(self.project.name(id)).ok()??;
        let mut old = Vec::new();
        let mut new = Vec::new();
        for (name, value) in &self.project.shown_params() {
            if let Some(earlier) = last_params.get(name)
                && earlier != value
            {
                old.push(format!("{name}={}", as_text(earlier)));
                new.push(format!("{name}={}", as_text(value)));
            }
        }
        if old.is_empty() {
            return None;
        }
        Some(format!(
            "it last ran with {}, not {}",
            old.join(" "),
            new.join(" ")
        ))
    }

    /// Whether a stage's result is cached, but is not the one that it had last.
    pub fn last_ran_otherwise(&self, id: StageId) -> bool {
        match (self.cache.last(self.project.name(id)), self.current(id)) {
            (Ok(Some(last)), Some(current)) => last.ingredients != current.ingredients,
            _ => false,
        }
    }

    fn walk(
        project: &'a Project,
        cache: &'a Cache,
        stages: &Selection,
        given: &Records,
        is_thorough: bool,
    ) -> Self {
        let mut survey = Self {
            project,
            cache,
            is_thorough,
            findings: BTreeMap::new(),
            input_files: Vec::new(),
            scrutiny: BTreeMap::new(),
        };
        for (&id, record) in given {
            survey.findings.insert(id, Finding::fresh(record.clone()));
        }

        let mut stale = stages.clone();
        loop {
            for id in project.graph.in_order(&stale) {
                let finding = survey.visit(id);
                survey.findings.insert(id, finding);
            }
            let doubted = survey.doubt_guesses();
            if doubted.is_empty() {
                return survey;
            }
            let is_affected = |id: &StageId| {
                !project
                    .graph
                    .with_upstream(&[*id].into())
                    .is_disjoint(&doubted)
            };
            stale = stages.iter().copied().filter(is_affected).collect();
        }
    }

    /// Asks more of each stage whose guessed schemas may be why a later one cannot be planned, and
    /// gives those stages.
    fn doubt_guesses(&mut self) -> Selection {
        let mut doubted = Selection::new();
        for (&id, finding) in &self.findings {
            let Some(error) = finding.error.as_ref().filter(|_| !finding.lacks_files) else {
                continue;
            };
            let mut guessers = self.project.graph.with_upstream(&[id].into());
            guessers.retain(|stage| {
                self.findings
                    .get(stage)
                    .is_some_and(|found| found.is_provisional)
            });
            if guessers.is_empty() {
                continue;
            }

            let needed = scrutiny_for(
                self.project,
                self.cache,
                id,
                &self.known_inputs(id).schemas,
                error,
            );
            for stage in guessers {
                let asked = self.scrutiny.entry(stage).or_default();
                if *asked < needed {
                    *asked = needed;
                    doubted.insert(stage);
                }
            }
        }
        doubted
    }

    fn visit(&mut self, id: StageId) -> Finding {
        // The project has this stage's errors already.
        if self.project.stage(id).is_err() {
            return Finding::default();
        }
        let files = match find_files(self.project, self.cache, id) {
            Ok(files) => files,
            Err(error) => {
                return Finding {
                    lacks_files: true,
                    ..Finding::failed(error)
                };
            }
        };
        self.input_files.retain(|file| file.stage != id);
        for file in files.values().flatten() {
            let path = file.path.clone();
            self.input_files.push(InputFile { stage: id, path });
        }
        self.plan(id, files).unwrap_or_else(Finding::failed)
    }

    fn plan(&self, id: StageId, mut files: Files) -> Result<Finding> {
        let (project, cache) = (self.project, self.cache);
        let inputs = self.known_inputs(id);
        let mut finding = Finding::default();
        if inputs.schemas.len() < project.graph.nodes[id].inputs.len() {
            finding.freshness = Freshness::Pending;
            finding.reasons = inputs.waits;
            return Ok(finding);
        }

        if self.is_thorough {
            let cores = Cores::new(Budget::default().threads);
            hash_files(&mut files, project, cache, &cores)?;
        }
        let scrutiny = self.scrutiny.get(&id).copied().unwrap_or_default();
        let bytes: u64 = files.values().flatten().map(|file| file.bytes).sum();
        if scrutiny == Scrutiny::Types && bytes > QUIET_BYTES {
            let name = project.name(id);
            project.emit(Event::Warning(&format!(
                "a later stage does not fit the types that the first rows of `{name}` suggest, \
                 so all its rows are read now; types under `columns` would spare that"
            )));
        }
        let planned = plan_stage(project, cache, id, inputs.schemas.clone(), &files, scrutiny)?;
        let (plan, reads) = (planned.reply.plan, planned.reply.reads);
        let read = narrowed(&inputs.tables, &reads)?;
        let ingredients = Ingredients::new(planned.recipe, &files, &read, &plan.outputs);
        finding.is_provisional = plan.provisional;
        finding.schemas = Some(plan.outputs);
        let comparison = Comparison {
            project,
            id,
            schemas: &inputs.schemas,
            tables: &inputs.tables,
            reads: &reads,
        };

        let is_key_known = inputs.waits.is_empty() && planned.key.is_some();
        if is_key_known && let Some(record) = cache.stage(&ingredients.key())? {
            if !self.is_thorough {
                return Ok(Finding::fresh(record));
            }
            if cache.store.are_whole(&record.objects()) {
                let mut finding = self.with_published_files(id, record)?;
                finding.reasons.extend(comparison.harmless_changes(cache)?);
                return Ok(finding);
            }
            let reason = "a file of its cached result is missing or damaged";
            finding.reasons.push(reason.to_owned());
        } else if self.is_thorough {
            finding.reasons = comparison.changes_since_last(cache, &ingredients)?;
            if finding.reasons.is_empty() && !inputs.waits.is_empty() {
                finding.freshness = Freshness::Pending;
                finding.reasons = inputs.waits.clone();
                finding.reasons.extend(comparison.harmless_changes(cache)?);
            }
        }
        Ok(finding)
    }

    fn known_inputs(&self, id: StageId) -> KnownInputs {
        let mut known = KnownInputs::default();
        for (port, from) in &self.project.graph.nodes[id].inputs {
            if let Some(finding) = self.findings.get(&from.stage)
                && let Some(schemas) = &finding.schemas
                && let Some(schema) = schemas.get(&from.port)
            {
                known.schemas.insert(port.clone(), schema.clone());
            }
            if let Some(record) = self.current(from.stage)
                && let Some(table) = record.outputs.get(&from.port)
            {
                known.tables.insert(port.clone(), table.clone());
            } else {
                let name = self.project.name(from.stage);
                known.waits.push(format!("waits for `{name}`"));
            }
        }
        known.waits.dedup();
        known
    }

    /// A cached stage is fresh only if its files are also at their destinations.
    fn with_published_files(&self, id: StageId, record: StageRecord) -> Result<Finding> {
        let mut reasons = Vec::new();
        for destination in destinations(self.project.stage(id)?) {
            let Some(publication) = record.notes.publish.get(destination.option) else {
                continue;
            };
            let text = destination.text;
            let location = Location::parse(text, &self.project.folder)?;
            if !is_published(publication, &location, &*self.cache.store)? {
                reasons.push(format!(
                    "{text} is missing or altered, and will be restored from the cache"
                ));
            }
        }
        let mut finding = Finding::fresh(record);
        if !reasons.is_empty() {
            finding.freshness = Freshness::Stale;
            finding.reasons = reasons;
        }
        Ok(finding)
    }
}
