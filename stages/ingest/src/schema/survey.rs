//! The task that looks at every value of some columns in one piece.

use taxiway_sdk::File;
use taxiway_sdk::indexmap::IndexMap;
use taxiway_sdk::prelude::*;

use super::evidence::Evidence;
use crate::open::{FilePiece, OpenTable, each_table};
use crate::options::Ingest;
use crate::rejects::excerpt;
use crate::source::origin::Origin;
use crate::text::rows::RowBlock;
use crate::text::table::TextTable;
use crate::values::classify::{ambiguity, classify_padded};
use crate::values::rules::Rules;

/// A column that is surveyed, in one table.
struct SurveyedColumn<'a> {
    name: &'a str,
    position: usize,
    evidence: &'a mut Evidence,
}

/// Gives the evidence for each of `columns`, which is blank for those that are not marked.
pub fn survey(
    options: &Ingest,
    job: &Job,
    file: &File,
    piece: &FilePiece,
    columns: &IndexMap<String, bool>,
) -> Result<Vec<Evidence>> {
    let names: Vec<&str> = columns.keys().map(String::as_str).collect();
    let mut all_evidence = vec![Evidence::default(); columns.len()];

    let reader = job.open(file)?;
    each_table(options, file, reader, piece, &mut |origin, table| {
        let Some(header) = table.header() else {
            return Ok(());
        };
        let positions = header.locate(options, &names, &origin.path)?;

        let mut surveyed = Vec::new();
        for (output, evidence) in all_evidence.iter_mut().enumerate() {
            let is_marked = columns[output];
            if is_marked && let Some(position) = positions[output] {
                surveyed.push(SurveyedColumn {
                    name: names[output],
                    position,
                    evidence,
                });
            }
        }

        match table {
            OpenTable::Text(text) => survey_text(options, *text, origin, &mut surveyed)?,
            OpenTable::Typed(typed) => {
                for column in surveyed {
                    let stored = typed.data_type(column.position);
                    column.evidence.merge(Evidence::of_stored_type(stored));
                }
            }
            OpenTable::Empty => {}
        }
        Ok(())
    })?;
    Ok(all_evidence)
}

fn survey_text(
    options: &Ingest,
    mut text: TextTable,
    origin: &Origin,
    columns: &mut [SurveyedColumn],
) -> Result<()> {
    let mut all_rules = Vec::new();
    for column in columns.iter_mut() {
        all_rules.push(text.rules(options, column.name, column.position)?);
        column.evidence.quoting.has_quoted_name |= text.head.is_name_quoted(column.position);
    }

    while let Some(rows) = text.next_rows()? {
        for (column, rules) in columns.iter_mut().zip(&all_rules) {
            column.note_quoting(&rows, rules);
            if !column.evidence.is_plainly_text() {
                column.note_values(&rows, rules, origin);
            }
        }
    }
    Ok(())
}

impl SurveyedColumn<'_> {
    fn note_quoting(&mut self, rows: &RowBlock, rules: &Rules) {
        let quoting = &mut self.evidence.quoting;
        let cells = rows.cells(self.position, 0..rows.len());
        for span in cells.spans() {
            // One bare text settles that `NA` is text too.
            if quoting.has_bare_text {
                break;
            }
            quoting.note(&cells.bytes[span], |text| rules.is_null_marker(text));
        }
    }

    fn note_values(&mut self, rows: &RowBlock, rules: &Rules, origin: &Origin) {
        let cells = rows.cells(self.position, 0..rows.len());
        for (row, span) in cells.spans().enumerate() {
            let class = classify_padded(cells.bytes, span.clone(), rules);
            self.evidence.note(class, || {
                let line = rows.line_at(rows.span(row).start);
                describe(&cells.bytes[span], rules, origin, line)
            });
        }
    }
}

/// A value for a warning: where it stands, and why it is ambiguous if it is.
fn describe(cell: &[u8], rules: &Rules, origin: &Origin, line: u64) -> String {
    let value = excerpt(&rules.charset.decode_cell_lossy(cell));
    let located = format!("`{value}` ({}, line {line})", origin.name);
    match ambiguity(cell, rules) {
        Some(error) => format!(
            "{located} {}; {}",
            error.fact(&DataType::Utf8),
            error.hint("")
        ),
        None => located,
    }
}
