//! What the user should know about values that a sheet holds in another form.

use taxiway_sdk::counted;
use taxiway_sdk::prelude::*;

use super::cell::Misfit;

/// A warning names this many columns, and counts the rest.
const NAMED_COLUMNS: usize = 5;

#[derive(Clone, Copy, PartialEq, Deserialize, Serialize)]
pub enum Change {
    ToText(Misfit),
    EmptyText,
    ZoneDropped,
}

/// Gathered for each workbook, and reported once for the whole export.
#[derive(Default, Deserialize, Serialize)]
pub struct SheetWarnings {
    /// Each sort of change, with the columns in which it was made.
    changes: Vec<(Change, Vec<String>)>,
    /// The rows in which no cell has a value.
    pub empty_rows: u64,
}

impl SheetWarnings {
    pub fn add(&mut self, change: Change, column: &str) {
        let mut changes = self.changes.iter_mut();
        let Some((_, columns)) = changes.find(|(known, _)| *known == change) else {
            self.changes.push((change, vec![column.to_owned()]));
            return;
        };
        if !columns.iter().any(|known| known == column) {
            columns.push(column.to_owned());
        }
    }

    pub fn merge(&mut self, other: Self) {
        self.empty_rows += other.empty_rows;
        for (change, columns) in other.changes {
            for column in columns {
                self.add(change, &column);
            }
        }
    }

    pub fn report(&self, job: &Job) {
        for (change, columns) in &self.changes {
            job.warn(format!("{}: {}", name_columns(columns), explain(*change)));
        }
        if self.empty_rows > 0 {
            let rows = counted(self.empty_rows, "row");
            job.warn(format!(
                "the sheet has {rows} of nothing but empty cells, which a program that reads it \
                 may pass over; add a column that always has a value"
            ));
        }
    }
}

fn name_columns(columns: &[String]) -> String {
    let named = columns.iter().take(NAMED_COLUMNS);
    let names: Vec<String> = named.map(|name| format!("`{name}`")).collect();
    let names = names.join(", ");
    match columns.len() {
        1 => format!("column {names}"),
        ..=NAMED_COLUMNS => format!("columns {names}"),
        count => format!("columns {names} and {} more", count - NAMED_COLUMNS),
    }
}

fn explain(change: Change) -> &'static str {
    match change {
        Change::ToText(Misfit::TooManyDigits) => {
            "written as text, because Excel keeps only 15 digits of a number; for rounded \
             numbers, cast to DOUBLE in a sql stage"
        }
        Change::ToText(Misfit::FloatOutOfRange) => {
            "NaN, infinities and numbers nearer to 0 than 2.2e-308 are written as text, because \
             Excel has no such numbers; for empty cells, make them null in a sql stage"
        }
        Change::ToText(Misfit::DateOutOfRange) => {
            "dates before March 1900 or after 9999 are written as text, because spreadsheets \
             have no such dates, or disagree on them"
        }
        Change::ToText(Misfit::TooFineTime) => {
            "written as text, because Excel keeps times only to the millisecond; for time cells, \
             use date_trunc('millisecond', ...) in a sql stage"
        }
        Change::ToText(Misfit::Nested) => {
            "written as JSON text, because a cell holds one value; for cells of their own, take \
             the values apart in a sql stage"
        }
        Change::ToText(Misfit::OtherType) => {
            "written as text, because Excel has no such type; for another form, cast in a sql stage"
        }
        Change::EmptyText => {
            "empty texts are written as empty cells, as nulls are; to tell them apart, replace \
             either in a sql stage"
        }
        Change::ZoneDropped => {
            "written as the time in UTC, because a cell has no time zone; for local times, use a \
             tz-adjust stage"
        }
    }
}
