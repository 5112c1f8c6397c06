//! The rows in one window, and the records in it that are not rows.

use std::cell::Cell;
use std::ops::Range;

use taxiway_sdk::counted;

use super::head::Head;
use super::index::FieldIndex;
use super::window::Window;
use crate::rejects::Reject;
use crate::source::lines::{count_lines, is_crlf_at};
use crate::values::cells::{Cells, is_empty};

/// A window's records, told apart. The lists keep their memory from one window to the next.
#[derive(Default)]
pub(super) struct SortedRecords {
    /// Each row's first entry in the index.
    rows: Vec<u32>,
    ragged: Vec<RaggedRecord>,
    /// The lines of nothing but delimiters and spaces that are not kept as rows.
    pub empty_lines: u64,
}

/// A record that is not a row of the table.
pub struct RaggedRecord {
    pub span: Range<usize>,
    /// How many fields it has, or `None` if a quote in it is never closed.
    fields: Option<usize>,
    /// The file ends in it, with no line break.
    is_unfinished: bool,
}

impl SortedRecords {
    /// Tells the window's rows from its empty and ragged records.
    pub fn sort(&mut self, window: &Window, head: &Head, keeps_empty_rows: bool) {
        self.rows.clear();
        self.ragged.clear();
        self.empty_lines = 0;

        let (bytes, index) = (window.bytes(), &window.index);
        let width = head.header.names.len();
        let delimiter = head.delimiter;
        let is_filler = |&byte: &u8| byte == delimiter || byte.is_ascii_whitespace();

        for record in index.records() {
            let span = index.span(&record);

            // Where blank lines are rows, one with too few delimiters is as ragged as any other.
            let is_short_row = keeps_empty_rows && (2..width).contains(&record.len());
            if bytes[span.clone()].iter().all(is_filler) && !is_short_row {
                let is_within_crlf =
                    span.is_empty() && span.start > 0 && is_crlf_at(bytes, span.start - 1);
                if is_within_crlf {
                    continue;
                }
                if keeps_empty_rows && record.len() >= width {
                    self.rows.push(record.start as u32);
                } else {
                    self.empty_lines += 1;
                }
                continue;
            }

            // Where rows end with a delimiter, a last row without one has lost part of its last
            // value.
            let is_unfinished = window.was_unfinished && span.end + 1 == bytes.len();
            let least_fields = width + usize::from(is_unfinished && head.rows_end_with_delimiter);
            let is_closed = !index.has_unclosed_quote(&record);

            let mut surplus = record.start + width..record.end;
            let is_row = is_closed
                && record.len() >= least_fields
                && surplus.all(|entry| is_empty(index.field(bytes, entry)));
            if is_row {
                self.rows.push(record.start as u32);
            } else {
                let fields = is_closed.then_some(record.len());
                self.ragged.push(RaggedRecord {
                    span,
                    fields,
                    is_unfinished,
                });
            }
        }
    }
}

/// The rows in a window.
pub struct RowBlock<'a> {
    bytes: &'a [u8],
    index: &'a FieldIndex,
    /// Each row's first entry in the index.
    rows: &'a [u32],
    pub ragged: &'a [RaggedRecord],
    head: &'a Head,
    first_line: u64,
    /// The last offset whose line was asked for, and that line.
    last_lookup: Cell<(usize, u64)>,
}

impl<'a> RowBlock<'a> {
    pub(super) fn new(window: &'a Window, head: &'a Head, records: &'a SortedRecords) -> Self {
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
        let (fact, hint) = ragged.fact_and_hint(&self.head.header.names);
        Reject {
            line: self.line_at(ragged.span.start),
            cell: None,
            fact,
            hint: hint.to_owned(),
            row: self.text(ragged.span.clone()),
        }
    }
}

impl RaggedRecord {
    fn fact_and_hint(&self, names: &[String]) -> (String, &'static str) {
        let Some(fields) = self.fields else {
            let fact = "has a quote that is never closed".to_owned();
            return (fact, "close the quote, and double any quote within a value");
        };

        let width = names.len();
        if self.is_unfinished && fields <= width {
            let last = &names[fields - 1];
            let fact = format!("is cut short at column `{last}`, where the file ends");
            return (fact, "download or copy the file again");
        }

        let found = counted(fields as u64, "field");
        let fact = format!("has {found} where the header has {width}");
        if let Some(missing) = names.get(fields) {
            let fact = format!("{fact}, and ends before column `{missing}`");
            return (fact, "mend the row, or check `delimiter` and `skip_lines`");
        }
        let hint = "put quotes around values that hold the delimiter, \
                    or check `delimiter` and `skip_lines`";
        (fact, hint)
    }
}
