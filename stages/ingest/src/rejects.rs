//! What happens to bad values and bad rows.

use arrow_array::builder::{ArrayBuilder, Int64Builder, StringBuilder};
use taxiway_sdk::prelude::*;
use taxiway_sdk::{BATCH_ROWS, counted};

use crate::options::OnError;
use crate::source::origin::Origin;

/// The name of both the output and the metric.
pub const REJECTED: &str = "rejected";
/// Rejected rows may be long, so a batch of them also ends at this much text.
const MAX_BATCH_BYTES: usize = 16 << 20;

pub fn schema() -> Schema {
    Schema::new(vec![
        Field::new("file", DataType::Utf8, true),
        Field::new("line", DataType::Int64, true),
        Field::new("column", DataType::Utf8, true),
        Field::new("value", DataType::Utf8, true),
        Field::new("reason", DataType::Utf8, true),
        Field::new("row", DataType::Utf8, true),
    ])
}

/// The warning for a run with `count` rejects.
pub fn warning(on_error: OnError, count: u64) -> String {
    let action = match on_error {
        OnError::Null => format!(
            "set aside {}, making bad values null and leaving out ragged rows",
            counted(count, "fault")
        ),
        OnError::Fail | OnError::Skip => format!("left out {}", counted(count, "bad row")),
    };
    format!("`on_error` {action}; see them with `taxiway show STAGE.{REJECTED}`")
}

/// A text made short and printable, for a message.
pub fn excerpt(text: &str) -> String {
    const MAX_CHARACTERS: usize = 80;

    let mut excerpt = String::new();
    for (count, character) in text.trim().chars().enumerate() {
        if count == MAX_CHARACTERS {
            return excerpt + "...";
        }
        if character.is_control() {
            excerpt.extend(character.escape_default());
        } else {
            excerpt.push(character);
        }
    }
    excerpt
}

/// One bad value or bad row.
pub struct Reject<'a> {
    /// The line of a text file, or the row of another.
    pub line: u64,
    /// The column and its value, unless the row as a whole is bad.
    pub cell: Option<(&'a str, String)>,
    /// What is wrong, worded to follow the value or "the row".
    pub fact: String,
    pub hint: String,
    /// The text of the whole row.
    pub row: String,
}

/// Collects the rejects of one table, or fails at the first.
pub struct Rejects<'a> {
    job: &'a Job,
    on_error: OnError,
    origin: Origin,
    /// What [`Reject::line`] counts: "line", "row" or "record".
    unit: &'static str,

    files: StringBuilder,
    lines: Int64Builder,
    columns: StringBuilder,
    values: StringBuilder,
    reasons: StringBuilder,
    rows: StringBuilder,
}

impl<'a> Rejects<'a> {
    pub fn new(job: &'a Job, on_error: OnError, origin: Origin, unit: &'static str) -> Self {
        // Most tables have no rejects, so no room is made for any.
        let texts = || StringBuilder::with_capacity(0, 0);
        Self {
            job,
            on_error,
            origin,
            unit,
            files: texts(),
            lines: Int64Builder::with_capacity(0),
            columns: texts(),
            values: texts(),
            reasons: texts(),
            rows: texts(),
        }
    }

    pub fn add(&mut self, reject: Reject) -> Result<()> {
        if self.on_error == OnError::Fail {
            return Err(self.error(&reject));
        }

        let subject = if reject.cell.is_some() {
            "value"
        } else {
            "row"
        };
        let (column, value) = reject.cell.unzip();
        self.files.append_value(&self.origin.name);
        self.lines.append_value(reject.line as i64);
        self.columns.append_option(column);
        self.values.append_option(value);
        self.reasons
            .append_value(format!("the {subject} {}", reject.fact));
        self.rows.append_value(reject.row);

        if self.rows.len() == BATCH_ROWS || self.rows.values_slice().len() > MAX_BATCH_BYTES {
            self.flush()?;
        }
        Ok(())
    }

    pub fn flush(&mut self) -> Result<()> {
        if self.lines.is_empty() {
            return Ok(());
        }

        self.job.count(REJECTED, self.lines.len() as u64);
        let columns: Vec<ArrayRef> = vec![
            Arc::new(self.files.finish()),
            Arc::new(self.lines.finish()),
            Arc::new(self.columns.finish()),
            Arc::new(self.values.finish()),
            Arc::new(self.reasons.finish()),
            Arc::new(self.rows.finish()),
        ];
        self.job.write_columns(REJECTED, columns)
    }

    fn error(&self, reject: &Reject) -> Error {
        let Reject { fact, hint, .. } = reject;
        let location = format!("{}, {} {}", self.origin.path, self.unit, reject.line);

        let error = match &reject.cell {
            Some((column, value)) => {
                let value = excerpt(value);
                Error::new(format!("{location}, column `{column}`: `{value}` {fact}"))
                    .hint(format!("{hint}; or set `on_error` to null or skip"))
            }
            None => {
                let row = excerpt(&reject.row);
                Error::new(format!("{location}: the row {fact}: `{row}`"))
                    .hint(format!("{hint}; or set `on_error: skip`"))
            }
        };
        error.in_data()
    }
}
