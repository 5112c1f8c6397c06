//! Loading delimited text.
//!
//! A window's rows are parsed a column at a time, while the window is in the processor's cache. A
//! batch usually takes many windows, and may end in the middle of one.

use std::mem;
use std::ops::Range;

use taxiway_sdk::prelude::*;

use super::writer::{BadCell, BadValue, TableWriter};
use crate::options::Ingest;
use crate::text::rows::RowBlock;
use crate::text::table::TextTable;
use crate::values::builder::column::ColumnBuilder;
use crate::values::builder::new_builder;
use crate::values::rules::Rules;

/// A batch also ends once its text columns hold this much.
const MAX_TEXT_BYTES: usize = 32 << 20;

/// The batch in hand.
struct TextBatch<'a> {
    columns: Vec<TextColumn<'a>>,
    rows: usize,
}

struct TextColumn<'a> {
    field: &'a Field,
    position: usize,
    rules: Rules,
    builder: Box<dyn ColumnBuilder>,
}

/// Writes all rows of the table, and gives the warnings about its values. `bare_nulls` has the
/// output columns in which a bare `NA` is null, in order.
pub fn load(
    options: &Ingest,
    table: &mut TextTable,
    bare_nulls: &[usize],
    writer: &mut TableWriter,
) -> Result<Vec<String>> {
    let mut columns = Vec::new();
    for column in writer.present_columns() {
        let mut rules = table.rules(options, column.field.name(), column.position)?;
        rules.has_bare_nulls = bare_nulls.binary_search(&column.output).is_ok();
        columns.push(TextColumn {
            field: column.field,
            position: column.position,
            builder: new_builder(column.field, &rules)?,
            rules,
        });
    }

    let mut batch = TextBatch { columns, rows: 0 };
    while let Some(block) = table.next_rows()? {
        batch.add_block(&block, writer)?;
    }
    batch.write(writer)?;

    let warnings = batch
        .columns
        .iter()
        .flat_map(|column| column.rules.warnings());
    Ok(warnings.collect())
}

impl<'a> TextBatch<'a> {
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
            let cells = block.cells(column.position, rows.clone());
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
        let column = &self.columns[cell.column];
        let span = block.span(row);
        BadValue {
            field: column.field,
            error: cell.error,
            line: block.line_at(span.start),
            text: block.cell_text(row, column.position),
            row_text: block.text(span),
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
