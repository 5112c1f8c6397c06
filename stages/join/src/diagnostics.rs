//! What the tasks notice about the keys, for the stage's warnings.

use taxiway_keys::{ABSENT, Key, KeyColumn, KeyKind};
use taxiway_sdk::counted;
use taxiway_sdk::prelude::*;

/// How many unmatched keys a warning shows.
const MAX_EXAMPLES: usize = 3;

/// The result of a probe task.
#[derive(Default, Deserialize, Serialize)]
pub struct KeyDiagnostics {
    /// The first few distinct keys that matched nothing.
    pub unmatched_keys: Vec<String>,
    pub blanks: BlankMatches,
}

impl KeyDiagnostics {
    pub fn wants_examples(&self) -> bool {
        self.unmatched_keys.len() < MAX_EXAMPLES
    }

    pub fn add_unmatched(&mut self, key: String) {
        if self.wants_examples() && !self.unmatched_keys.contains(&key) {
            self.unmatched_keys.push(key);
        }
    }

    /// Adds what the task of a later part noticed.
    pub fn merge(&mut self, later: Self) {
        for key in later.unmatched_keys {
            self.add_unmatched(key);
        }
        self.blanks.merge(later.blanks);
    }
}

/// The rows that matched on a blank text. A null key matches nothing, but a blank matches every
/// other blank, which is seldom meant.
#[derive(Default, Deserialize, Serialize)]
pub struct BlankMatches {
    rows: u64,
    /// The key that was blank in the first of them.
    column: Option<String>,
}

impl BlankMatches {
    /// Counts among some probe rows. `found` is what each of them matched.
    pub fn count(&mut self, columns: &[KeyColumn], keys: &[Key], found: &[u32]) {
        let mut text_keys = Vec::new();
        for (column, key) in columns.iter().zip(keys) {
            if let (KeyKind::Text, Key::Bytes(values)) = (column.kind, key) {
                text_keys.push((&column.name, values));
            }
        }
        if text_keys.is_empty() {
            return;
        }

        for (row, &matched) in found.iter().enumerate() {
            if matched == ABSENT {
                continue;
            }
            for &(name, values) in &text_keys {
                if is_blank(values.value(row)) {
                    self.rows += 1;
                    self.column.get_or_insert_with(|| name.clone());
                    // A row counts once, however many of its keys are blank.
                    break;
                }
            }
        }
    }

    fn merge(&mut self, later: Self) {
        self.rows += later.rows;
        if self.column.is_none() {
            self.column = later.column;
        }
    }

    pub fn warning(&self) -> Option<String> {
        let column = self.column.as_ref()?;
        let rows = counted(self.rows, "left row");
        Some(format!(
            "{rows} matched on a blank `{column}`; if a blank means a missing value, set \
             `nulls: [\"\"]` in the ingest stages, because a null key matches nothing"
        ))
    }
}

/// Whether any of these rows has a blank text among its keys.
pub fn has_blank(keys: &[Key]) -> bool {
    keys.iter().any(|key| match key {
        Key::Bytes(values) => (0..values.len()).any(|row| is_blank(values.value(row))),
        Key::Words(_) => false,
    })
}

fn is_blank(text: &[u8]) -> bool {
    text.trim_ascii_start().is_empty()
}
