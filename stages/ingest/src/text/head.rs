//! What the start of a text tells: its dialect, its header, and a sample of its rows.

use std::io;
use std::ops::Range;
use std::rc::Rc;

use taxiway_sdk::prelude::*;

use super::dialect::{Delimiter, can_delimit};
use super::layout::{Expectations, HeaderRule, TextLayout};
use super::odd_rows::{SecondHeader, ends_with_bare_total, is_header_like_data, second_header};
use super::rewrite::standardised;
use super::sample::{JUDGED_RECORDS, Sample};
use super::sniff::{Candidate, Sniffer};
use super::window::Window;
use crate::header::Header;
use crate::options::Ingest;
use crate::rendered::DELIMITER;
use crate::source::lines::{after_line_break, count_lines, first_line_length};
use crate::source::origin::Origin;
use crate::values::cells::is_quoted;
use crate::values::charset::Charset;
use crate::values::rules::Rules;

/// How much text is sampled, unless it takes more to reach the first row.
const HEAD_BYTES: usize = 64 << 10;
/// The most that `skip_rows` may be. The rows must be among those that are judged.
pub const MAX_SKIPPED_ROWS: usize = JUDGED_RECORDS / 5;

/// What a text was made from.
#[derive(Clone, Copy, PartialEq)]
pub enum TextKind {
    Delimited,
    Sheet,
    JsonLines,
    JsonRecords,
}

impl TextKind {
    /// What a line of the text is to the user.
    pub fn unit(self) -> &'static str {
        match self {
            Self::Delimited | Self::JsonLines => "line",
            Self::Sheet => "row",
            Self::JsonRecords => "record",
        }
    }

    pub fn is_json(self) -> bool {
        matches!(self, Self::JsonLines | Self::JsonRecords)
    }
}

pub struct Head {
    pub kind: TextKind,
    pub delimiter: u8,
    pub charset: Charset,
    pub header: Rc<Header>,
    /// How many empty fields stand before the first column.
    pub margin: usize,
    pub rows_end_with_delimiter: bool,
    /// The text is of another dialect, and reaches the splitter rewritten.
    pub is_rewritten: bool,
    /// Where the rows begin.
    pub data_offset: u64,
    pub data_line: u64,
    /// The line of the first row, if that may be more of the header.
    pub suspect_line: Option<u64>,
    /// What the user should know about how the table was found.
    pub warnings: Vec<String>,
    /// It has a copy of the first window, as the window itself moves on.
    layout: TextLayout,
    /// Each sampled row's first entry in the index.
    sampled_rows: Vec<usize>,
}

impl Head {
    /// Reads the head of a delimited text, and leaves the window before the first row. Gives `None`
    /// if the text is empty.
    pub(super) fn of_delimited(
        expected: &Expectations,
        origin: &Origin,
        window: &mut Window,
        charset: Charset,
    ) -> Result<Option<Self>> {
        let options = expected.options;
        // A line such as `sep=;` is always skipped, and counts among `skip_lines`.
        window.fill(HEAD_BYTES);
        let stated_delimiter = stated_delimiter(window.bytes());
        let least_skipped = u64::from(stated_delimiter.is_some());
        let skipped = options.skip_lines.unwrap_or(0).max(least_skipped);
        skip_lines(window, skipped).map_err(|error| window.explain(error, origin))?;

        if looks_binary(window.bytes()) {
            let hint = "convert it to CSV, or set `encoding`";
            return Err(origin.error("is not text, a workbook, Parquet or Arrow", hint));
        }

        let delimiter = Delimiter::chosen(options)?.or(stated_delimiter.map(Delimiter::Byte));
        let sniff = |window: &Window| {
            Sniffer {
                options,
                expected,
                origin,
                window,
                charset,
                delimiter,
            }
            .best()
        };
        let Candidate {
            dialect,
            mut layout,
            warning,
            ..
        } = grow_to_rows(options, origin, window, sniff, |candidate| {
            &candidate.layout
        })?;

        // From here on, offsets are those of the rewritten text.
        if !dialect.is_standard() {
            window.wrap(|input| standardised(input, dialect));
            layout = read_layout(expected, origin, window, dialect.delimiter.byte(), charset)?;
        }
        let mut head = Self::below_header(expected, origin, window, layout, TextKind::Delimited)?;
        if let Some(head) = &mut head {
            head.is_rewritten = !dialect.is_standard();
            head.warnings.extend(warning.map(str::to_owned));
        }
        Ok(head)
    }

    /// The same for a rendered sheet.
    pub(super) fn of_sheet(
        expected: &Expectations,
        origin: &Origin,
        window: &mut Window,
    ) -> Result<Option<Self>> {
        let options = expected.options;
        window.fill(HEAD_BYTES);
        let skipped = options.skip_lines.unwrap_or(0);
        skip_lines(window, skipped).map_err(|error| window.explain(error, origin))?;
        let layout = read_layout(expected, origin, window, DELIMITER, Charset::Rendered)?;
        Self::below_header(expected, origin, window, layout, TextKind::Sheet)
    }

    /// The same for rendered JSON, which is nothing but rows.
    pub(super) fn of_json(
        expected: &Expectations,
        window: &mut Window,
        kind: TextKind,
        keys: Vec<String>,
    ) -> Self {
        let options = expected.options;
        window.fill(HEAD_BYTES);
        let text = window.bytes().to_vec();
        let rules = Rules::of_any_column(options, Charset::Rendered);
        let sample = Sample::new(text, window.has_ended, DELIMITER, rules);
        let header = expected.header_of(keys);
        Self::new(window, TextLayout::of_bare_rows(sample), kind, header, None)
    }

    fn below_header(
        expected: &Expectations,
        origin: &Origin,
        window: &mut Window,
        layout: TextLayout,
        kind: TextKind,
    ) -> Result<Option<Self>> {
        let options = expected.options;
        let has_names = matches!(expected.header, HeaderRule::Given(_));
        if layout.sample.records.is_empty() && !has_names {
            return Ok(None);
        }
        let header = expected.header_of(layout.names(expected, origin)?);

        let second_header = second_header(&layout).filter(|_| options.skip_rows.is_none());
        let has_units = second_header == Some(SecondHeader::Units);
        let skipped_rows = options.skip_rows.unwrap_or(usize::from(has_units));
        let first_row = layout.rows().end.min(layout.rows().start + skipped_rows);

        let line_of = |record: usize| {
            let before = &layout.sample.text[..layout.sample.span(record).start];
            window.line + count_lines(before)
        };
        let name_line = |record: usize| format!("{} {}", kind.unit(), line_of(record));
        let mut warnings = header_warnings(options, &layout, second_header, name_line);
        let is_whole = window.has_ended && layout.sample.records.len() < JUDGED_RECORDS;
        if is_whole && ends_with_bare_total(&layout) {
            warnings.push(total_warning(&name_line(layout.rows().end - 1)));
        }
        let is_suspect = second_header == Some(SecondHeader::Unclear);
        let suspect_line = is_suspect.then(|| line_of(first_row));

        Ok(Some(Self {
            warnings,
            suspect_line,
            ..Self::new(window, layout, kind, header, first_row.checked_sub(1))
        }))
    }

    /// The rows begin after the record `last_skipped`, and so does the window's next step.
    fn new(
        window: &mut Window,
        layout: TextLayout,
        kind: TextKind,
        header: Rc<Header>,
        last_skipped: Option<usize>,
    ) -> Self {
        let sample = &layout.sample;
        let data_start = last_skipped.map_or(0, |record| {
            after_line_break(&sample.text, sample.span(record).end)
        });
        let skipped_lines = count_lines(&sample.text[..data_start]);
        window.consume(data_start, skipped_lines);

        let fields = layout.margin + header.names.len();
        let mut sampled_rows = Vec::with_capacity(sample.index.ends.len());
        for record in sample.index.records() {
            if record.len() >= fields && sample.index.span(&record).start >= data_start {
                sampled_rows.push(record.start + layout.margin);
            }
        }

        // The last row has no say, as the file may be cut short in it.
        let rows_end_with_delimiter = match &sample.records[layout.rows()] {
            [] | [_] => false,
            [rows @ .., _] => rows.iter().all(|row| row.entries.len() > fields),
        };

        Self {
            kind,
            delimiter: sample.delimiter,
            charset: sample.rules.charset,
            header,
            margin: layout.margin,
            rows_end_with_delimiter,
            is_rewritten: false,
            data_offset: window.offset + data_start as u64,
            data_line: window.line + skipped_lines,
            suspect_line: None,
            warnings: Vec::new(),
            layout,
            sampled_rows,
        }
    }

    pub fn is_name_quoted(&self, position: usize) -> bool {
        let position = position.saturating_sub(usize::from(self.layout.has_row_names));
        let cell = |header| self.layout.sample.cell(header, self.margin + position);
        self.layout.header.map(cell).is_some_and(is_quoted)
    }

    /// The first cells of a column.
    pub fn sample(&self, position: usize) -> impl Iterator<Item = &[u8]> {
        let Sample { text, index, .. } = &self.layout.sample;
        let rows = self.sampled_rows.iter();
        rows.map(move |first| index.field(text, first + position))
    }

    /// The positions of all columns.
    pub fn positions(&self) -> Range<usize> {
        0..self.header.names.len()
    }
}

/// `place` is such as "line 12".
pub fn total_warning(place: &str) -> String {
    format!(
        "{place} looks like a total; if it is not data, `skip_footer` leaves out the last lines"
    )
}

/// Tells of a header that may have been guessed wrong. `name_line` says where a record is.
fn header_warnings(
    options: &Ingest,
    layout: &TextLayout,
    second_header: Option<SecondHeader>,
    name_line: impl Fn(usize) -> String,
) -> Vec<String> {
    let mut warnings = Vec::new();
    let Some(header) = layout.header else {
        return warnings;
    };

    if header > 0 {
        warnings.push(format!(
            "{} is read as the header and the lines above it are passed over; \
             `skip_lines` sets how many",
            name_line(header)
        ));
    }
    if options.header.is_none() && is_header_like_data(layout) {
        warnings.push(format!(
            "{} is read as the header, but looks like a row of data; \
             if the file has no header, set `header` to the names or to false, and else to true",
            name_line(header)
        ));
    }
    if layout.has_row_names {
        let warning = "the header has one field less than the rows, \
                       so their first is read as R's row names, in `column_1`";
        warnings.push(warning.to_owned());
    }
    match second_header {
        Some(SecondHeader::Units) => warnings.push(format!(
            "{} holds units, and is passed over; `skip_rows: 0` reads it as a row",
            name_line(header + 1)
        )),
        Some(SecondHeader::Unclear) => warnings.push(format!(
            "{} has text where the rows below it have numbers; \
             if it holds units or more of the header, set `skip_rows: 1`",
            name_line(header + 1)
        )),
        None => {}
    }
    warnings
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
fn skip_lines(window: &mut Window, mut remaining: u64) -> io::Result<()> {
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

/// The layout of a text in the standard dialect.
fn read_layout(
    expected: &Expectations,
    origin: &Origin,
    window: &mut Window,
    delimiter: u8,
    charset: Charset,
) -> Result<TextLayout> {
    let options = expected.options;
    let read = |window: &Window| {
        let sample = Sample::new(
            window.bytes().to_vec(),
            window.has_ended,
            delimiter,
            Rules::of_any_column(options, charset),
        );
        Ok(TextLayout::new(sample, expected))
    };
    window.fill(HEAD_BYTES);
    grow_to_rows(options, origin, window, read, |layout| layout)
}

/// Grows the window until `read` finds the header and a row in it, or it holds the whole text.
fn grow_to_rows<T>(
    options: &Ingest,
    origin: &Origin,
    window: &mut Window,
    read: impl Fn(&Window) -> Result<T>,
    layout_of: impl Fn(&T) -> &TextLayout,
) -> Result<T> {
    loop {
        let found = read(window)?;
        let layout = layout_of(&found);
        let is_judged_in_full = layout.sample.records.len() == JUDGED_RECORDS;
        let has_row = layout.rows().len() > options.skip_rows.unwrap_or(0);
        // The rows that follow a whole header report their own errors, at the right line.
        let has_long_row = window.is_at_limit() && !layout.sample.records.is_empty();
        if window.has_ended || has_row || is_judged_in_full || has_long_row {
            return Ok(found);
        }
        window
            .grow()
            .map_err(|error| window.explain(error, origin))?;
    }
}
