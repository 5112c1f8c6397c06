//! Drawing the engine's events.

use std::collections::HashMap;
use std::sync::Mutex;

use taxiway_engine::{Event, PipelineError, RunState, StageReport, Step};
use taxiway_system::lock;

use super::progress::{StageProgress, rows_and_rate};
use super::text::seconds;
use super::{errors, terminal};

/// The listener for a command that runs no stage.
pub fn print_message(event: Event) {
    match event {
        Event::Warning(text) => terminal::warn(text),
        Event::Printed(line) => terminal::note(line),
        _ => {}
    }
}

/// What `run` says when a stage has ended.
pub fn print_outcome(report: &StageReport, error: Option<&PipelineError>) {
    let name = &report.name;
    if report.state == RunState::Ran {
        let rate = rows_and_rate(report.rows.unwrap_or(0), report.seconds);
        terminal::note(&format!(
            "{name}: ran in {}, {rate}",
            seconds(report.seconds)
        ));
    }
    for warning in &report.warnings {
        terminal::warn(&format!("{name}: {warning}"));
    }
    if let Some(error) = error {
        for one in &error.errors {
            terminal::note(&errors::render(one, error.source.as_deref()));
        }
    }
}

/// The listener for a command that runs stages. It shows their progress, and leaves what is said
/// at the end of each to `on_finished`.
pub fn run_listener(
    on_finished: fn(&StageReport, Option<&PipelineError>),
) -> impl Fn(Event) + Send + Sync {
    let running = Mutex::new(Running::new());
    move |event| match event {
        Event::Stage { name, step } => show_step(&mut lock(&running), name, step),
        Event::Phase { name, phase } => {
            if let Some(progress) = lock(&running).get_mut(name) {
                progress.phase = Some(phase.to_owned());
            }
        }
        Event::Finished { report, error } => {
            lock(&running).remove(&report.name);
            on_finished(report, error);
        }
        other => print_message(other),
    }
}

/// The stages under way, by name. Removing one clears its bar.
type Running = HashMap<String, StageProgress>;

fn show_step(running: &mut Running, name: &str, step: Step) {
    let started = || StageProgress::new(name);
    let progress = running.entry(name.to_owned()).or_insert_with(started);
    match step {
        Step::Hashing { files } => progress.show_hashing(files),
        Step::Waiting => progress.say("waits for another run that is computing the same"),
        Step::Computing(tasks) => progress.show_tasks(tasks),
        Step::Publishing => _ = running.remove(name),
        _ => {}
    }
}
