//! `history`: the list of past runs.

use serde_json::{Value, json};
use taxiway_cache::{Cache, PastRun};
use taxiway_engine::{ProjectOptions, StageReport};
use taxiway_pipeline::Pipeline;
use taxiway_pipeline::options::as_text;

use crate::error::CommandResult;
use crate::output::summary;
use crate::output::text::{cells, columns, print, print_json, seconds, shortened};

/// The cache that holds a pipeline file's runs.
pub fn open_history(options: &ProjectOptions) -> CommandResult<Cache> {
    // Runs are found by the file's name, so a slip in it must not read as "no runs".
    if !options.file.exists() {
        Pipeline::read(&options.file, &[], &mut Vec::new())?;
    }
    Ok(options.open_cache()?)
}

pub fn history(options: &ProjectOptions, limit: Option<usize>, json: bool) -> CommandResult {
    let cache = open_history(options)?;
    let numbers = cache.run_numbers();
    let first_shown = numbers.len().saturating_sub(limit.unwrap_or(usize::MAX));
    let mut runs = Vec::new();
    for &number in &numbers[first_shown..] {
        if let Some(run) = cache.past_run(number)? {
            runs.push((number, run));
        }
    }

    if json {
        let mut entries = Vec::new();
        for (number, run) in &runs {
            let mut entry = json!(run);
            entry["run"] = json!(number);
            entries.push(entry);
        }
        return Ok(print_json(&json!({ "runs": entries }))?);
    }
    if runs.is_empty() {
        return Ok(print("No runs yet.")?);
    }
    let mut rows = vec![cells([
        "run", "started", "time", "result", "stages", "params", "",
    ])];
    rows.extend(runs.iter().map(|(number, run)| row(*number, run)));
    Ok(print(&columns(rows, &[0, 2]))?)
}

fn row(number: u64, run: &PastRun) -> Vec<String> {
    let mut params = Vec::new();
    for (name, value) in &run.params {
        params.push(format!("{name}={}", shortened(&as_text(value))));
    }
    let last_measure = run.stages.iter().rev().find_map(measure).filter(|_| run.ok);
    cells([
        &number.to_string(),
        &run.started,
        &seconds(run.seconds),
        if run.ok { "ok" } else { "failed" },
        &summary::tally(&run.stages),
        &params.join(" "),
        last_measure.unwrap_or_default(),
    ])
}

/// The headline of a stage that measures something, such as an AUC, and does not only count.
fn measure(stage: &StageReport) -> Option<&str> {
    let measures = stage.metrics.values().any(Value::is_f64);
    stage.headline.as_deref().filter(|_| measures)
}
