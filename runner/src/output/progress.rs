//! A running stage's progress: a bar on a terminal, and a plain line now and then elsewhere.

use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};
use taxiway_engine::Progress;
use taxiway_sdk::{counted, grouped};

use super::terminal::{self, BARS};

const BETWEEN_LINES: Duration = Duration::from_secs(5);

pub struct StageProgress {
    stage: String,
    /// What the stage has said that it is doing.
    pub phase: Option<String>,
    started: Instant,
    last_line: Instant,
    /// Drawn at the first news, so that a quick stage does not flicker.
    bar: Option<ProgressBar>,
}

impl StageProgress {
    pub fn new(stage: &str) -> Self {
        Self {
            stage: stage.to_owned(),
            phase: None,
            started: Instant::now(),
            last_line: Instant::now(),
            bar: None,
        }
    }

    pub fn say(&self, text: &str) {
        terminal::note(&format!("{}: {text}", self.stage));
    }

    pub fn show_hashing(&mut self, files: u64) {
        if let Some(bar) = self.bar() {
            bar.set_message(format!("hashing {}", counted(files, "file")));
        }
    }

    pub fn show_tasks(&mut self, progress: Progress) {
        let seconds = self.started.elapsed().as_secs_f64();
        let rate = (progress.rows > 0).then(|| rows_and_rate(progress.rows, seconds));
        // A rate would be that of all phases together, so a phase's name takes its place.
        let remark = self.phase.as_deref().map(terminal::printable).or(rate);
        if let Some(bar) = self.bar() {
            // Set one after the other, they could be drawn as 18 of 2 at a change of phase.
            bar.update(|state| {
                state.set_len(progress.tasks.max(progress.tasks_done).max(1));
                state.set_pos(progress.tasks_done);
            });
            bar.set_message(remark.unwrap_or_default());
        } else if self.last_line.elapsed() >= BETWEEN_LINES {
            self.last_line = Instant::now();
            self.say(&plain_line(progress, remark));
        }
    }

    /// `None` where standard error cannot redraw a line.
    fn bar(&mut self) -> Option<&ProgressBar> {
        if self.bar.is_none() && terminal::is_live() {
            self.bar = Some(new_bar(&self.stage));
        }
        self.bar.as_ref()
    }
}

impl Drop for StageProgress {
    fn drop(&mut self) {
        if let Some(bar) = &self.bar {
            bar.finish_and_clear();
            BARS.remove(bar);
        }
    }
}

fn plain_line(progress: Progress, remark: Option<String>) -> String {
    let mut pieces = Vec::new();
    // With none left, the stage is at work itself, and a full count would look like its end.
    if progress.tasks_done < progress.tasks {
        let tasks = counted(progress.tasks, "task");
        pieces.push(format!("{} of {tasks} done", progress.tasks_done));
    } else {
        pieces.push("working".to_owned());
    }
    pieces.extend(remark);
    pieces.join(", ")
}

fn new_bar(stage: &str) -> ProgressBar {
    let colour = if terminal::has_colour() { ".cyan" } else { "" };
    let template = format!("{{prefix:14}} [{{bar:20{colour}}}] {{pos:>3}}/{{len:3}} {{wide_msg}}");
    let style = ProgressStyle::with_template(&template).unwrap_or(ProgressStyle::default_bar());
    BARS.add(ProgressBar::new(1))
        .with_style(style.progress_chars("=> "))
        .with_prefix(stage.to_owned())
}

/// Rows, and how many there were in a second.
pub fn rows_and_rate(rows: u64, seconds: f64) -> String {
    let rate = rows as f64 / seconds.max(0.001);
    format!("{}, {} rows/s", counted(rows, "row"), grouped(rate as u64))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_line_names_the_phase_and_never_says_that_all_is_done() {
        let line = |tasks_done| {
            let progress = Progress {
                tasks: 10,
                tasks_done,
                rows: 0,
            };
            plain_line(progress, Some("standard errors".to_owned()))
        };
        assert_eq!(line(9), "9 of 10 tasks done, standard errors");
        assert_eq!(line(10), "working, standard errors");
    }
}
