//! Standard error: notes and warnings, printed around the progress bars.

use std::env;
use std::io::{self, IsTerminal, Write};
use std::sync::LazyLock;

use indicatif::{MultiProgress, ProgressDrawTarget};

pub(super) static BARS: LazyLock<MultiProgress> = LazyLock::new(|| {
    MultiProgress::with_draw_target(if is_live() {
        ProgressDrawTarget::stderr()
    } else {
        ProgressDrawTarget::hidden()
    })
});

/// Whether standard error is a terminal that can redraw lines.
pub(super) fn is_live() -> bool {
    io::stderr().is_terminal() && env::var_os("TERM").is_some_and(|term| term != "dumb")
}

pub fn colour() -> bool {
    is_live() && env::var_os("NO_COLOR").is_none_or(|value| value.is_empty())
}

pub fn note(text: &str) {
    BARS.suspend(|| _ = writeln!(io::stderr(), "{text}"));
}

pub fn warn(text: &str) {
    let label = if colour() {
        "\x1b[33mwarning:\x1b[0m"
    } else {
        "warning:"
    };
    note(&format!("{label} {}", printable_lines(text)));
}

/// Text from data, with its control characters spelled out so that they cannot command the terminal.
pub fn printable(text: &str) -> String {
    text.chars()
        .map(|c| {
            if c.is_control() {
                c.escape_default().to_string()
            } else {
                c.to_string()
            }
        })
        .collect()
}

pub fn printable_lines(text: &str) -> String {
    text.split('\n')
        .map(printable)
        .collect::<Vec<_>>()
        .join("\n")
}
