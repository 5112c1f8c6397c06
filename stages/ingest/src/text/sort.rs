//! Telling a window's rows from its empty and ragged records.

use std::ops::Range;

use super::head::{Head, TextKind};
use super::split::swallows_rows;
use super::window::Window;
use crate::options::Ingest;
use crate::source::lines::{count_lines, is_crlf_at};
use crate::values::cells::is_empty;

/// Sorts one window after another. The lists keep their memory from one to the next.
#[derive(Default)]
pub struct RecordSorter {
    /// The entry in the index of each row's first column.
    pub(super) rows: Vec<u32>,
    pub(super) ragged: Vec<RaggedRecord>,
    keeps_empty_rows: bool,
    /// No option says how the text is quoted.
    doubts_quotes: bool,

    // These are of all windows so far.
    /// The lines of nothing but delimiters and spaces that are not kept as rows.
    pub empty_lines: u64,
    rows_before: u64,
    /// How many rows came before the first empty line that followed a row.
    rows_before_gap: Option<u64>,
    /// The first line on which a quote opens that may have swallowed rows.
    swallowing_line: Option<u64>,
}

/// A record that is not a row of the table.
pub struct RaggedRecord {
    pub span: Range<usize>,
    pub entries: Range<usize>,
    pub fault: RowFault,
}

#[derive(Clone, Copy, PartialEq)]
pub enum RowFault {
    /// It has too few fields, or a value beside the table.
    Width,
    /// The file ends in it, with no line break.
    Unfinished,
    UnclosedQuote,
    /// A quote runs over lines that would each be a row without it.
    SwallowedRows,
}

impl RecordSorter {
    pub(super) fn new(options: &Ingest, head: &Head) -> Self {
        Self {
            keeps_empty_rows: options.keep_empty_rows && !head.kind.is_json(),
            doubts_quotes: options.quote.is_none() && head.kind == TextKind::Delimited,
            ..Self::default()
        }
    }

    pub(super) fn sort(&mut self, window: &Window, head: &Head) {
        self.rows_before += self.rows.len() as u64;
        self.rows.clear();
        self.ragged.clear();

        let (bytes, index) = (window.bytes(), &window.index);
        let width = head.margin + head.header.names.len();
        let delimiter = head.delimiter;
        let is_filler = |&byte: &u8| byte == delimiter || byte.is_ascii_whitespace();
        let mut records_within_crlf = 0;
        let may_skip_checks =
            head.margin == 0 && index.unclosed.is_empty() && !window.was_unfinished;

        for record in index.records() {
            let span = index.span(&record);
            // Nearly every row begins with a value, and has at most an empty field beyond the last.
            let has_right_width = record.len() == width
                || (record.len() == width + 1 && index.field(bytes, record.end - 1).is_empty());
            if may_skip_checks && has_right_width && !is_filler(&bytes[span.start]) {
                self.rows.push(record.start as u32);
                continue;
            }
            let first_column = record.start + head.margin;

            // Where blank lines are rows, one with too few delimiters is as ragged as any other.
            let is_short_row = self.keeps_empty_rows && (2..width).contains(&record.len());
            if bytes[span.clone()].iter().all(is_filler) && !is_short_row {
                if span.is_empty() && span.start > 0 && is_crlf_at(bytes, span.start - 1) {
                    records_within_crlf += 1;
                } else if self.keeps_empty_rows && record.len() >= width {
                    self.rows.push(first_column as u32);
                } else {
                    self.note_empty_line();
                }
                continue;
            }

            // Where rows end with a delimiter, a last row without one has lost part of its last
            // value.
            let is_unfinished = window.was_unfinished && span.end + 1 == bytes.len();
            let least_fields = width + usize::from(is_unfinished && head.rows_end_with_delimiter);
            let is_closed = !index.has_unclosed_quote(&record);

            let is_blank = |entry| is_empty(index.field(bytes, entry));
            let is_row = is_closed
                && record.len() >= least_fields
                && (record.start..first_column).all(is_blank)
                && (record.start + width..record.end).all(is_blank);
            if is_row {
                self.rows.push(first_column as u32);
                continue;
            }

            let fault = if !is_closed {
                RowFault::UnclosedQuote
            } else if is_unfinished && record.len() <= width {
                RowFault::Unfinished
            } else {
                RowFault::Width
            };
            self.ragged.push(RaggedRecord {
                span,
                entries: record,
                fault,
            });
        }

        let has_quoted_breaks = index.lines > (index.ends.len() - records_within_crlf) as u64;
        if has_quoted_breaks && self.doubts_quotes {
            self.find_swallowed_rows(window, delimiter);
        }
    }

    /// What the user should know about the records so far.
    pub fn warnings(&self, head: &Head) -> Vec<String> {
        let mut warnings = Vec::new();
        let all_rows = self.rows_before + self.rows.len() as u64;
        let has_gap = self.rows_before_gap.is_some_and(|rows| rows < all_rows);
        if has_gap && head.header.names.len() == 1 && !head.kind.is_json() {
            let warning = "blank lines within its one column are passed over; \
                           `keep_empty_rows: true` reads them as missing values";
            warnings.push(warning.to_owned());
        }
        if let Some(line) = self.swallowing_line {
            warnings.push(format!(
                "a quoted text at line {line} runs over lines that each look like a row; \
                 if they are rows, set `quote: none`, and else `quote: '\"'`"
            ));
        }
        warnings
    }

    fn note_empty_line(&mut self) {
        self.empty_lines += 1;
        let rows = self.rows_before + self.rows.len() as u64;
        self.rows_before_gap.get_or_insert(rows);
    }

    /// Text hardly ever holds tabs, so there such a row is bad. With commas it may be an address of
    /// two lines, and is kept.
    fn find_swallowed_rows(&mut self, window: &Window, delimiter: u8) {
        let (bytes, index) = (window.bytes(), &window.index);
        self.rows.retain(|&first| {
            let entries = index.record_at(first);
            let span = index.span(&entries);
            if !swallows_rows(&bytes[span.clone()], delimiter, entries.len()) {
                return true;
            }
            if delimiter == b'\t' {
                let fault = RowFault::SwallowedRows;
                self.ragged.push(RaggedRecord {
                    span,
                    entries,
                    fault,
                });
                return false;
            }

            if entries.len() > 2 || count_lines(&bytes[span.clone()]) > 1 {
                let line = || window.line + count_lines(&bytes[..span.start]);
                self.swallowing_line.get_or_insert_with(line);
            }
            true
        });
        self.ragged.sort_by_key(|record| record.span.start);
    }
}
