//! Finding the dialect: the head is split in each way that is likely, and the best wins.

use taxiway_sdk::prelude::*;

use super::dialect::{Delimiter, Dialect, QuoteStyle};
use super::layout::{Expectations, HeaderRule, TextLayout};
use super::rewrite::standardise;
use super::sample::Sample;
use super::split::swallows_rows;
use super::window::Window;
use crate::options::{DecimalMark, Ingest};
use crate::source::origin::Origin;
use crate::values::cells::{has_lone_quote, is_quoted};
use crate::values::charset::Charset;
use crate::values::classify::{ValueClass, classify};
use crate::values::rules::Rules;

/// What is tried beside the comma.
const OTHER_DELIMITERS: [u8; 3] = [b';', b'\t', b'|'];

/// The head as one dialect reads it.
pub struct Candidate {
    pub dialect: Dialect,
    pub layout: TextLayout,
    /// What the user should know about the choice.
    pub warning: Option<&'static str>,
    score: Score,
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
    /// Values often hold commas, and hardly ever tabs.
    is_parted_by_tabs: bool,
    width: usize,
}

enum Evidence {
    None,
    Weak,
    Strong,
}

pub struct Sniffer<'a> {
    pub options: &'a Ingest,
    pub expected: &'a Expectations<'a>,
    pub origin: &'a Origin,
    pub window: &'a Window<'a>,
    pub charset: Charset,
    /// What the option or the file's first line says.
    pub delimiter: Option<Delimiter>,
}

impl Sniffer<'_> {
    pub fn best(&self) -> Result<Candidate> {
        if let Some(quoting) = QuoteStyle::chosen(self.options)? {
            return self.best_delimiter(quoting);
        }

        let standard = self.best_delimiter(QuoteStyle::STANDARD)?;
        if !self.window.bytes().contains(&b'"') || !standard.has_quote_faults() {
            return Ok(standard);
        }
        let other = self
            .with_backslashes()
            .or_else(|| self.without_quotes(&standard));
        Ok(other.unwrap_or(standard))
    }

    /// The text with a backslash as its escape, if that mends its quotes.
    fn with_backslashes(&self) -> Option<Candidate> {
        memchr::memmem::find(self.window.bytes(), b"\\\"")?;
        let quoting = QuoteStyle {
            escape: Some(b'\\'),
            ..QuoteStyle::STANDARD
        };
        let candidate = self.best_delimiter(quoting).ok()?;
        (!candidate.has_quote_faults()).then_some(candidate)
    }

    /// The text with its quotes as ordinary characters, if it was written with no thought of them.
    /// Many programs write tab-separated text so.
    fn without_quotes(&self, standard: &Candidate) -> Option<Candidate> {
        let sample = &standard.layout.sample;
        if !b"\t|".contains(&sample.delimiter) {
            return None;
        }
        let mut quoted_cells = 0;
        for record in 0..sample.records.len() {
            let is_well_quoted = |cell: &&[u8]| is_quoted(cell) && !has_lone_quote(cell);
            quoted_cells += sample.cells(record).filter(is_well_quoted).count();
        }

        let mut candidate = self.read_as(Dialect {
            quoting: QuoteStyle {
                quote: None,
                escape: None,
            },
            ..standard.dialect
        });
        candidate.warning = Some(
            "its quotes do not pair up, and are read as part of the text; `quote` sets how to read them",
        );
        let uses_quotes = 2 * quoted_cells > candidate.layout.sample.records.len();
        (candidate.score.percent_of_rows_that_fit == 100 && !uses_quotes).then_some(candidate)
    }

    fn best_delimiter(&self, quoting: QuoteStyle) -> Result<Candidate> {
        let read_by = |delimiter| self.read_as(Dialect { delimiter, quoting });
        if let Some(delimiter) = self.delimiter {
            return Ok(read_by(delimiter));
        }

        let mut best = read_by(Delimiter::Byte(b','));
        let mut tied_delimiter = None;
        for delimiter in OTHER_DELIMITERS {
            if memchr::memchr(delimiter, self.window.bytes()).is_none() {
                continue;
            }
            let candidate = read_by(Delimiter::Byte(delimiter));
            if candidate.beats(&best) {
                best = candidate;
                tied_delimiter = None;
            } else if candidate.score == best.score && best.score.has_several_columns {
                tied_delimiter = Some(delimiter);
            }
        }
        if let Some(tied) = tied_delimiter {
            let one = best.dialect.delimiter.byte().escape_ascii();
            let fact = format!(
                "could be delimited by `{one}` or by `{}`",
                tied.escape_ascii()
            );
            return Err(self.origin.error(fact, "set `delimiter`"));
        }
        if best.score.has_several_columns {
            return Ok(best);
        }

        let mut spaced = read_by(Delimiter::Whitespace);
        match self.evidence_of_spaces(&spaced, &best) {
            Evidence::None => {}
            Evidence::Weak if self.origin.has_extension("csv") => {
                best.warning = Some(
                    "it is read as one column; if spaces part its columns, set `delimiter: whitespace`",
                );
            }
            Evidence::Weak | Evidence::Strong => {
                spaced.warning = Some(
                    "its columns are read as set apart by spaces; `delimiter` sets how they are",
                );
                return Ok(spaced);
            }
        }
        // In a file of one column, a decimal comma parts nothing.
        let has_decimal_commas = self.options.decimal == Some(DecimalMark::Comma);
        if best.dialect.delimiter == Delimiter::Byte(b',') && has_decimal_commas {
            return Ok(read_by(Delimiter::Byte(b';')));
        }
        Ok(best)
    }

    /// One column of names or addresses may have as many spaces in every row, so that is not enough.
    fn evidence_of_spaces(&self, spaced: &Candidate, single: &Candidate) -> Evidence {
        let (score, sample) = (spaced.score, &spaced.layout.sample);
        let rows = spaced.layout.rows();
        let fits = score.has_several_columns && score.percent_of_rows_that_fit >= 90;
        if !fits || rows.is_empty() || score.wanted_names < single.score.wanted_names {
            return Evidence::None;
        }
        if score.wanted_names > single.score.wanted_names {
            return Evidence::Strong;
        }

        // Such as `2024-01-31 10:00` and `12 000`.
        let mut values = single.layout.rows();
        if values.all(|row| single.layout.sample.class(row, 0) != ValueClass::Text) {
            return Evidence::None;
        }

        let first = spaced.layout.header.unwrap_or(0);
        let is_aligned =
            memchr::memmem::find_iter(self.window.bytes(), b"  ").count() >= rows.len();
        if is_aligned || spaced.layout.has_row_names || sample.cells(first).all(is_quoted) {
            return Evidence::Strong;
        }
        let is_numeric = |&position: &usize| {
            sample.is_typed_below(first, position)
                && sample.class(rows.start, position) != ValueClass::Code
        };
        match (0..score.width).filter(is_numeric).count() {
            0 => Evidence::None,
            // Such as `Room 12` and `3 High Street`.
            1 => Evidence::Weak,
            _ => Evidence::Strong,
        }
    }

    fn read_as(&self, dialect: Dialect) -> Candidate {
        let text = match dialect.is_standard() {
            true => self.window.bytes().to_vec(),
            false => standardise(self.window.bytes(), dialect),
        };
        let delimiter = dialect.delimiter.byte();
        let rules = Rules::of_any_column(self.options, self.charset);
        let sample = Sample::new(text, self.window.has_ended, delimiter, rules);
        let layout = TextLayout::new(sample, self.expected);
        Candidate {
            dialect,
            score: score(&layout, self.expected),
            layout,
            warning: None,
        }
    }
}

impl Candidate {
    fn beats(&self, best: &Self) -> bool {
        // A delimiter that parts nothing fits every row, which is no reason to choose it.
        let has_evidence = self.score.has_several_columns
            || self.score.wanted_names > best.score.wanted_names
            || best.layout.sample.records.is_empty();

        // `1,5;2,5` has more columns by its commas, but one of them is `5;2`.
        let differs_only_in_width = self.score.width != best.score.width
            && best.score
                == Score {
                    width: best.score.width,
                    ..self.score
                };
        if has_evidence && differs_only_in_width {
            match (self.leaves_in_text(best), best.leaves_in_text(self)) {
                (false, true) => return true,
                (true, false) => return false,
                _ => {}
            }
        }
        has_evidence && self.score > best.score
    }

    /// Whether the other's delimiter remains in a bare cell that is no number.
    fn leaves_in_text(&self, other: &Self) -> bool {
        let delimiter = other.layout.sample.delimiter;
        let sample = &self.layout.sample;
        let mut cells = self.layout.rows().flat_map(|row| sample.cells(row));
        cells.any(|cell| {
            let is_number = || classify(cell, &sample.rules).class.is_number();
            cell.trim_ascii().contains(&delimiter) && !is_quoted(cell) && !is_number()
        })
    }

    /// Whether any quote in the head is not closed, not doubled, or closed where it should not be.
    fn has_quote_faults(&self) -> bool {
        let Sample {
            text,
            index,
            delimiter,
            ..
        } = &self.layout.sample;
        if index.has_regular_quotes && *delimiter != b'\t' {
            return false;
        }
        let is_faulty = |cell: &[u8]| {
            has_lone_quote(cell) || (cell.trim_ascii().starts_with(b"\"") && !is_quoted(cell))
        };

        let header = self
            .layout
            .header
            .filter(|_| !self.layout.sample.records.is_empty());
        let table_start = header.map_or(0, |header| self.layout.sample.span(header).start);
        let mut records = index
            .records()
            .filter(|record| index.span(record).start >= table_start);
        records.any(|mut record| {
            let bytes = &text[index.span(&record)];
            bytes.contains(&b'"')
                && ((*delimiter == b'\t' && swallows_rows(bytes, *delimiter, record.len()))
                    || index.has_unclosed_quote(&record)
                    || record.any(|entry| is_faulty(index.field(text, entry))))
        })
    }
}

fn score(layout: &TextLayout, expected: &Expectations) -> Score {
    let sample = &layout.sample;
    if sample.records.is_empty() {
        return Score::default();
    }
    let first = layout.header.unwrap_or(0);
    let (width, wanted_names) = match expected.header {
        HeaderRule::Given(names) => (names.len(), 0),
        HeaderRule::Absent => (layout.width(expected), 0),
        HeaderRule::Detect | HeaderRule::FirstRecord => (
            layout.header_fields(first),
            layout.count_wanted(first, expected),
        ),
    };

    // A row fits if it has a field under each name, and no value beyond the header.
    let least_fields = match layout.header {
        Some(_) if expected.pads_short_rows => 1,
        Some(header) => sample.records[header].extent.min(width),
        None if expected.pads_short_rows => width.min(2),
        None => width,
    };
    let rows = &sample.records[layout.rows()];
    let fitting = rows
        .iter()
        .filter(|row| row.entries.len() >= least_fields && row.extent <= width)
        .count();

    let has_paired_quotes = |cell| memchr::memchr_iter(b'"', cell).count().is_multiple_of(2);
    // Tabs may also only line up the fields after their commas.
    let is_beside_delimiter = |cell: &[u8]| {
        let mut ends = cell.first().into_iter().chain(cell.last());
        ends.any(|byte| b",;|".contains(byte))
    };
    Score {
        wanted_names,
        has_several_columns: width > 1 && (layout.header.is_some() || fitting > 0),
        percent_of_rows_that_fit: (100 * fitting).checked_div(rows.len()).unwrap_or(100),
        leaves_quotes_whole: sample.cells(first).all(has_paired_quotes),
        is_parted_by_tabs: sample.delimiter == b'\t'
            && first == 0
            && sample.records[first].filled > 1
            && fitting > 0
            && !sample.cells(first).any(is_beside_delimiter),
        width,
    }
}
