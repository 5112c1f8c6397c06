//! The output's columns, as far as the heads of the files show them.

use std::cell::OnceCell;
use std::rc::Rc;

use taxiway_sdk::indexmap::IndexMap;
use taxiway_sdk::prelude::*;
use taxiway_sdk::{File, FileReader, instant_type};

use super::alike::Beginning;
use super::evidence::Evidence;
use super::judge::{Witness, judge};
use super::survey::{TableSurvey, folder_evidence};
use crate::header::{Header, missing_unlisted_error, name_clash_error};
use crate::open::{Body, ColumnSource, FilePiece, OpenTable, Opener, Purpose};
use crate::options::columns::Type;
use crate::options::{Ingest, OtherColumns, PATH};
use crate::source::ahead::{Open, opened};
use crate::source::signature::FileFormat;
use crate::text::table::TextTable;
use crate::text::writing::{CommaHabit, poll_columns};
use crate::values::classify::classify;
use crate::values::conventions::SpellingCounts;

/// A draft's types come from this many heads of text files. Later ones matter only to a column that
/// is blank so far.
const SAMPLED_HEADS: usize = 8;

/// Which files have their heads judged.
#[derive(Clone, Copy, PartialEq)]
pub enum Judged {
    All,
    /// Not those that begin [alike](super::alike).
    Unlike,
}

/// What the heads of the files say about the columns.
#[derive(Default)]
pub struct Draft {
    pub(super) columns: IndexMap<String, DraftColumn>,
    /// The path and the header of the table that gave the columns and their order.
    first_table: Option<(String, Rc<Header>)>,
    text_tables: usize,
    /// Some table is not JSON, so that all must have the same columns.
    has_fixed_columns: bool,
    /// Some table is JSON that goes on after its head.
    pub may_have_more_columns: bool,
}

#[derive(Default)]
pub(super) struct DraftColumn {
    pub declared: Option<Type>,
    pub evidence: Evidence,
    /// It is not listed, and first came from a folder's name.
    is_from_folder: bool,
    is_found: bool,
}

impl DraftColumn {
    pub fn data_type(&self) -> DataType {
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
    /// Checks the headers of the `judged` files, and guesses types from the first rows.
    pub fn from_heads(
        options: &Ingest,
        files: &[&File],
        open: &Open,
        judged: Judged,
    ) -> Result<Self> {
        let opener = Opener::new(options, Purpose::Head);
        let mut draft = Self::default();
        let mut beginning: Option<Beginning> = None;
        for (file, reader) in files.iter().zip(opened(files, open)) {
            let reader = reader?;
            if let Some(beginning) = &beginning
                && beginning.is_that_of(file, &reader)?
            {
                continue;
            }

            let data_offset = draft.add_file(&opener, file, reader.clone())?;
            if let Some(data_offset) = data_offset
                && judged == Judged::Unlike
                && !draft.wants_evidence()
            {
                beginning = Beginning::read(file, &reader, data_offset)?;
            }
        }

        let Some((path, header)) = &draft.first_table else {
            let error = Error::new("all the files are empty").hint("export or download them again");
            return Err(error.at(PATH).in_data());
        };
        let mut errors = Problems::default();
        for (name, column) in &draft.columns {
            if !column.is_found && !draft.may_have_more_columns {
                errors.check(header.require_listed(options, name, path));
            }
        }
        errors.finish()?;
        Ok(draft)
    }

    /// The draft behind a plan of this many columns, as far as a survey needs it.
    ///
    /// The plan and the loading check the headers. So once all columns are there, a later head could
    /// only tell whether a time has a zone, or be the first of text.
    pub fn as_planned(
        options: &Ingest,
        files: &[&File],
        open: &dyn Fn(&File) -> Result<FileReader>,
        planned_columns: usize,
    ) -> Result<Self> {
        let lacks_zone = |column: &DraftColumn| column.declared.is_some() && column.is_undecided();

        let opener = Opener::new(options, Purpose::Head);
        let mut draft = Self::default();
        for file in files {
            let has_all_columns =
                draft.columns.len() == planned_columns && !draft.columns.values().any(lacks_zone);
            if has_all_columns && draft.is_provisional(options) {
                break;
            }
            let reader = open(file)?;
            if !(has_all_columns && FileFormat::of_file(&reader)?.is_typed()) {
                draft.add_file(&opener, file, reader)?;
            }
        }
        Ok(draft)
    }

    /// Whether the run may find other columns or types than these.
    pub fn is_provisional(&self, options: &Ingest) -> bool {
        // A typed file states its types. But a column that it stores as text and that is declared
        // `timestamp` has not shown whether it has a zone.
        let has_text = self.text_tables > 0;
        let may_change =
            |column: &DraftColumn| column.is_undecided() && (has_text || column.declared.is_some());
        let may_grow = self.may_have_more_columns && options.keeps_unlisted_columns();
        may_grow || self.columns.values().any(may_change)
    }

    pub fn schema(&self) -> Schema {
        let mut fields = Vec::new();
        for (name, column) in &self.columns {
            fields.push(Field::new(name, column.data_type(), true));
        }
        Schema::new(fields)
    }

    /// Adds a column that `columns` does not list. Those of folders stay after the tables' own.
    pub(super) fn add_unlisted(&mut self, options: &Ingest, name: &str, is_from_folder: bool) {
        let is_text = options.unlisted_columns() == OtherColumns::Text;
        let column = DraftColumn {
            declared: is_text.then_some(Type::String),
            is_from_folder,
            ..DraftColumn::default()
        };
        let columns = self.columns.values().rev();
        let passed = columns
            .take_while(|last| last.is_from_folder && !is_from_folder)
            .count();
        self.columns
            .shift_insert(self.columns.len() - passed, name.to_owned(), column);
    }

    /// Whether another head could add to what the draft knows of the types.
    fn wants_evidence(&self) -> bool {
        let is_blank = |column: &DraftColumn| column.is_undecided() && column.evidence.is_blank();
        self.text_tables < SAMPLED_HEADS || self.columns.values().any(is_blank)
    }

    /// Gives where the file's rows begin, if it is plain delimited text.
    fn add_file(
        &mut self,
        opener: &Opener,
        file: &File,
        reader: FileReader,
    ) -> Result<Option<u64>> {
        let mut data_offset = None;
        opener.each_table(file, &FilePiece::Whole, reader, &mut |table| {
            // A member of an archive has no offset in the file.
            if let Body::Text(text) = &table.body
                && text.is_seekable
                && table.origin.name == file.name
            {
                data_offset = Some(text.head.data_offset);
            }
            self.add_table(opener.options, &table)
        })?;
        Ok(data_offset)
    }

    fn add_table(&mut self, options: &Ingest, table: &OpenTable) -> Result<()> {
        if matches!(table.body, Body::Empty) {
            return Ok(());
        }
        self.has_fixed_columns |= !table.is_json();
        self.may_have_more_columns |= table.may_have_more_columns;
        if self.first_table.is_none() {
            self.choose_columns(options, table)?;
            self.first_table = Some((table.origin.path.clone(), table.header.clone()));
        }

        let mut positions = self.match_header(options, table)?;
        if options.keeps_unlisted_columns() && self.add_other_columns(options, table, &positions)? {
            positions = self.match_header(options, table)?;
        }
        self.add_evidence(options, table, &positions)
    }

    /// Chooses the columns, by the options and the first table's header.
    fn choose_columns(&mut self, options: &Ingest, table: &OpenTable) -> Result<()> {
        for (name, listed) in options.columns.iter() {
            let declared = listed.declared;
            self.columns.insert(
                name.clone(),
                DraftColumn {
                    declared,
                    ..DraftColumn::default()
                },
            );
        }
        if !options.keeps_unlisted_columns() {
            return Ok(());
        }

        let listed = self.match_header(options, table)?;
        let mut places: IndexMap<&String, Option<usize>> =
            options.columns.keys().zip(listed.clone()).collect();
        for position in table.header.positions_other_than(&listed) {
            let name = &table.header.names[position];
            if places.insert(name, Some(position)).is_some() {
                return Err(name_clash_error(&table.origin.path, name));
            }
            self.add_unlisted(options, name, table.is_from_folder(position));
        }
        // Optional columns that the table lacks come last.
        self.columns
            .sort_by_cached_key(|name, _| places[name].unwrap_or(usize::MAX));
        Ok(())
    }

    /// Where each column stands in a table. It may lack only those that are optional or a folder's.
    fn match_header(&self, options: &Ingest, table: &OpenTable) -> Result<Vec<Option<usize>>> {
        let path = &table.origin.path;
        let names: Vec<&str> = self.columns.keys().map(String::as_str).collect();
        let positions = table.header.locate(options, &names, path)?;

        let mut errors = Problems::default();
        for ((name, column), position) in self.columns.iter().zip(&positions) {
            if position.is_some() || column.is_from_folder || table.is_json() {
                continue;
            }
            if options.columns.contains_key(name) {
                errors.check(table.header.require_listed(options, name, path));
            } else {
                errors.push(missing_unlisted_error(path, name));
            }
        }
        errors.finish()?;
        Ok(positions)
    }

    /// Adds the columns that a later table brings, where it may. Returns whether there were any.
    fn add_other_columns(
        &mut self,
        options: &Ingest,
        table: &OpenTable,
        positions: &[Option<usize>],
    ) -> Result<bool> {
        let others = table.header.positions_other_than(positions);
        for &position in &others {
            let name = &table.header.names[position];
            let is_from_folder = table.is_from_folder(position);
            if self.columns.contains_key(name) {
                return Err(name_clash_error(&table.origin.path, name));
            }
            if let Some((first_table, _)) = &self.first_table
                && self.has_fixed_columns
                && !is_from_folder
            {
                return Err(missing_unlisted_error(first_table, name));
            }
            self.add_unlisted(options, name, is_from_folder);
        }
        Ok(!others.is_empty())
    }

    fn add_evidence(
        &mut self,
        options: &Ingest,
        table: &OpenTable,
        positions: &[Option<usize>],
    ) -> Result<()> {
        let is_sampled = self.text_tables < SAMPLED_HEADS;
        let all_numbers = OnceCell::new();
        for ((name, column), &position) in self.columns.iter_mut().zip(positions) {
            column.is_found |= position.is_some();
            if !column.is_undecided() {
                continue;
            }

            let evidence = match (table.source(position), &table.body) {
                (ColumnSource::Folder(value), _) => {
                    folder_evidence(options, name, value.as_deref())?
                }
                (ColumnSource::Field(position), Body::Typed(typed)) => {
                    Evidence::of_stored_type(typed.data_type(position))
                }
                (ColumnSource::Field(position), Body::Text(text))
                    if is_sampled || column.evidence.is_blank() =>
                {
                    head_evidence(options, text, name, position, &all_numbers)?
                }
                _ => continue,
            };
            column.evidence.merge(evidence);
        }

        self.text_tables += usize::from(matches!(table.body, Body::Text(_)));
        Ok(())
    }
}

/// What a column's first rows show, judged as if they were all. `all_numbers` keeps the poll
/// of the table's columns, once one of them has needed it.
fn head_evidence(
    options: &Ingest,
    text: &TextTable,
    name: &str,
    position: usize,
    all_numbers: &OnceCell<SpellingCounts>,
) -> Result<Evidence> {
    let rules = text.rules(options, name)?;
    let mut evidence = Evidence::default();
    for cell in text.head.sample(position) {
        // A draft gives no warnings, so its values need no description.
        evidence.note(classify(cell, &rules), String::new);
        evidence
            .quoting
            .note(cell, |text| rules.is_null_marker(text));
    }
    evidence.note_storage(text.head.kind);

    let mut survey = TableSurvey {
        habit: CommaHabit::of(&text.head),
        ..TableSurvey::default()
    };
    if evidence.spellings.has_doubtful_mark() {
        survey.all_numbers = *all_numbers.get_or_init(|| poll_columns(&text.head));
    }
    let witnesses = [Witness::new(&survey, &mut evidence)];
    let verdict = judge(options, name, &witnesses);
    evidence.note_spelled(&witnesses[0].examples, &verdict.conventions[0]);
    Ok(evidence)
}
