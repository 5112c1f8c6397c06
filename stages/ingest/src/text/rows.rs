//! The rows in one window, and the words for the records in it that are not rows.

use std::cell::Cell;
use std::ops::Range;

use taxiway_sdk::counted;

use super::head::{Head, TextKind};
use super::index::FieldIndex;
use super::sort::{RaggedRecord, RecordSorter, RowFault};
use super::window::Window;
use crate::rejects::Reject;
use crate::source::lines::count_lines;
use crate::values::cells::{Cells, is_empty};

/// The rows in a window.
pub struct RowBlock<'a> {
    bytes: &'a [u8],
    index: &'a FieldIndex,
    /// Each row's first entry in the index.
    rows: &'a [u32],
    pub ragged: &'a [RaggedRecord],
    pub head: &'a Head,
    first_line: u64,
    /// The last offset whose line was asked for, and that line.
    last_lookup: Cell<(usize, u64)>,
}

impl<'a> RowBlock<'a> {
    pub(super) fn new(window: &'a Window, head: &'a Head, records: &'a RecordSorter) -> Self {
        Self {
            bytes: window.padded(),
            index: &window.index,
            rows: &records.rows,
            ragged: &records.ragged,
            head,
            first_line: window.line,
            last_lookup: Cell::new((0, window.line)),
        }
    }

    pub fn len(&self) -> usize {
        self.rows.len()
    }

    /// The column at `position`, in some of the rows.
    pub fn cells(&self, position: usize, rows: Range<usize>) -> Cells<'a> {
        // With `bounds` moved along by `position`, a row's first entry names this column's cell.
        let bounds = self.index.bounds.get(position..).unwrap_or_default();
        Cells::new(self.bytes, bounds, &self.rows[rows])
    }

    /// A cell's text without its quotes, for a message.
    pub fn cell_text(&self, row: usize, position: usize) -> String {
        let entry = self.rows[row] as usize + position;
        let cell = self.index.field(self.bytes, entry);
        self.head.charset.decode_cell_lossy(cell)
    }

    /// A row's first cell that is not empty.
    pub fn label(&self, row: usize) -> &'a [u8] {
        let entries = self.index.record_at(self.rows[row]);
        let mut cells = entries.map(|entry| self.index.field(self.bytes, entry));
        cells.find(|cell| !is_empty(cell)).unwrap_or_default()
    }

    /// The bytes of a whole row.
    pub fn span(&self, row: usize) -> Range<usize> {
        self.index.span(&self.index.record_at(self.rows[row]))
    }

    /// The text of some bytes, for a message.
    pub fn text(&self, span: Range<usize>) -> String {
        self.head
            .charset
            .decode_lossy(&self.bytes[span])
            .into_owned()
    }

    /// The line on which the record at `offset` begins. It is quickest when asked in order.
    pub fn line_at(&self, offset: usize) -> u64 {
        // Only errors need a line, so lines are counted here and not kept for each row.
        let (mut from, mut line) = self.last_lookup.get();
        if from > offset {
            from = 0;
            line = self.first_line;
        }
        line += count_lines(&self.bytes[from..offset]);
        self.last_lookup.set((offset, line));
        line
    }

    /// Says what is wrong with a ragged record.
    pub fn reject(&self, ragged: &RaggedRecord) -> Reject<'static> {
        let cell_text = |entry| {
            let cell = self.index.field(self.bytes, entry);
            self.head.charset.decode_cell_lossy(cell)
        };
        let mut row = self.text(ragged.span.clone());
        let (fact, hint) = match self.head.kind {
            TextKind::Delimited => fact_and_hint(ragged, &self.head.header.names),
            TextKind::Sheet => (
                "has a value in a column that the table does not have".to_owned(),
                "clear that cell, or give its column a name in the header",
            ),
            // The renderer ends such a record with what is wrong and with its text.
            TextKind::JsonLines | TextKind::JsonRecords => {
                row = cell_text(ragged.entries.end - 1);
                (
                    cell_text(ragged.entries.end - 2),
                    "write each row as one JSON object",
                )
            }
        };
        Reject {
            line: self.line_at(ragged.span.start),
            cell: None,
            fact,
            hint: hint.to_owned(),
            row,
        }
    }
}

fn fact_and_hint(ragged: &RaggedRecord, names: &[String]) -> (String, &'static str) {
    let fields = ragged.entries.len();
    match ragged.fault {
        RowFault::UnclosedQuote => (
            "has a quote that is never closed".to_owned(),
            "close the quote and double any quote within a value, \
             or say how the file has them with `quote: none` or `escape: '\\'`",
        ),
        RowFault::SwallowedRows => (
            "has a quote that runs over lines which each look like a row".to_owned(),
            "if they are rows, set `quote: none`, and else `quote: '\"'`",
        ),
        RowFault::Unfinished => (
            format!(
                "is cut short at column `{}`, where the file ends",
                names[fields - 1]
            ),
            "download or copy the file again; if it is whole, see `skip_footer` and `short_rows`",
        ),
        RowFault::Width => {
            let found = counted(fields as u64, "field");
            let fact = format!("has {found} where the header has {}", names.len());
            match names.get(fields) {
                Some(missing) => (
                    format!("{fact}, and ends before column `{missing}`"),
                    "set `short_rows: pad` if rows omit their empty last fields, \
                     or `skip_footer` for notes below the table; \
                     else mend the row, or check `delimiter`, `quote` and `skip_lines`",
                ),
                None => (
                    fact,
                    "put quotes around values that hold the delimiter, \
                     or check `delimiter`, `quote`, `escape`, `skip_lines` and `skip_footer`",
                ),
            }
        }
    }
}
