//! Where the table stands in a sample: its header, and the columns before its first name.

use std::cell::RefCell;
use std::collections::HashSet;
use std::ops::Range;
use std::rc::Rc;

use taxiway_sdk::prelude::*;

use super::sample::{Sample, looks_numeric};
use super::titles::{header_by_shape, usual_extents};
use crate::header::{Header, check_width, loose_name, push_loose_name};
use crate::options::{HeaderOption, Ingest, ShortRows};
use crate::source::origin::Origin;
use crate::values::cells::{is_empty, is_quoted, unquote};
use crate::values::charset::Charset;
use crate::values::classify::ValueClass;

/// What is known of a table before it is looked at.
pub struct Expectations<'a> {
    pub options: &'a Ingest,
    pub header: HeaderRule<'a>,
    /// The loose form of each name that the option `columns` looks for.
    wanted: HashSet<String>,
    pub pads_short_rows: bool,
    /// The names that the last table had written, and the header that they make.
    last_header: RefCell<(Vec<String>, Rc<Header>)>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum HeaderRule<'a> {
    Detect,
    FirstRecord,
    /// The names are given, and a file may repeat them.
    Given(&'a [String]),
    Absent,
}

impl<'a> Expectations<'a> {
    pub fn new(options: &'a Ingest) -> Self {
        let header = match &options.header {
            Some(HeaderOption::Names(names)) => HeaderRule::Given(names),
            Some(HeaderOption::IsPresent(false)) => HeaderRule::Absent,
            _ if options.skip_lines.is_some() => HeaderRule::FirstRecord,
            _ => HeaderRule::Detect,
        };
        let mut wanted = HashSet::new();
        for (name, column) in options.columns.iter() {
            wanted.extend(column.sources(name).into_iter().map(loose_name));
        }
        Self {
            options,
            header,
            wanted,
            pads_short_rows: options.short_rows == ShortRows::Pad,
            last_header: RefCell::default(),
        }
    }

    /// The header of these names. Making one takes as long as reading a hundred rows, and most
    /// tables have that of the one before.
    pub(super) fn header_of(&self, written_names: Vec<String>) -> Rc<Header> {
        let (last_names, header) = &mut *self.last_header.borrow_mut();
        if *last_names != written_names {
            *header = Rc::new(Header::new(&written_names));
            *last_names = written_names;
        }
        header.clone()
    }
}

pub struct TextLayout {
    pub sample: Sample,
    /// Which record is the header, if the file has one.
    pub header: Option<usize>,
    /// Each row begins with a name that has no heading, as R's `write.table` leaves it.
    pub has_row_names: bool,
    /// The header begins with a `#` that is no name, as NumPy writes it.
    has_hash: bool,
    /// How many columns of a sheet are empty to the left of the table.
    pub margin: usize,
}

impl TextLayout {
    pub fn new(sample: Sample, expected: &Expectations) -> Self {
        let mut layout = Self {
            sample,
            header: None,
            has_row_names: false,
            has_hash: false,
            margin: 0,
        };
        if layout.sample.records.is_empty() {
            return layout;
        }

        // The margin is found twice, because a title may stand in it.
        let is_sheet = layout.sample.rules.charset == Charset::Rendered;
        if is_sheet {
            layout.margin = layout.find_margin();
        }
        layout.header = layout.find_header(expected);
        if is_sheet {
            layout.margin = layout.find_margin();
        }
        layout.has_row_names = layout.find_row_names();
        layout.has_hash = layout.find_hash();
        layout
    }

    /// The layout of a table that has neither a header nor a margin.
    pub fn of_bare_rows(sample: Sample) -> Self {
        Self {
            sample,
            header: None,
            has_row_names: false,
            has_hash: false,
            margin: 0,
        }
    }

    /// The judged records below the header.
    pub fn rows(&self) -> Range<usize> {
        self.header.map_or(0, |header| header + 1)..self.sample.records.len()
    }

    /// The names of the columns, of which some may be empty or the same.
    pub fn names(&self, expected: &Expectations, origin: &Origin) -> Result<Vec<String>> {
        if let HeaderRule::Given(names) = expected.header {
            return Ok(names.to_vec());
        }
        let width = self.width(expected);
        check_width(origin, width)?;
        let Some(header) = self.header else {
            return Ok(vec![String::new(); width]);
        };

        let sample = &self.sample;
        if sample
            .index
            .has_unclosed_quote(&sample.records[header].entries)
        {
            let fact = "has a quote in its header that is never closed";
            return Err(origin.error(fact, "close the quote, or set `quote: none`"));
        }

        let mut names = vec![String::new(); usize::from(self.has_row_names)];
        for cell in sample
            .cells(header)
            .skip(self.margin + usize::from(self.has_hash))
        {
            let content = unquote(cell, true);
            let Some(name) = sample.rules.charset.decode(&content) else {
                let hint = "set `encoding`, such as windows-1251, shift_jis or gbk";
                return Err(origin.error("has a header that is not UTF-8", hint));
            };
            names.push(name.trim().trim_start_matches('\u{feff}').to_owned());
        }
        names.truncate(width);
        Ok(names)
    }

    /// How many columns the table has. Unnamed ones at the end count only if they hold something.
    pub fn width(&self, expected: &Expectations) -> usize {
        let records = &self.sample.records;
        let extents = |first: usize| records[first..].iter().map(|record| record.extent);
        let extent = match (expected.header, self.header) {
            (HeaderRule::Given(names), _) => return names.len(),
            (_, Some(header)) => {
                let fields = self.header_fields(header);
                extents(header).filter(|&extent| extent <= fields).max()
            }
            (_, None) if expected.pads_short_rows => extents(0).max(),
            (_, None) => usual_extents(&self.sample).pop(),
        };
        extent.unwrap_or(0).saturating_sub(self.margin)
    }

    /// How many fields of a row the header stands for.
    pub fn header_fields(&self, header: usize) -> usize {
        let written = self.sample.records[header].entries.len();
        written + usize::from(self.has_row_names) - usize::from(self.has_hash)
    }

    /// How many of a record's cells are names that the option `columns` asks for.
    pub fn count_wanted(&self, record: usize, expected: &Expectations) -> usize {
        if expected.wanted.is_empty() {
            return 0;
        }
        self.wanted_names(record, expected).count()
    }

    /// The cells of a record that are names which the option `columns` asks for.
    fn wanted_names(&self, record: usize, expected: &Expectations) -> impl Iterator<Item = &[u8]> {
        let charset = self.sample.rules.charset;
        let mut loose = String::new();
        let cells = self.sample.cells(record).skip(self.margin);
        cells.filter(move |cell| {
            loose.clear();
            push_loose_name(&charset.decode_lossy(&unquote(cell, true)), &mut loose);
            expected.wanted.contains(&loose)
        })
    }

    fn loose_names(&self, record: usize) -> impl Iterator<Item = String> {
        let charset = self.sample.rules.charset;
        let cells = self.sample.cells(record).skip(self.margin);
        cells.map(move |cell| loose_name(&charset.decode_cell_lossy(cell)))
    }

    fn find_header(&self, expected: &Expectations) -> Option<usize> {
        match expected.header {
            HeaderRule::Detect => {}
            HeaderRule::FirstRecord => return Some(0),
            HeaderRule::Absent => return None,
            HeaderRule::Given(names) => {
                let found = self.loose_names(0).take(names.len());
                let is_repeated = found.eq(names.iter().map(|name| loose_name(name)));
                return is_repeated.then_some(0);
            }
        }

        let mut header = header_by_shape(&self.sample);
        if expected.wanted.is_empty() || self.wanted_names(header, expected).next().is_some() {
            return Some(header);
        }

        // That record has none of the wanted names, so take the first that has the most.
        let mut most = 0;
        for record in 0..self.sample.records.len() {
            let count = self.count_wanted(record, expected);
            if count > most {
                header = record;
                most = count;
            }
        }
        Some(header)
    }

    fn find_hash(&self) -> bool {
        let (sample, Some(header)) = (&self.sample, self.header) else {
            return false;
        };
        let fields = sample.records[header].entries.len();
        let rows = &sample.records[self.rows()];
        let has_one_less = rows.iter().all(|row| row.entries.len() + 1 == fields);
        sample.cell(header, 0) == b"#" && has_one_less && !rows.is_empty()
    }

    fn find_margin(&self) -> usize {
        let indent = |record| {
            self.sample
                .cells(record)
                .take_while(|cell| is_empty(cell))
                .count()
        };
        let table = self.header.unwrap_or(0)..self.sample.records.len();
        table.map(indent).min().unwrap_or(0)
    }

    /// Rows of one field too many may also have an unquoted delimiter, or a header that lacks its
    /// last name. So the rest must look as R writes it too.
    fn find_row_names(&self) -> bool {
        let (sample, Some(header)) = (&self.sample, self.header) else {
            return false;
        };
        let names = sample.records[header].entries.len();
        let shapes = &sample.records[self.rows()];
        let has_one_more = shapes.iter().all(|row| row.entries.len() == names + 1);
        if !has_one_more || !shapes.iter().any(|row| row.extent > names) {
            return false;
        }

        let mut row_names = HashSet::new();
        if !self.rows().all(|row| row_names.insert(sample.cell(row, 0))) {
            return false;
        }
        if row_names
            .iter()
            .copied()
            .chain(sample.cells(header))
            .all(is_quoted)
        {
            return true;
        }
        // With `quote = FALSE`, a matrix of numbers is still clear.
        let first_row = header + 1;
        let is_matrix =
            (1..=names).all(|position| sample.class(first_row, position) != ValueClass::Text);
        let are_words = !row_names.iter().any(|name| looks_numeric(name));
        sample.delimiter == b'\t' && names > 1 && is_matrix && are_words
    }
}
