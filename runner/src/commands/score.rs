//! `score`: using a saved model without a pipeline file.
//!
//! Scoring is a small pipeline in a cache that is thrown away, so it reads and writes all that a
//! pipeline does.

use std::path::Path;
use std::sync::Arc;

use arrow_array::RecordBatchIterator;
use serde_json::{Map, Value, json};
use taxiway_engine::{
    ErrorKind, PipelineError, PipelineText, Project, ProjectOptions, Run, RunOptions, RunReport,
    StageReport,
};
use taxiway_model::Model;
use taxiway_sdk::{Error, Result};
use taxiway_system::platform;

use super::files::read_model;
use crate::cli::{Listing, RowFormat, ScoreArgs};
use crate::error::{CommandError, CommandResult, INTERRUPTED};
use crate::output::events::run_listener;
use crate::output::{rows, terminal};

/// The stage whose table has the scores.
const SCORE: &str = "score";
/// The option of `ingest` that reads a bare `NA` among quoted text as null.
const BARE_NULLS: &str = "bare_nulls";

pub fn score(arguments: &ScoreArgs) -> CommandResult {
    let model = read_model(&arguments.model)?;
    let folder = tempfile::Builder::new().prefix("taxiway-score-").tempdir();
    let folder = folder.map_err(Error::from)?;
    let mut options = ProjectOptions::new(folder.path().join("score.yaml"));
    options.cache = Some(folder.path().join("cache"));
    options.param_overrides = arguments.read.clone();

    let source = PipelineText {
        name: "score".to_owned(),
        text: scoring_pipeline(arguments, &model)?,
    };
    let listener = run_listener(print_warnings);
    let project = Project::from_text(source, Path::new("."), &options, listener)?;
    let report = run(&project, arguments)?;

    if has_rows_without_score(&report) && !sets_bare_nulls(arguments) {
        explain_missing_levels(&model);
    }
    if arguments.output.is_some() {
        return Ok(());
    }
    print_scores(&project)
}

fn run(project: &Arc<Project>, arguments: &ScoreArgs) -> CommandResult<RunReport> {
    let options = RunOptions {
        budget: arguments.budget.or_default(),
        ..RunOptions::default()
    };
    // The user never saw this pipeline, so no error points into it.
    let run = Run::prepare(project, &options).map_err(|error| PipelineError {
        source: None,
        ..error
    })?;

    platform::catch_interrupts();
    let report = run.execute(platform::interrupted)?;
    if report.interrupted {
        terminal::hide_bars();
        return Err(CommandError::Exit(INTERRUPTED));
    }
    if !report.is_ok() {
        return Err(CommandError::from(PipelineError {
            kind: ErrorKind::Failed,
            errors: report.errors,
            source: None,
        }));
    }
    Ok(report)
}

fn print_warnings(report: &StageReport, _: Option<&PipelineError>) {
    for warning in &report.warnings {
        // The model has said which columns are numbers, and levels are matched by value.
        if !warning.contains("give it the type") {
            terminal::warn(warning);
        }
    }
}

fn print_scores(project: &Project) -> CommandResult {
    let results = project.results()?;
    let batches = results.read(&results.last_table(SCORE)?)?;
    let schema = batches.schema();
    // Ctrl-C is still being caught, so that the temporary cache is removed.
    let until_interrupted = batches.take_while(|_| !platform::interrupted());
    let batches = Box::new(RecordBatchIterator::new(until_interrupted, schema));
    let listing = Listing {
        format: RowFormat::Csv,
        limit: None,
    };
    rows::print(batches, &listing, None)?;
    if platform::interrupted() {
        return Err(CommandError::Exit(INTERRUPTED));
    }
    Ok(())
}

/// The pipeline as JSON, which is YAML too.
fn scoring_pipeline(arguments: &ScoreArgs, model: &Model) -> Result<String> {
    // Each `--read` option is a param, so that its value is read as `--set` would read it.
    let mut ingest = ingest_options(arguments, model);
    let mut params = Map::new();
    for (option, _) in &arguments.read {
        ingest[option] = format!("${{{option}}}").into();
        params.insert(option.clone(), Value::Null);
    }

    let keep: Option<Vec<String>> = arguments.keep.as_ref().map(|names| {
        let names = names.iter();
        names.map(|name| literal(name)).collect()
    });
    let predict = json!({
        "model": literal(&arguments.model),
        "keep": keep,
        "unseen": arguments.unseen,
        "type": arguments.score_type,
    });

    let mut stages = json!({
        "data": { "uses": "ingest", "with": ingest },
        SCORE: { "uses": "predict", "inputs": { "data": "data" }, "with": predict },
    });
    if let Some(file) = &arguments.output {
        let export = json!({ "path": literal(file) });
        stages["output"] = json!({ "uses": "export", "inputs": SCORE, "with": export });
    }
    let pipeline = json!({ "version": 1, "params": params, "stages": stages });
    Ok(serde_json::to_string_pretty(&pipeline)?)
}

fn ingest_options(arguments: &ScoreArgs, model: &Model) -> Value {
    let mut columns = Map::new();
    for predictor in model.predictors() {
        let column = match predictor.read_as {
            Some(name) => json!({ "type": name, BARE_NULLS: !sets_bare_nulls(arguments) }),
            None => json!({}),
        };
        columns.insert(predictor.name, column);
    }

    // Standard output shows the other columns as they are spelled. A file must also keep their
    // nulls apart from text.
    let writes_text_file = arguments.output.as_deref().is_some_and(is_delimited_text);
    let writes_text = writes_text_file || arguments.output.is_none();
    json!({
        "path": literal(&arguments.data),
        "columns": columns,
        "keep_empty_rows": true,
        "other_columns": if writes_text { "text" } else { "infer" },
        BARE_NULLS: writes_text_file,
    })
}

/// The user's text, with nothing in it read as a param.
fn literal(text: &str) -> String {
    text.replace("${", "$${")
}

/// Whether the user chose with `--read` how a bare `NA` is read.
fn sets_bare_nulls(arguments: &ScoreArgs) -> bool {
    let mut options = arguments.read.iter();
    options.any(|(option, _)| option == BARE_NULLS)
}

fn is_delimited_text(file: &str) -> bool {
    let name = file.to_lowercase();
    let endings = [".csv", ".tsv", ".gz", ".zst"];
    endings.iter().any(|ending| name.ends_with(ending))
}

fn has_rows_without_score(report: &RunReport) -> bool {
    let scoring = report.stages.iter().find(|stage| stage.name == SCORE);
    let missing = scoring.and_then(|stage| stage.metrics.get("missing")?.as_f64());
    missing.is_some_and(|rows| rows > 0.0)
}

/// Where a model has a level that a file may also mean as missing, says how the two were told apart.
fn explain_missing_levels(model: &Model) {
    for variable in &model.variables {
        let mut levels = variable.levels.iter();
        if let Some(level) = levels.find(|level| level.is_empty() || *level == "NA") {
            terminal::warn(&format!(
                "some rows have no score, and `{}` has the level {level:?}; in a file whose text \
                 is quoted, a field without quotes is missing and not that level, unless you add \
                 --read {BARE_NULLS}=false",
                variable.name
            ));
        }
    }
}
