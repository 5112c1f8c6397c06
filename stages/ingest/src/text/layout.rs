//! Finding the delimiter and the header: the head is split by each delimiter, and the best wins.

use std::collections::{BTreeMap, HashSet};
use std::ops::Range;

use taxiway_sdk::prelude::*;

use super::index::FieldIndex;
use super::split::split;
use super::window::Window;
use crate::header::{MAX_COLUMNS, check_width, loose_name};
use crate::options::{DecimalMark, Ingest};
use crate::source::lines::count_lines;
use crate::source::origin::Origin;
use crate::values::cells::{is_empty, unquote};
use crate::values::charset::Charset;

/// The header is looked for among this many records.
const JUDGED_RECORDS: usize = 100;
/// What is tried beside the comma.
const OTHER_DELIMITERS: [u8; 3] = [b';', b'\t', b'|'];

/// The head as one delimiter splits it.
pub struct TextLayout {
    pub delimiter: u8,
    pub charset: Charset,
    pub index: FieldIndex,
    /// The first records that are not blank.
    pub records: Vec<RecordShape>,
    /// Which of them is the header. With the option `header`, the file may have none.
    pub header: Option<usize>,
    score: Score,
}

pub struct RecordShape {
    pub entries: Range<usize>,
    /// How many fields are not blank.
    filled: usize,
    /// How many fields there are up to the last that is not blank.
    extent: usize,
    follows_blank_line: bool,
}

/// How well a delimiter fits. Scores compare field by field, in this order.
#[derive(Clone, Copy, Default, PartialEq, PartialOrd)]
struct Score {
    /// How many of the header's names the option `columns` asks for.
    wanted_names: usize,
    has_several_columns: bool,
    percent_of_rows_that_fit: usize,
    /// No cut falls within a quoted name.
    leaves_quotes_whole: bool,
    width: usize,
}

/// Splits the window by the `known` delimiter, or else by the one that fits best.
pub fn best_layout(
    options: &Ingest,
    origin: &Origin,
    window: &Window,
    known: Option<u8>,
    charset: Charset,
) -> Result<TextLayout> {
    let layout_by = |delimiter| TextLayout::new(options, window, delimiter, charset);
    if let Some(delimiter) = known {
        return Ok(layout_by(delimiter));
    }

    let mut best = layout_by(b',');
    let mut tied_delimiter = None;
    for delimiter in OTHER_DELIMITERS {
        if memchr::memchr(delimiter, window.bytes()).is_none() {
            continue;
        }

        // A delimiter that parts nothing fits every row, which is no reason to choose it.
        let layout = layout_by(delimiter);
        let has_evidence = layout.score.has_several_columns
            || layout.score.wanted_names > best.score.wanted_names
            || best.records.is_empty();
        if layout.score > best.score && has_evidence {
            best = layout;
            tied_delimiter = None;
        } else if layout.score == best.score && best.score.has_several_columns {
            tied_delimiter = Some(delimiter);
        }
    }

    // In a file of one column, a decimal comma parts nothing.
    let has_decimal_commas = options.decimal == Some(DecimalMark::Comma);
    if best.delimiter == b',' && !best.score.has_several_columns && has_decimal_commas {
        return Ok(layout_by(b';'));
    }

    if let Some(tied) = tied_delimiter {
        let (one, other) = (best.delimiter.escape_ascii(), tied.escape_ascii());
        let fact = format!("could be delimited by `{one}` or by `{other}`");
        return Err(origin.error(fact, "set `delimiter`"));
    }
    Ok(best)
}

impl TextLayout {
    fn new(options: &Ingest, window: &Window, delimiter: u8, charset: Charset) -> Self {
        let text = window.bytes();
        let mut index = FieldIndex::default();
        split(text, delimiter, window.has_ended, &mut index);

        let records = first_records(text, &index);
        let mut layout = Self {
            delimiter,
            charset,
            index,
            records,
            header: None,
            score: Score::default(),
        };
        if !layout.records.is_empty() {
            let wanted = wanted_names(options);
            layout.header = layout.find_header(options, text, &wanted);
            layout.score = layout.score(options, text, &wanted);
        }
        layout
    }

    /// The judged records below the header.
    pub fn rows(&self) -> &[RecordShape] {
        let first = self.header.map_or(0, |header| header + 1);
        &self.records[first..]
    }

    pub fn starts_with_number(&self, text: &[u8], record: usize) -> bool {
        self.cells(text, record).next().is_some_and(looks_numeric)
    }

    /// The names in the header. Unnamed columns at the end count only if they hold something.
    pub fn names(&self, origin: &Origin, text: &[u8]) -> Result<Vec<String>> {
        let header = self.header.unwrap_or(0);
        let entries = &self.records[header].entries;
        let extents = self.records[header..].iter().map(|record| record.extent);
        let width = extents
            .filter(|&extent| extent <= entries.len())
            .max()
            .unwrap_or(0);

        check_width(origin, width)?;
        if self.index.has_unclosed_quote(entries) {
            let fact = "has a quote in its header that is never closed";
            return Err(origin.error(fact, "close the quote"));
        }

        let mut names = Vec::new();
        for cell in self.cells(text, header).take(width) {
            let content = unquote(cell, true);
            let Some(name) = self.charset.decode(&content) else {
                let hint = "set `encoding`, such as windows-1251, shift_jis or gbk";
                return Err(origin.error("has a header that is not UTF-8", hint));
            };
            names.push(name.trim().trim_start_matches('\u{feff}').to_owned());
        }
        Ok(names)
    }

    /// The cells of one of `records`, and no more than it takes to show that there are too many.
    fn cells<'a>(&'a self, text: &'a [u8], record: usize) -> impl Iterator<Item = &'a [u8]> {
        let entries = self.records[record].entries.clone().take(MAX_COLUMNS + 1);
        entries.map(|entry| self.index.field(text, entry))
    }

    fn loose_names<'a>(&'a self, text: &'a [u8], record: usize) -> impl Iterator<Item = String> {
        self.cells(text, record)
            .map(|cell| loose_name(&self.charset.decode_cell_lossy(cell)))
    }

    fn count_wanted(&self, text: &[u8], record: usize, wanted: &HashSet<String>) -> usize {
        self.loose_names(text, record)
            .filter(|name| wanted.contains(name))
            .count()
    }

    fn find_header(
        &self,
        options: &Ingest,
        text: &[u8],
        wanted: &HashSet<String>,
    ) -> Option<usize> {
        // The option `header` is for files that have none, but some of them may repeat it.
        if let Some(names) = &options.header {
            let found = self.loose_names(text, 0).take(names.len());
            let is_repeated = found.eq(names.iter().map(|name| loose_name(name)));
            return is_repeated.then_some(0);
        }
        if options.skip_lines.is_some() {
            return Some(0);
        }

        let mut header = self.header_by_shape(text);
        if wanted.is_empty() || self.count_wanted(text, header, wanted) > 0 {
            return Some(header);
        }

        // That record has none of the wanted names, so take the first that has the most.
        let mut most = 0;
        for record in 0..self.records.len() {
            let count = self.count_wanted(text, record, wanted);
            if count > most {
                header = record;
                most = count;
            }
        }
        Some(header)
    }

    /// The first record that is as wide as the table, if those above it look like titles.
    fn header_by_shape(&self, text: &[u8]) -> usize {
        let extent = self.usual_extent();
        let is_comment = |record: usize| {
            let first_cell = self.cells(text, record).next();
            first_cell.is_some_and(|cell| cell.starts_with(b"# "))
        };
        let is_full = |record: usize| {
            let shape = &self.records[record];
            let is_mostly_filled = 2 * shape.filled > extent || shape.filled + 1 >= extent;
            shape.extent >= extent && is_mostly_filled && !is_comment(record)
        };
        let Some(candidate) = (0..self.records.len()).find(|&record| is_full(record)) else {
            return 0;
        };

        let above = &self.records[..candidate];
        let is_set_apart = self.records[candidate].follows_blank_line;
        let is_header = if self.cells(text, candidate).any(looks_numeric) {
            // It may as well be the first row under a short header, so this asks for more.
            let are_titles = above.iter().all(|shape| shape.filled == 1);
            is_set_apart && are_titles && !self.starts_with_number(text, candidate)
        } else {
            let is_title = |record: usize| 2 * above[record].filled <= extent || is_comment(record);
            is_set_apart || (0..candidate).all(is_title)
        };
        if is_header { candidate } else { 0 }
    }

    /// How far the table's values reach, in the records of the width that holds the most cells.
    fn usual_extent(&self) -> usize {
        let mut cells_by_width: BTreeMap<usize, usize> = BTreeMap::new();
        for record in &self.records {
            let width = record.entries.len();
            *cells_by_width.entry(width).or_default() += width;
        }
        let fullest = cells_by_width.into_iter().max_by_key(|&(_, cells)| cells);
        let usual_width = fullest.map_or(0, |(width, _)| width);

        let usual = self
            .records
            .iter()
            .filter(|record| record.entries.len() == usual_width);
        usual.map(|record| record.extent).max().unwrap_or(0)
    }

    fn score(&self, options: &Ingest, text: &[u8], wanted: &HashSet<String>) -> Score {
        let first = self.header.unwrap_or(0);
        let (width, wanted_names) = match &options.header {
            Some(names) => (names.len(), 0),
            None => (
                self.records[first].entries.len(),
                self.count_wanted(text, first, wanted),
            ),
        };

        // A row fits if it has a field under each name, and no value beyond the header.
        let least_fields = self
            .header
            .map_or(width, |header| self.records[header].extent);
        let fits = |row: &&RecordShape| row.entries.len() >= least_fields && row.extent <= width;
        let rows = self.rows();
        let fitting = rows.iter().filter(fits).count();

        let has_paired_quotes = |cell| memchr::memchr_iter(b'"', cell).count().is_multiple_of(2);
        Score {
            wanted_names,
            has_several_columns: width > 1 && (self.header.is_some() || fitting > 0),
            percent_of_rows_that_fit: (100 * fitting).checked_div(rows.len()).unwrap_or(100),
            leaves_quotes_whole: self.cells(text, first).all(has_paired_quotes),
            width,
        }
    }
}

/// The first [`JUDGED_RECORDS`] records that are not blank.
fn first_records(text: &[u8], index: &FieldIndex) -> Vec<RecordShape> {
    let is_filled = |entry: &usize| !is_empty(index.field(text, *entry));

    let mut records = Vec::new();
    let mut previous_end = 0;
    for entries in index.records() {
        let Some(last_filled) = entries.clone().rfind(is_filled) else {
            continue;
        };
        let span = index.span(&entries);
        records.push(RecordShape {
            filled: entries.clone().filter(is_filled).count(),
            extent: last_filled + 1 - entries.start,
            follows_blank_line: count_lines(&text[previous_end..span.start]) > 1,
            entries,
        });
        previous_end = span.end;

        if records.len() == JUDGED_RECORDS {
            break;
        }
    }
    records
}

/// The loose form of each name that the option `columns` looks for.
fn wanted_names(options: &Ingest) -> HashSet<String> {
    let mut wanted = HashSet::new();
    for (name, column) in options.columns.iter() {
        wanted.extend(column.sources(name).into_iter().map(loose_name));
    }
    wanted
}

/// Whether a cell could be a number, a date or a time.
fn looks_numeric(cell: &[u8]) -> bool {
    let belongs = |byte: &u8| byte.is_ascii_digit() || b"+-.,:/ \"".contains(byte);
    cell.iter().any(u8::is_ascii_digit) && cell.iter().all(belongs)
}
