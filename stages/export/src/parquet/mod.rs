//! Parquet files. The `parquet` crate lays out the file and encodes unusual columns; [`chunk`] encodes the usual ones.

mod chunk;
mod hybrid;

use std::io::{BufReader, Seek, SeekFrom, Write};

use bytes::Bytes;
use parquet::arrow::arrow_writer::{ArrowColumnWriter, ArrowRowGroupWriterFactory, compute_leaves};
use parquet::arrow::{ArrowSchemaConverter, ArrowWriter};
use parquet::basic::Compression as Codec;
use parquet::errors::ParquetError;
use parquet::file::metadata::ParquetMetaDataReader;
use parquet::file::properties::{EnabledStatistics, WriterProperties};
use parquet::file::reader::{ChunkReader, Length};
use parquet::file::writer::SerializedFileWriter;
use taxiway_sdk::FileReader;
use taxiway_sdk::arrow_schema::IntervalUnit;
use taxiway_sdk::prelude::*;

use crate::format::Compression;
use chunk::{Chunk, Pages};

/// A row group is held in memory, encoded, until it reaches either of these.
const GROUP_ROWS: usize = 1 << 20;
const GROUP_BYTES: usize = 48 << 20;

pub fn can_hold(field: &Field) -> bool {
    // The converter takes the first of these and then fails to write it, and panics on the second.
    !matches!(field.data_type(), DataType::Interval(IntervalUnit::MonthDayNano) | DataType::Union(..))
        && ArrowSchemaConverter::new().convert(&Schema::new(vec![field.clone()])).is_ok()
}

fn open<W: Write + Send>(
    file: W,
    schema: SchemaRef,
    codec: Codec,
) -> Result<(SerializedFileWriter<W>, ArrowRowGroupWriterFactory)> {
    let properties = WriterProperties::builder()
        .set_compression(codec)
        .set_statistics_enabled(EnabledStatistics::Chunk)
        .set_offset_index_disabled(true);
    Ok(ArrowWriter::try_new(file, schema, Some(properties.build()))?.into_serialized_writer()?)
}

/// The encoder of one column for one row group.
enum Encoder {
    Own(Box<Chunk>),
    /// One writer for each leaf.
    Library(Vec<ArrowColumnWriter>),
}

impl Encoder {
    fn bytes(&self) -> usize {
        match self {
            Self::Own(chunk) => chunk.bytes(),
            Self::Library(leaves) => leaves.iter().map(ArrowColumnWriter::get_estimated_total_bytes).sum(),
        }
    }
}

pub fn write(
    file: impl Write + Send,
    schema: SchemaRef,
    batches: impl Iterator<Item = Result<RecordBatch>>,
    compression: Compression,
) -> Result<()> {
    let codec = match compression {
        Compression::Zstd => Codec::ZSTD(Default::default()),
        Compression::Gzip => Codec::GZIP(Default::default()),
        Compression::Snappy => Codec::SNAPPY,
        Compression::Lz4 => Codec::LZ4_RAW,
        Compression::None => Codec::UNCOMPRESSED,
    };
    let (mut writer, factory) = open(file, schema.clone(), codec)?;
    let mut pages = Pages::new(codec)?;
    let mut batches = batches.peekable();
    while batches.peek().is_some() {
        let mut encoders = encoders(&writer, &factory, &schema, codec)?;
        let mut rows = 0;
        while rows < GROUP_ROWS
            && encoders.iter().map(Encoder::bytes).sum::<usize>() < GROUP_BYTES
            && let Some(batch) = batches.next().transpose()?
        {
            rows += batch.num_rows();
            for ((encoder, field), array) in encoders.iter_mut().zip(schema.fields()).zip(batch.columns()) {
                match encoder {
                    Encoder::Own(chunk) => chunk.write(array, &mut pages)?,
                    Encoder::Library(leaves) => {
                        leaves
                            .iter_mut()
                            .zip(compute_leaves(field, array)?)
                            .try_for_each(|(leaf, values)| leaf.write(&values))?;
                    }
                }
            }
        }
        let mut group = writer.next_row_group()?;
        for encoder in encoders {
            match encoder {
                Encoder::Own(chunk) => {
                    let (bytes, summary) = chunk.finish(&mut pages)?;
                    group.append_column(&bytes, summary)?;
                }
                Encoder::Library(leaves) => {
                    leaves.into_iter().try_for_each(|leaf| leaf.close()?.append_to_row_group(&mut group))?
                }
            }
        }
        group.close()?;
    }
    writer.close()?;
    Ok(())
}

fn encoders<W: Write + Send>(
    writer: &SerializedFileWriter<W>,
    factory: &ArrowRowGroupWriterFactory,
    schema: &Schema,
    codec: Codec,
) -> Result<Vec<Encoder>> {
    let leaves = writer.schema_descr();
    let mut encoders: Vec<_> = schema.fields().iter().map(|_| Encoder::Library(Vec::new())).collect();
    for (leaf, library) in factory.create_column_writers(writer.flushed_row_groups().len())?.into_iter().enumerate() {
        let position = leaves.get_column_root_idx(leaf);
        match &mut encoders[position] {
            Encoder::Library(writers) if !Chunk::encodes(schema.field(position).data_type(), codec) => {
                writers.push(library)
            }
            encoder => *encoder = Encoder::Own(Box::new(Chunk::new(leaves.column(leaf)))),
        }
    }
    Ok(encoders)
}

/// Makes one file of several with the same schema, copying their row groups as they are.
pub fn join(
    file: impl Write + Send,
    schema: SchemaRef,
    pieces: impl Iterator<Item = Result<FileReader>>,
) -> Result<()> {
    let (mut writer, _) = open(file, schema, Codec::UNCOMPRESSED)?;
    for piece in pieces {
        let piece = Piece(piece?);
        for source in ParquetMetaDataReader::new().parse_and_finish(&piece)?.row_groups() {
            let mut group = writer.next_row_group()?;
            for column in source.columns() {
                group.append_column(&piece, chunk::closed(column.clone(), source.num_rows() as u64))?;
            }
            group.close()?;
        }
    }
    writer.close()?;
    Ok(())
}

struct Piece(FileReader);

impl Length for Piece {
    fn len(&self) -> u64 {
        self.0.size()
    }
}

impl ChunkReader for Piece {
    type T = BufReader<FileReader>;

    fn get_read(&self, start: u64) -> Result<Self::T, ParquetError> {
        let mut reader = self.0.clone();
        reader.seek(SeekFrom::Start(start))?;
        Ok(BufReader::with_capacity(1 << 16, reader))
    }

    fn get_bytes(&self, start: u64, length: usize) -> Result<Bytes, ParquetError> {
        let mut bytes = vec![0; length];
        std::io::Read::read_exact(&mut self.get_read(start)?, &mut bytes)?;
        Ok(bytes.into())
    }
}
