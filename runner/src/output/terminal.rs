//! Standard error: notes and warnings, printed around the progress bars.

use std::env;
use std::io::{self, IsTerminal, Write};
use std::sync::LazyLock;

use indicatif::{MultiProgress, ProgressDrawTarget};

pub(super) static BARS: LazyLock<MultiProgress> = LazyLock::new(|| {
    MultiProgress::with_draw_target(match is_live() {
        true => ProgressDrawTarget::stderr(),
        false => ProgressDrawTarget::hidden(),
    })
});

/// Whether standard error is a terminal that can redraw lines.
pub(super) fn is_live() -> bool {
    io::stderr().is_terminal() && env::var_os("TERM").is_some_and(|term| term != "dumb")
}

pub(super) fn has_colour() -> bool {
    is_live() && env::var_os("NO_COLOR").is_none_or(|value| value.is_empty())
}

/// Clears the bars, and keeps the threads of an interrupted run from drawing them again.
pub fn hide_bars() {
    let _ = BARS.clear();
    BARS.set_draw_target(ProgressDrawTarget::hidden());
}

pub fn note(text: &str) {
    BARS.suspend(|| _ = writeln!(io::stderr(), "{text}"));
}

pub fn warn(text: &str) {
    let label = match has_colour() {
        true => "\x1b[33mwarning:\x1b[0m",
        false => "warning:",
    };
    note(&format!("{label} {}", printable_lines(text)));
}

/// Text from data, with its control characters spelled out so that they cannot command the terminal.
pub fn printable(text: &str) -> String {
    let mut printable = String::new();
    for character in text.chars() {
        if character.is_control() {
            printable.extend(character.escape_default());
        } else {
            printable.push(character);
        }
    }
    printable
}

/// As [`printable`], but line breaks stay.
pub fn printable_lines(text: &str) -> String {
    let lines: Vec<String> = text.split('\n').map(printable).collect();
    lines.join("\n")
}
