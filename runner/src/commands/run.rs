//! `run`: check, execute, and say what happened.

use std::time::Instant;

use serde_json::json;
use taxiway_engine::{Project, Run, RunOptions, StageStatus};
use taxiway_system::platform;

use super::cluster;
use crate::cli::RunArgs;
use crate::error::{CommandError, CommandResult, FAILED, INTERRUPTED};
use crate::output::events::{print_outcome, run_listener};
use crate::output::text::{print, print_json};
use crate::output::{summary, terminal};

pub fn run(arguments: &RunArgs) -> CommandResult {
    let result = run_and_report(arguments);
    // A run that began has printed its document, and its error has no more to say.
    if let Err(CommandError::Unreported(error)) = &result
        && arguments.json
    {
        summary::print_json_refusal(error);
    }
    result
}

fn run_and_report(arguments: &RunArgs) -> CommandResult {
    let started = Instant::now();
    let project = Project::open(&arguments.project.options(), run_listener(print_outcome))?;
    let options = RunOptions {
        stages: arguments.stages.clone(),
        only: arguments.only,
        force: arguments.force,
        keep_going: arguments.keep_going,
        budget: arguments.budget.or_default(),
    };
    let mut run = Run::prepare(&project, &options)?;
    if arguments.dry_run {
        return print_preview(&run.preview(), arguments.json);
    }

    run.started = started;
    if let Some(url) = &arguments.cluster {
        run.cluster = Some(cluster::reach(url)?);
    }
    platform::catch_interrupts();
    let report = run.execute(platform::interrupted)?;

    if report.interrupted {
        terminal::hide_bars();
        terminal::note(summary::INTERRUPTION);
    }
    let printed = if arguments.json {
        print_json(&summary::json(&report, &project.pipeline.source))
    } else if report.interrupted {
        Ok(())
    } else {
        print(&summary::text(&report))
    };

    // How the run went matters more than whether its summary could be printed.
    if report.interrupted {
        return Err(CommandError::Exit(INTERRUPTED));
    }
    if !report.is_ok() {
        return Err(CommandError::Exit(FAILED));
    }
    Ok(printed?)
}

fn print_preview(statuses: &[StageStatus], json: bool) -> CommandResult {
    if json {
        let document = json!({ "ok": true, "dry_run": true, "seconds": 0.0, "stages": statuses, "errors": [] });
        return Ok(print_json(&document)?);
    }
    let table = summary::statuses(statuses);
    Ok(print(&format!(
        "{table}\nThis was a dry run: nothing was computed."
    ))?)
}
