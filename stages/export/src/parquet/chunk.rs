//! Encoding a column chunk: one flat column of one row group.
//!
//! A chunk is a dictionary page, if it has one, and then a data page for each batch. A data page
//! holds a definition level for each row, which says whether it is null, and then the values that
//! are not: as indices into the dictionary, or plainly.
//!
//! The `parquet` crate's writer spends most of its time on each value's level, statistics and
//! dictionary look-up. Here levels are the validity bitmap as it is, and statistics come from the
//! dictionary's entries, which leaves one look-up of a word for each value.

use arrow_array::make_array;
use arrow_select::filter::filter;
use bytes::Bytes;
use parquet::basic::Encoding;
use parquet::column::page::Page;
use parquet::column::writer::ColumnCloseResult;
use parquet::file::metadata::ColumnChunkMetaData;
use parquet::schema::types::ColumnDescPtr;
use taxiway_sdk::Range;
use taxiway_sdk::arrow_schema::TimeUnit;
use taxiway_sdk::prelude::*;

use super::dictionary::Dictionary;
use super::pages::PageBuilder;
use super::{file, hybrid, plain, statistics};

/// Room for the dictionary page's header.
const PAGE_HEADER_BYTES: usize = 64;

pub struct ChunkEncoder {
    column: ColumnDescPtr,
    dictionary: Dictionary,
    /// They wait here because the dictionary, which is complete only at the end, comes first.
    data_pages: Vec<u8>,
    uncompressed_bytes: usize,
    /// What the texts take once they are decoded, by which a reader can size its batches.
    text_bytes: Option<usize>,
    rows: usize,
    range: Range,
}

impl ChunkEncoder {
    /// A type that is added here also needs an arm in [`plain`] and in [`Dictionary`].
    pub fn supports(data_type: &DataType) -> bool {
        matches!(
            data_type,
            DataType::Int8
                | DataType::Int16
                | DataType::Int32
                | DataType::Int64
                | DataType::Float32
                | DataType::Float64
                | DataType::Utf8
                | DataType::Date32
                | DataType::Timestamp(TimeUnit::Microsecond, _)
        )
    }

    pub fn new(column: ColumnDescPtr) -> Self {
        Self {
            column,
            dictionary: Dictionary::new(),
            data_pages: Vec::new(),
            uncompressed_bytes: 0,
            text_bytes: None,
            rows: 0,
            range: Range::default(),
        }
    }

    /// About how many bytes it holds.
    pub fn memory(&self) -> usize {
        self.data_pages.len() + self.dictionary.memory()
    }

    /// Adds one data page.
    pub fn write(&mut self, array: &ArrayRef, pages: &mut PageBuilder) -> Result<()> {
        self.rows += array.len();
        self.range.nulls += array.null_count() as u64;
        hybrid::append_levels(&mut pages.content, array.nulls(), array.len());

        let values = without_nulls(array)?;
        if let Some(texts) = values.as_string_opt::<i32>() {
            let offsets = texts.value_offsets();
            let bytes = offsets[texts.len()] - offsets[0];
            *self.text_bytes.get_or_insert(0) += bytes as usize;
        }

        let encoding = match self.dictionary.encode(&values, &mut self.range)? {
            Some(indices) => {
                hybrid::append_indices(&mut pages.content, &indices, self.dictionary.entries());
                Encoding::RLE_DICTIONARY
            }
            None => {
                self.range.merge(&Range::of(&values));
                plain::append(&mut pages.content, &values);
                Encoding::PLAIN
            }
        };

        let describe = |buf| Page::DataPage {
            buf,
            num_values: array.len() as u32,
            encoding,
            def_level_encoding: Encoding::RLE,
            rep_level_encoding: Encoding::RLE,
            statistics: None,
        };
        self.uncompressed_bytes += pages.finish_page(&mut self.data_pages, describe)?;
        Ok(())
    }

    /// The chunk's bytes, and what the file's footer needs to know of them.
    pub fn finish(mut self, pages: &mut PageBuilder) -> Result<(Bytes, ColumnCloseResult)> {
        let capacity = PAGE_HEADER_BYTES + self.dictionary.page_bytes() + self.data_pages.len();
        let mut bytes = Vec::with_capacity(capacity);
        let mut encodings = vec![Encoding::PLAIN, Encoding::RLE];

        // Offsets count from the start of the chunk. The row group adds its place in the file.
        let mut dictionary_offset = None;
        if let Some(entries) = self.dictionary.page() {
            pages.content.extend_from_slice(entries);
            let describe = |buf| Page::DictionaryPage {
                buf,
                num_values: self.dictionary.entries() as u32,
                encoding: Encoding::PLAIN,
                is_sorted: false,
            };
            self.uncompressed_bytes += pages.finish_page(&mut bytes, describe)?;
            encodings.push(Encoding::RLE_DICTIONARY);
            dictionary_offset = Some(0);
        }
        let data_offset = bytes.len() as i64;
        bytes.extend_from_slice(&self.data_pages);

        let statistics = statistics::of_range(&self.range, self.column.physical_type());
        let metadata = ColumnChunkMetaData::builder(self.column)
            .set_compression(pages.codec())
            .set_encodings(encodings)
            .set_num_values(self.rows as i64)
            .set_total_compressed_size(bytes.len() as i64)
            .set_total_uncompressed_size(self.uncompressed_bytes as i64)
            .set_unencoded_byte_array_data_bytes(self.text_bytes.map(|bytes| bytes as i64))
            .set_dictionary_page_offset(dictionary_offset)
            .set_data_page_offset(data_offset)
            .set_statistics(statistics)
            .build()?;
        let description = file::finished_chunk(metadata, self.rows as u64);
        Ok((bytes.into(), description))
    }
}

/// The values that are not null.
fn without_nulls(array: &ArrayRef) -> Result<ArrayRef> {
    let Some(nulls) = array.nulls() else {
        return Ok(array.clone());
    };
    let is_valid = BooleanArray::from(nulls.inner().clone());
    if !array.data_type().is_primitive() {
        return Ok(filter(array, &is_valid)?);
    }

    // This spares `filter` the work on a bitmap of which it would keep only ones.
    let without_bitmap = array.to_data().into_builder().nulls(None).build()?;
    Ok(filter(&make_array(without_bitmap), &is_valid)?)
}
