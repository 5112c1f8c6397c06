//! A pipeline file with its libraries found and its graph built: what every command starts from.

use std::path::{Path, PathBuf};

use taxiway_sdk::{Error, Result};

use crate::cache::Cache;
use crate::cli::Where;
use crate::failure::{Failure, Mistake, Outcome, WRONG};
use crate::graph::{Graph, Stage, StageId};
use crate::library::Libraries;
use crate::pipeline::Pipeline;
use crate::storage::resolved;
use crate::worker::Inspector;

pub struct Project {
    pub file: PathBuf,
    /// Where relative paths start.
    pub folder: PathBuf,
    pub pipeline: Pipeline,
    pub graph: Graph,
    pub inspector: Inspector,
    /// What is wrong with the file, as far as shows without planning.
    pub mistakes: Vec<Mistake>,
}

impl Where {
    pub fn folder(&self) -> PathBuf {
        resolved(
            self.file
                .parent()
                .filter(|parent| !parent.as_os_str().is_empty())
                .unwrap_or(Path::new(".")),
        )
    }

    pub fn open_cache(&self, create: bool) -> Result<Cache> {
        Cache::open(
            &self
                .cache
                .clone()
                .unwrap_or_else(|| self.folder().join(".taxiway")),
            &self.file,
            create,
        )
    }
}

impl Project {
    pub fn open(at: &Where) -> Outcome<Self> {
        let mut mistakes = Vec::new();
        let pipeline = Pipeline::read(&at.file, &at.set, &mut mistakes)?;
        Ok(Self::new(pipeline, at.file.clone(), at.folder(), mistakes)?)
    }

    pub fn new(
        pipeline: Pipeline,
        file: PathBuf,
        folder: PathBuf,
        mut mistakes: Vec<Mistake>,
    ) -> Result<Self> {
        let inspector = Inspector::default();
        let libraries = Libraries::discover(&pipeline.plugins, &folder, &inspector, &mut mistakes)?;
        let graph = Graph::build(&pipeline, &libraries, &mut mistakes);
        Ok(Self {
            file,
            folder,
            pipeline,
            graph,
            inspector,
            mistakes,
        })
    }

    pub fn stage(&self, id: StageId) -> Result<&Stage> {
        self.graph.nodes[id]
            .stage
            .as_ref()
            .ok_or_else(|| Error::new("the pipeline file has a mistake in this stage"))
    }

    /// A stage's error, placed in the pipeline file.
    pub fn place(&self, id: StageId, error: Error) -> impl Iterator<Item = Mistake> {
        error
            .problems
            .into_iter()
            .map(move |problem| self.pipeline.stages[id].mistake(problem, &self.pipeline.source))
    }

    /// Fails if the file has any mistake, these or its own.
    pub fn refuse(&self, more: Vec<Mistake>) -> Outcome {
        match [self.mistakes.clone(), more].concat() {
            none if none.is_empty() => Ok(()),
            mistakes => Err(Failure::in_file(WRONG, &self.pipeline.source, mistakes)),
        }
    }
}
