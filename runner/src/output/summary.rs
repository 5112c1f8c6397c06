//! What a run did or would do, as a few lines or as JSON.

use serde_json::{Value, json};
use taxiway_engine::{
    Freshness, PipelineError, PipelineText, RunReport, RunState, StageReport, StageStatus,
};
use taxiway_sdk::{OUT, counted, grouped};

use super::errors;
use super::text::{cells, columns, print_json, seconds};

pub const INTERRUPTION: &str = "interrupted; the next run carries on from the finished parts";

/// The lines that end a run.
pub fn text(run: &RunReport) -> String {
    let mut rows = vec![cells(["stage", "state", "rows", "time", ""])];
    rows.extend(run.stages.iter().map(stage_row));
    let mut text = columns(rows, &[2, 3]) + "\n\n";

    for (verb, written) in [("Wrote", true), ("Unchanged:", false)] {
        let files = run.stages.iter().flat_map(|stage| &stage.files);
        let chosen = files.filter(|file| file.written == written);
        let paths: Vec<&str> = chosen.map(|file| file.path.as_str()).collect();
        if !paths.is_empty() {
            text += &format!("{verb} {}\n", paths.join(", "));
        }
    }

    let stages = counted(run.stages.len() as u64, "stage");
    let time = seconds(run.seconds);
    text + &format!("{stages} in {time}: {}", tally(&run.stages))
}

fn stage_row(stage: &StageReport) -> Vec<String> {
    let rows = stage.rows.map(grouped).unwrap_or_default();
    let time = match stage.state {
        RunState::Ran => seconds(stage.seconds),
        _ => String::new(),
    };
    cells([
        &stage.name,
        stage.state.word(),
        &rows,
        &time,
        &headline(stage),
    ])
}

/// The stage's own words, or else the rows of its several outputs.
fn headline(stage: &StageReport) -> String {
    if let Some(headline) = &stage.headline {
        return headline.clone();
    }
    let mut counts = Vec::new();
    for (port, &rows) in &stage.outputs {
        if port != OUT && rows > 0 {
            counts.push(format!("{port} {}", grouped(rows)));
        }
    }
    counts.join(", ")
}

/// "3 ran, 9 cached".
pub fn tally(stages: &[StageReport]) -> String {
    let mut counts = Vec::new();
    for state in [
        RunState::Ran,
        RunState::Cached,
        RunState::Failed,
        RunState::Skipped,
    ] {
        let count = stages.iter().filter(|stage| stage.state == state).count();
        if count > 0 {
            counts.push(format!("{count} {}", state.word()));
        }
    }
    counts.join(", ")
}

/// The document of `run --json`.
pub fn json(run: &RunReport, source: &PipelineText) -> Value {
    let mut errors = errors::to_json(&run.errors, Some(source));
    if run.interrupted {
        errors.push(json!({ "message": INTERRUPTION }));
    }
    json!({ "ok": run.is_ok(), "seconds": run.seconds, "stages": run.stages, "errors": errors })
}

/// The same document for a run that never began.
pub fn print_json_refusal(error: &PipelineError) {
    let errors = errors::to_json(&error.errors, error.source.as_deref());
    // The refusal itself is the error to report.
    let _ = print_json(&json!({ "ok": false, "seconds": 0.0, "stages": [], "errors": errors }));
}

/// The lines of `status` and of a dry run.
pub fn statuses(statuses: &[StageStatus]) -> String {
    let mut rows = Vec::new();
    for status in statuses {
        let state = match status.state {
            Freshness::Fresh => "fresh",
            Freshness::Stale => "stale",
            Freshness::Pending => "pending",
        };
        let mut reasons = status.reasons.iter().map(String::as_str);
        rows.push(cells([&status.name, state, reasons.next().unwrap_or("")]));
        rows.extend(reasons.map(|reason| cells(["", "", reason])));
    }
    columns(rows, &[])
}
