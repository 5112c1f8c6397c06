//! `check`, `status` and `run --dry-run`: what is wrong, and what would run.

use std::collections::BTreeMap;

use serde::Serialize;
use serde_json::json;
use taxiway_sdk::counted;

use crate::cli::Where;
use crate::failure::{FAILED, Failure, Outcome};
use crate::graph::{Selection, StageId};
use crate::output::{columns, diagram, print, print_json};
use crate::plan::{State, Survey};
use crate::project::Project;

pub fn check(at: &Where) -> Outcome {
    let (project, cache) = (Project::open(at)?, at.open_cache(false)?);
    let survey = Survey::quick(&project, &cache, &project.graph.all(), &BTreeMap::new());
    let mistakes = survey.mistakes(|_| false);
    let errors = survey
        .findings
        .iter()
        .filter_map(|(&id, finding)| Some(project.place(id, finding.error.clone()?)));
    let faults: Vec<_> = errors
        .flatten()
        .filter(|fault| !mistakes.contains(fault))
        .collect();
    // Faults in the data are shown with the rest, but alone they do not make the file wrong.
    if !mistakes.is_empty() || !project.mistakes.is_empty() {
        return project.refuse([mistakes, faults].concat());
    }
    if !faults.is_empty() {
        return Err(Failure::in_file(FAILED, &project.pipeline.source, faults));
    }
    Ok(print(&format!(
        "{} is valid: {}",
        at.file.display(),
        counted(project.graph.nodes.len() as u64, "stage")
    ))?)
}

pub fn status(at: &Where, stages: &[String], json: bool) -> Outcome {
    let (project, cache) = (Project::open(at)?, at.open_cache(false)?);
    let stages = project
        .graph
        .with_upstream(&project.graph.named(stages).map_err(Failure::usage)?);
    let survey = Survey::thorough(&project, &cache, &stages, &BTreeMap::new());
    // Files that are gone are one more reason why a stage is stale.
    project.refuse(survey.mistakes(|finding| finding.lacks_files))?;
    let mut lines = lines(&project, &survey, &stages, &Selection::new());
    for (line, id) in lines.iter_mut().zip(project.graph.in_order(&stages)) {
        compare_with_last(line, &survey, id, !at.set.is_empty());
    }
    Ok(if json {
        print_json(&json!({ "stages": lines }))
    } else {
        print(&text(&lines))
    }?)
}

pub fn dry_run(
    project: &Project,
    survey: &Survey,
    stages: &Selection,
    forced: &Selection,
    json: bool,
) -> Outcome {
    let lines = lines(project, survey, stages, forced);
    let document =
        || json!({ "ok": true, "dry_run": true, "seconds": 0.0, "stages": lines, "errors": [] });
    Ok(if json {
        print_json(&document())
    } else {
        print(&format!(
            "{}\nThis was a dry run: nothing was computed.",
            text(&lines)
        ))
    }?)
}

#[derive(Serialize)]
struct Line<'a> {
    name: &'a str,
    uses: &'a str,
    state: State,
    reasons: Vec<String>,
}

fn lines<'a>(
    project: &'a Project,
    survey: &Survey,
    stages: &Selection,
    forced: &Selection,
) -> Vec<Line<'a>> {
    let line = |id| {
        let finding = &survey.findings[&id];
        let (state, reasons) = match finding.state {
            State::Fresh | State::Pending if forced.contains(&id) => {
                (State::Stale, vec!["--force was given".to_owned()])
            }
            state => (state, finding.reasons.clone()),
        };
        Line {
            name: &project.graph.nodes[id].name,
            uses: diagram::uses(project, id),
            state,
            reasons,
        }
    };
    project.graph.in_order(stages).map(line).collect()
}

/// `show`, `query` and `report` give a stage's last result, unless `--set` asks for one that is cached. A stage is
/// not called fresh while they would give that of other params.
fn compare_with_last(line: &mut Line, survey: &Survey, id: StageId, has_settings: bool) {
    let is_cached = survey.findings[&id].record.is_some();
    if is_cached && (has_settings || !survey.was_displaced(id)) {
        return;
    }
    if let Some(reason) = survey
        .other_params(id)
        .filter(|_| line.state != State::Pending)
    {
        line.state = State::Stale;
        line.reasons.push(reason);
    } else if is_cached {
        line.reasons
            .push("it last ran with other options or files".to_owned());
    }
    if is_cached {
        line.reasons
            .push("`taxiway run` brings this result back from the cache; until then `show` gives the last".to_owned());
    }
}

fn text(lines: &[Line]) -> String {
    let mut rows = Vec::new();
    for line in lines {
        let state = match line.state {
            State::Fresh => "fresh",
            State::Stale => "stale",
            State::Pending => "pending",
        };
        rows.push(vec![
            line.name.to_owned(),
            state.to_owned(),
            line.reasons.first().cloned().unwrap_or_default(),
        ]);
        rows.extend(
            line.reasons
                .iter()
                .skip(1)
                .map(|reason| vec![String::new(), String::new(), reason.clone()]),
        );
    }
    columns(rows, &[])
}
