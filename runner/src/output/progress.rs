//! A running stage's progress: a bar on a terminal, and a plain line now and then elsewhere.

use std::cell::{Cell, OnceCell};
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};
use taxiway_sdk::{counted, grouped};

use super::terminal::{self, BARS};
use crate::worker::Progress;

const BETWEEN_LINES: Duration = Duration::from_secs(5);

pub struct Bar<'a> {
    stage: &'a str,
    started: Instant,
    last_line: Cell<Instant>,
    /// Drawn at the first news, so that a quick stage does not flicker.
    bar: OnceCell<ProgressBar>,
}

/// Rows, and how many there were in a second.
pub fn rows_and_rate(rows: u64, seconds: f64) -> String {
    format!(
        "{}, {} rows/s",
        counted(rows, "row"),
        grouped((rows as f64 / seconds.max(0.001)) as u64)
    )
}

pub fn clear() {
    let _ = BARS.clear();
    BARS.set_draw_target(indicatif::ProgressDrawTarget::hidden());
}

impl<'a> Bar<'a> {
    pub fn new(stage: &'a str) -> Self {
        Self {
            stage,
            started: Instant::now(),
            last_line: Cell::new(Instant::now()),
            bar: OnceCell::new(),
        }
    }

    pub fn say(&self, text: &str) {
        terminal::note(&format!("{}: {text}", self.stage));
    }

    /// Shows that the stage's files are being hashed, which comes before its first task.
    pub fn reading(&self, files: u64) {
        self.live()
            .into_iter()
            .for_each(|bar| bar.set_message(format!("hashing {}", counted(files, "file"))));
    }

    pub fn update(&self, progress: Progress) {
        let text = rows_and_rate(progress.rows, self.started.elapsed().as_secs_f64());
        if let Some(bar) = self.live() {
            bar.set_length(progress.tasks.max(1));
            bar.set_position(progress.tasks_done);
            bar.set_message(text);
        } else if self.last_line.get().elapsed() >= BETWEEN_LINES {
            self.last_line.set(Instant::now());
            self.say(&format!(
                "{} of {} done, {text}",
                progress.tasks_done,
                counted(progress.tasks, "task")
            ));
        }
    }

    fn live(&self) -> Option<&ProgressBar> {
        terminal::is_live().then(|| {
            self.bar.get_or_init(|| {
                let colour = if terminal::colour() { ".cyan" } else { "" };
                let template =
                    format!("{{prefix:14}} [{{bar:20{colour}}}] {{pos:>3}}/{{len:3}} {{wide_msg}}");
                let style = ProgressStyle::with_template(&template)
                    .unwrap_or_else(|_| ProgressStyle::default_bar());
                BARS.add(ProgressBar::new(1))
                    .with_style(style.progress_chars("=> "))
                    .with_prefix(self.stage.to_owned())
            })
        })
    }
}

impl Drop for Bar<'_> {
    fn drop(&mut self) {
        if let Some(bar) = self.bar.get() {
            bar.finish_and_clear();
            BARS.remove(bar);
        }
    }
}
