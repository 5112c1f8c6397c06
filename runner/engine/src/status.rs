//! What is wrong with a project, and what would run.

use serde::Serialize;
use taxiway_pipeline::{ErrorKind, PipelineError, Selection, StageId};

use crate::plan::{Freshness, Records, Survey};
use crate::project::Project;

/// Whether a stage would run, and why.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct StageStatus {
    /// The stage's name.
    pub name: String,
    /// Its kind.
    pub uses: String,
    /// Whether it would run.
    pub state: Freshness,
    /// Why, in words.
    pub reasons: Vec<String>,
}

impl StageStatus {
    pub(crate) fn new(project: &Project, survey: &Survey, id: StageId) -> Self {
        let finding = &survey.findings[&id];
        Self {
            name: project.name(id).to_owned(),
            uses: project.uses(id).to_owned(),
            state: finding.freshness,
            reasons: finding.reasons.clone(),
        }
    }

    /// Reading results gives a stage's last one, unless overridden params ask for another that is
    /// cached. A stage is not called fresh while that would give the result of other params.
    fn compare_with_last(&mut self, survey: &Survey, id: StageId, has_settings: bool) {
        let is_cached = survey.current(id).is_some();
        if is_cached && (has_settings || !survey.last_ran_otherwise(id)) {
            return;
        }
        if self.state != Freshness::Pending
            && let Some(reason) = survey.other_params(id)
        {
            self.state = Freshness::Stale;
            self.reasons.push(reason);
        } else if is_cached {
            let reason = "it last ran with other options or files";
            self.reasons.push(reason.to_owned());
        }
        if is_cached {
            let remedy = "`taxiway run` brings this result back from the cache; \
                          until then `show` gives the last";
            self.reasons.push(remedy.to_owned());
        }
    }
}

impl Project {
    /// Finds every error in the pipeline file, reading only the starts of data files.
    pub fn check(&self) -> Result<(), PipelineError> {
        let cache = self.options.open_cache()?;
        let survey = Survey::quick(self, &cache, &self.graph.all(), &Records::new());
        let pipeline_errors = survey.pipeline_errors();

        let mut data_errors = Vec::new();
        for (&id, finding) in &survey.findings {
            if let Some(error) = &finding.error {
                data_errors.extend(self.underline(id, error.clone()));
            }
        }
        data_errors.retain(|error| !pipeline_errors.contains(error));

        // Errors in the data are shown with the rest, but alone they do not make the file wrong.
        if !pipeline_errors.is_empty() || !self.pipeline_errors.is_empty() {
            return self.check_pipeline_with([pipeline_errors, data_errors].concat());
        }
        if !data_errors.is_empty() {
            let source = &self.pipeline.source;
            return Err(PipelineError::in_file(
                ErrorKind::Failed,
                source,
                data_errors,
            ));
        }
        Ok(())
    }

    /// The status of these stages and of what they need, in running order. The names are as in
    /// [`RunOptions::stages`](crate::RunOptions::stages).
    pub fn status(&self, stages: &[String]) -> Result<Vec<StageStatus>, PipelineError> {
        let cache = self.options.open_cache()?;
        let named = self.graph.named(stages).map_err(PipelineError::usage)?;
        let stages: Selection = self.graph.with_upstream(&named);
        let survey = Survey::thorough(self, &cache, &stages, &Records::new());
        // Files that are gone are one more reason why a stage is stale.
        self.check_pipeline_with(survey.pipeline_errors_where(|finding| !finding.lacks_files))?;

        let mut statuses = Vec::new();
        for id in self.graph.in_order(&stages) {
            let mut status = StageStatus::new(self, &survey, id);
            status.compare_with_last(&survey, id, !self.options.param_overrides.is_empty());
            statuses.push(status);
        }
        Ok(statuses)
    }
}
