//! Which cached result a stage's name stands for, when the user looks and does not run.

use std::collections::BTreeMap;

use taxiway_sdk::{Error, Result, Table};

use crate::cache::{Cache, objects_of};
use crate::cli::Where;
use crate::failure::{Failure, Outcome};
use crate::graph::{self, Selection, StageId};
use crate::output::report::Entry;
use crate::output::terminal;
use crate::plan::Survey;
use crate::project::Project;

pub struct Cached {
    pub project: Project,
    pub cache: Cache,
    has_settings: bool,
}

impl Cached {
    /// Mistakes in the file do not stand in the way: looking at results is how users mend them.
    pub fn open(at: &Where) -> Outcome<Self> {
        Ok(Self {
            project: Project::open(at)?,
            cache: at.open_cache(false)?,
            has_settings: !at.set.is_empty(),
        })
    }

    /// Each stage's last result. With `--set`, the result for those params comes first, if it is cached.
    pub fn entries(&self, stages: &Selection) -> Result<BTreeMap<StageId, Entry>> {
        let graph = &self.project.graph;
        let survey = Survey::thorough(
            &self.project,
            &self.cache,
            &graph.with_upstream(stages),
            &BTreeMap::new(),
        );
        let entry = |&id: &StageId| {
            let (current, last) = (
                survey.findings[&id].record.clone(),
                self.cache.last(&graph.nodes[id].name)?,
            );
            let record = if self.has_settings {
                current.or(last)
            } else {
                last.or(current)
            };
            let stale = record
                .as_ref()
                .map(|record| survey.outdated(id, record))
                .unwrap_or_default();
            let params = if stale.is_empty() {
                None
            } else {
                self.cache.last_params(&graph.nodes[id].name)?
            };
            Ok((
                id,
                Entry {
                    record,
                    stale,
                    params,
                },
            ))
        };
        stages.iter().map(entry).collect()
    }

    /// The table of `stage` or `stage.port`.
    pub fn table(&self, output: &str) -> Outcome<Table> {
        let (name, port) = graph::split(output);
        let id = self.project.graph.find(name).map_err(Failure::usage)?;
        let entry = self.entries(&[id].into())?.remove(&id);
        let Some(Entry {
            record: Some(mut record),
            stale,
            ..
        }) = entry
        else {
            return Err(never_ran(name).into());
        };
        let table = record
            .outputs
            .shift_remove(port)
            .ok_or_else(|| Failure::usage(graph::no_output(output, record.outputs.keys())))?;
        self.vouch(name, &table, &stale)?;
        Ok(table)
    }

    /// Fails if a table is damaged, and warns if it is out of date.
    pub fn vouch(&self, name: &str, table: &Table, stale: &[String]) -> Result<()> {
        if !self
            .cache
            .store
            .are_whole(&objects_of(table).collect::<Vec<_>>())
        {
            return Err(
                Error::new(format!("a cached file of `{name}` is missing or damaged"))
                    .hint(format!("`taxiway run {name}` rebuilds it")),
            );
        }
        if !stale.is_empty() {
            terminal::warn(&format!(
                "this result of `{name}` is stale: {}",
                stale.join("; ")
            ));
        }
        Ok(())
    }
}

pub fn never_ran(name: &str) -> Error {
    Error::new(format!("stage `{name}` has no cached output"))
        .hint(format!("run it first: `taxiway run {name}`"))
}
