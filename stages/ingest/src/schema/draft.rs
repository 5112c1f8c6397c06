//! The output's columns, as far as the heads of the files show them.

use std::collections::HashSet;

use taxiway_sdk::indexmap::IndexMap;
use taxiway_sdk::prelude::*;
use taxiway_sdk::{File, FileReader, instant_type};

use super::evidence::Evidence;
use crate::header::{Header, missing_unlisted_error};
use crate::open::{FilePiece, OpenTable, each_table};
use crate::options::columns::Type;
use crate::options::{Ingest, OtherColumns, PATH};
use crate::source::origin::Origin;

/// A draft's types come from this many heads of text files. Later ones matter only to a column that
/// is blank so far.
const SAMPLED_HEADS: usize = 8;

/// What the heads of the files say about the columns.
pub struct Draft {
    pub(super) columns: IndexMap<String, DraftColumn>,
    /// The path of the table that gave the columns and their order.
    first_table: String,
    text_tables: usize,
}

pub(super) struct DraftColumn {
    pub declared: Option<Type>,
    pub evidence: Evidence,
}

impl DraftColumn {
    fn data_type(&self) -> DataType {
        match self.declared {
            Some(Type::Timestamp) if self.evidence.first_time_is_zoned == Some(true) => {
                instant_type()
            }
            Some(declared) => declared.data_type(),
            None => self.evidence.data_type(),
        }
    }

    /// Whether values that have not been seen could change the type.
    pub fn is_undecided(&self) -> bool {
        match self.declared {
            None => true,
            Some(Type::Timestamp) => self.evidence.first_time_is_zoned.is_none(),
            Some(_) => false,
        }
    }
}

impl Draft {
    /// Checks every file's header, and guesses types from the first rows.
    pub fn from_heads(
        options: &Ingest,
        files: &[&File],
        open: &dyn Fn(&File) -> Result<FileReader>,
    ) -> Result<Self> {
        let mut draft: Option<Self> = None;
        let mut add_table = |origin: &Origin, table: OpenTable| {
            let Some(header) = table.header() else {
                return Ok(());
            };
            let draft = match &mut draft {
                Some(draft) => draft,
                None => draft.insert(Self::new(options, header, &origin.path)?),
            };
            let positions = draft.match_header(options, header, &origin.path)?;
            draft.add_evidence(options, &table, &positions)
        };
        for file in files {
            each_table(
                options,
                file,
                open(file)?,
                &FilePiece::Whole,
                &mut add_table,
            )?;
        }

        draft.ok_or_else(|| {
            Error::new("all the files are empty")
                .hint("export or download them again")
                .at(PATH)
                .in_data()
        })
    }

    /// Whether the run may find other types than these.
    pub fn is_provisional(&self) -> bool {
        // A typed file states its types. But a column that it stores as text and that is declared
        // `timestamp` has not shown whether it has a zone.
        let has_text = self.text_tables > 0;
        let may_change =
            |column: &DraftColumn| column.is_undecided() && (has_text || column.declared.is_some());
        self.columns.values().any(may_change)
    }

    pub fn schema(&self) -> Schema {
        let mut fields = Vec::new();
        for (name, column) in &self.columns {
            fields.push(Field::new(name, column.data_type(), true));
        }
        Schema::new(fields)
    }

    /// Chooses the columns, by the options and the first table's header.
    fn new(options: &Ingest, header: &Header, table: &str) -> Result<Self> {
        let mut errors = Problems::default();
        let mut chosen = Vec::new();
        for (name, column) in options.columns.iter() {
            let position = errors.check(header.locate_listed(options, name, table));
            chosen.push(ChosenColumn {
                name,
                declared: column.declared,
                position: position.flatten(),
            });
        }

        if options.keeps_unlisted_columns() {
            let is_text = options.unlisted_columns() == OtherColumns::Text;
            let listed: HashSet<usize> =
                chosen.iter().filter_map(|column| column.position).collect();
            for (position, name) in header.names.iter().enumerate() {
                if listed.contains(&position) {
                    continue;
                }
                if options.columns.contains_key(name) {
                    errors.push(name_clash_error(table, name));
                }
                chosen.push(ChosenColumn {
                    name,
                    declared: is_text.then_some(Type::String),
                    position: Some(position),
                });
            }
            // Optional columns that the table lacks come last.
            chosen.sort_by_key(|column| column.position.unwrap_or(usize::MAX));
        }
        errors.finish()?;

        let mut columns = IndexMap::new();
        for ChosenColumn { name, declared, .. } in chosen {
            let evidence = Evidence::default();
            columns.insert(name.clone(), DraftColumn { declared, evidence });
        }
        Ok(Self {
            columns,
            first_table: table.to_owned(),
            text_tables: 0,
        })
    }

    /// Where each column stands in a table. If all columns are kept, the table may have no other.
    fn match_header(
        &self,
        options: &Ingest,
        header: &Header,
        table: &str,
    ) -> Result<Vec<Option<usize>>> {
        let names: Vec<&str> = self.columns.keys().map(String::as_str).collect();
        let positions = header.locate(options, &names, table)?;

        if options.keeps_unlisted_columns() {
            let used: HashSet<usize> = positions.iter().flatten().copied().collect();
            for (position, name) in header.names.iter().enumerate() {
                if !used.contains(&position) {
                    return Err(missing_unlisted_error(&self.first_table, name));
                }
            }
        }
        Ok(positions)
    }

    fn add_evidence(
        &mut self,
        options: &Ingest,
        table: &OpenTable,
        positions: &[Option<usize>],
    ) -> Result<()> {
        let is_sampled = self.text_tables < SAMPLED_HEADS;
        for ((name, column), &position) in self.columns.iter_mut().zip(positions) {
            let Some(position) = position else {
                continue;
            };
            if !column.is_undecided() {
                continue;
            }

            let evidence = match table {
                OpenTable::Typed(typed) => Evidence::of_stored_type(typed.data_type(position)),
                OpenTable::Text(text) if is_sampled || column.evidence.is_blank() => {
                    let rules = text.rules(options, name, position)?;
                    Evidence::of_head(&text.head, position, &rules)
                }
                OpenTable::Text(_) | OpenTable::Empty => continue,
            };
            column.evidence.merge(evidence);
        }

        if matches!(table, OpenTable::Text(_)) {
            self.text_tables += 1;
        }
        Ok(())
    }
}

/// An output column, with where it stands in the first table.
struct ChosenColumn<'a> {
    name: &'a String,
    declared: Option<Type>,
    position: Option<usize>,
}

/// The error for a listed column that takes the name of an unlisted one that is kept.
fn name_clash_error(table: &str, name: &str) -> Error {
    let message = format!("{table} has another column `{name}`, which `other_columns` keeps");
    Error::new(message)
        .hint("give this column a different name")
        .at_key(name)
        .at("columns")
}
