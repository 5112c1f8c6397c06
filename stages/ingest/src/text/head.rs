//! What the start of a text file tells: its delimiter, its header, and a sample of its rows.

use std::ops::Range;

use taxiway_sdk::prelude::*;

use super::index::FieldIndex;
use super::layout::{TextLayout, best_layout};
use super::window::{ReadError, Window};
use crate::header::Header;
use crate::options::Ingest;
use crate::source::lines::{after_line_break, count_lines, first_line_length};
use crate::source::origin::Origin;
use crate::values::cells::is_quoted;
use crate::values::charset::Charset;

/// How much text is sampled, unless it takes more to reach the first row.
const HEAD_BYTES: usize = 64 << 10;

pub struct Head {
    pub delimiter: u8,
    pub charset: Charset,
    pub header: Header,
    pub rows_end_with_delimiter: bool,
    /// Where the rows begin.
    pub data_offset: u64,
    pub data_line: u64,
    /// What the user should know about how the header was found.
    pub warning: Option<String>,
    /// A copy of the first window, as the window itself moves on.
    text: Vec<u8>,
    index: FieldIndex,
    /// Empty if the file has no header.
    header_entries: Range<usize>,
    /// Each sampled row's first entry in the index.
    sampled_rows: Vec<usize>,
}

/// The delimiter that the option `delimiter` names.
pub fn chosen_delimiter(options: &Ingest) -> Result<Option<u8>> {
    let Some(text) = &options.delimiter else {
        return Ok(None);
    };
    match text.as_bytes() {
        b"tab" | b"\\t" => Ok(Some(b'\t')),
        b"space" => Ok(Some(b' ')),
        &[byte] if can_delimit(byte) => Ok(Some(byte)),
        _ => {
            let message = format!("`{}` cannot be a delimiter", text.escape_debug());
            let hint = "give one ASCII character other than a quote or a line break, or `tab`";
            Err(Error::new(message).hint(hint).at("delimiter"))
        }
    }
}

fn can_delimit(byte: u8) -> bool {
    !matches!(byte, b'"' | b'\r' | b'\n')
}

impl Head {
    /// Reads the head, and leaves the window before the first row. Gives `None` if the file is
    /// empty.
    pub(super) fn read(
        options: &Ingest,
        origin: &Origin,
        window: &mut Window,
        charset: Charset,
    ) -> Result<Option<Self>> {
        // A line such as `sep=;` is always skipped, and counts among `skip_lines`.
        window.fill(HEAD_BYTES);
        let stated_delimiter = stated_delimiter(window.bytes());
        let least_skipped = u64::from(stated_delimiter.is_some());
        let skipped = options.skip_lines.unwrap_or(0).max(least_skipped);
        skip_lines(window, skipped).map_err(|error| window.explain(error, origin))?;

        let delimiter = chosen_delimiter(options)?.or(stated_delimiter);
        if looks_binary(window.bytes()) {
            let hint = "convert it to CSV, or set `encoding`";
            return Err(origin.error("is not text, Parquet or Arrow", hint));
        }

        let layout = read_layout(options, origin, window, delimiter, charset)?;
        let names = match &options.header {
            Some(names) => names.clone(),
            None if layout.records.is_empty() => return Ok(None),
            None => layout.names(origin, window.bytes())?,
        };

        let head = Self::new(options, layout, names, window);
        let bytes_before_rows = (head.data_offset - window.offset) as usize;
        window.consume(bytes_before_rows, head.data_line - window.line);
        Ok(Some(head))
    }

    fn new(options: &Ingest, layout: TextLayout, names: Vec<String>, window: &Window) -> Self {
        let text = window.bytes();
        let mut header_entries = 0..0;
        let mut data_start = 0;
        if let Some(header) = layout.header {
            header_entries = layout.records[header].entries.clone();
            data_start = after_line_break(text, layout.index.span(&header_entries).end);
        }

        let mut sampled_rows = Vec::new();
        for record in layout.index.records() {
            if record.len() >= names.len() && layout.index.span(&record).start >= data_start {
                sampled_rows.push(record.start);
            }
        }

        // The last row has no say, as the file may be cut short in it.
        let rows_end_with_delimiter = match layout.rows() {
            [] | [_] => false,
            [rows @ .., _] => rows.iter().all(|row| row.entries.len() > names.len()),
        };

        Self {
            delimiter: layout.delimiter,
            charset: layout.charset,
            header: Header::new(names),
            rows_end_with_delimiter,
            data_offset: window.offset + data_start as u64,
            data_line: window.line + count_lines(&text[..data_start]),
            warning: header_warning(options, &layout, window),
            text: text.to_vec(),
            index: layout.index,
            header_entries,
            sampled_rows,
        }
    }

    pub fn is_name_quoted(&self, position: usize) -> bool {
        let entry = self.header_entries.clone().nth(position);
        entry.is_some_and(|entry| is_quoted(self.index.field(&self.text, entry)))
    }

    /// The first cells of a column.
    pub fn sample(&self, position: usize) -> impl Iterator<Item = &[u8]> {
        let rows = self.sampled_rows.iter();
        rows.map(move |first| self.index.field(&self.text, first + position))
    }
}

/// The delimiter that a first line such as `sep=;` states, as Excel reads it.
fn stated_delimiter(text: &[u8]) -> Option<u8> {
    let line = &text[..first_line_length(text)?];
    let line = line.strip_prefix(b"\"").unwrap_or(line);
    let (key, value) = line.split_at_checked("sep=".len())?;
    let (&delimiter, rest) = value.split_first()?;

    let is_filler = |byte: &u8| *byte == delimiter || b"\" \r\n".contains(byte);
    let is_statement =
        key.eq_ignore_ascii_case(b"sep=") && can_delimit(delimiter) && rest.iter().all(is_filler);
    is_statement.then_some(delimiter)
}

/// Moves the window past this many lines, whatever quotes they hold, or to the end.
fn skip_lines(window: &mut Window, mut remaining: u64) -> Result<(), ReadError> {
    while remaining > 0 {
        let mut bytes = 0;
        let mut lines = 0;
        while lines < remaining
            && let Some(length) = first_line_length(&window.bytes()[bytes..])
        {
            bytes += length;
            lines += 1;
        }

        match lines {
            0 if window.has_ended => break,
            0 => window.grow()?,
            _ => window.consume(bytes, lines),
        }
        window.fill(HEAD_BYTES);
        remaining -= lines;
    }
    Ok(())
}

/// Whether the first line has a zero byte near its start.
fn looks_binary(text: &[u8]) -> bool {
    let start = text.iter().take(256);
    let mut first_line = start.take_while(|byte| !matches!(byte, b'\r' | b'\n'));
    first_line.any(|&byte| byte == 0)
}

/// Grows the window until it holds the header and a row, or the whole file.
fn read_layout(
    options: &Ingest,
    origin: &Origin,
    window: &mut Window,
    delimiter: Option<u8>,
    charset: Charset,
) -> Result<TextLayout> {
    loop {
        let layout = best_layout(options, origin, window, delimiter, charset)?;
        if window.has_ended || !layout.rows().is_empty() {
            return Ok(layout);
        }
        match window.grow() {
            Ok(()) => {}
            // The rows that follow a whole header report their own errors, at the right line.
            Err(ReadError::RowTooLong) if !layout.records.is_empty() => return Ok(layout),
            Err(error) => return Err(window.explain(error, origin)),
        }
    }
}

/// Tells of a header that may have been guessed wrong.
fn header_warning(options: &Ingest, layout: &TextLayout, window: &Window) -> Option<String> {
    let text = window.bytes();
    let header = layout.header?;

    if header > 0 {
        let start = layout.index.span(&layout.records[header].entries).start;
        let line = window.line + count_lines(&text[..start]);
        return Some(format!(
            "line {line} is read as the header and the lines above it are passed over; \
             `skip_lines` sets how many"
        ));
    }
    if options.header.is_none() && layout.starts_with_number(text, header) {
        let warning = "the header begins with a number; if the file has no header, set `header`";
        return Some(warning.to_owned());
    }
    None
}
