//! Loading delimited text.
//!
//! A window's rows are parsed a column at a time, while the window is in the processor's cache. A
//! batch usually takes many windows, and may end in the middle of one.

use std::cell::OnceCell;
use std::mem;
use std::ops::Range;

use taxiway_sdk::prelude::*;

use super::writer::{BadCell, BadValue, PresentColumn, TableWriter};
use crate::options::Ingest;
use crate::text::head::{TextKind, total_warning};
use crate::text::odd_rows::{is_total_label, may_be_total_label};
use crate::text::rows::RowBlock;
use crate::text::table::TextTable;
use crate::text::writing::{guess_conventions, poll_columns};
use crate::values::builder::column::ColumnBuilder;
use crate::values::builder::new_builder;
use crate::values::conventions::Spelling;
use crate::values::rules::Rules;

/// A batch also ends once its text columns hold this much.
const MAX_TEXT_BYTES: usize = 32 << 20;

/// A total is looked for among this many last rows, as notes may follow it.
const LAST_ROWS: usize = 5;

/// The batch in hand.
struct TextBatch<'a> {
    columns: Vec<TextColumn<'a>>,
    rows: usize,
}

struct TextColumn<'a> {
    present: PresentColumn<'a>,
    rules: Rules,
    builder: Box<dyn ColumnBuilder>,
}

/// Writes all rows of the table, and gives the warnings about it. What it has to guess of the
/// columns' conventions, it leaves in `columns`.
pub fn load(
    options: &Ingest,
    table: &mut TextTable,
    columns: &mut [PresentColumn],
    writer: &mut TableWriter,
) -> Result<Vec<String>> {
    let mut batch = TextBatch::new(options, table, columns)?;
    let mut total_line = None;
    while let Some(block) = table.next_rows()? {
        batch.add_block(&block, writer)?;
        if block.len() > 0 {
            total_line = line_of_total(&block);
        }
    }
    batch.write(writer)?;

    let kind = table.head.kind;
    let mut warnings = mem::take(&mut table.head.warnings);
    warnings.extend(table.remarks.all());
    warnings.extend(table.sorter.warnings(&table.head));
    if let Some(line) = total_line.filter(|_| table.reaches_end && !kind.is_json()) {
        warnings.push(total_warning(&format!("{} {line}", kind.unit())));
    }
    for column in &batch.columns {
        warnings.extend(column.rules.warnings(column.present.field.name()));
    }
    Ok(warnings)
}

/// The line of a row that calls itself a total, among the last of a block.
fn line_of_total(block: &RowBlock) -> Option<u64> {
    let mut last_rows = block.len().saturating_sub(LAST_ROWS)..block.len();
    let row = last_rows.rfind(|&row| {
        let label = block.label(row);
        may_be_total_label(label) && is_total_label(&block.head.charset.decode_cell_lossy(label))
    })?;
    Some(block.line_at(block.span(row).start))
}

impl<'a> TextBatch<'a> {
    fn new(options: &Ingest, table: &TextTable, present: &mut [PresentColumn<'a>]) -> Result<Self> {
        let head = &table.head;
        let all_numbers = OnceCell::new();
        let has_commas = || {
            all_numbers
                .get_or_init(|| poll_columns(head))
                .has(Spelling::Comma)
        };

        let mut columns = Vec::new();
        for column in present {
            let mut rules = table.rules(options, column.field.name())?;
            if column.is_guessed {
                column.conventions =
                    Some(guess_conventions(head, column.position, &rules, has_commas));
            }
            if let Some(conventions) = column.conventions {
                rules.follow(conventions);
            }
            // A sheet and JSON tell a missing value from an empty text.
            rules.has_bare_nulls |= head.kind != TextKind::Delimited;

            columns.push(TextColumn {
                present: *column,
                builder: new_builder(column.field, &rules)?,
                rules,
            });
        }
        Ok(Self { columns, rows: 0 })
    }

    /// Adds a window's rows, and writes each batch that they fill.
    fn add_block(&mut self, block: &RowBlock, writer: &mut TableWriter) -> Result<()> {
        let batch_rows = writer.batch_rows();
        let mut ragged = block.ragged.iter().peekable();

        let mut start = 0;
        while start < block.len() {
            let end = block.len().min(start + batch_rows - self.rows);
            for cell in self.parse(block, start..end) {
                // Rejects keep the file's order, so that a run fails at the first of either kind.
                let row = start + cell.row;
                let offset = block.span(row).start;
                while let Some(earlier) = ragged.next_if(|record| record.span.start < offset) {
                    writer.reject_record(block.reject(earlier))?;
                }
                writer.reject_value(self.rows + cell.row, self.describe(block, row, &cell))?;
            }

            self.rows += end - start;
            start = end;
            if self.rows == batch_rows || self.text_bytes() > MAX_TEXT_BYTES {
                self.write(writer)?;
            }
        }

        for record in ragged {
            writer.reject_record(block.reject(record))?;
        }
        Ok(())
    }

    /// Adds some rows to the columns. Gives the bad cells among them, in the order of their rows.
    fn parse(&mut self, block: &RowBlock, rows: Range<usize>) -> Vec<BadCell> {
        let mut bad_cells = Vec::new();
        for (index, column) in self.columns.iter_mut().enumerate() {
            let cells = block.cells(column.present.position, rows.clone());
            let mut report = |row, error| {
                bad_cells.push(BadCell {
                    row,
                    column: index,
                    error,
                })
            };
            column.builder.extend(cells, &column.rules, &mut report);
        }
        bad_cells.sort_by_key(|cell| cell.row);
        bad_cells
    }

    /// Describes a bad cell, which is in `row` of the block.
    fn describe(&self, block: &RowBlock, row: usize, cell: &BadCell) -> BadValue<'a> {
        let column = self.columns[cell.column].present;
        let span = block.span(row);
        let line = block.line_at(span.start);
        BadValue {
            column,
            error: cell.error,
            line,
            text: block.cell_text(row, column.position),
            row_text: block.text(span),
            is_in_suspect_row: block.head.suspect_line == Some(line),
        }
    }

    fn text_bytes(&self) -> usize {
        self.columns
            .iter()
            .map(|column| column.builder.text_bytes())
            .sum()
    }

    fn write(&mut self, writer: &mut TableWriter) -> Result<()> {
        let mut arrays = Vec::with_capacity(self.columns.len());
        for column in &mut self.columns {
            arrays.push(column.builder.finish()?);
        }
        writer.write(arrays, mem::take(&mut self.rows))
    }
}
