//! A pipeline file with its libraries found and its graph built: what all work starts from.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde_json::Value;
use taxiway_cache::{Cache, Params};
use taxiway_pipeline::options::as_text;
use taxiway_pipeline::{
    ErrorKind, Graph, Pipeline, PipelineError, PipelineText, SpannedError, StageId,
};
use taxiway_sdk::{Error, Result};
use taxiway_storage::holds_secret;
use taxiway_system::resolved;

use crate::discovery::{Libraries, Library};
use crate::event::Event;
use crate::worker::{Inspector, Workers};

/// Which pipeline, with which params and which cache.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ProjectOptions {
    /// The pipeline file.
    pub file: PathBuf,
    /// Params to override, each with its value as `--set` takes it.
    pub param_overrides: Vec<(String, String)>,
    /// The cache's folder. The default is `.taxiway` beside the pipeline file.
    pub cache: Option<PathBuf>,
}

impl ProjectOptions {
    /// The defaults for a pipeline file.
    pub fn new(file: impl Into<PathBuf>) -> Self {
        Self {
            file: file.into(),
            param_overrides: Vec::new(),
            cache: None,
        }
    }

    /// Overrides a param.
    pub fn with_param(mut self, name: impl Into<String>, value: impl Into<String>) -> Self {
        self.param_overrides.push((name.into(), value.into()));
        self
    }

    /// Uses another cache.
    pub fn with_cache(mut self, folder: impl Into<PathBuf>) -> Self {
        self.cache = Some(folder.into());
        self
    }

    /// The pipeline file's folder, as an absolute path.
    pub fn folder(&self) -> PathBuf {
        match self.file.parent() {
            Some(parent) if parent != "" => resolved(parent),
            _ => resolved(Path::new(".")),
        }
    }

    /// Opens the cache, without making it. That needs no valid pipeline file.
    pub fn open_cache(&self) -> Result<Cache> {
        Cache::open(&self.cache_folder(), &self.file)
    }

    pub(crate) fn create_cache(&self) -> Result<Cache> {
        Cache::create(&self.cache_folder(), &self.file)
    }

    fn cache_folder(&self) -> PathBuf {
        let chosen = self.cache.clone();
        chosen.unwrap_or_else(|| self.folder().join(".taxiway"))
    }
}

/// A pipeline file with its libraries found and its graph built.
///
/// A file with errors in some stages still opens, so that its cached results can be read. Running
/// or checking it reports them.
pub struct Project {
    /// What it was opened with.
    pub options: ProjectOptions,
    /// Where relative paths start.
    pub folder: PathBuf,
    /// The file's params and stages.
    pub pipeline: Pipeline,
    /// The stages' inputs, options and order.
    pub graph: Graph,
    libraries: Libraries,
    pub(crate) inspector: Inspector,
    /// What is wrong with the file, as far as shows without planning.
    pub(crate) pipeline_errors: Vec<SpannedError>,
}

/// A stage that the file gives without an error.
#[derive(Clone, Copy)]
pub(crate) struct CheckedStage<'a> {
    pub library: &'a Library,
    pub options: &'a Value,
}

impl Project {
    /// Reads a pipeline file. `on_event` hears of all that happens to the project from now on.
    pub fn open(
        options: &ProjectOptions,
        on_event: impl Fn(Event) + Send + Sync + 'static,
    ) -> Result<Arc<Self>, PipelineError> {
        let mut errors = Vec::new();
        let pipeline = Pipeline::read(&options.file, &options.param_overrides, &mut errors)?;
        let workers = Workers::new(on_event);
        Self::new(pipeline, errors, options, options.folder(), workers)
    }

    /// As [`Self::open`], for a pipeline that the program has written. Its relative paths start at
    /// `folder`, and the file in `options` only names its history in the cache.
    pub fn from_text(
        source: PipelineText,
        folder: &Path,
        options: &ProjectOptions,
        on_event: impl Fn(Event) + Send + Sync + 'static,
    ) -> Result<Arc<Self>, PipelineError> {
        let mut errors = Vec::new();
        let pipeline = Pipeline::parse(source, &options.param_overrides, &mut errors)?;
        let workers = Workers::new(on_event);
        Self::new(pipeline, errors, options, resolved(folder), workers)
    }

    fn new(
        pipeline: Pipeline,
        mut errors: Vec<SpannedError>,
        options: &ProjectOptions,
        folder: PathBuf,
        workers: Workers,
    ) -> Result<Arc<Self>, PipelineError> {
        let inspector = Inspector::new(Arc::new(workers));
        let libraries =
            Libraries::discover_with(&inspector, &pipeline.plugins, &folder, &mut errors)?;
        let describe = |uses: &str| Ok(&libraries.find(uses)?.description);
        let graph = Graph::build(&pipeline, describe, &mut errors);
        Ok(Arc::new(Self {
            options: options.clone(),
            folder,
            pipeline,
            graph,
            libraries,
            inspector,
            pipeline_errors: errors,
        }))
    }

    /// A stage's name.
    pub fn name(&self, id: StageId) -> &str {
        &self.graph.nodes[id].name
    }

    /// A stage's kind, which is empty if the file gives none.
    pub fn uses(&self, id: StageId) -> &str {
        let uses = self.pipeline.stages[id].uses.as_ref();
        uses.map_or("", |uses| &uses.text)
    }

    /// The params as they may be stored and shown: without credentials.
    pub fn shown_params(&self) -> Params {
        let mut params = self.pipeline.params.clone();
        for value in params.values_mut() {
            if holds_secret(&as_text(value)) {
                *value = "(an address with a credential)".into();
            }
        }
        params
    }

    /// Fails if the file has an error that shows without planning. [`Self::check`] finds more.
    pub fn check_pipeline(&self) -> Result<(), PipelineError> {
        self.check_pipeline_with(Vec::new())
    }

    /// Fails if the file has any error: one of its own, or one of `more`.
    pub(crate) fn check_pipeline_with(&self, more: Vec<SpannedError>) -> Result<(), PipelineError> {
        let errors = [self.pipeline_errors.clone(), more].concat();
        if errors.is_empty() {
            return Ok(());
        }
        let source = &self.pipeline.source;
        Err(PipelineError::in_file(ErrorKind::Invalid, source, errors))
    }

    pub(crate) fn stage(&self, id: StageId) -> Result<CheckedStage<'_>> {
        let Some(options) = &self.graph.nodes[id].options else {
            return Err(Error::new("the pipeline file has a mistake in this stage"));
        };
        let library = self.libraries.find(self.uses(id))?;
        Ok(CheckedStage { library, options })
    }

    /// A stage's error, underlined in the pipeline file.
    pub(crate) fn underline(&self, id: StageId, error: Error) -> Vec<SpannedError> {
        let entry = &self.pipeline.stages[id];
        let underline = |problem| entry.underline(problem, &self.pipeline.source);
        error.problems.into_iter().map(underline).collect()
    }

    pub(crate) fn workers(&self) -> &Workers {
        &self.inspector.workers
    }

    pub(crate) fn emit(&self, event: Event) {
        self.workers().emit(event);
    }
}
