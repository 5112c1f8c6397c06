//! Delimited text: from a stream of bytes to rows of cells.

mod head;
mod split;
mod window;
#[cfg(target_arch = "x86_64")]
mod x86;

use std::cell::Cell;
use std::ops::Range;

use taxiway_sdk::counted;
use taxiway_sdk::prelude::*;

pub use head::{Head, chosen_delimiter};
pub use split::{count_lines, unquote};
pub use window::{Stop, Window};

use crate::Ingest;
use crate::rejects::Reject;
use crate::source::{Charset, Place};
use crate::values::Rules;
use split::Index;

/// A text file whose head has been read.
pub struct Text<'a> {
    pub head: Head,
    pub window: Window<'a>,
    /// The window's offsets are the file's own, because nothing was unpacked or transcoded.
    pub is_plain: bool,
    pub empty_rows: u64,
    keeps_empty_rows: bool,
    place: Place,
    good: Vec<u32>,
    ragged: Vec<Ragged>,
}

/// A record that is not a row of the table.
pub struct Ragged {
    pub span: Range<usize>,
    /// How many fields it has, or `None` if a quote in it is never closed.
    fields: Option<usize>,
    is_unfinished: bool,
}

impl Stop {
    fn into_error(self, place: &Place, window: &Window) -> Error {
        match self {
            Self::TooLong => place.fault(
                format!(
                    "has a row at line {} that passes the limit of {} MiB",
                    window.line,
                    window::MOST_ROW_BYTES >> 20
                ),
                "check that the file is delimited text, and look there for a quote that is never closed",
            ),
            Self::Unreadable(error) => {
                place.damaged(format!("at line {}: {error}", window.line + count_lines(window.bytes())))
            }
        }
    }
}

impl<'a> Text<'a> {
    /// Reads the head. Gives `None` if the file is empty.
    pub fn open(
        options: &Ingest,
        place: &Place,
        mut window: Window<'a>,
        charset: Charset,
        is_plain: bool,
    ) -> Result<Option<Self>> {
        let head = Head::read(options, place, &mut window, charset)?;
        let place = place.clone();
        Ok(head.map(|head| Self {
            head,
            window,
            is_plain,
            empty_rows: 0,
            keeps_empty_rows: options.keep_empty_rows,
            place,
            good: vec![],
            ragged: vec![],
        }))
    }

    /// How to read the output column `name` from the field at `position`.
    pub fn rules(&self, options: &Ingest, name: &str, position: usize) -> Result<Rules> {
        Ok(Rules::new(options, name)?.adapted_to(options, &self.head, name, position))
    }

    pub fn next_rows(&mut self) -> Result<Option<Rows<'_>>> {
        if !self
            .window
            .advance(self.head.delimiter)
            .map_err(|stop| stop.into_error(&self.place, &self.window))?
        {
            return Ok(None);
        }
        self.sort_records();
        let Self {
            head,
            window,
            good,
            ragged,
            ..
        } = self;
        let cursor = Cell::new((0, window.line));
        Ok(Some(Rows {
            bytes: window.padded(),
            index: &window.index,
            good,
            ragged,
            head,
            first_line: window.line,
            cursor,
        }))
    }

    /// Tells rows from empty and ragged records.
    fn sort_records(&mut self) {
        self.good.clear();
        self.ragged.clear();
        let (bytes, index) = (self.window.bytes(), &self.window.index);
        let (width, delimiter) = (self.head.header.names.len(), self.head.delimiter);
        let is_blank = |span: Range<usize>| {
            bytes[span]
                .iter()
                .all(|&byte| byte == delimiter || byte.is_ascii_whitespace())
        };
        for record in index.records() {
            let span = index.span(&record);
            // Where such lines are rows, one with too few delimiters is as faulty as any other short row.
            let is_short_row = self.keeps_empty_rows && (2..width).contains(&record.len());
            if is_blank(span.clone()) && !is_short_row {
                let is_half_of_crlf = span.is_empty()
                    && span.start > 0
                    && bytes[span.start - 1..].starts_with(b"\r\n");
                if self.keeps_empty_rows && record.len() >= width && !is_half_of_crlf {
                    self.good.push(record.start as u32);
                } else {
                    self.empty_rows += u64::from(!is_half_of_crlf);
                }
                continue;
            }
            let is_closed = index
                .unclosed
                .binary_search(&(record.start as u32))
                .is_err();
            let is_unfinished = self.window.was_unfinished && span.end + 1 == bytes.len();
            // Where rows end with a delimiter, a last row without one has lost part of its last value.
            let needed = width + usize::from(is_unfinished && self.head.rows_end_with_delimiter);
            let mut surplus = record.start + width..record.end;
            let is_empty = |entry| matches!(index.field(bytes, entry).trim_ascii(), b"" | b"\"\"");
            if is_closed && record.len() >= needed && surplus.all(is_empty) {
                self.good.push(record.start as u32);
            } else {
                self.ragged.push(Ragged {
                    span,
                    fields: is_closed.then_some(record.len()),
                    is_unfinished,
                });
            }
        }
    }
}

/// The rows in a window.
pub struct Rows<'a> {
    bytes: &'a [u8],
    index: &'a Index,
    /// Each row's first entry in the index.
    good: &'a [u32],
    pub ragged: &'a [Ragged],
    head: &'a Head,
    first_line: u64,
    /// The last offset whose line was asked for, and that line.
    cursor: Cell<(usize, u64)>,
}

impl<'a> Rows<'a> {
    pub fn len(&self) -> usize {
        self.good.len()
    }

    pub fn cells(&self, position: usize, rows: Range<usize>) -> Cells<'a> {
        Cells {
            bytes: self.bytes,
            bounds: self.index.bounds.get(position..).unwrap_or_default(),
            rows: &self.good[rows],
        }
    }

    pub fn cell(&self, row: usize, position: usize) -> &'a [u8] {
        self.index
            .field(self.bytes, self.good[row] as usize + position)
    }

    pub fn span(&self, row: usize) -> Range<usize> {
        let first = self.good[row];
        let end = self.index.ends[self.index.ends.partition_point(|&end| end <= first)];
        self.index.span(&(first as usize..end as usize))
    }

    pub fn text(&self, span: Range<usize>) -> String {
        self.head.charset.display(&self.bytes[span]).into_owned()
    }

    /// The line on which the record at `offset` begins. It is quickest when asked in order.
    pub fn line_at(&self, offset: usize) -> u64 {
        let (from, line) = Some(self.cursor.get())
            .filter(|cursor| cursor.0 <= offset)
            .unwrap_or((0, self.first_line));
        self.cursor
            .set((offset, line + count_lines(&self.bytes[from..offset])));
        self.cursor.get().1
    }

    pub fn reject(&self, ragged: &Ragged) -> Reject<'static> {
        let names = &self.head.header.names;
        let count = |fields: usize| {
            format!(
                "has {} where the header has {}",
                counted(fields as u64, "field"),
                names.len()
            )
        };
        let (fact, remedy) = match ragged.fields {
            None => (
                "has a quote that is never closed".to_owned(),
                "close the quote, and double any quote within a value",
            ),
            Some(fields) if ragged.is_unfinished && fields <= names.len() => (
                format!(
                    "is cut short at column `{}`, where the file ends",
                    names[fields - 1]
                ),
                "download or copy the file again",
            ),
            Some(fields) if fields < names.len() => (
                format!(
                    "{}, and ends before column `{}`",
                    count(fields),
                    names[fields]
                ),
                "mend the row, or check `delimiter` and `skip_lines`",
            ),
            Some(fields) => (
                count(fields),
                "put quotes around values that hold the delimiter, or check `delimiter` and `skip_lines`",
            ),
        };
        let (line, row) = (
            self.line_at(ragged.span.start),
            self.text(ragged.span.clone()),
        );
        Reject {
            line,
            cell: None,
            fact,
            remedy: remedy.to_owned(),
            row,
        }
    }
}

/// One column of some rows, with any quotes and padding.
#[derive(Clone, Copy)]
pub struct Cells<'a> {
    /// At least 16 bytes follow each cell.
    pub bytes: &'a [u8],
    bounds: &'a [u32],
    rows: &'a [u32],
}

impl Cells<'_> {
    /// The cells, `rows` at a time.
    pub fn chunks(self, rows: usize) -> impl Iterator<Item = Self> {
        self.rows
            .chunks(rows)
            .map(move |rows| Self { rows, ..self })
    }

    #[inline]
    pub fn span(self, row: usize) -> Range<usize> {
        self.span_from(self.rows[row])
    }

    #[inline]
    fn span_from(self, first: u32) -> Range<usize> {
        let end = self.bounds[first as usize + 1] as usize - 1;
        self.bounds[first as usize] as usize..end
    }

    #[inline]
    pub fn spans(self) -> impl ExactSizeIterator<Item = Range<usize>> {
        self.rows.iter().map(move |&first| self.span_from(first))
    }
}

#[cfg(test)]
mod tests;
