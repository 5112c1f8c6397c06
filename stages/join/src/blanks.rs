//! Blank keys. A null key matches nothing, but a blank text matches every other blank, which is seldom meant.

use taxiway_keys::{ABSENT, Key, KeyColumn, Kind};
use taxiway_sdk::counted;
use taxiway_sdk::prelude::*;

/// The left rows that matched on a blank key.
#[derive(Default, Deserialize, Serialize)]
pub struct BlankMatches {
    rows: u64,
    /// The key that was blank in the first of them.
    column: Option<String>,
}

impl BlankMatches {
    /// Counts among some probe rows. `found` is what each of them matched.
    pub fn count(&mut self, columns: &[KeyColumn], keys: &[Key], found: &[u32]) {
        let mut texts = Vec::new();
        for (column, key) in columns.iter().zip(keys) {
            if let (Kind::Text, Key::Bytes(values)) = (column.kind, key) {
                texts.push((&column.name, values));
            }
        }
        if texts.is_empty() {
            return;
        }
        for row in (0..found.len()).filter(|&row| found[row] != ABSENT) {
            if let Some((name, _)) = texts
                .iter()
                .find(|(_, values)| values.value(row).trim_ascii_start().is_empty())
            {
                self.rows += 1;
                self.column.get_or_insert_with(|| (*name).clone());
            }
        }
    }

    pub fn merge(&mut self, later: Self) {
        self.rows += later.rows;
        self.column = self.column.take().or(later.column);
    }

    pub fn warning(&self) -> Option<String> {
        let column = self.column.as_ref()?;
        Some(format!(
            "{} matched on a blank `{column}`; if a blank means a missing value, set `nulls: [\"\"]` in the ingest \
             stages, because a null key matches nothing",
            counted(self.rows, "left row")
        ))
    }
}
