//! An open text file.

use std::cell::OnceCell;
use std::io::{Read, Seek, SeekFrom};
use std::ops::Range;

use taxiway_sdk::FileReader;
use taxiway_sdk::prelude::*;

use super::conventions::{detect_date_order, detect_decimal};
use super::head::Head;
use super::rows::{RowBlock, SortedRecords};
use super::window::Window;
use crate::options::Ingest;
use crate::options::columns::Type;
use crate::source::compression::decompress;
use crate::source::encoding::decode;
use crate::source::origin::Origin;
use crate::source::stream::{ByteStream, UNKNOWN_SIZE};
use crate::values::number::DecimalVotes;
use crate::values::rules::Rules;

/// A text file whose head has been read.
pub struct TextTable<'a> {
    pub head: Head,
    /// The text's offsets are the stream's own, because nothing was decompressed or transcoded.
    pub is_seekable: bool,
    /// How many lines of nothing but delimiters and spaces have been passed over.
    pub empty_rows: u64,
    keeps_empty_rows: bool,
    origin: Origin,
    window: Window<'a>,
    records: SortedRecords,
    /// What all columns together say about the decimal mark.
    decimal_votes: OnceCell<DecimalVotes>,
}

impl<'a> TextTable<'a> {
    /// Takes off any compression from a stream of `size` bytes, and reads the head of the text
    /// within. Gives `None` if that is empty.
    pub fn open(
        options: &Ingest,
        origin: &Origin,
        input: ByteStream<'a>,
        size: u64,
    ) -> Result<Option<Self>> {
        let decompressed = decompress(origin, input)?;
        let decoded = decode(options, &decompressed.start, decompressed.input)?;
        let is_seekable = !decompressed.was_compressed && !decoded.is_transcoded;

        let size = if is_seekable { size } else { UNKNOWN_SIZE };
        let mut window = Window::new(decoded.input, size);
        window.offset = decoded.bom_bytes;
        let Some(head) = Head::read(options, origin, &mut window, decoded.charset)? else {
            return Ok(None);
        };

        Ok(Some(Self {
            head,
            is_seekable,
            empty_rows: 0,
            keeps_empty_rows: options.keep_empty_rows,
            origin: origin.clone(),
            window,
            records: SortedRecords::default(),
            decimal_votes: OnceCell::new(),
        }))
    }

    /// Has the table give only the rows in these bytes of its file, which begin on `line`.
    pub fn restrict(&mut self, mut file: FileReader, bytes: &Range<u64>, line: u64) -> Result<()> {
        let size = bytes.end - bytes.start;
        file.seek(SeekFrom::Start(bytes.start))?;
        self.window = Window::new(Box::new(file.take(size)), size);
        self.window.line = line;
        Ok(())
    }

    /// How to read the output column `name` from the field at `position`: by the options, and by
    /// what the head shows where they say nothing.
    pub fn rules(&self, options: &Ingest, name: &str, position: usize) -> Result<Rules> {
        let mut rules = Rules::new(options, name)?;
        rules.charset = self.head.charset;

        let declared = options.columns.get(name).and_then(|column| column.declared);
        let declared = declared.map(Type::data_type);
        let may_be_time = declared.as_ref().is_none_or(DataType::is_temporal);
        let may_be_number = declared.as_ref().is_none_or(DataType::is_numeric);

        if may_be_time && rules.format.is_none() {
            rules.date_order = detect_date_order(&self.head, position);
        }
        if may_be_number && options.decimal.is_none() {
            rules.decimal = detect_decimal(&self.head, position, &self.decimal_votes);
        }
        Ok(rules)
    }

    /// The rows of the next window, or `None` after the last.
    pub fn next_rows(&mut self) -> Result<Option<RowBlock<'_>>> {
        match self.window.advance(self.head.delimiter) {
            Ok(true) => {}
            Ok(false) => return Ok(None),
            Err(error) => return Err(self.window.explain(error, &self.origin)),
        }

        self.records
            .sort(&self.window, &self.head, self.keeps_empty_rows);
        self.empty_rows += self.records.empty_lines;
        Ok(Some(RowBlock::new(&self.window, &self.head, &self.records)))
    }
}
