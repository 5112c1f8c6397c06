//! Telling a missing text from the text `NA` by its quotes.
//!
//! R quotes every text, and writes a missing one as a bare `NA`. Other programs, and our own
//! export, leave the field empty. So where all other text of a column is quoted, those two are
//! null.

use taxiway_sdk::prelude::*;

/// How the fields of one column are written in one file.
#[derive(Clone, Copy, Default, PartialEq, Deserialize, Serialize)]
pub struct Quoting {
    has_quoted_text: bool,
    /// Some field has no quotes, and is neither empty, `NA` nor one of the user's `nulls`.
    pub has_bare_text: bool,
    pub has_bare_na: bool,
    pub has_quoted_name: bool,
}

impl Quoting {
    pub fn note(&mut self, field: &[u8], is_null_marker: impl FnOnce(&[u8]) -> bool) {
        match field.trim_ascii() {
            b"" => {}
            [b'"', .., b'"'] => self.has_quoted_text = true,
            text if is_null_marker(text) => {}
            b"NA" => self.has_bare_na = true,
            _ => self.has_bare_text = true,
        }
    }

    pub fn merge(&mut self, other: Self) {
        self.has_quoted_text |= other.has_quoted_text;
        self.has_bare_text |= other.has_bare_text;
        self.has_bare_na |= other.has_bare_na;
        self.has_quoted_name |= other.has_quoted_name;
    }

    /// Whether this file's bare `NA` and empty fields are null. `all_files` is the same column in
    /// every file.
    pub fn has_bare_nulls(self, all_files: Self) -> bool {
        if self.has_bare_text || self.has_quoted_text {
            return !self.has_bare_text;
        }

        // The file has no other text to judge by. Its header or the other files may still show who
        // wrote it.
        let is_written_quoted =
            self.has_quoted_name || (all_files.has_quoted_text && !all_files.has_bare_text);
        let is_wholly_empty = !all_files.has_bare_text && !all_files.has_bare_na;
        is_written_quoted || is_wholly_empty
    }
}
