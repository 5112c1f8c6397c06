//! Looking at every value of some columns in one piece.

use taxiway_sdk::indexmap::IndexMap;
use taxiway_sdk::prelude::*;
use taxiway_sdk::{BATCH_ROWS, File, FileReader};

use super::evidence::Evidence;
use super::respelling::Respellings;
use crate::header::name_clash_error;
use crate::open::{Body, ColumnSource, FilePiece, OpenTable, Opener};
use crate::options::columns::Type;
use crate::options::{Ingest, OtherColumns};
use crate::rejects::excerpt;
use crate::source::origin::Origin;
use crate::text::head::TextKind;
use crate::text::rows::RowBlock;
use crate::text::table::TextTable;
use crate::text::writing::{CommaHabit, poll_columns};
use crate::typed::table::TypedTable;
use crate::values::classify::{classify_padded, classify_text};
use crate::values::conventions::{Spelling, SpellingCounts};
use crate::values::plain::PlainNumbers;
use crate::values::rules::Rules;

/// What the rows of one table show.
#[derive(Default, Deserialize, Serialize)]
pub struct TableSurvey {
    pub name: String,
    pub habit: CommaHabit,
    /// The spellings in all its columns of numbers.
    pub all_numbers: SpellingCounts,
    /// The columns that were asked for and that it has, and any that JSON brought after its head.
    pub(super) columns: IndexMap<String, Evidence>,
}

impl TableSurvey {
    /// Adds the next piece of the same table.
    pub fn merge(&mut self, later: Self) {
        self.all_numbers.merge(&later.all_numbers);
        for (name, evidence) in later.columns {
            self.columns.entry(name).or_default().merge(evidence);
        }
    }
}

/// A table's own column that is surveyed.
struct SurveyedColumn {
    name: String,
    position: usize,
    rules: Rules,
    /// The user has given it a type other than string.
    is_typed: bool,
    evidence: Evidence,
    respellings: Respellings,
}

/// Surveys each table in a piece. `columns` has all of the output's, with whether to survey each.
pub fn survey(
    opener: &Opener,
    file: &File,
    reader: FileReader,
    piece: &FilePiece,
    columns: &IndexMap<String, bool>,
) -> Result<Vec<TableSurvey>> {
    let mut surveys = Vec::new();
    opener.each_table(file, piece, reader, &mut |table| {
        surveys.push(survey_table(opener.options, table, columns)?);
        Ok(())
    })?;
    Ok(surveys)
}

/// What a folder's name shows of its column.
pub(super) fn folder_evidence(
    options: &Ingest,
    name: &str,
    value: Option<&str>,
) -> Result<Evidence> {
    let rules = Rules::of_folder(options, name)?;
    let value = value.unwrap_or_default();
    let mut evidence = Evidence::default();
    evidence.note(classify_text(value, &rules), || {
        format!("`{}` (a folder's name)", excerpt(value))
    });
    evidence.note_storage(TextKind::Delimited);
    let (_, examples) = evidence.take_spellings();
    evidence.note_spelled(&examples, &rules.conventions());
    Ok(evidence)
}

fn survey_table(
    options: &Ingest,
    table: OpenTable,
    columns: &IndexMap<String, bool>,
) -> Result<TableSurvey> {
    let mut survey = TableSurvey {
        name: table.origin.name.clone(),
        ..TableSurvey::default()
    };
    let names: Vec<&str> = columns.keys().map(String::as_str).collect();
    let positions = table.header.locate(options, &names, &table.origin.path)?;
    let mut marked = Vec::new();
    for ((name, &is_marked), &position) in columns.iter().zip(&positions) {
        if is_marked {
            marked.push((name, position));
        }
    }

    if table.is_json() && options.keeps_unlisted_columns() {
        for position in table.header.positions_other_than(&positions) {
            let name = &table.header.names[position];
            if columns.contains_key(name) {
                return Err(name_clash_error(&table.origin.path, name));
            }
            survey.columns.insert(name.clone(), Evidence::default());
            if options.unlisted_columns() == OtherColumns::Infer {
                marked.push((name, Some(position)));
            }
        }
    }

    let mut surveyed = Vec::new();
    for (name, position) in marked {
        match table.source(position) {
            ColumnSource::Field(position) => surveyed.push(SurveyedColumn {
                name: name.clone(),
                position,
                rules: Rules::new(options, name)?,
                is_typed: options
                    .declared_type(name)
                    .is_some_and(|declared| declared != Type::String),
                evidence: Evidence::default(),
                respellings: Respellings::default(),
            }),
            ColumnSource::Folder(value) => {
                let evidence = folder_evidence(options, name, value.as_deref())?;
                survey.columns.insert(name.clone(), evidence);
            }
            ColumnSource::Absent => {}
        }
    }

    match table.body {
        Body::Text(mut text) => {
            survey_text(&mut text, table.origin, &mut surveyed)?;
            survey.habit = CommaHabit::of(&text.head);
            // Only then do the columns that are not surveyed matter.
            if surveyed
                .iter()
                .any(|column| column.evidence.spellings.has_doubtful_mark())
            {
                survey.all_numbers = poll_columns(&text.head);
            }
        }
        Body::Typed(typed) => survey_typed(&typed, table.origin, &mut surveyed)?,
        Body::Empty => {}
    }
    for column in surveyed {
        if column.evidence.is_mostly_typed() {
            survey.all_numbers.merge(&column.evidence.spellings);
        }
        survey.columns.insert(column.name, column.evidence);
    }
    Ok(survey)
}

fn survey_text(
    text: &mut TextTable,
    origin: &Origin,
    columns: &mut [SurveyedColumn],
) -> Result<()> {
    for column in columns.iter_mut() {
        column.rules.charset = text.head.charset;
        column.evidence.quoting.has_quoted_name = text.head.is_name_quoted(column.position);
    }

    while let Some(rows) = text.next_rows()? {
        for column in columns.iter_mut() {
            column.note_quoting(&rows);
            if column.is_typed || !column.evidence.is_plainly_text() {
                column.note_values(&rows, origin);
                column.note_respellings(&rows);
            }
        }
    }

    for column in columns {
        column.evidence.note_storage(text.head.kind);
    }
    Ok(())
}

/// A stored type tells all, but for text that the user wants as numbers or times.
fn survey_typed(table: &TypedTable, origin: &Origin, columns: &mut [SurveyedColumn]) -> Result<()> {
    for column in columns {
        let stored = table.data_type(column.position);
        if stored != DataType::Utf8 || !column.is_typed {
            column.evidence = Evidence::of_stored_type(stored);
            continue;
        }

        table.each_batch(&[column.position], BATCH_ROWS, &mut |arrays, _| {
            let texts = arrow_cast::cast(&arrays[0], &DataType::Utf8)?;
            for text in texts.as_string::<i32>().iter().flatten() {
                let describe = || format!("`{}` ({})", excerpt(text), origin.name);
                column
                    .evidence
                    .note(classify_text(text, &column.rules), describe);
            }
            Ok(())
        })?;
    }
    Ok(())
}

impl SurveyedColumn {
    fn note_quoting(&mut self, rows: &RowBlock) {
        let quoting = &mut self.evidence.quoting;
        let cells = rows.cells(self.position, 0..rows.len());
        for span in cells.spans() {
            // One bare text settles that `NA` is text too.
            if quoting.has_bare_text {
                break;
            }
            quoting.note(&cells.bytes[span], |text| self.rules.is_null_marker(text));
        }
    }

    fn note_values(&mut self, rows: &RowBlock, origin: &Origin) {
        let cells = rows.cells(self.position, 0..rows.len());
        let counts_plain_numbers = self.rules.takes_plain_numbers_as_written();
        let mut plain = PlainNumbers::default();
        for (row, span) in cells.spans().enumerate() {
            // The first float is also looked at by itself, so that a warning can show it.
            if counts_plain_numbers && plain.add(cells.bytes, span) {
                if plain.floats == 0 || self.evidence.spellings.has(Spelling::Point) {
                    continue;
                }
                plain.floats = 0;
            }
            self.note_value(rows, row, origin);
        }
        self.evidence.note_plain(&plain);
        self.respellings.note_plain(&plain);
    }

    // Kept out of line, so that the loop over plain numbers stays small.
    #[inline(never)]
    fn note_value(&mut self, rows: &RowBlock, row: usize, origin: &Origin) {
        let cell = rows.cells(self.position, row..row + 1);
        let (bytes, span) = (cell.bytes, cell.span(0));
        let seen = classify_padded(bytes, span.clone(), &self.rules);
        self.evidence
            .note(seen, || describe(rows, row, self.position, origin));
        if matches!(seen.spelling, Spelling::Point | Spelling::DoubtfulPoint) {
            self.respellings.note(&bytes[span]);
        }
    }

    fn note_respellings(&mut self, rows: &RowBlock) {
        let evidence = &mut self.evidence;
        let may_be_codes = evidence.spellings.has(Spelling::Point)
            && rows.head.kind == TextKind::Delimited
            && !evidence.has_negative()
            && !self.is_typed;
        if may_be_codes && evidence.respelling.is_none() {
            evidence.respelling = self
                .respellings
                .find(rows.cells(self.position, 0..rows.len()));
        }
    }
}

/// A value for a warning, and where it stands.
#[cold]
fn describe(rows: &RowBlock, row: usize, position: usize, origin: &Origin) -> String {
    let value = excerpt(&rows.cell_text(row, position));
    let line = rows.line_at(rows.span(row).start);
    format!(
        "`{value}` ({}, {} {line})",
        origin.name,
        rows.head.kind.unit()
    )
}
