//! Reading some columns of one part.

use std::io::{Read, Seek, SeekFrom};
use std::sync::Arc;

use arrow_array::{ArrayRef, RecordBatch, RecordBatchOptions, make_array};
use arrow_buffer::Buffer;
use arrow_data::ArrayData;
use arrow_ipc as ipc;
use arrow_ipc::reader::{FileReader, read_footer_length};
use arrow_schema::{DataType, SchemaRef};

use super::flat::NOT_COMPRESSED;
use super::{canonical, lz4};
use crate::{Error, Layout, Result, RowSizes};

/// The batches of a part that [`PartWriter`](super::PartWriter) wrote.
pub struct PartReader<R> {
    decoder: Decoder<R>,
    schema: SchemaRef,
}

enum Decoder<R> {
    Flat(FlatReader<R>),
    Nested(Box<FileReader<R>>),
}

impl<R: Read + Seek> PartReader<R> {
    /// Opens a part of a table of this layout, to read the columns at these positions.
    pub fn new(file: R, layout: &Layout, columns: &[usize]) -> Result<Self> {
        let decoder = if canonical::is_flat(layout) {
            Decoder::Flat(FlatReader::new(file, layout, columns)?)
        } else {
            Decoder::Nested(Box::new(FileReader::try_new(file, Some(columns.to_vec()))?))
        };
        Ok(Self {
            decoder,
            schema: Arc::new(layout.project(columns)?),
        })
    }

    /// The most bytes that a row of the wanted columns can take, by the longest value of each. Of flat
    /// columns this reads only where their texts start.
    pub fn widest_row(mut self) -> Result<usize> {
        let fixed: usize = self
            .schema
            .fields()
            .iter()
            .map(|field| RowSizes::fixed_width(field.data_type()))
            .sum();
        if let Decoder::Flat(reader) = &mut self.decoder {
            return Ok(fixed + reader.longest_texts()?);
        }
        self.try_fold(fixed, |widest, batch| {
            Ok(widest.max(RowSizes::of(batch?.columns()).widest()))
        })
    }

    fn read(&mut self) -> Result<Option<RecordBatch>> {
        let next = match &mut self.decoder {
            Decoder::Flat(reader) => reader
                .blocks
                .next()
                .map(|block| reader.read(&block))
                .transpose()?,
            Decoder::Nested(reader) => reader
                .next()
                .transpose()?
                .map(|batch| (batch.num_rows(), batch.into_parts().1)),
        };
        let Some((rows, columns)) = next else {
            return Ok(None);
        };
        let options = RecordBatchOptions::new().with_row_count(Some(rows));
        Ok(Some(RecordBatch::try_new_with_options(
            self.schema.clone(),
            columns,
            &options,
        )?))
    }
}

impl<R: Read + Seek> Iterator for PartReader<R> {
    type Item = Result<RecordBatch>;

    fn next(&mut self) -> Option<Self::Item> {
        self.read().transpose()
    }
}

struct Wanted {
    position: usize,
    data_type: DataType,
    buffers: std::ops::Range<usize>,
}

struct FlatReader<R> {
    file: R,
    blocks: std::vec::IntoIter<ipc::Block>,
    wanted: Vec<Wanted>,
    packed: Vec<u8>,
}

fn damaged() -> Error {
    Error::new("the file is not a whole part")
}

fn read_at(file: &mut (impl Read + Seek), from: SeekFrom, length: usize) -> Result<Vec<u8>> {
    let mut bytes = vec![0; length];
    file.seek(from)?;
    file.read_exact(&mut bytes)?;
    Ok(bytes)
}

impl<R: Read + Seek> FlatReader<R> {
    fn new(mut file: R, layout: &Layout, columns: &[usize]) -> Result<Self> {
        let tail = read_at(&mut file, SeekFrom::End(-10), 10)?;
        let length = read_footer_length(tail.try_into().map_err(|_| damaged())?)?;
        let footer = read_at(&mut file, SeekFrom::End(-10 - length as i64), length)?;
        let footer = ipc::root_as_footer(&footer).map_err(|_| damaged())?;
        let blocks: Vec<ipc::Block> = footer
            .recordBatches()
            .ok_or_else(damaged)?
            .iter()
            .copied()
            .collect();

        let mut starts = vec![0];
        for field in layout.fields() {
            starts.push(
                starts[starts.len() - 1]
                    + if field.data_type() == &DataType::Utf8 {
                        3
                    } else {
                        2
                    },
            );
        }
        let wanted = columns.iter().map(|&position| Wanted {
            position,
            data_type: layout.field(position).data_type().clone(),
            buffers: starts[position]..starts[position + 1],
        });
        Ok(Self {
            file,
            blocks: blocks.into_iter(),
            wanted: wanted.collect(),
            packed: Vec::new(),
        })
    }

    /// The lengths of each wanted column's longest text, added up.
    fn longest_texts(&mut self) -> Result<usize> {
        let Self {
            file,
            blocks,
            wanted,
            packed,
        } = self;
        wanted.retain(|column| column.data_type == DataType::Utf8);
        let mut longest = vec![0; wanted.len()];
        for block in blocks {
            let head = read_head(file, &block)?;
            let places = batch_in(&head)?.buffers().ok_or_else(damaged)?;
            for (column, longest) in wanted.iter().zip(&mut longest) {
                // A text column's buffers are its validity, its offsets and its bytes.
                let place = places
                    .iter()
                    .nth(column.buffers.start + 1)
                    .ok_or_else(damaged)?;
                let offsets = read_buffer(file, block.offset() + head.len() as i64, place, packed)?;
                let ends = offsets.as_chunks::<4>().0.windows(2);
                let lengths = ends.map(|ends| {
                    u32::from_le_bytes(ends[1]).saturating_sub(u32::from_le_bytes(ends[0]))
                });
                *longest = lengths.fold(*longest, u32::max);
            }
        }
        Ok(longest.into_iter().map(|length| length as usize).sum())
    }

    fn read(&mut self, block: &ipc::Block) -> Result<(usize, Vec<ArrayRef>)> {
        let Self {
            file,
            wanted,
            packed,
            ..
        } = self;
        let head = read_head(file, block)?;
        let batch = batch_in(&head)?;
        let (nodes, places) = batch.nodes().zip(batch.buffers()).ok_or_else(damaged)?;
        let (rows, body) = (
            usize::try_from(batch.length())?,
            block.offset() + head.len() as i64,
        );
        let columns = wanted.iter().map(|column| {
            if column.buffers.end > places.len() || column.position >= nodes.len() {
                return Err(damaged());
            }
            let buffers = column
                .buffers
                .clone()
                .map(|index| read_buffer(file, body, places.get(index), packed));
            let mut buffers = buffers.collect::<Result<Vec<_>>>()?;
            let validity =
                Some(buffers.remove(0)).filter(|_| nodes.get(column.position).null_count() > 0);
            let data = ArrayData::builder(column.data_type.clone())
                .len(rows)
                .null_bit_buffer(validity);
            Ok(make_array(
                data.buffers(buffers).align_buffers(true).build()?,
            ))
        });
        Ok((rows, columns.collect::<Result<_>>()?))
    }
}

/// The message that says where a batch's buffers are.
fn read_head(file: &mut (impl Read + Seek), block: &ipc::Block) -> Result<Vec<u8>> {
    read_at(
        file,
        SeekFrom::Start(block.offset().try_into()?),
        block.metaDataLength().try_into()?,
    )
}

fn batch_in(head: &[u8]) -> Result<ipc::RecordBatch<'_>> {
    let message =
        ipc::root_as_message(head.get(8..).ok_or_else(damaged)?).map_err(|_| damaged())?;
    message.header_as_record_batch().ok_or_else(damaged)
}

fn read_buffer(
    file: &mut (impl Read + Seek),
    body: i64,
    place: &ipc::Buffer,
    packed: &mut Vec<u8>,
) -> Result<Buffer> {
    let Some(stored) = usize::try_from(place.length())?.checked_sub(8) else {
        return Ok(Buffer::default());
    };
    let mut prefix = [0; 8];
    file.seek(SeekFrom::Start((body + place.offset()).try_into()?))?;
    file.read_exact(&mut prefix)?;
    let length = i64::from_le_bytes(prefix);
    if length == NOT_COMPRESSED {
        return Ok(Buffer::from_vec(read_at(
            file,
            SeekFrom::Current(0),
            stored,
        )?));
    }
    // LZ4 expands by less than 256, so a larger claim is damage and must not be allocated.
    let length = usize::try_from(length)
        .ok()
        .filter(|length| length / 256 <= stored)
        .ok_or_else(damaged)?;
    packed.resize(packed.len().max(stored), 0);
    file.read_exact(&mut packed[..stored])?;
    let words = lz4::decompress(&packed[..stored], length).ok_or_else(damaged)?;
    Ok(Buffer::from_vec(words).slice_with_length(0, length))
}
