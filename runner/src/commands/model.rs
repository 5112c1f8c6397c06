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
/// The option of `ingest` that reads a bare `NA` among quoted text as null.
const BARE_NULLS: &str = "bare_nulls";

fn read_model(path: &str) -> Outcome<Model> {
    let files = storage::find(path, Path::new(".")).map_err(Failure::usage)?;
    let Some(file) = files
        .first()
        .filter(|file| files.len() == 1 && file.bytes <= LARGEST_MODEL)
    else {
        return Err(Failure::usage(
            Error::new(format!("{path} is not a model file"))
                .hint("name the JSON file that a logit stage wrote"),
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
    let sql = |dialect| {
        model
            .to_sql(dialect)
            .map(|sql| format!("{}\n", sql.trim_end()).into_bytes())
    };
    let bytes = match (arguments.to, arguments.dialect) {
        (Target::Sql, Dialect::Standard) => sql(taxiway_model::Dialect::Standard),
        (Target::Sql, Dialect::Sqlserver) => sql(taxiway_model::Dialect::SqlServer),
        (Target::Onnx, _) => model.to_onnx(),
    }?;
    let refuse = |fault: &str| {
        Err(Failure::usage(
            Error::new(fault).hint("name another file with -o"),
        ))
    };
    match &arguments.output {
        Some(file) if resolved(file) == resolved(Path::new(&arguments.model)) => {
            refuse("the output would overwrite the model")
        }
        Some(file) => Ok(save(file, &bytes)?),
        None if arguments.to == Target::Onnx && io::stdout().is_terminal() => {
            refuse("ONNX is binary, and would garble the terminal")
        }
        None => Ok(io::stdout()
            .write_all(&bytes)
            .and_then(|()| io::stdout().flush())?),
    }
}

/// Scoring is a small pipeline in a cache that is thrown away, so it reads and writes all that one does.
pub fn score(arguments: &ScoreArgs) -> Outcome {
    let model = read_model(&arguments.model)?;
    let folder = tempfile::Builder::new()
        .prefix("taxiway-score-")
        .tempdir()
        .map_err(Error::from)?;
    let (file, mut mistakes) = (folder.path().join("score.yaml"), Vec::new());
    let source = Source {
        name: "score".to_owned(),
        text: scoring_pipeline(arguments, &model)?,
    };
    let pipeline = Pipeline::parse(source, &arguments.read, &mut mistakes)?;
    let project = Project::new(pipeline, file.clone(), resolved(Path::new(".")), mistakes)?;
    let (cache, stages) = (
        Cache::open(&folder.path().join("cache"), &file, true)?,
        project.graph.all(),
    );
    // The user never saw this pipeline, so no error points into it.
    let unplaced = |status, mistakes| Failure {
        status,
        mistakes,
        source: None,
    };
    let mistakes = Survey::quick(&project, &cache, &stages, &BTreeMap::new()).mistakes(|_| false);
    project
        .refuse(mistakes)
        .map_err(|failure| unplaced(WRONG, failure.mistakes))?;

    let mut results = Results::new(&project, &stages, BTreeMap::new());
    Run::new(&project, &cache, &arguments.budget)
        .execute(&mut results, &mut Warnings(folder.path()));
    if !results.errors.is_empty() {
        return Err(unplaced(FAILED, results.errors));
    }
    let scored = &results.records[&project.graph.find("score")?];
    let has_missing = scored
        .notes
        .metrics
        .get("missing")
        .is_some_and(|rows| rows.as_f64() > Some(0.0));
    if has_missing && !sets_bare_nulls(arguments) {
        explain_missing_levels(&model);
    }
    if arguments.output.is_some() {
        return Ok(());
    }
    let table = &scored.outputs[OUT];
    let batches = cache
        .store
        .read(table, table.schema.positions(None)?, drop)?;
    let schema = batches.schema();
    let until_interrupted = arrow_array::RecordBatchIterator::new(
        batches.take_while(|_| !crate::platform::interrupted()),
        schema,
    );
    rows::print(
        Box::new(until_interrupted),
        &Listing {
            format: RowFormat::Csv,
            limit: None,
        },
        None,
    )?;
    if crate::platform::interrupted() {
        Err(Failure::silent(INTERRUPTED))
    } else {
        Ok(())
    }
}

/// JSON is YAML. Each `--read` option is a param, so that its value is read as `--set` would read it.
fn scoring_pipeline(arguments: &ScoreArgs, model: &Model) -> Result<String> {
    // Standard output shows the other columns as they are spelled. A file must also keep their nulls apart from text.
    let is_text_file = arguments
        .output
        .as_deref()
        .is_some_and(names_delimited_text);
    let is_text = is_text_file || arguments.output.is_none();
    let bare_nulls = !sets_bare_nulls(arguments);
    let column = |predictor: taxiway_model::Predictor| {
        let column = predictor.read_as.map_or_else(
            || json!({}),
            |name| json!({ "type": name, BARE_NULLS: bare_nulls }),
        );
        (predictor.name, column)
    };
    let columns: Map<String, Value> = model.predictors().into_iter().map(column).collect();
    let literal = |text: &str| text.replace("${", "$${");
    let mut read = json!({
        "path": literal(&arguments.data),
        "columns": columns,
        "keep_empty_rows": true,
        "other_columns": if is_text { "text" } else { "infer" },
        BARE_NULLS: is_text_file,
    });
    let mut params = Map::new();
    for (option, _) in &arguments.read {
        read[option] = format!("${{{option}}}").into();
        params.insert(option.clone(), Value::Null);
    }
    let keep = arguments
        .keep
        .as_ref()
        .map(|names| names.iter().map(|name| literal(name)).collect::<Vec<_>>());
    let mut stages = json!({
        "data": { "uses": "ingest", "with": read },
        "score": {
            "uses": "predict",
            "inputs": { "data": "data" },
            "with": { "model": literal(&arguments.model), "keep": keep, "unseen": arguments.unseen, "type": arguments.kind },
        },
    });
    if let Some(file) = &arguments.output {
        stages["output"] =
            json!({ "uses": "export", "inputs": "score", "with": { "path": literal(file) } });
    }
    Ok(serde_json::to_string_pretty(
        &json!({ "version": 1, "params": params, "stages": stages }),
    )?)
}

/// Whether the user chose with `--read` how a bare `NA` is read.
fn sets_bare_nulls(arguments: &ScoreArgs) -> bool {
    arguments
        .read
        .iter()
        .any(|(option, _)| option == BARE_NULLS)
}

fn names_delimited_text(file: &str) -> bool {
    let name = file.to_lowercase();
    [".csv", ".tsv", ".gz", ".zst"]
        .iter()
        .any(|ending| name.ends_with(ending))
}

/// Where a model has a level that a file may also mean as missing, says how the two were told apart.
fn explain_missing_levels(model: &Model) {
    for variable in &model.variables {
        if let Some(level) = variable
            .levels
            .iter()
            .find(|level| level.is_empty() || *level == "NA")
        {
            terminal::warn(&format!(
                "some rows have no score, and `{}` has the level {level:?}; in a file whose text is quoted, a field \
                 without quotes is missing and not that level, unless you add --read {BARE_NULLS}=false",
                variable.name
            ));
        }
    }
}

/// Shows warnings, and removes the temporary folder on an interruption.
struct Warnings<'a>(&'a Path);

impl Observer for Warnings<'_> {
    fn finished(&mut self, report: &StageReport, _: &[Mistake]) {
        report
            .warnings
            .iter()
            .for_each(|warning| terminal::warn(warning));
    }

    fn interrupted(&mut self, _: &Results) -> ! {
        progress::clear();
        let _ = std::fs::remove_dir_all(self.0);
        std::process::exit(INTERRUPTED.into())
    }
}
