//! What the start of a text file tells: its delimiter, its header, and a sample of its rows.

use std::cell::OnceCell;
use std::collections::{BTreeMap, HashSet};
use std::ops::Range;

use taxiway_sdk::prelude::*;

use super::split::{Index, count_lines, unquote};
use super::window::Window;
use crate::Ingest;
use crate::columns::DecimalMark;
use crate::matching::{Header, MOST_COLUMNS, check_width, loosely};
use crate::quoting::is_quoted;
use crate::source::{Charset, Place};
use crate::values::Votes;

const HEAD_BYTES: usize = 64 << 10;
/// The header is looked for among this many records.
const JUDGED_RECORDS: usize = 100;
const DELIMITERS: [u8; 4] = [b',', b';', b'\t', b'|'];

pub struct Head {
    pub delimiter: u8,
    pub charset: Charset,
    pub header: Header,
    pub rows_end_with_delimiter: bool,
    /// Where the rows begin.
    pub data_offset: u64,
    pub data_line: u64,
    /// What the user should know about how the header was found.
    pub remark: Option<String>,
    /// What all columns together say about the decimal mark.
    pub decimal_votes: OnceCell<Votes>,
    text: Vec<u8>,
    index: Index,
    /// The header's entries in the index.
    names: Range<usize>,
    /// Each sampled row's first entry in the index.
    rows: Vec<usize>,
}

pub fn chosen_delimiter(options: &Ingest) -> Result<Option<u8>> {
    let Some(text) = &options.delimiter else {
        return Ok(None);
    };
    match text.as_bytes() {
        b"tab" | b"\\t" => Ok(Some(b'\t')),
        b"space" => Ok(Some(b' ')),
        &[byte] if !b"\"\r\n".contains(&byte) => Ok(Some(byte)),
        _ => Err(
            Error::new(format!("`{}` cannot be a delimiter", text.escape_debug()))
                .hint("give one ASCII character other than a quote or a line break, or `tab`")
                .at("delimiter"),
        ),
    }
}

impl Head {
    /// Reads the head, and leaves the window before the first row. Gives `None` if the file is empty.
    pub fn read(
        options: &Ingest,
        place: &Place,
        window: &mut Window,
        charset: Charset,
    ) -> Result<Option<Self>> {
        let stated =
            pass_preamble(options, window).map_err(|stop| stop.into_error(place, window))?;
        let delimiter = chosen_delimiter(options)?.or(stated);
        if window
            .bytes()
            .iter()
            .take(256)
            .take_while(|byte| !b"\r\n".contains(byte))
            .any(|&byte| byte == 0)
        {
            return Err(place.fault(
                "is not text, Parquet or Arrow",
                "convert it to CSV, or set `encoding`",
            ));
        }
        let reading = loop {
            let reading = best_reading(options, place, window, delimiter, charset)?;
            if window.has_ended || reading.records.len() > reading.header.map_or(0, |at| at + 1) {
                break reading;
            }
            match window.grow() {
                Ok(()) => {}
                Err(stop) => {
                    // The rows that follow a whole header report their own faults, at the right line.
                    if matches!(stop, super::Stop::TooLong) && !reading.records.is_empty() {
                        break reading;
                    }
                    return Err(stop.into_error(place, window));
                }
            }
        };
        if reading.records.is_empty() && options.header.is_none() {
            return Ok(None);
        }
        let names = options
            .header
            .clone()
            .map_or_else(|| reading.names(place, window.bytes(), charset), Ok)?;
        let head = reading.into_head(options, names, window, charset);
        window.consume(
            (head.data_offset - window.offset) as usize,
            head.data_line - window.line,
        );
        Ok(Some(head))
    }

    pub fn is_name_quoted(&self, position: usize) -> bool {
        self.names
            .clone()
            .nth(position)
            .is_some_and(|entry| is_quoted(self.index.field(&self.text, entry)))
    }

    /// The first cells of a column.
    pub fn sample(&self, position: usize) -> impl Iterator<Item = &[u8]> {
        self.rows
            .iter()
            .map(move |first| self.index.field(&self.text, first + position))
    }
}

/// Passes over `skip_lines`, and over a line such as `sep=;`, whose delimiter it gives.
fn pass_preamble(options: &Ingest, window: &mut Window) -> Result<Option<u8>, super::Stop> {
    let line_length = |text: &[u8]| {
        memchr::memchr2(b'\n', b'\r', text)
            .map(|at| at + 1 + usize::from(text[at..].starts_with(b"\r\n")))
    };
    window.fill(HEAD_BYTES);
    let first = &window.bytes()[..line_length(window.bytes()).unwrap_or(0)];
    let stated = match first
        .strip_prefix(b"\"")
        .unwrap_or(first)
        .split_at_checked(4)
    {
        Some((key, [delimiter, rest @ ..]))
            if key.eq_ignore_ascii_case(b"sep=") && !b"\"\r\n".contains(delimiter) =>
        {
            rest.iter()
                .all(|byte| byte == delimiter || b"\" \r\n".contains(byte))
                .then_some(*delimiter)
        }
        _ => None,
    };
    let mut left = options.skip_lines.unwrap_or(0).max(stated.is_some().into());
    while left > 0 {
        let (mut bytes, mut lines) = (0, 0);
        while let Some(length) = line_length(&window.bytes()[bytes..]).filter(|_| lines < left) {
            (bytes, lines) = (bytes + length, lines + 1);
        }
        match lines {
            0 if window.has_ended => break,
            0 => window.grow()?,
            _ => window.consume(bytes, lines),
        }
        window.fill(HEAD_BYTES);
        left -= lines;
    }
    Ok(stated)
}

/// The head as one delimiter splits it.
struct Reading {
    delimiter: u8,
    index: Index,
    /// The first records that are not blank.
    records: Vec<Record>,
    /// Which of them is the header.
    header: Option<usize>,
    /// How many wanted names the header has, whether it has several columns, the percentage of rows
    /// that fit it, whether it leaves quoted text whole, and its width.
    merit: (usize, bool, usize, bool, usize),
}

struct Record {
    fields: Range<usize>,
    /// How many fields are not blank, and how many there are up to the last of those.
    filled: usize,
    extent: usize,
    follows_gap: bool,
}

fn best_reading(
    options: &Ingest,
    place: &Place,
    window: &Window,
    known: Option<u8>,
    charset: Charset,
) -> Result<Reading> {
    let read = |delimiter| Reading::new(options, window, delimiter, charset);
    if let Some(delimiter) = known {
        return Ok(read(delimiter));
    }
    let mut best = read(DELIMITERS[0]);
    let mut rival = None;
    for &delimiter in DELIMITERS[1..]
        .iter()
        .filter(|&&byte| memchr::memchr(byte, window.bytes()).is_some())
    {
        let reading = read(delimiter);
        if reading.merit > best.merit
            && (reading.merit.1 || reading.merit.0 > best.merit.0 || best.records.is_empty())
        {
            (best, rival) = (reading, None);
        } else if reading.merit == best.merit && best.merit.1 {
            rival = Some(delimiter);
        }
    }
    // In a file of one column, a decimal comma parts nothing.
    if best.delimiter == b',' && !best.merit.1 && options.decimal == Some(DecimalMark::Comma) {
        return Ok(read(b';'));
    }
    match rival.map(|rival| [best.delimiter, rival].map(|byte| byte.escape_ascii().to_string())) {
        Some([one, other]) => Err(place.fault(
            format!("could be delimited by `{one}` or by `{other}`"),
            "set `delimiter`",
        )),
        None => Ok(best),
    }
}

fn is_number(cell: &[u8]) -> bool {
    cell.iter().any(u8::is_ascii_digit)
        && cell
            .iter()
            .all(|byte| byte.is_ascii_digit() || b"+-.,:/ \"".contains(byte))
}

impl Reading {
    fn new(options: &Ingest, window: &Window, delimiter: u8, charset: Charset) -> Self {
        let text = window.bytes();
        let mut index = Index::default();
        index.build(text, delimiter, window.has_ended);
        let mut records = Vec::new();
        let mut last_end = 0;
        for fields in index.records() {
            let is_filled =
                |entry: &usize| !matches!(index.field(text, *entry).trim_ascii(), b"" | b"\"\"");
            let Some(last) = fields.clone().rfind(is_filled) else {
                continue;
            };
            let span = index.span(&fields);
            let follows_gap = count_lines(&text[last_end..span.start]) > 1;
            last_end = span.end;
            let filled = fields.clone().filter(is_filled).count();
            records.push(Record {
                extent: last + 1 - fields.start,
                fields,
                filled,
                follows_gap,
            });
            if records.len() == JUDGED_RECORDS {
                break;
            }
        }
        let mut reading = Self {
            delimiter,
            index,
            records,
            header: None,
            merit: Default::default(),
        };
        if !reading.records.is_empty() {
            reading.judge(options, text, charset);
        }
        reading
    }

    fn cells<'a>(&'a self, text: &'a [u8], at: usize) -> impl Iterator<Item = &'a [u8]> {
        self.records[at]
            .fields
            .clone()
            .take(MOST_COLUMNS + 1)
            .map(|entry| self.index.field(text, entry))
    }

    fn judge(&mut self, options: &Ingest, text: &[u8], charset: Charset) {
        let loose_names = |at| {
            self.cells(text, at)
                .map(|cell| loosely(&charset.lossy(cell)))
        };
        let (header, matches, width) = if let Some(names) = &options.header {
            let is_repeated = loose_names(0)
                .take(names.len())
                .eq(names.iter().map(|name| loosely(name)));
            (is_repeated.then_some(0), 0, names.len())
        } else {
            let sources = options
                .columns
                .iter()
                .flat_map(|(name, column)| column.sources(name));
            let wanted: HashSet<String> = sources.map(loosely).collect();
            let matches = |at| loose_names(at).filter(|name| wanted.contains(name)).count();
            let mut at = if options.skip_lines.is_some() {
                0
            } else {
                self.header_by_shape(text)
            };
            if options.skip_lines.is_none() && !wanted.is_empty() && matches(at) == 0 {
                at = (0..self.records.len())
                    .rev()
                    .max_by_key(|&at| matches(at))
                    .filter(|&at| matches(at) > 0)
                    .unwrap_or(at);
            }
            (Some(at), matches(at), self.records[at].fields.len())
        };
        let rows = &self.records[header.map_or(0, |at| at + 1)..];
        let least = header.map_or(width, |at| self.records[at].extent);
        let fitting = rows
            .iter()
            .filter(|row| row.fields.len() >= least && row.extent <= width)
            .count();
        let percentage = (100 * fitting).checked_div(rows.len()).unwrap_or(100);
        let has_columns = width > 1 && (header.is_some() || fitting > 0);
        let has_paired_quotes = |cell| memchr::memchr_iter(b'"', cell).count().is_multiple_of(2);
        let leaves_quotes_whole = self.cells(text, header.unwrap_or(0)).all(has_paired_quotes);
        self.merit = (matches, has_columns, percentage, leaves_quotes_whole, width);
        self.header = header;
    }

    /// The first record that is as wide as the table, if those above it look like titles.
    fn header_by_shape(&self, text: &[u8]) -> usize {
        let mut cells_by_width: BTreeMap<usize, usize> = BTreeMap::new();
        self.records.iter().for_each(|record| {
            *cells_by_width.entry(record.fields.len()).or_default() += record.fields.len()
        });
        let width = cells_by_width
            .into_iter()
            .max_by_key(|entry| entry.1)
            .map_or(0, |entry| entry.0);
        let usual = self
            .records
            .iter()
            .filter(|record| record.fields.len() == width);
        let extent = usual.map(|record| record.extent).max().unwrap_or(0);
        let is_comment = |at: usize| {
            self.cells(text, at)
                .next()
                .is_some_and(|cell| cell.starts_with(b"# "))
        };
        let is_full = |record: &Record| {
            record.extent >= extent && (2 * record.filled > extent || record.filled + 1 >= extent)
        };
        let Some(at) =
            (0..self.records.len()).find(|&at| is_full(&self.records[at]) && !is_comment(at))
        else {
            return 0;
        };

        let (above, candidate) = (&self.records[..at], &self.records[at]);
        let is_slight =
            |(at, record): (usize, &Record)| 2 * record.filled <= extent || is_comment(at);
        let has_numbers = self.cells(text, at).any(is_number);
        let starts_with_number = self.cells(text, at).next().is_some_and(is_number);
        let is_header = match has_numbers {
            false => candidate.follows_gap || above.iter().enumerate().all(is_slight),
            true => {
                !starts_with_number
                    && candidate.follows_gap
                    && above.iter().all(|record| record.filled == 1)
            }
        };
        if is_header { at } else { 0 }
    }

    /// The names in the header. Unnamed columns at the end count only if they hold something.
    fn names(&self, place: &Place, text: &[u8], charset: Charset) -> Result<Vec<String>> {
        let at = self.header.unwrap_or(0);
        let fields = &self.records[at].fields;
        let extents = self.records[at..]
            .iter()
            .map(|record| record.extent)
            .filter(|&extent| extent <= fields.len());
        let width = extents.max().unwrap_or(0);
        check_width(place, width)?;
        if self.index.unclosed.contains(&(fields.start as u32)) {
            return Err(place.fault(
                "has a quote in its header that is never closed",
                "close the quote",
            ));
        }
        let name = |cell| {
            let name = charset
                .decode(&unquote(cell, true))
                .map(|name| name.trim().trim_start_matches('\u{feff}').to_owned());
            name.ok_or_else(|| {
                place.fault(
                    "has a header that is not UTF-8",
                    "set `encoding`, such as windows-1251, shift_jis or gbk",
                )
            })
        };
        self.cells(text, at).take(width).map(name).collect()
    }

    fn into_head(
        self,
        options: &Ingest,
        names: Vec<String>,
        window: &Window,
        charset: Charset,
    ) -> Head {
        let text = window.bytes();
        let span = self
            .header
            .map(|at| self.index.span(&self.records[at].fields));
        let start = span.as_ref().map_or(0, |span| {
            span.end + 1 + usize::from(text[span.end..].starts_with(b"\r\n"))
        });
        let is_row = |record: &Range<usize>| {
            record.len() >= names.len() && self.index.span(record).start >= start
        };
        let rows: Vec<usize> = self
            .index
            .records()
            .filter(is_row)
            .map(|record| record.start)
            .collect();
        let judged = &self.records[self.header.map_or(0, |at| at + 1)..];
        let remark = match (self.header, span) {
            (Some(1..), Some(span)) => Some(format!(
                "line {} is read as the header and the lines above it are passed over; `skip_lines` sets how many",
                window.line + count_lines(&text[..span.start])
            )),
            (Some(at), _)
                if options.header.is_none()
                    && self.cells(text, at).next().is_some_and(is_number) =>
            {
                Some(
                    "the header begins with a number; if the file has no header, set `header`"
                        .to_owned(),
                )
            }
            _ => None,
        };
        Head {
            delimiter: self.delimiter,
            charset,
            rows_end_with_delimiter: judged.len() > 1
                && judged[..judged.len() - 1]
                    .iter()
                    .all(|row| row.fields.len() > names.len()),
            header: Header::new(names),
            data_offset: window.offset + start as u64,
            data_line: window.line + count_lines(&text[..start]),
            remark,
            decimal_votes: OnceCell::new(),
            text: text.to_vec(),
            names: self
                .header
                .map_or(0..0, |at| self.records[at].fields.clone()),
            index: self.index,
            rows,
        }
    }
}
