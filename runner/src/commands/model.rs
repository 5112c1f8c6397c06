//! `score` and `convert`: using a saved model without a pipeline.

use std::collections::BTreeMap;
use std::io::{self, IsTerminal, Write};
use std::path::Path;

use serde_json::{Map, Value, json};
use taxiway_model::Model;
use taxiway_sdk::{Error, OUT, Result};

use super::look::save;
use crate::cache::Cache;
use crate::cli::{ConvertArgs, Dialect, Listing, RowFormat, ScoreArgs, Target, Unseen};
use crate::execute::{Observer, Results, Run, StageReport};
use crate::failure::{FAILED, Failure, INTERRUPTED, Mistake, Outcome, Source, WRONG};
use crate::output::{progress, rows, terminal};
use crate::pipeline::Pipeline;
use crate::plan::Survey;
use crate::project::Project;
use crate::storage::{self, Reader, resolved};

/// Far more than any model that could be fitted. A larger file is a slip for the data.
const LARGEST_MODEL: u64 = 1 << 30;

fn read_model(path: &str) -> Outcome<Model> {
    let files = storage::find(path, Path::new(".")).map_err(Failure::usage)?;
    let Some(file) = files.first().filter(|file| files.len() == 1 && file.bytes <= LARGEST_MODEL) else {
        return Err(Failure::usage(
            Error::new(format!("{path} is not a model file")).hint("name the JSON file that a logit stage wrote"),
        ));
    };
    let mut bytes = vec![0; file.bytes as usize];
    Reader::open(file, Path::new("."), None)?.read_at(0, &mut bytes)?;
    Ok(Model::from_json(&bytes).map_err(|error| error.context(path))?)
}

pub fn convert(arguments: &ConvertArgs) -> Outcome {
    let model = read_model(&arguments.model)?.with_unseen(match arguments.unseen {
        Unseen::Average => taxiway_model::Unseen::Average,
        Unseen::Reference => taxiway_model::Unseen::Reference,
        Unseen::Null => taxiway_model::Unseen::Null,
        Unseen::Fail => taxiway_model::Unseen::Fail,
    });
    let sql = |dialect| model.to_sql(dialect).map(|sql| format!("{}\n", sql.trim_end()).into_bytes());
    let bytes = match (arguments.to, arguments.dialect) {
        (Target::Sql, Dialect::Standard) => sql(taxiway_model::Dialect::Standard),
        (Target::Sql, Dialect::Sqlserver) => sql(taxiway_model::Dialect::SqlServer),
        (Target::Onnx, _) => model.to_onnx(),
    }?;
    let refuse = |fault: &str| Err(Failure::usage(Error::new(fault).hint("name another file with -o")));
    match &arguments.output {
        Some(file) if resolved(file) == resolved(Path::new(&arguments.model)) => {
            refuse("the output would overwrite the model")
        }
        Some(file) => Ok(save(file, &bytes)?),
        None if arguments.to == Target::Onnx && io::stdout().is_terminal() => {
            refuse("ONNX is binary, and would garble the terminal")
        }
        None => Ok(io::stdout().write_all(&bytes).and_then(|()| io::stdout().flush())?),
    }
}

/// Scoring is a small pipeline in a cache that is thrown away, so it reads and writes all that one does.
pub fn score(arguments: &ScoreArgs) -> Outcome {
    let model = read_model(&arguments.model)?;
    let folder = tempfile::Builder::new().prefix("taxiway-score-").tempdir().map_err(Error::from)?;
    let (file, mut mistakes) = (folder.path().join("score.yaml"), Vec::new());
    let source = Source { name: "score".to_owned(), text: scoring_pipeline(arguments, &model)? };
    let pipeline = Pipeline::parse(source, &arguments.read, &mut mistakes)?;
    let project = Project::new(pipeline, file.clone(), resolved(Path::new(".")), mistakes)?;
    let (cache, stages) = (Cache::open(&folder.path().join("cache"), &file, true)?, project.graph.all());
    // The user never saw this pipeline, so no error points into it.
    let unplaced = |status, mistakes| Failure { status, mistakes, source: None };
    let mistakes = Survey::quick(&project, &cache, &stages, &BTreeMap::new()).mistakes(|_| false);
    project.refuse(mistakes).map_err(|failure| unplaced(WRONG, failure.mistakes))?;

    let mut results = Results::new(&project, &stages, BTreeMap::new());
    Run::new(&project, &cache, &arguments.budget).execute(&mut results, &mut Warnings(folder.path()));
    if !results.errors.is_empty() {
        return Err(unplaced(FAILED, results.errors));
    }
    if arguments.output.is_some() {
        return Ok(());
    }
    let table = &results.records[&project.graph.find("score")?].outputs[OUT];
    let batches = cache.store.read(table, table.schema.positions(None)?, drop)?;
    let schema = batches.schema();
    let until_interrupted =
        arrow_array::RecordBatchIterator::new(batches.take_while(|_| !crate::platform::interrupted()), schema);
    rows::print(Box::new(until_interrupted), &Listing { format: RowFormat::Csv, limit: None }, None)?;
    if crate::platform::interrupted() { Err(Failure::silent(INTERRUPTED)) } else { Ok(()) }
}

/// JSON is YAML. Each `--read` option is a param, so that its value is read as `--set` would read it.
fn scoring_pipeline(arguments: &ScoreArgs, model: &Model) -> Result<String> {
    let column = |predictor: taxiway_model::Predictor| {
        // A bare NA among quoted text is a missing value here too, unless the model has it as a level.
        let mut levels = model.variables.iter().filter(|it| it.name == predictor.name).flat_map(|it| &it.levels);
        let bare_nulls = predictor.read_as == Some("string") && !levels.any(|level| level.is_empty() || level == "NA");
        let column =
            predictor.read_as.map_or_else(|| json!({}), |name| json!({ "type": name, "bare_nulls": bare_nulls }));
        (predictor.name, column)
    };
    let columns: Map<String, Value> = model.predictors().into_iter().map(column).collect();
    let is_text = arguments.output.as_ref().is_none_or(|file| file.to_lowercase().ends_with(".csv"));
    let literal = |text: &str| text.replace("${", "$${");
    let mut read = json!({ "path": literal(&arguments.data), "columns": columns, "keep_empty_rows": true, "other_columns": if is_text { "text" } else { "infer" } });
    let mut params = Map::new();
    for (option, _) in &arguments.read {
        read[option] = format!("${{{option}}}").into();
        params.insert(option.clone(), Value::Null);
    }
    let keep = arguments.keep.as_ref().map(|names| names.iter().map(|name| literal(name)).collect::<Vec<_>>());
    let mut stages = json!({
        "data": { "uses": "ingest", "with": read },
        "score": {
            "uses": "predict",
            "inputs": { "data": "data" },
            "with": { "model": literal(&arguments.model), "keep": keep, "unseen": arguments.unseen, "type": arguments.kind },
        },
    });
    if let Some(file) = &arguments.output {
        stages["output"] = json!({ "uses": "export", "inputs": "score", "with": { "path": literal(file) } });
    }
    Ok(serde_json::to_string_pretty(&json!({ "version": 1, "params": params, "stages": stages }))?)
}

/// Shows warnings, and removes the temporary folder on an interruption.
struct Warnings<'a>(&'a Path);

impl Observer for Warnings<'_> {
    fn finished(&mut self, report: &StageReport, _: &[Mistake]) {
        report.warnings.iter().for_each(|warning| terminal::warn(warning));
    }

    fn interrupted(&mut self, _: &Results) -> ! {
        progress::clear();
        let _ = std::fs::remove_dir_all(self.0);
        std::process::exit(INTERRUPTED.into())
    }
}
