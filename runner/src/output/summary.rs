//! The few lines that end a run.

use taxiway_sdk::{OUT, counted, grouped};

use super::{cells, columns, seconds};
use crate::execute::{Fate, StageReport};

pub fn of<'a>(
    reports: impl Iterator<Item = &'a StageReport> + Clone,
    total_seconds: f64,
) -> String {
    let rows = reports.clone().map(|report| {
        let time = if report.state == Fate::Ran {
            seconds(report.seconds)
        } else {
            String::new()
        };
        cells([
            &report.name,
            report.state.word(),
            &report.rows.map(grouped).unwrap_or_default(),
            &time,
            &headline(report),
        ])
    });
    let mut text = columns(
        [cells(["stage", "state", "rows", "time", ""])]
            .into_iter()
            .chain(rows),
        &[2, 3],
    ) + "\n\n";
    for (verb, written) in [("Wrote", true), ("Unchanged:", false)] {
        let files = reports
            .clone()
            .flat_map(|report| &report.files)
            .filter(|file| file.written == written);
        let paths: Vec<&str> = files.map(|file| file.path.as_str()).collect();
        if !paths.is_empty() {
            text += &format!("{verb} {}\n", paths.join(", "));
        }
    }
    let states: Vec<Fate> = reports.map(|report| report.state).collect();
    format!(
        "{text}{} in {}: {}",
        counted(states.len() as u64, "stage"),
        seconds(total_seconds),
        tally(&states)
    )
}

/// "3 ran, 9 cached".
pub fn tally(states: &[Fate]) -> String {
    let count = |fate: Fate| {
        (
            states.iter().filter(|state| **state == fate).count(),
            fate.word(),
        )
    };
    let counts = [Fate::Ran, Fate::Cached, Fate::Failed, Fate::Skipped].map(count);
    counts
        .iter()
        .filter(|(count, _)| *count > 0)
        .map(|(count, word)| format!("{count} {word}"))
        .collect::<Vec<_>>()
        .join(", ")
}

/// The stage's own words, or else the rows of its several outputs.
fn headline(report: &StageReport) -> String {
    report.headline.clone().unwrap_or_else(|| {
        let others = report
            .outputs
            .iter()
            .filter(|(port, rows)| *port != OUT && **rows > 0);
        others
            .map(|(port, rows)| format!("{port} {}", grouped(*rows)))
            .collect::<Vec<_>>()
            .join(", ")
    })
}
