//! What the user should know about the cells that were written.

use taxiway_sdk::counted;
use taxiway_sdk::prelude::*;

/// A warning quotes this many characters of a cell.
const QUOTED_CHARS: usize = 40;

/// Gathered by each task, and reported once for the whole export.
#[derive(Default, Deserialize, Serialize)]
pub struct CsvWarnings {
    /// The cells that were written as they are and that a spreadsheet would run.
    formulas: u64,
    first_formula: Option<FormulaCell>,
    /// The rows of nulls that had to be marked with `NA`.
    na_rows: u64,
}

#[derive(Deserialize, Serialize)]
struct FormulaCell {
    column: String,
    beginning: String,
}

impl CsvWarnings {
    pub fn add_formula(&mut self, column: &str, text: &str) {
        self.formulas += 1;
        if self.first_formula.is_none() {
            self.first_formula = Some(FormulaCell {
                column: column.to_owned(),
                beginning: text.chars().take(QUOTED_CHARS).collect(),
            });
        }
    }

    pub fn add_na_row(&mut self) {
        self.na_rows += 1;
    }

    /// Adds the warnings about rows that come later in the table.
    pub fn merge(&mut self, later: Self) {
        self.formulas += later.formulas;
        self.na_rows += later.na_rows;
        if self.first_formula.is_none() {
            self.first_formula = later.first_formula;
        }
    }

    pub fn report(&self, job: &Job) {
        if let Some(FormulaCell { column, beginning }) = &self.first_formula {
            let cells = counted(self.formulas, "text cell");
            job.warn(format!(
                "a spreadsheet would run {cells} as a formula, such as {beginning:?} in column \
                 `{column}`; set `spreadsheet: true` to write such cells as plain text"
            ));
        }
        if self.na_rows > 0 {
            let rows = counted(self.na_rows, "row");
            job.warn(format!(
                "{rows} of nothing but nulls would pass for an empty line, so one of its fields \
                 is written as a bare NA; ingest, R and pandas read that as null, and other \
                 programs must be told to"
            ));
        }
    }
}
