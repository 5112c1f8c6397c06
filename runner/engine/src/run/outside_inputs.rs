//! For a run of only some stages: the cached results that they read.

use taxiway_cache::{Cache, Object, StageRecord, objects_of};
use taxiway_pipeline::{OutputId, Selection, StageId};
use taxiway_sdk::{Error, Result};

use crate::plan::{Records, Survey};
use crate::project::Project;

/// The last results of the stages that the selection reads and does not hold.
pub fn last_inputs(project: &Project, cache: &Cache, stages: &Selection) -> Result<Records> {
    let mut given = Records::new();
    for &id in stages {
        for from in project.graph.nodes[id].inputs.values() {
            if !stages.contains(&from.stage) {
                given.insert(from.stage, last_result(project, cache, from)?);
            }
        }
    }
    Ok(given)
}

fn last_result(project: &Project, cache: &Cache, output: &OutputId) -> Result<StageRecord> {
    let name = project.name(output.stage);
    if let Some(last) = cache.last(name)?
        && let Some(table) = last.outputs.get(&output.port)
        && cache
            .store
            .are_whole(&objects_of(table).collect::<Vec<Object>>())
    {
        return Ok(last);
    }

    // A stage that was renamed or moved has no last result under its name, but may still be cached.
    let survey = Survey::with_upstream(project, cache, &[output.stage].into());
    survey.current(output.stage).cloned().ok_or_else(|| {
        let message =
            format!("--only needs the output of `{name}`, and the cache has no whole one");
        Error::new(message).hint(format!(
            "run without --only, or run `taxiway run {name}` first"
        ))
    })
}

/// A warning for each selected stage that reads a last result which is no longer the current one.
pub fn stale_warnings(
    project: &Project,
    cache: &Cache,
    stages: &Selection,
    given: &Records,
) -> Vec<(StageId, String)> {
    let survey = Survey::with_upstream(project, cache, &given.keys().copied().collect());
    let mut warnings = Vec::new();
    for &id in stages {
        for from in project.graph.nodes[id].inputs.values() {
            let Some(record) = given.get(&from.stage) else {
                continue;
            };
            let reasons = survey.why_outdated(from.stage, record);
            if !reasons.is_empty() {
                let name = project.name(from.stage);
                let warning = format!("its input `{name}` is stale: {}", reasons.join("; "));
                warnings.push((id, warning));
            }
        }
    }
    warnings
}
