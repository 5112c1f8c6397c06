//! An open table of text: a delimited file, or a rendered sheet or JSON.

use std::io::{Read, Seek, SeekFrom};
use std::ops::Range;

use taxiway_sdk::FileReader;
use taxiway_sdk::prelude::*;

use super::head::{Head, TextKind};
use super::layout::Expectations;
use super::pad::padded;
use super::rows::RowBlock;
use super::sort::RecordSorter;
use super::window::Window;
use crate::options::{Ingest, ShortRows};
use crate::rendered::Remarks;
use crate::source::encoding::Decoded;
use crate::source::footer::without_footer;
use crate::source::origin::Origin;
use crate::source::stream::{ByteStream, UNKNOWN_SIZE};
use crate::values::rules::Rules;

/// A text whose head has been read.
pub struct TextTable<'a> {
    pub head: Head,
    /// The text's offsets are the file's own, so that it can be read from the middle.
    pub is_seekable: bool,
    /// Its last row is the file's last.
    pub reaches_end: bool,
    pub sorter: RecordSorter,
    /// What the renderer has to say, once it has seen all cells.
    pub remarks: Remarks,
    origin: Origin,
    window: Window<'a>,
}

impl<'a> TextTable<'a> {
    /// Gives `None` if the text is empty. `size` is known if the text is the file's own bytes.
    pub fn delimited(
        expected: &Expectations,
        origin: &Origin,
        decoded: Decoded<'a>,
        size: Option<u64>,
    ) -> Result<Option<Self>> {
        let options = expected.options;
        let input = without_footer(decoded.input, options.skip_footer);
        let mut window = Window::new(input, size.unwrap_or(UNKNOWN_SIZE));
        window.offset = decoded.bom_bytes;
        let Some(head) = Head::of_delimited(expected, origin, &mut window, decoded.charset)? else {
            return Ok(None);
        };

        let mut table = Self::new(options, origin, head, window);
        table.is_seekable = size.is_some() && !table.head.is_rewritten;
        table.pad_short_rows(options);
        Ok(Some(table))
    }

    /// Gives `None` if the sheet is empty.
    pub fn sheet(
        expected: &Expectations,
        origin: &Origin,
        input: ByteStream<'a>,
    ) -> Result<Option<Self>> {
        let options = expected.options;
        let mut window = Window::new(without_footer(input, options.skip_footer), UNKNOWN_SIZE);
        let head = Head::of_sheet(expected, origin, &mut window)?;
        Ok(head.map(|head| Self::new(options, origin, head, window)))
    }

    pub fn json(
        expected: &Expectations,
        origin: &Origin,
        input: ByteStream<'a>,
        kind: TextKind,
        keys: Vec<String>,
    ) -> Self {
        let mut window = Window::new(input, UNKNOWN_SIZE);
        let head = Head::of_json(expected, &mut window, kind, keys);
        Self::new(expected.options, origin, head, window)
    }

    fn new(options: &Ingest, origin: &Origin, head: Head, window: Window<'a>) -> Self {
        Self {
            sorter: RecordSorter::new(options, &head),
            head,
            is_seekable: false,
            reaches_end: true,
            remarks: Remarks::default(),
            origin: origin.clone(),
            window,
        }
    }

    /// Has the table give only the rows in these bytes of its file, which begin on `line`.
    pub fn restrict(
        &mut self,
        options: &Ingest,
        mut file: FileReader,
        bytes: &Range<u64>,
        line: u64,
    ) -> Result<()> {
        self.reaches_end = bytes.end == file.size();
        let footer_lines = if self.reaches_end {
            options.skip_footer
        } else {
            0
        };

        let size = bytes.end - bytes.start;
        file.seek(SeekFrom::Start(bytes.start))?;
        let input = without_footer(Box::new(file.take(size)), footer_lines);
        self.window = Window::new(input, size);
        self.window.line = line;
        self.pad_short_rows(options);
        Ok(())
    }

    fn pad_short_rows(&mut self, options: &Ingest) {
        if options.short_rows == ShortRows::Pad {
            let (delimiter, width) = (self.head.delimiter, self.head.header.names.len());
            let line = self.window.next_line();
            self.window
                .wrap(|input| padded(input, line, delimiter, width));
        }
    }

    /// How to read the output column `name`, by the options and the table's encoding.
    pub fn rules(&self, options: &Ingest, name: &str) -> Result<Rules> {
        let mut rules = Rules::new(options, name)?;
        rules.charset = self.head.charset;
        Ok(rules)
    }

    /// The rows of the next window, or `None` after the last.
    pub fn next_rows(&mut self) -> Result<Option<RowBlock<'_>>> {
        match self.window.advance(self.head.delimiter) {
            Ok(true) => {}
            Ok(false) => return Ok(None),
            Err(error) => return Err(self.window.explain(error, &self.origin)),
        }
        self.sorter.sort(&self.window, &self.head);
        Ok(Some(RowBlock::new(&self.window, &self.head, &self.sorter)))
    }
}
