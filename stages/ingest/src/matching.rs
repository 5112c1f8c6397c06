//! Finding the wanted columns in one file's header.

use std::collections::{HashMap, HashSet};

use taxiway_sdk::prelude::*;
use taxiway_sdk::{did_you_mean, grouped};

use crate::Ingest;
use crate::source::Place;

pub const MOST_COLUMNS: usize = 20_000;

pub fn check_width(place: &Place, columns: usize) -> Result<()> {
    if columns <= MOST_COLUMNS {
        return Ok(());
    }
    let fact = format!(
        "has {} columns, and the limit is {}",
        grouped(columns as u64),
        grouped(MOST_COLUMNS as u64)
    );
    Err(place.fault(
        fact,
        "check `delimiter` and the file's line breaks, or write the file with fewer columns",
    ))
}

/// A name without its case, spaces and underscores.
pub fn loosely(name: &str) -> String {
    name.chars()
        .filter(|c| !c.is_whitespace() && *c != '_')
        .flat_map(char::to_lowercase)
        .collect()
}

/// A table's column names, all different.
pub struct Header {
    pub names: Vec<String>,
    /// The positions of columns whose name comes again later.
    pub repeated: HashSet<usize>,
    exact: HashMap<String, usize>,
    loose: HashMap<String, Vec<usize>>,
}

impl Header {
    /// Calls an unnamed third column `column_3`, and the second `x` `x_2`.
    pub fn new(written: Vec<String>) -> Self {
        let taken: HashSet<&String> = written.iter().collect();
        let mut header = Self {
            names: Vec::new(),
            repeated: HashSet::new(),
            exact: HashMap::new(),
            loose: HashMap::new(),
        };
        let mut last_suffix: HashMap<String, usize> = HashMap::new();
        for (position, original) in written.iter().enumerate() {
            let stem = if original.is_empty() {
                format!("column_{}", position + 1)
            } else {
                original.clone()
            };
            header.repeated.extend(header.exact.get(original));
            let mut name = stem.clone();
            while header.exact.contains_key(&name) || (name != *original && taken.contains(&name)) {
                let suffix = last_suffix.entry(stem.clone()).or_insert(1);
                *suffix += 1;
                name = format!("{stem}_{suffix}");
            }
            header.exact.insert(name.clone(), position);
            header
                .loose
                .entry(loosely(&name))
                .or_default()
                .push(position);
            header.names.push(name);
        }
        header
    }

    /// The position of the first of `wanted` that is there exactly, or else of the first that fits
    /// loosely. A column for which `is_claimed` holds fits only exactly.
    pub fn find(
        &self,
        wanted: &[&str],
        is_claimed: impl Fn(&str) -> bool,
    ) -> Result<Option<usize>> {
        if let Some(&position) = wanted.iter().find_map(|name| self.exact.get(*name)) {
            return Ok(Some(position));
        }
        for name in wanted {
            let fits = self
                .loose
                .get(&loosely(name))
                .into_iter()
                .flatten()
                .copied();
            match fits
                .filter(|&position| !is_claimed(&self.names[position]))
                .collect::<Vec<_>>()[..]
            {
                [] => {}
                [position] => return Ok(Some(position)),
                [first, second, ..] => {
                    let (first, second) = (&self.names[first], &self.names[second]);
                    return Err(Error::new(format!(
                        "`{name}` could be the column `{first}` or `{second}`"
                    ))
                    .hint("give the exact name with `from`"));
                }
            }
        }
        Ok(None)
    }

    /// The position of each of the output's columns, or `None` for an optional one that is absent.
    pub fn locate(
        &self,
        options: &Ingest,
        columns: &[&str],
        table: &str,
    ) -> Result<Vec<Option<usize>>> {
        let outputs: HashSet<&str> = columns.iter().copied().collect();
        let mut problems = Problems::default();
        let positions = columns.iter().map(|name| {
            let found = match options.columns.contains_key(*name) {
                true => self.listed(options, name, table),
                false => self.unlisted(name, &outputs, table).map(Some),
            };
            problems.check(found).flatten()
        });
        let positions = positions.collect();
        problems.finish().map(|()| positions)
    }

    /// The position of one of the option `columns`.
    pub fn listed(&self, options: &Ingest, name: &str, table: &str) -> Result<Option<usize>> {
        let column = &options.columns[name];
        let sources = column.sources(name);
        let error = match self.find(&sources, |_| false) {
            Ok(None) if !column.optional => {
                let mut hint = did_you_mean(sources[0], "columns", &self.names);
                let is_near = hint.ends_with('?');
                hint += if is_near { " " } else { ". " };
                hint += "If only some files have it, mark it `optional: true`";
                if !is_near {
                    hint += "; if the file has no header, set `header`";
                    if table.to_lowercase().contains(".zip/") {
                        hint += "; to choose among an archive's files, set `members`";
                    }
                }
                Error::new(format!(
                    "{table} has no column `{}`",
                    sources.join("` or `")
                ))
                .hint(hint)
            }
            Ok(found) => return Ok(found),
            Err(error) => error.context(table),
        };
        Err(if column.from.is_empty() {
            error.at_key(name)
        } else {
            error.at("from").at(name)
        }
        .at("columns"))
    }

    fn unlisted(&self, name: &str, outputs: &HashSet<&str>, table: &str) -> Result<usize> {
        let found = self.find(&[name], |other| outputs.contains(other));
        found
            .map_err(|error| error.context(table).at(crate::PATH))?
            .ok_or_else(|| lacking(table, name))
    }
}

/// The error for a column that is not listed, and that only some files have.
pub fn lacking(table: &str, name: &str) -> Error {
    Error::new(format!("{table} has no column `{name}`, which other files have"))
        .hint(format!(
            "list the columns that you want under `columns`, or set `columns: {{{name}: {{optional: true}}}}` \
             with `other_columns: infer`; to choose among an archive's files, set `members`"
        ))
        .at(crate::PATH)
}
