//! What happens to bad values and bad rows.

use arrow_array::builder::{ArrayBuilder, Int64Builder, StringBuilder};
use taxiway_sdk::prelude::*;
use taxiway_sdk::{BATCH_ROWS, counted};

use crate::source::Place;

pub const REJECTED: &str = "rejected";
const MOST_BYTES_HELD: usize = 16 << 20;

#[derive(Clone, Copy, Default, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum OnError {
    #[default]
    Fail,
    Null,
    Skip,
}

impl OnError {
    pub fn warning(self, count: u64) -> String {
        let what = match self {
            Self::Null => {
                format!(
                    "set aside {}, making bad values null and leaving out ragged rows",
                    counted(count, "fault")
                )
            }
            Self::Fail | Self::Skip => format!("left out {}", counted(count, "bad row")),
        };
        format!("`on_error` {what}; see them with `taxiway show STAGE.{REJECTED}`")
    }
}

pub fn schema() -> Schema {
    let field = |name| {
        Field::new(
            name,
            if name == "line" {
                DataType::Int64
            } else {
                DataType::Utf8
            },
            true,
        )
    };
    Schema::new(
        ["file", "line", "column", "value", "reason", "row"]
            .map(field)
            .to_vec(),
    )
}

/// A text made short and printable, for a message.
pub fn shown(text: &str) -> String {
    const LONGEST: usize = 80;
    let mut characters = text.trim().chars();
    let printable = |c: char| {
        if c.is_control() {
            c.escape_default().to_string()
        } else {
            c.to_string()
        }
    };
    let start: String = characters.by_ref().take(LONGEST).map(printable).collect();
    if characters.next().is_some() {
        start + "..."
    } else {
        start
    }
}

/// One bad value or bad row.
pub struct Reject<'a> {
    /// The line of a text file, or the row of another.
    pub line: u64,
    /// The column and its value, unless the row as a whole is bad.
    pub cell: Option<(&'a str, String)>,
    /// What is wrong, worded to follow the value or "the row".
    pub fact: String,
    pub remedy: String,
    pub row: String,
}

/// Collects the rejects of one table, or fails at the first.
pub struct Rejects<'a> {
    job: &'a Job,
    place: &'a Place,
    /// "line" or "row".
    unit: &'static str,
    pub on_error: OnError,
    lines: Int64Builder,
    texts: [StringBuilder; 5],
}

impl<'a> Rejects<'a> {
    pub fn new(job: &'a Job, on_error: OnError, place: &'a Place, unit: &'static str) -> Self {
        let texts = std::array::from_fn(|_| StringBuilder::with_capacity(0, 0));
        Self {
            job,
            place,
            unit,
            on_error,
            lines: Int64Builder::with_capacity(0),
            texts,
        }
    }

    pub fn add(&mut self, reject: Reject) -> Result<()> {
        if self.on_error == OnError::Fail {
            return Err(self.failure(&reject));
        }
        let [file, column, value, reason, row] = &mut self.texts;
        self.lines.append_value(reject.line as i64);
        file.append_value(&self.place.name);
        column.append_option(reject.cell.as_ref().map(|cell| cell.0));
        value.append_option(reject.cell.as_ref().map(|cell| &cell.1));
        reason.append_value(format!(
            "the {} {}",
            if reject.cell.is_some() {
                "value"
            } else {
                "row"
            },
            reject.fact
        ));
        row.append_value(reject.row);
        if row.len() == BATCH_ROWS || row.values_slice().len() > MOST_BYTES_HELD {
            self.flush()
        } else {
            Ok(())
        }
    }

    pub fn flush(&mut self) -> Result<()> {
        if self.lines.is_empty() {
            return Ok(());
        }
        self.job.count(REJECTED, self.lines.len() as u64);
        let mut columns: Vec<ArrayRef> = self.texts.iter_mut().map(ArrayBuilder::finish).collect();
        columns.insert(1, Arc::new(self.lines.finish()));
        self.job.write_columns(REJECTED, columns)
    }

    fn failure(&self, reject: &Reject) -> Error {
        let Reject {
            line,
            cell,
            fact,
            remedy,
            row,
        } = reject;
        let place = format!("{}, {} {line}", self.place.path, self.unit);
        match cell {
            Some((column, value)) => Error::new(format!(
                "{place}, column `{column}`: `{}` {fact}",
                shown(value)
            ))
            .hint(format!("{remedy}; or set `on_error` to null or skip")),
            None => Error::new(format!("{place}: the row {fact}: `{}`", shown(row)))
                .hint(format!("{remedy}; or set `on_error: skip`")),
        }
        .in_data()
    }
}
