//! Finding the wanted columns in one table's header.

use std::collections::{HashMap, HashSet};

use taxiway_sdk::prelude::*;
use taxiway_sdk::{did_you_mean, grouped};

use crate::options::columns::Column;
use crate::options::{Ingest, PATH};
use crate::source::origin::Origin;

pub const MAX_COLUMNS: usize = 20_000;

pub fn check_width(origin: &Origin, columns: usize) -> Result<()> {
    if columns <= MAX_COLUMNS {
        return Ok(());
    }
    let (found, limit) = (grouped(columns as u64), grouped(MAX_COLUMNS as u64));
    let fact = format!("has {found} columns, and the limit is {limit}");
    let hint = "check `delimiter` and the file's line breaks, or write the file with fewer columns";
    Err(origin.error(fact, hint))
}

/// A name without its case, spaces and underscores, so that `ARR_DELAY` finds `ArrDelay`.
pub fn loose_name(name: &str) -> String {
    let mut loose = String::with_capacity(name.len());
    push_loose_name(name, &mut loose);
    loose
}

/// Adds a name's [`loose_name`] to a text.
pub fn push_loose_name(name: &str, loose: &mut String) {
    for character in name.chars() {
        match character {
            '_' => {}
            '!'..='~' => loose.push(character.to_ascii_lowercase()),
            _ if character.is_whitespace() => {}
            _ => loose.extend(character.to_lowercase()),
        }
    }
}

/// A table's column names, all different.
#[derive(Clone, Default)]
pub struct Header {
    pub names: Vec<String>,
    /// The positions of columns whose name comes again later.
    pub repeated: HashSet<usize>,
    /// For columns that are not listed. JSON may lack any key, so `id` is no spelling of `_id`.
    pub matches_only_exactly: bool,
    by_name: HashMap<String, usize>,
    by_loose_name: HashMap<String, Vec<usize>>,
}

impl Header {
    /// Calls an unnamed third column `column_3`, and the second `x` `x_2`.
    pub fn new(written_names: &[String]) -> Self {
        let reserved: HashSet<&String> = written_names.iter().collect();
        let mut last_suffixes: HashMap<String, usize> = HashMap::new();
        let mut header = Self::default();

        for (position, written) in written_names.iter().enumerate() {
            if let Some(&first) = header.by_name.get(written) {
                header.repeated.insert(first);
            }

            // A name that is made up must not be one that a later column has in the file.
            let is_taken = |name: &String| {
                header.by_name.contains_key(name) || (name != written && reserved.contains(name))
            };
            let stem = if written.is_empty() {
                format!("column_{}", position + 1)
            } else {
                written.clone()
            };
            let mut name = stem.clone();
            while is_taken(&name) {
                let suffix = last_suffixes.entry(stem.clone()).or_insert(1);
                *suffix += 1;
                name = format!("{stem}_{suffix}");
            }
            header.push(name);
        }
        header
    }

    pub fn has_name_like(&self, name: &str) -> bool {
        self.by_loose_name.contains_key(&loose_name(name))
    }

    /// The positions of its columns that are not among these.
    pub fn positions_other_than(&self, positions: &[Option<usize>]) -> Vec<usize> {
        let used: HashSet<usize> = positions.iter().flatten().copied().collect();
        (0..self.names.len())
            .filter(|position| !used.contains(position))
            .collect()
    }

    /// Adds a name that it does not have.
    pub fn push(&mut self, name: String) {
        let position = self.names.len();
        let alike = self.by_loose_name.entry(loose_name(&name)).or_default();
        alike.push(position);
        self.by_name.insert(name.clone(), position);
        self.names.push(name);
    }

    /// The position of each of the output's columns that it has. `table` names the table in errors.
    pub fn locate(
        &self,
        options: &Ingest,
        columns: &[&str],
        table: &str,
    ) -> Result<Vec<Option<usize>>> {
        let outputs: HashSet<&str> = columns.iter().copied().collect();
        let mut errors = Problems::default();
        let mut positions = Vec::with_capacity(columns.len());
        for &name in columns {
            let found = match options.columns.get(name) {
                Some(column) => self
                    .find(&column.sources(name), |_| false)
                    .map_err(|error| underline(error.context(table), name, column)),
                None => self
                    .find(&[name], |other| {
                        self.matches_only_exactly || outputs.contains(other)
                    })
                    .map_err(|error| error.context(table).at(PATH)),
            };
            positions.push(errors.check(found).flatten());
        }
        errors.finish()?;
        Ok(positions)
    }

    /// For a column that it lacks: fails if `columns` lists it, and not as optional.
    pub fn require_listed(&self, options: &Ingest, name: &str, table: &str) -> Result<()> {
        match options.columns.get(name) {
            Some(column) if !column.optional => {
                let error = self.missing_listed_error(&column.sources(name), table);
                Err(underline(error, name, column))
            }
            _ => Ok(()),
        }
    }

    /// The position of the first of `wanted` that is there exactly, or else of the first that fits
    /// loosely. A column for which `is_claimed` holds fits only exactly.
    fn find(&self, wanted: &[&str], is_claimed: impl Fn(&str) -> bool) -> Result<Option<usize>> {
        if let Some(&position) = wanted.iter().find_map(|name| self.by_name.get(*name)) {
            return Ok(Some(position));
        }

        for name in wanted {
            let Some(alike) = self.by_loose_name.get(&loose_name(name)) else {
                continue;
            };
            let mut free = alike
                .iter()
                .filter(|&&position| !is_claimed(&self.names[position]));
            match (free.next(), free.next()) {
                (None, _) => {}
                (Some(&position), None) => return Ok(Some(position)),
                (Some(&first), Some(&second)) => {
                    let (first, second) = (&self.names[first], &self.names[second]);
                    let message = format!("`{name}` could be the column `{first}` or `{second}`");
                    return Err(Error::new(message).hint("give the exact name with `from`"));
                }
            }
        }
        Ok(None)
    }

    fn missing_listed_error(&self, sources: &[&str], table: &str) -> Error {
        let mut hint = did_you_mean(sources[0], "columns", &self.names);
        let has_suggestion = hint.ends_with('?');
        hint += if has_suggestion { " " } else { ". " };
        hint += "If only some files have it, mark it `optional: true`";

        // With no name even near, the wrong line or the wrong file may have been read.
        if !has_suggestion {
            hint += "; if the file has no header, set `header`";
            if table.to_lowercase().contains(".zip/") {
                hint += "; to choose among an archive's files, set `members`";
            }
        }

        let names = sources.join("` or `");
        Error::new(format!("{table} has no column `{names}`")).hint(hint)
    }
}

/// Points an error at the name that was looked for.
fn underline(error: Error, name: &str, column: &Column) -> Error {
    let error = if column.from.is_empty() {
        error.at_key(name)
    } else {
        error.at("from").at(name)
    };
    error.at("columns")
}

/// The error for a listed column that takes the name of an unlisted one that is kept.
pub fn name_clash_error(table: &str, name: &str) -> Error {
    let message = format!("{table} has another column `{name}`, which `other_columns` keeps");
    Error::new(message)
        .hint("give this column a different name")
        .at_key(name)
        .at("columns")
}

/// The error for a column that is not listed, and that only some files have.
pub fn missing_unlisted_error(table: &str, name: &str) -> Error {
    let message = format!("{table} has no column `{name}`, which other files have");
    let hint = format!(
        "list the columns that you want under `columns`, \
         or set `columns: {{{name}: {{optional: true}}}}` with `other_columns: infer`; \
         to choose among an archive's files, set `members`"
    );
    Error::new(message).hint(hint).at(PATH)
}
