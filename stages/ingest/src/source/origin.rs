//! Naming a table in messages.

use std::fmt::Display;
use std::io;

use taxiway_sdk::File;
use taxiway_sdk::prelude::*;

use super::stream::Unreadable;
use crate::options::PATH;

/// Where a table is: a file, or a member of an archive.
#[derive(Clone)]
pub struct Origin {
    /// For what is stored: warnings and rejected rows. See [`File::name`].
    pub name: String,
    /// For errors.
    pub path: String,
}

impl Origin {
    pub fn of_file(file: &File) -> Self {
        Self {
            name: file.name.clone(),
            path: file.path.clone(),
        }
    }

    /// A member of this archive.
    pub fn member(&self, member: &str) -> Self {
        Self {
            name: format!("{}/{member}", self.name),
            path: format!("{}/{member}", self.path),
        }
    }

    /// Any of its extensions counts, as in `flights.csv.gz`.
    pub fn has_extension(&self, wanted: &str) -> bool {
        let file_name = self.name.rsplit('/').next().unwrap_or_default();
        let mut extensions = file_name.split('.').skip(1);
        extensions.any(|extension| extension.eq_ignore_ascii_case(wanted))
    }

    /// An error that says `fact` of this table.
    pub fn error(&self, fact: impl Display, hint: &str) -> Error {
        let message = format!("{} {fact}", self.path);
        Error::new(message).hint(hint).at(PATH).in_data()
    }

    pub fn damaged(&self, cause: impl Display) -> Error {
        let fact = format!("is cut off or damaged: {cause}");
        self.error(fact, "download or copy the file again")
    }

    /// Words an error of the table's stream. `place` is such as "at line 3".
    pub fn unreadable(&self, error: io::Error, place: &str) -> Error {
        match error.downcast::<Unreadable>() {
            Ok(unreadable) => self.error(unreadable.fact, unreadable.hint),
            Err(error) => self.damaged(format!("{place}: {error}")),
        }
    }
}
