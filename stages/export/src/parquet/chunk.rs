//! Encoding one flat column of one row group, a batch to a page.
//!
//! The `parquet` crate's writer spends most of its time on each value's level, statistics and
//! dictionary look-up. Here levels are the validity bitmap as it is, and statistics come from the
//! dictionary's entries, which leaves one look-up of a word for each value.

use arrow_array::types::{
    Date32Type, Float32Type, Float64Type, Int8Type, Int16Type, Int32Type, Int64Type,
    TimestampMicrosecondType,
};
use arrow_array::{ArrowPrimitiveType, UInt32Array, make_array};
use arrow_select::filter::filter;
use arrow_select::take::take;
use bytes::Bytes;
use parquet::basic::{Compression as Codec, Encoding, Type};
use parquet::column::page::{CompressedPage, Page, PageWriter};
use parquet::column::writer::ColumnCloseResult;
use parquet::file::metadata::ColumnChunkMetaData;
use parquet::file::statistics::Statistics;
use parquet::file::writer::{SerializedPageWriter, TrackedWrite};
use parquet::schema::types::ColumnDescPtr;
use taxiway_keys::{BytesIds, WordIds, first_positions};
use taxiway_sdk::arrow_schema::TimeUnit;
use taxiway_sdk::prelude::*;
use taxiway_sdk::{Range, Scalar};

use super::hybrid;

/// Past either of these, the rest of the chunk is written without the dictionary.
const MOST_ENTRIES: usize = 1 << 16;
const MOST_DICTIONARY_BYTES: usize = 1 << 20;
const ZSTD_LEVEL: i32 = 1;

/// Compresses and frames pages. One serves all columns of a file.
pub struct Pages {
    codec: Codec,
    zstd: zstd::bulk::Compressor<'static>,
    /// The page being put together.
    content: Vec<u8>,
}

impl Pages {
    pub fn new(codec: Codec) -> Result<Self> {
        Ok(Self {
            codec,
            zstd: zstd::bulk::Compressor::new(ZSTD_LEVEL)?,
            content: Vec::new(),
        })
    }

    /// Appends the page, and gives its size before compression.
    fn finish(&mut self, out: &mut Vec<u8>, page: impl FnOnce(Bytes) -> Page) -> Result<usize> {
        let stored = match self.codec {
            Codec::UNCOMPRESSED => self.content.clone(),
            _ => self.zstd.compress(&self.content)?,
        };
        let mut sink = TrackedWrite::new(out);
        let written = SerializedPageWriter::new(&mut sink)
            .write_page(CompressedPage::new(page(stored.into()), self.content.len()))?;
        sink.into_inner()?;
        self.content.clear();
        Ok(written.uncompressed_size)
    }
}

pub struct Chunk {
    column: ColumnDescPtr,
    /// `None` once the values have proved too many.
    ids: Option<(WordIds, BytesIds)>,
    /// The entries, plainly encoded, if any page refers to them.
    dictionary: Option<Vec<u8>>,
    entries: usize,
    pages: Vec<u8>,
    uncompressed: usize,
    /// What the texts take once they are decoded, by which a reader can size its batches.
    text_bytes: Option<usize>,
    rows: usize,
    range: Range,
}

impl Chunk {
    pub fn encodes(data_type: &DataType, codec: Codec) -> bool {
        use DataType::{Date32, Float32, Float64, Int8, Int16, Int32, Int64, Timestamp, Utf8};
        matches!(codec, Codec::ZSTD(_) | Codec::UNCOMPRESSED)
            && matches!(
                data_type,
                Int8 | Int16
                    | Int32
                    | Int64
                    | Float32
                    | Float64
                    | Utf8
                    | Date32
                    | Timestamp(TimeUnit::Microsecond, _)
            )
    }

    pub fn new(column: ColumnDescPtr) -> Self {
        let ids = Some((WordIds::with_capacity(0), BytesIds::default()));
        Self {
            column,
            ids,
            dictionary: None,
            entries: 0,
            pages: Vec::new(),
            uncompressed: 0,
            text_bytes: None,
            rows: 0,
            range: Range::default(),
        }
    }

    /// The memory that it holds. An entry takes about 48 bytes in the hash table that finds it.
    pub fn memory(&self) -> usize {
        self.bytes()
            + if self.ids.is_some() {
                48 * self.entries
            } else {
                0
            }
    }

    /// Its size so far.
    fn bytes(&self) -> usize {
        self.pages.len() + self.dictionary.as_ref().map_or(0, Vec::len)
    }

    pub fn write(&mut self, array: &ArrayRef, pages: &mut Pages) -> Result<()> {
        hybrid::levels(&mut pages.content, array.nulls(), array.len());
        let values = match array.nulls() {
            Some(nulls) => filter(
                &without_validity(array)?,
                &BooleanArray::from(nulls.inner().clone()),
            )?,
            None => array.clone(),
        };
        if let Some(texts) = values.as_string_opt::<i32>() {
            let offsets = texts.value_offsets();
            *self.text_bytes.get_or_insert(0) += (offsets[texts.len()] - offsets[0]) as usize;
        }
        let encoding = if let Some(indices) = self.look_up(&values)? {
            hybrid::indices(&mut pages.content, &indices, self.entries);
            Encoding::RLE_DICTIONARY
        } else {
            self.range.merge(&Range::of(&values));
            plain(&mut pages.content, &values);
            Encoding::PLAIN
        };
        self.rows += array.len();
        self.range.nulls += array.null_count() as u64;
        self.uncompressed += pages.finish(&mut self.pages, |buf| Page::DataPage {
            buf,
            num_values: array.len() as u32,
            encoding,
            def_level_encoding: Encoding::RLE,
            rep_level_encoding: Encoding::RLE,
            statistics: None,
        })?;
        Ok(())
    }

    /// The dictionary index of each value, unless the dictionary is given up.
    fn look_up(&mut self, array: &ArrayRef) -> Result<Option<Vec<u32>>> {
        let Some((words, texts)) = &mut self.ids else {
            return Ok(None);
        };
        let known = self.entries;
        let indices = match array.data_type() {
            DataType::Int8 => number_words::<Int8Type>(array, words, |value| value as u64),
            DataType::Int16 => number_words::<Int16Type>(array, words, |value| value as u64),
            DataType::Int32 => number_words::<Int32Type>(array, words, |value| value as u64),
            DataType::Int64 => number_words::<Int64Type>(array, words, |value| value as u64),
            DataType::Date32 => number_words::<Date32Type>(array, words, |value| value as u64),
            DataType::Float32 => {
                number_words::<Float32Type>(array, words, |value| value.to_bits().into())
            }
            DataType::Float64 => number_words::<Float64Type>(array, words, f64::to_bits),
            DataType::Timestamp(..) => {
                number_words::<TimestampMicrosecondType>(array, words, |value| value as u64)
            }
            _ => {
                let values = array.as_string::<i32>();
                (0..values.len())
                    .map(|row| texts.insert(values.value(row).as_bytes()))
                    .collect()
            }
        };
        let new_rows = first_positions(&indices, known..words.count() + texts.count());
        let mostly_distinct = known == 0 && new_rows.len() * 8 > indices.len() * 7;
        let full = known + new_rows.len() > MOST_ENTRIES
            || self.bytes() - self.pages.len() > MOST_DICTIONARY_BYTES;
        if mostly_distinct || full {
            self.ids = None;
            return Ok(None);
        }
        let new = take(array, &UInt32Array::from(new_rows), None)?;
        self.range.merge(&Range::of(&new));
        self.entries += new.len();
        plain(self.dictionary.get_or_insert_default(), &new);
        Ok(Some(indices))
    }

    /// The chunk's bytes, and what the file's footer needs to know of them.
    pub fn finish(mut self, pages: &mut Pages) -> Result<(Bytes, ColumnCloseResult)> {
        let mut bytes = Vec::with_capacity(self.bytes() + 64);
        let mut encodings = vec![Encoding::PLAIN, Encoding::RLE];
        if let Some(dictionary) = &self.dictionary {
            pages.content.extend_from_slice(dictionary);
            let num_values = self.entries as u32;
            let page = |buf| Page::DictionaryPage {
                buf,
                num_values,
                encoding: Encoding::PLAIN,
                is_sorted: false,
            };
            self.uncompressed += pages.finish(&mut bytes, page)?;
            encodings.push(Encoding::RLE_DICTIONARY);
        }
        let first_page = bytes.len();
        bytes.extend_from_slice(&self.pages);
        let metadata = ColumnChunkMetaData::builder(self.column.clone())
            .set_compression(pages.codec)
            .set_encodings(encodings)
            .set_num_values(self.rows as i64)
            .set_total_compressed_size(bytes.len() as i64)
            .set_total_uncompressed_size(self.uncompressed as i64)
            .set_unencoded_byte_array_data_bytes(self.text_bytes.map(|bytes| bytes as i64))
            .set_dictionary_page_offset(self.dictionary.is_some().then_some(0))
            .set_data_page_offset(first_page as i64)
            .set_statistics(statistics(self.column.physical_type(), &self.range));
        Ok((bytes.into(), closed(metadata.build()?, self.rows as u64)))
    }
}

pub fn closed(metadata: ColumnChunkMetaData, rows_written: u64) -> ColumnCloseResult {
    let bytes_written = metadata.compressed_size() as u64;
    ColumnCloseResult {
        bytes_written,
        rows_written,
        metadata,
        bloom_filter: None,
        column_index: None,
        offset_index: None,
    }
}

/// Spares `filter` the work on a bitmap of which it would keep only ones.
fn without_validity(array: &ArrayRef) -> Result<ArrayRef> {
    Ok(if array.data_type().is_primitive() {
        make_array(array.to_data().into_builder().nulls(None).build()?)
    } else {
        array.clone()
    })
}

fn number_words<T: ArrowPrimitiveType>(
    array: &ArrayRef,
    ids: &mut WordIds,
    word: impl Fn(T::Native) -> u64,
) -> Vec<u32> {
    ids.insert_all(
        &array
            .as_primitive::<T>()
            .values()
            .iter()
            .map(|&value| word(value))
            .collect::<Vec<_>>(),
    )
}

/// Appends values, of which none is null, in Parquet's plain encoding.
fn plain(out: &mut Vec<u8>, array: &ArrayRef) {
    fn each<T: ArrowPrimitiveType, const N: usize>(
        out: &mut Vec<u8>,
        array: &ArrayRef,
        bytes: impl Fn(T::Native) -> [u8; N],
    ) {
        out.extend(
            array
                .as_primitive::<T>()
                .values()
                .iter()
                .flat_map(|&value| bytes(value)),
        );
    }
    match array.data_type() {
        DataType::Int8 => each::<Int8Type, 4>(out, array, |value| i32::from(value).to_le_bytes()),
        DataType::Int16 => each::<Int16Type, 4>(out, array, |value| i32::from(value).to_le_bytes()),
        DataType::Int32 => each::<Int32Type, 4>(out, array, i32::to_le_bytes),
        DataType::Int64 => each::<Int64Type, 8>(out, array, i64::to_le_bytes),
        DataType::Date32 => each::<Date32Type, 4>(out, array, i32::to_le_bytes),
        DataType::Float32 => each::<Float32Type, 4>(out, array, f32::to_le_bytes),
        DataType::Float64 => each::<Float64Type, 8>(out, array, f64::to_le_bytes),
        DataType::Timestamp(..) => {
            each::<TimestampMicrosecondType, 8>(out, array, i64::to_le_bytes)
        }
        _ => array.as_string::<i32>().iter().flatten().for_each(|text| {
            out.extend((text.len() as u32).to_le_bytes());
            out.extend_from_slice(text.as_bytes());
        }),
    }
}

fn statistics(physical: Type, range: &Range) -> Statistics {
    let (min, max) = range.bounds.as_ref().map(|(min, max)| (min, max)).unzip();
    let nulls = Some(range.nulls);
    let whole = |end: Option<&Scalar>| {
        if let Some(Scalar::Int(number)) = end {
            Some(*number)
        } else {
            None
        }
    };
    let real = |end: Option<&Scalar>| {
        if let Some(Scalar::Float(number)) = end {
            Some(*number)
        } else {
            None
        }
    };
    let text = |end: Option<&Scalar>| {
        if let Some(Scalar::Text(text)) = end {
            Some(text.as_str().into())
        } else {
            None
        }
    };
    // The format asks for -0 as the least and +0 as the greatest, as a zero may be either.
    let (least, greatest) = (
        real(min).map(|number| if number == 0.0 { -0.0 } else { number }),
        real(max),
    );
    match physical {
        Type::INT32 => Statistics::int32(
            whole(min).map(|n| n as i32),
            whole(max).map(|n| n as i32),
            None,
            nulls,
            false,
        ),
        Type::INT64 => Statistics::int64(whole(min), whole(max), None, nulls, false),
        Type::FLOAT => Statistics::float(
            least.map(|n| n as f32),
            greatest.map(|n| n as f32),
            None,
            nulls,
            false,
        ),
        Type::DOUBLE => Statistics::double(least, greatest, None, nulls, false),
        _ => Statistics::byte_array(text(min), text(max), None, nulls, false),
    }
}
