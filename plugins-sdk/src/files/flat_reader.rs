//! Reading flat columns from an IPC file, as [`framing`](super::framing) describes it.
//!
//! `arrow-ipc` reads a batch's whole body and then picks columns from it. This seeks to the buffers
//! of the wanted columns, and decodes each straight into the memory that its array keeps.

use std::io::{Read, Seek, SeekFrom};
use std::ops::Range;
use std::sync::Arc;

use arrow_array::{ArrayRef, StringArray, make_array};
use arrow_buffer::{BooleanBuffer, Buffer, NullBuffer, OffsetBuffer, ScalarBuffer};
use arrow_data::ArrayData;
use arrow_ipc as ipc;
use arrow_ipc::convert::fb_to_schema;
use arrow_ipc::reader::read_footer_length;
use arrow_schema::{DataType, Schema};

use super::dictionary::{Decoder, plain_field};
use super::framing::{MESSAGE_PREFIX_BYTES, NOT_COMPRESSED, TRAILER_BYTES};
use super::lz4;
use crate::error::{Error, Result};

/// LZ4 expands by less than this, so a larger claim is damage and must not be allocated.
const MAX_EXPANSION: usize = 256;

/// What the end of any IPC file says.
pub(super) struct Footer {
    /// With the plain types of coded columns.
    pub schema: Schema,
    /// For each column, where its dictionary is, if it is coded.
    dictionaries: Vec<Option<ipc::Block>>,
    /// Where each batch is.
    blocks: Vec<ipc::Block>,
}

impl Footer {
    pub(super) fn read(file: &mut (impl Read + Seek)) -> Result<Self> {
        let trailer_start = -(TRAILER_BYTES as i64);
        let mut trailer = [0; TRAILER_BYTES];
        file.seek(SeekFrom::End(trailer_start))?;
        file.read_exact(&mut trailer)?;

        let length = read_footer_length(trailer)?;
        file.seek(SeekFrom::End(trailer_start - length as i64))?;
        let mut bytes = vec![0; length];
        file.read_exact(&mut bytes)?;

        let footer = ipc::root_as_footer(&bytes).map_err(|_| damaged())?;
        let blocks = footer.recordBatches().ok_or_else(damaged)?;
        let stored = fb_to_schema(footer.schema().ok_or_else(damaged)?);

        let mut fields = stored.fields().to_vec();
        let mut dictionaries = vec![None; fields.len()];
        let mut dictionary_blocks = footer.dictionaries().into_iter().flatten();
        for (field, dictionary) in fields.iter_mut().zip(&mut dictionaries) {
            if let Some(plain) = plain_field(field) {
                *field = Arc::new(plain);
                *dictionary = Some(*dictionary_blocks.next().ok_or_else(damaged)?);
            }
        }
        Ok(Self {
            schema: Schema::new(fields),
            dictionaries,
            blocks: blocks.iter().copied().collect(),
        })
    }
}

pub(super) struct FlatReader<R> {
    file: PartFile<R>,
    /// Where the batches that are not yet read are.
    blocks: std::vec::IntoIter<ipc::Block>,
    wanted: Vec<WantedColumn>,
}

struct WantedColumn {
    position: usize,
    data_type: DataType,
    /// Which of a batch's buffers are its own: its validity, for a plain text its offsets, and
    /// its values or codes.
    buffers: Range<usize>,
    /// `None` unless the file has codes in place of its values.
    decoder: Option<Decoder>,
}

impl<R: Read + Seek> FlatReader<R> {
    /// `columns` must be positions in the footer's schema.
    pub(super) fn new(reader: R, footer: Footer, columns: &[usize]) -> Result<Self> {
        let Footer {
            schema,
            dictionaries,
            blocks,
        } = footer;
        let mut file = PartFile {
            reader,
            compressed: Vec::new(),
        };

        let mut buffers_by_column = Vec::new();
        let mut start = 0;
        for (field, dictionary) in schema.fields().iter().zip(&dictionaries) {
            let has_offsets = *field.data_type() == DataType::Utf8 && dictionary.is_none();
            let end = start + if has_offsets { 3 } else { 2 };
            buffers_by_column.push(start..end);
            start = end;
        }

        let mut wanted = Vec::new();
        for &position in columns {
            let data_type = schema.field(position).data_type().clone();
            let mut decoder = None;
            if let Some(block) = &dictionaries[position] {
                let values = file.read_dictionary(block)?;
                decoder = Some(Decoder::new(&data_type, &values).ok_or_else(damaged)?);
            }
            wanted.push(WantedColumn {
                position,
                data_type,
                decoder,
                buffers: buffers_by_column[position].clone(),
            });
        }
        Ok(Self {
            file,
            blocks: blocks.into_iter(),
            wanted,
        })
    }

    /// The next batch's number of rows, and its wanted columns.
    pub(super) fn read_batch(&mut self) -> Result<Option<(usize, Vec<ArrayRef>)>> {
        let Some(block) = self.blocks.next() else {
            return Ok(None);
        };
        let head = self.file.read_head(&block)?;
        let batch = parse_head(&head)?;
        let nodes = batch.nodes().ok_or_else(damaged)?;
        let locations = batch.buffers().ok_or_else(damaged)?;
        let rows = usize::try_from(batch.length())?;

        let mut arrays = Vec::new();
        for column in &self.wanted {
            if column.buffers.end > locations.len() || column.position >= nodes.len() {
                return Err(damaged());
            }
            let mut buffers = Vec::new();
            for index in column.buffers.clone() {
                buffers.push(self.file.read_buffer(&block, locations.get(index))?);
            }

            let validity = buffers.remove(0);
            if let Some(decoder) = &column.decoder {
                buffers = decoder.decode(&buffers[0]).ok_or_else(damaged)?;
            }
            let has_nulls = nodes.get(column.position).null_count() > 0;
            let validity = has_nulls.then_some(validity);
            arrays.push(array_of(&column.data_type, rows, validity, buffers)?);
        }
        Ok(Some((rows, arrays)))
    }

    /// The length of each wanted column's longest text, which is 0 if it holds no texts.
    pub(super) fn longest_texts(mut self) -> Result<Vec<usize>> {
        let mut longest_by_column = vec![0; self.wanted.len()];
        for block in self.blocks {
            let head = self.file.read_head(&block)?;
            let locations = parse_head(&head)?.buffers().ok_or_else(damaged)?;
            for (column, longest) in self.wanted.iter().zip(&mut longest_by_column) {
                if let Some(decoder) = &column.decoder {
                    *longest = decoder.longest_text();
                    continue;
                }
                if column.data_type != DataType::Utf8 {
                    continue;
                }
                let index = column.buffers.start + 1;
                let location = locations.iter().nth(index).ok_or_else(damaged)?;
                let offsets = self.file.read_buffer(&block, location)?;
                *longest = longest_text(&offsets).max(*longest);
            }
        }
        Ok(longest_by_column)
    }
}

/// Checks the buffers, and makes an array of them.
fn array_of(
    data_type: &DataType,
    rows: usize,
    validity: Option<Buffer>,
    buffers: Vec<Buffer>,
) -> Result<ArrayRef> {
    if let (DataType::Utf8, [offsets, text]) = (data_type, &buffers[..])
        && let Some(texts) = ascii_texts(rows, validity.as_ref(), offsets, text)
    {
        return Ok(Arc::new(texts));
    }
    let data = ArrayData::builder(data_type.clone())
        .len(rows)
        .null_bit_buffer(validity)
        .buffers(buffers)
        .align_buffers(true)
        .build()?;
    Ok(make_array(data))
}

/// Arrow checks texts row by row, which takes longer than decompressing them. Where all are ASCII,
/// two vectorised passes show as much.
#[allow(unsafe_code)]
fn ascii_texts(
    rows: usize,
    validity: Option<&Buffer>,
    offsets: &Buffer,
    text: &Buffer,
) -> Option<StringArray> {
    let is_aligned = offsets.as_ptr().cast::<i32>().is_aligned();
    let has_all_offsets = offsets.len() == (rows + 1) * size_of::<i32>();
    let has_all_bits = validity.is_none_or(|bits| 8 * bits.len() >= rows);
    if !is_aligned || !has_all_offsets || !has_all_bits || !text.is_ascii() {
        return None;
    }

    let offsets = ScalarBuffer::<i32>::from(offsets.clone());
    let pairs = offsets.iter().zip(&offsets[1..]);
    let ascend = pairs.fold(true, |all, (start, end)| all & (start <= end));
    if offsets[0] != 0 || !ascend || offsets[rows] as usize > text.len() {
        return None;
    }

    let nulls = validity.map(|bits| NullBuffer::new(BooleanBuffer::new(bits.clone(), 0, rows)));
    // SAFETY: the offsets ascend from 0 and end within the text, and each is at the start of a
    // character because all are ASCII. `nulls` has a bit for each row.
    Some(unsafe {
        StringArray::new_unchecked(OffsetBuffer::new_unchecked(offsets), text.clone(), nulls)
    })
}

/// The offsets come as bytes because a buffer that was not compressed need not be aligned.
fn longest_text(offsets: &[u8]) -> usize {
    let (offsets, _) = offsets.as_chunks::<4>();
    let mut longest = 0;
    for pair in offsets.windows(2) {
        let start = u32::from_le_bytes(pair[0]);
        let end = u32::from_le_bytes(pair[1]);
        longest = end.saturating_sub(start).max(longest);
    }
    longest as usize
}

struct PartFile<R> {
    reader: R,
    /// Room for one compressed buffer, kept for the next.
    compressed: Vec<u8>,
}

impl<R: Read + Seek> PartFile<R> {
    /// All of a batch's message that comes before its body.
    fn read_head(&mut self, block: &ipc::Block) -> Result<Vec<u8>> {
        let start = u64::try_from(block.offset())?;
        let length = usize::try_from(block.metaDataLength())?;
        self.read_at(SeekFrom::Start(start), length)
    }

    /// The buffers of a coded column's values, but for their validity.
    fn read_dictionary(&mut self, block: &ipc::Block) -> Result<Vec<Buffer>> {
        let head = self.read_head(block)?;
        let locations = parse_head(&head)?.buffers().ok_or_else(damaged)?;
        let of_values = locations.iter().skip(1);
        of_values
            .map(|location| self.read_buffer(block, location))
            .collect()
    }

    fn read_buffer(&mut self, block: &ipc::Block, location: &ipc::Buffer) -> Result<Buffer> {
        let mut prefix = [0; size_of::<i64>()];
        let length_with_prefix = usize::try_from(location.length())?;
        let Some(stored_length) = length_with_prefix.checked_sub(prefix.len()) else {
            // An empty buffer has no prefix.
            return Ok(Buffer::default());
        };
        let body_start = block.offset() + i64::from(block.metaDataLength());
        let start = u64::try_from(body_start + location.offset())?;
        self.reader.seek(SeekFrom::Start(start))?;
        self.reader.read_exact(&mut prefix)?;

        match i64::from_le_bytes(prefix) {
            NOT_COMPRESSED => {
                let bytes = self.read_at(SeekFrom::Current(0), stored_length)?;
                Ok(Buffer::from_vec(bytes))
            }
            plain_length => {
                let plain_length = usize::try_from(plain_length).map_err(|_| damaged())?;
                self.read_compressed(stored_length, plain_length)
            }
        }
    }

    fn read_compressed(&mut self, stored_length: usize, plain_length: usize) -> Result<Buffer> {
        if plain_length / MAX_EXPANSION > stored_length {
            return Err(damaged());
        }
        if self.compressed.len() < stored_length {
            self.compressed.resize(stored_length, 0);
        }
        let frame = &mut self.compressed[..stored_length];
        self.reader.read_exact(frame)?;

        let words = lz4::decompress(frame, plain_length).ok_or_else(damaged)?;
        Ok(Buffer::from_vec(words).slice_with_length(0, plain_length))
    }

    fn read_at(&mut self, start: SeekFrom, length: usize) -> Result<Vec<u8>> {
        let mut bytes = vec![0; length];
        self.reader.seek(start)?;
        self.reader.read_exact(&mut bytes)?;
        Ok(bytes)
    }
}

/// The metadata that says where in its body a batch's buffers are.
fn parse_head(head: &[u8]) -> Result<ipc::RecordBatch<'_>> {
    let metadata = head.get(MESSAGE_PREFIX_BYTES..).ok_or_else(damaged)?;
    let message = ipc::root_as_message(metadata).map_err(|_| damaged())?;
    let of_dictionary = || message.header_as_dictionary_batch()?.data();
    let batch = message.header_as_record_batch().or_else(of_dictionary);
    batch.ok_or_else(damaged)
}

fn damaged() -> Error {
    Error::new("the file is not a whole part")
}
