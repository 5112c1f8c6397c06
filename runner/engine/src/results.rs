//! Reading cached results, without running anything.

use std::collections::{BTreeMap, HashMap};
use std::fs;
use std::path::PathBuf;
use std::sync::Arc;

use arrow_array::RecordBatchIterator;
use indexmap::IndexMap;
use taxiway_cache::{Cache, Object, Params, StageRecord, objects_of};
use taxiway_pipeline::{
    PipelineError, Selection, StageId, no_output, output_name, split_output_name,
};
use taxiway_query::{Resources, TableSource, Warnings};
use taxiway_sdk::{Batches, Error, OUT, Query, Result, Table};
use taxiway_storage::BlobSource;
use taxiway_system::OnFile;

use crate::event::Event;
use crate::plan::Survey;
use crate::project::Project;

/// A project's cached results. `gc` leaves alone what was looked up here until this is dropped,
/// and with it the batches that it gave.
///
/// A stage's name stands for its last result. Where params were overridden, the result for those
/// params comes first, if it is cached. A result that is out of date gives an [`Event::Warning`].
pub struct Results<'a> {
    project: &'a Project,
    cache: Arc<Cache>,
}

/// What is cached for one stage.
pub struct StageResult {
    /// `None` if it has not run.
    pub record: Option<StageRecord>,
    /// Why the result is not that of the pipeline as it now stands.
    pub stale: Vec<String>,
    /// If it is stale, the params of the run that gave it.
    pub params: Option<Params>,
}

/// The rows of a query.
pub struct QueryResult {
    /// They are computed as they are read.
    pub batches: Batches,
    /// What the query has to say. It is complete once the rows have been read.
    pub warnings: Warnings,
}

impl Project {
    /// Opens the cached results. Errors in the file do not stand in the way: looking at results is
    /// how users mend them.
    pub fn results(&self) -> Result<Results<'_>, PipelineError> {
        Ok(Results {
            project: self,
            cache: Arc::new(self.options.open_cache()?),
        })
    }
}

impl Results<'_> {
    /// The result of each of these stages.
    pub fn of_stages(
        &self,
        stages: &Selection,
    ) -> Result<BTreeMap<StageId, StageResult>, PipelineError> {
        let survey = Survey::with_upstream(self.project, &self.cache, stages);
        let mut results = BTreeMap::new();
        for &id in stages {
            results.insert(id, self.of_stage(id, &survey)?);
        }
        Ok(results)
    }

    fn of_stage(&self, id: StageId, survey: &Survey) -> Result<StageResult> {
        let name = self.project.name(id);
        let current = survey.current(id).cloned();
        let last = self.cache.last(name)?;
        let record = match self.project.options.param_overrides.is_empty() {
            true => last.or(current),
            false => current.or(last),
        };

        let mut stale = Vec::new();
        if let Some(record) = &record {
            stale = survey.why_outdated(id, record);
        }
        let mut params = None;
        if !stale.is_empty() {
            params = self.cache.last_params(name)?;
        }
        Ok(StageResult {
            record,
            stale,
            params,
        })
    }

    /// The manifest of `stage` or `stage.port`: its schema, and its parts with their rows.
    pub fn table(&self, output: &str) -> Result<Table, PipelineError> {
        let (name, port) = split_output_name(output);
        let id = self
            .project
            .graph
            .find(name)
            .map_err(PipelineError::usage)?;
        let survey = Survey::with_upstream(self.project, &self.cache, &[id].into());
        let result = self.of_stage(id, &survey)?;

        let record = result.record.as_ref().ok_or_else(|| never_ran(name))?;
        let Some(table) = record.outputs.get(port) else {
            return Err(PipelineError::usage(no_output(
                output,
                record.outputs.keys(),
            )));
        };
        self.verify(name, table, &result.stale)?;
        Ok(table.clone())
    }

    /// The main output of a stage's last run. Unlike [`Self::table`], this does not look at the
    /// user's files to see whether it is still up to date.
    pub fn last_table(&self, stage: &str) -> Result<Table, PipelineError> {
        let mut record = self.cache.last(stage)?.ok_or_else(|| never_ran(stage))?;
        let Some(table) = record.outputs.shift_remove(OUT) else {
            return Err(no_output(stage, record.outputs.keys()).into());
        };
        self.verify(stage, &table, &[])?;
        Ok(table)
    }

    /// Streams a table's rows, as Arrow batches.
    pub fn read(&self, table: &Table) -> Result<Batches, PipelineError> {
        let all_columns = table.schema.positions(None)?;
        let batches = self.cache.store.read(table, all_columns, drop)?;
        Ok(self.holding_cache(batches))
    }

    /// Batches are read lazily, so they keep the cache's pins and its folder for spilled rows.
    fn holding_cache(&self, batches: Batches) -> Batches {
        let cache = self.cache.clone();
        let schema = batches.schema();
        let held = batches.inspect(move |_| {
            let _held = &cache;
        });
        Box::new(RecordBatchIterator::new(held, schema))
    }

    /// Standard Arrow IPC files that hold a table's rows, in order. Where a part's columns lie in
    /// several files, a whole one is made.
    pub fn paths(&self, table: &Table) -> Result<Vec<PathBuf>, PipelineError> {
        Ok(self.cache.store.whole_files(table)?)
    }

    /// The text that a stage has attached for people to read in place of the rows, if any.
    pub fn summary(&self, table: &Table) -> Result<Option<String>, PipelineError> {
        let Some(summary) = table.attachments.get("summary") else {
            return Ok(None);
        };
        let path = self.cache.store.blob_path(summary);
        Ok(Some(fs::read_to_string(&path).cannot("read", &path)?))
    }

    /// Runs one read-only SQL query, in which every output is a table. `memory` is in bytes.
    pub fn query(&self, sql: &str, memory: u64) -> Result<QueryResult, PipelineError> {
        let results = self.of_stages(&self.project.graph.all())?;
        let mut tables = IndexMap::new();
        let mut stage_of_table = HashMap::new();
        for (&id, result) in &results {
            for (port, table) in result.record.iter().flat_map(|record| &record.outputs) {
                let name = output_name(self.project.name(id), port);
                stage_of_table.insert(name.clone(), id);
                tables.insert(name, table.clone());
            }
        }

        let sql = sql.to_owned();
        let query = Query { sql, tables };
        let scanned =
            taxiway_query::scanned(&query).map_err(|error| self.query_error(error, &results))?;
        for name in scanned {
            let id = stage_of_table[&name];
            self.verify(
                self.project.name(id),
                &query.tables[&name],
                &results[&id].stale,
            )?;
        }
        self.query_tables(&query, memory)
    }

    /// As [`Self::query`], over tables that the caller has looked up and named.
    pub fn query_tables(&self, query: &Query, memory: u64) -> Result<QueryResult, PipelineError> {
        let warnings = Warnings::default();
        let resources = Resources {
            source: TableSource {
                store: self.cache.store.clone(),
                on_rows: Arc::new(drop),
            },
            memory,
            memory_limit: memory,
            warnings: warnings.clone(),
        };
        let batches = self.holding_cache(taxiway_query::run(query, resources)?);
        Ok(QueryResult { batches, warnings })
    }

    /// To SQL, a stage that has not run is an unknown table. The user is told the true cause.
    fn query_error(&self, error: Error, results: &BTreeMap<StageId, StageResult>) -> PipelineError {
        for (&id, result) in results {
            let name = self.project.name(id);
            let unknown_table = taxiway_query::no_table(name);
            let mut messages = error.problems.iter().map(|problem| &problem.message);
            if result.record.is_none() && messages.any(|message| *message == unknown_table) {
                return never_ran(name).into();
            }
        }
        PipelineError::usage(error)
    }

    /// Fails if a table is damaged, and warns if it is out of date.
    fn verify(&self, stage: &str, table: &Table, stale: &[String]) -> Result<()> {
        let objects: Vec<Object> = objects_of(table).collect();
        if !self.cache.store.are_whole(&objects) {
            let message = format!("a cached file of `{stage}` is missing or damaged");
            return Err(Error::new(message).hint(format!("`taxiway run {stage}` rebuilds it")));
        }
        if !stale.is_empty() {
            let reasons = stale.join("; ");
            let warning = format!("this result of `{stage}` is stale: {reasons}");
            self.project.emit(Event::Warning(&warning));
        }
        Ok(())
    }
}

fn never_ran(stage: &str) -> Error {
    Error::new(format!("stage `{stage}` has no cached output"))
        .hint(format!("run it first: `taxiway run {stage}`"))
}
