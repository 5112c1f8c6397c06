//! One walk over the graph that carries schemas along it, finds every mistake, and says what is up to date.

use std::collections::BTreeMap;

use indexmap::IndexMap;
use serde::Serialize;
use taxiway_sdk::{Error, Layout, Result, Table};

use super::{Files, destinations, find_files, paths, plan_stage};
use crate::cache::{Cache, Ingredients, StageRecord};
use crate::execute::{Cores, hash_files};
use crate::failure::Mistake;
use crate::graph::{Selection, StageId};
use crate::pipeline::options::plain;
use crate::project::Project;
use crate::storage::Place;

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum State {
    Fresh,
    #[default]
    Stale,
    /// It depends on what an upstream stage will give.
    Pending,
}

#[derive(Default)]
pub struct Finding {
    pub state: State,
    pub reasons: Vec<String>,
    /// Its result for the pipeline as it is now, if that is in the cache.
    pub record: Option<StageRecord>,
    /// Why it could not be planned.
    pub error: Option<Error>,
    /// That error is that its files were not found.
    pub lacks_files: bool,
    schemas: Option<IndexMap<String, Layout>>,
}

pub struct Survey<'a> {
    project: &'a Project,
    cache: &'a Cache,
    /// Hash the files that have changed, and verify cached and published ones. Without this, only the
    /// heads of files are read, and the states mean nothing.
    thorough: bool,
    pub findings: BTreeMap<StageId, Finding>,
    read: Vec<(StageId, String)>,
}

impl<'a> Survey<'a> {
    /// Enough to find mistakes. `given` are results to take as they are.
    pub fn quick(
        project: &'a Project,
        cache: &'a Cache,
        stages: &Selection,
        given: &BTreeMap<StageId, StageRecord>,
    ) -> Self {
        Self::walk(project, cache, stages, given, false)
    }

    /// Enough to say what would run.
    pub fn thorough(
        project: &'a Project,
        cache: &'a Cache,
        stages: &Selection,
        given: &BTreeMap<StageId, StageRecord>,
    ) -> Self {
        Self::walk(project, cache, stages, given, true)
    }

    /// The mistakes in the pipeline file, but for those in the stages that `excused` picks.
    pub fn mistakes(&self, excused: impl Fn(&Finding) -> bool) -> Vec<Mistake> {
        let mut mistakes = paths::clashes(self.project, self.cache, &self.read);
        for (&id, finding) in self
            .findings
            .iter()
            .filter(|(_, finding)| !excused(finding))
        {
            let problems = finding
                .error
                .iter()
                .flat_map(|error| &error.problems)
                .filter(|problem| !problem.data);
            mistakes.extend(self.project.place(
                id,
                Error {
                    problems: problems.cloned().collect(),
                },
            ));
        }
        mistakes
    }

    /// Why `last` is not what a stage would give now. The reasons are empty if it is.
    pub fn outdated(&self, id: StageId, last: &StageRecord) -> Vec<String> {
        let graph = &self.project.graph;
        if self
            .findings
            .get(&id)
            .and_then(|finding| finding.record.as_ref())
            .is_some_and(|now| now.ingredients == last.ingredients)
        {
            return Vec::new();
        }
        let upstream = graph.with_upstream(&[id].into());
        let causes = graph
            .in_order(&upstream)
            .filter_map(|cause| Some((cause, self.findings.get(&cause)?)));
        let causes =
            causes.filter(|(_, finding)| finding.state == State::Stale && finding.record.is_none());
        let reasons = causes.flat_map(|(cause, finding)| {
            let prefix = if cause == id {
                String::new()
            } else {
                format!("in `{}`, ", graph.nodes[cause].name)
            };
            finding
                .reasons
                .iter()
                .map(move |reason| format!("{prefix}{reason}"))
        });
        let reasons: Vec<String> = self
            .other_params(id)
            .into_iter()
            .chain(reasons.take(5))
            .collect();
        if reasons.is_empty() {
            vec!["it last ran with other options or files".to_owned()]
        } else {
            reasons
        }
    }

    /// Says which params a stage's last result belongs to, where they are not the present ones.
    pub fn other_params(&self, id: StageId) -> Option<String> {
        let before = self
            .cache
            .last_params(&self.project.graph.nodes[id].name)
            .ok()??;
        let (mut old, mut new) = (Vec::new(), Vec::new());
        for (name, value) in &self.project.pipeline.shown_params() {
            if let Some(earlier) = before.get(name).filter(|earlier| *earlier != value) {
                old.push(format!("{name}={}", plain(earlier)));
                new.push(format!("{name}={}", plain(value)));
            }
        }
        (!old.is_empty())
            .then(|| format!("it last ran with {}, not {}", old.join(" "), new.join(" ")))
    }

    /// Whether a stage's result is cached, but is not the one that it had last.
    pub fn was_displaced(&self, id: StageId) -> bool {
        let last = self
            .cache
            .last(&self.project.graph.nodes[id].name)
            .ok()
            .flatten();
        let current = self
            .findings
            .get(&id)
            .and_then(|finding| finding.record.as_ref());
        last.zip(current)
            .is_some_and(|(last, current)| last.ingredients != current.ingredients)
    }

    fn walk(
        project: &'a Project,
        cache: &'a Cache,
        stages: &Selection,
        given: &BTreeMap<StageId, StageRecord>,
        thorough: bool,
    ) -> Self {
        let findings = given
            .iter()
            .map(|(&id, record)| (id, Finding::of(record.clone())))
            .collect();
        let mut survey = Self {
            project,
            cache,
            thorough,
            findings,
            read: Vec::new(),
        };
        for id in project.graph.in_order(stages) {
            let finding = match project.graph.nodes[id]
                .stage
                .as_ref()
                .map(|_| find_files(project, cache, id))
            {
                None => Finding::default(),
                Some(Err(error)) => Finding {
                    lacks_files: true,
                    ..Finding::failed(error)
                },
                Some(Ok(files)) => survey.visit(id, files).unwrap_or_else(Finding::failed),
            };
            survey.findings.insert(id, finding);
        }
        survey
    }

    fn visit(&mut self, id: StageId, mut files: Files) -> Result<Finding> {
        let (project, cache) = (self.project, self.cache);
        let node = &project.graph.nodes[id];
        self.read
            .extend(files.values().flatten().map(|file| (id, file.path.clone())));
        let (mut schemas, mut tables, mut waits) = (
            IndexMap::new(),
            IndexMap::<String, Table>::new(),
            Vec::new(),
        );
        for (port, from) in &node.inputs {
            let upstream = self.findings.get(&from.stage);
            match upstream.and_then(|finding| finding.record.as_ref()?.outputs.get(&from.port)) {
                Some(table) => _ = tables.insert(port.clone(), table.clone()),
                None => waits.push(format!(
                    "waits for `{}`",
                    project.graph.nodes[from.stage].name
                )),
            }
            schemas.extend(upstream.and_then(|finding| {
                Some((
                    port.clone(),
                    finding.schemas.as_ref()?.get(&from.port)?.clone(),
                ))
            }));
        }
        waits.dedup();
        if schemas.len() < node.inputs.len() {
            return Ok(Finding {
                state: State::Pending,
                reasons: waits,
                ..Finding::default()
            });
        }
        if self.thorough {
            hash_files(&mut files, project, cache, &Cores::all())?;
        }
        let planned = plan_stage(project, cache, id, schemas, &files)?;
        let ingredients = Ingredients::new(planned.recipe, &files, &tables);
        let known = if waits.is_empty() && planned.key.is_some() {
            cache.stage(&ingredients.key())?
        } else {
            None
        };
        let mut finding = Finding {
            schemas: Some(planned.plan.outputs),
            ..Finding::default()
        };
        match known {
            Some(record) if !self.thorough || cache.store.are_whole(&record.objects()) => {
                let reasons = if self.thorough {
                    self.unpublished(id, &record)?
                } else {
                    Vec::new()
                };
                let state = if reasons.is_empty() {
                    State::Fresh
                } else {
                    State::Stale
                };
                finding = Finding {
                    state,
                    reasons,
                    ..Finding::of(record)
                };
            }
            Some(_) => finding
                .reasons
                .push("a file of its cached result is missing or damaged".to_owned()),
            None if self.thorough => {
                finding.reasons = self.changes(id, &ingredients)?;
                if finding.reasons.is_empty() && !waits.is_empty() {
                    (finding.state, finding.reasons) = (State::Pending, waits);
                }
            }
            None => {}
        }
        Ok(finding)
    }

    fn changes(&self, id: StageId, now: &Ingredients) -> Result<Vec<String>> {
        let (graph, library) = (&self.project.graph, &self.project.stage(id)?.library);
        let node = &graph.nodes[id];
        let uses = &library.description.name;
        Ok(
            match (self.cache.head(&node.name)?, self.cache.last(&node.name)?) {
                (None, _) => vec!["it has never run".to_owned()],
                (Some(_), None) => vec!["its last result is no longer in the cache".to_owned()],
                (_, Some(last)) if last.uses != *uses => {
                    vec![format!("`uses` changed from `{}` to `{uses}`", last.uses)]
                }
                (_, Some(last)) => {
                    let library = format!("`{uses}`, {}", library.file.provenance());
                    now.changes_since(&last.ingredients, &library, |port| {
                        node.inputs.get(port).map(|from| graph.name_of(from))
                    })
                }
            },
        )
    }

    fn unpublished(&self, id: StageId, record: &StageRecord) -> Result<Vec<String>> {
        let mut reasons = Vec::new();
        for (option, text) in destinations(self.project.stage(id)?) {
            if let Some(publication) = record.notes.publish.get(option)
                && !Place::parse(text, &self.project.folder)?
                    .holds(publication, &self.cache.store)?
            {
                reasons.push(format!(
                    "{text} is missing or altered, and will be restored from the cache"
                ));
            }
        }
        Ok(reasons)
    }
}

impl Finding {
    fn of(record: StageRecord) -> Self {
        let schemas = record
            .outputs
            .iter()
            .map(|(port, table)| (port.clone(), table.schema.clone()))
            .collect();
        Self {
            state: State::Fresh,
            schemas: Some(schemas),
            record: Some(record),
            ..Self::default()
        }
    }

    fn failed(error: Error) -> Self {
        let reasons = error
            .problems
            .iter()
            .map(|problem| problem.message.clone())
            .collect();
        Self {
            reasons,
            error: Some(error),
            ..Self::default()
        }
    }
}
