//! The start of a text as one delimiter splits it, and what its records look like.

use std::collections::HashSet;
use std::ops::{Range, RangeInclusive};

use super::index::FieldIndex;
use super::split::split;
use crate::header::MAX_COLUMNS;
use crate::source::lines::count_lines;
use crate::values::cells::is_empty;
use crate::values::classify::{ValueClass, classify};
use crate::values::rules::Rules;

/// The header is looked for among this many records.
pub const JUDGED_RECORDS: usize = 100;
/// A record is compared with this many below it, in this many columns. More would slow down the
/// opening of every file.
const COMPARED_ROWS: usize = 20;
const COMPARED_COLUMNS: usize = 100;
/// Numbers that head a column as years.
const YEARS: RangeInclusive<i64> = 1700..=2200;

pub struct Sample {
    pub text: Vec<u8>,
    pub delimiter: u8,
    pub index: FieldIndex,
    /// The first records that are not blank.
    pub records: Vec<RecordShape>,
    /// For a cell of any column.
    pub rules: Rules,
}

pub struct RecordShape {
    pub entries: Range<usize>,
    /// How many fields are not blank.
    pub filled: usize,
    /// How many fields there are up to the last that is not blank.
    pub extent: usize,
    pub follows_blank_line: bool,
}

/// What a record has above the columns that hold numbers or times.
#[derive(Clone, Copy, PartialEq)]
pub enum RecordKind {
    /// Text, or the years or dates of a table that is laid out by period.
    Names,
    /// More of the same.
    Data,
    /// Some of each, or there are no such columns.
    Unclear,
}

impl Sample {
    /// With `is_last`, no more text follows.
    pub fn new(text: Vec<u8>, is_last: bool, delimiter: u8, rules: Rules) -> Self {
        let mut index = FieldIndex::default();
        split(&text, delimiter, is_last, &mut index);
        Self {
            records: first_records(&text, &index),
            text,
            delimiter,
            index,
            rules,
        }
    }

    /// The cells of one of `records`, and no more than it takes to show that there are too many.
    pub fn cells(&self, record: usize) -> impl Iterator<Item = &[u8]> {
        let entries = self.records[record].entries.clone().take(MAX_COLUMNS + 1);
        entries.map(|entry| self.index.field(&self.text, entry))
    }

    /// It is empty if the record ends before it.
    pub fn cell(&self, record: usize, position: usize) -> &[u8] {
        let entry = self.records[record].entries.clone().nth(position);
        entry.map_or(&[], |entry| self.index.field(&self.text, entry))
    }

    /// A cell's text without its quotes and padding.
    pub fn content(&self, record: usize, position: usize) -> String {
        let cell = self.cell(record, position);
        self.rules.charset.decode_cell_lossy(cell).trim().to_owned()
    }

    pub fn class(&self, record: usize, position: usize) -> ValueClass {
        classify(self.cell(record, position), &self.rules).class
    }

    /// The bytes of one of `records`.
    pub fn span(&self, record: usize) -> Range<usize> {
        self.index.span(&self.records[record].entries)
    }

    /// The records that one is compared with.
    pub fn below(&self, record: usize) -> Range<usize> {
        record + 1..self.records.len().min(record + 1 + COMPARED_ROWS)
    }

    /// The positions at which a record is compared with them.
    pub fn compared_positions(&self, record: usize) -> Range<usize> {
        0..self.records[record].extent.min(COMPARED_COLUMNS)
    }

    /// Whether the values below a cell are numbers, times or booleans, but for a few.
    pub fn is_typed_below(&self, record: usize, position: usize) -> bool {
        let mut typed = 0;
        let mut texts = 0;
        for row in self.below(record) {
            match self.class(row, position) {
                ValueClass::Null => {}
                ValueClass::Text => texts += 1,
                _ => typed += 1,
            }
        }
        typed > 0 && typed >= 2 * texts
    }

    pub fn kind(&self, record: usize) -> RecordKind {
        let mut has_text = false;
        let mut typed_positions = Vec::new();
        for position in self.compared_positions(record) {
            match self.class(record, position) {
                ValueClass::Null => {}
                ValueClass::Text => has_text = has_text || self.is_typed_below(record, position),
                _ if self.is_typed_below(record, position) => typed_positions.push(position),
                _ => {}
            }
        }

        match (typed_positions.is_empty(), has_text) {
            (true, true) => RecordKind::Names,
            (false, _) if self.are_labels(record, &typed_positions) => RecordKind::Names,
            (false, false) => RecordKind::Data,
            _ => RecordKind::Unclear,
        }
    }

    /// Whether a record can hardly be anything but a header: different words, or several periods,
    /// above numbers, and none of them again below.
    pub fn is_surely_header(&self, record: usize) -> bool {
        let mut names = HashSet::new();
        let mut periods = 0;
        for position in self.compared_positions(record) {
            let cell = self.cell(record, position);
            let is_word = self
                .content(record, position)
                .contains(char::is_alphanumeric);
            let comes_again = self
                .below(record)
                .any(|row| self.cell(row, position) == cell);
            // The first column often has no name.
            if (position > 0 || !is_empty(cell)) && (!is_word || comes_again || !names.insert(cell))
            {
                return false;
            }
            let class = self.class(record, position);
            periods += usize::from(class.is_number() || class.is_time());
        }
        periods != 1 && self.kind(record) == RecordKind::Names
    }

    /// Whether these cells are dates above numbers, years in order above other numbers, or a count
    /// from 0 or 1, which is how programs name columns that have no names.
    fn are_labels(&self, record: usize, positions: &[usize]) -> bool {
        let is_date_above_numbers = |&position: &usize| {
            let has_number = |row| self.class(row, position).is_number();
            self.class(record, position).is_time() && self.below(record).any(has_number)
        };
        if positions.iter().all(is_date_above_numbers) {
            return true;
        }

        let whole = |row, position| self.content(row, position).parse::<i64>().ok();
        let numbers = positions.iter().map(|&position| whole(record, position));
        let Some(numbers) = numbers.collect::<Option<Vec<i64>>>() else {
            return false;
        };
        let is_year = |number: &i64| YEARS.contains(number);
        let has_years_below = |&position: &usize| {
            let numbers = self.below(record).filter_map(|row| whole(row, position));
            let lead_of_years: i64 = numbers
                .map(|number| if is_year(&number) { 1 } else { -1 })
                .sum();
            lead_of_years > 0
        };
        let are_years = numbers.iter().all(is_year)
            && (numbers.is_sorted() || numbers.iter().rev().is_sorted())
            && !positions.iter().any(has_years_below);

        let counts_from = |first: i64| numbers.iter().copied().eq((first..).take(numbers.len()));
        are_years || (numbers.len() >= 5 && (counts_from(0) || counts_from(1)))
    }
}

/// Whether a cell could be a number, a date or a time. It is far quicker than its class.
pub fn looks_numeric(cell: &[u8]) -> bool {
    let belongs = |byte: &u8| byte.is_ascii_digit() || b"+-.,:/ \"".contains(byte);
    cell.iter().any(u8::is_ascii_digit) && cell.iter().all(belongs)
}

/// The first [`JUDGED_RECORDS`] records that are not blank.
fn first_records(text: &[u8], index: &FieldIndex) -> Vec<RecordShape> {
    let is_filled = |entry: &usize| !is_empty(index.field(text, *entry));

    let mut records = Vec::with_capacity(JUDGED_RECORDS.min(index.ends.len()));
    let mut previous_end = 0;
    for entries in index.records() {
        let Some(last_filled) = entries.clone().rfind(is_filled) else {
            continue;
        };
        let span = index.span(&entries);
        let gap = &text[previous_end..span.start];
        records.push(RecordShape {
            filled: entries.clone().filter(is_filled).count(),
            extent: last_filled + 1 - entries.start,
            follows_blank_line: !matches!(gap, b"\n" | b"\r\n") && count_lines(gap) > 1,
            entries,
        });
        previous_end = span.end;

        if records.len() == JUDGED_RECORDS {
            break;
        }
    }
    records
}
