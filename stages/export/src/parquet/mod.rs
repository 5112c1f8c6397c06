//! Parquet files. The `parquet` crate lays out the file and encodes unusual columns; [`chunk`] encodes the usual ones.

mod chunk;
mod encoder;
mod hybrid;

use std::io::{BufReader, Seek, SeekFrom, Write};

use bytes::Bytes;
use parquet::arrow::arrow_writer::ArrowRowGroupWriterFactory;
use parquet::arrow::{ArrowSchemaConverter, ArrowWriter};
use parquet::basic::Compression as Codec;
use parquet::errors::ParquetError;
use parquet::file::metadata::ParquetMetaDataReader;
use parquet::file::properties::{EnabledStatistics, WriterProperties};
use parquet::file::reader::{ChunkReader, Length};
use parquet::file::writer::SerializedFileWriter;
use taxiway_sdk::arrow_schema::IntervalUnit;
use taxiway_sdk::prelude::*;
use taxiway_sdk::{FileReader, RowSizes};

use crate::format::Compression;
use chunk::Pages;
use encoder::Encoder;

/// A row group is held in memory until it reaches either of these.
const GROUP_ROWS: usize = 1 << 20;
const GROUP_BYTES: usize = 48 << 20;
/// An encoder takes some 100 KB before its first value, so no more than these are at work together.
const MOST_ENCODERS: usize = 128;

pub fn can_hold(field: &Field) -> bool {
    // The converter takes the first of these and then fails to write it, and panics on the second.
    !matches!(
        field.data_type(),
        DataType::Interval(IntervalUnit::MonthDayNano) | DataType::Union(..)
    ) && ArrowSchemaConverter::new()
        .convert(&Schema::new(vec![field.clone()]))
        .is_ok()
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
    let (mut writer, _) = open(file, schema.clone(), codec)?;
    let mut pages = Pages::new(codec)?;
    let mut batches = batches.peekable();
    while batches.peek().is_some() {
        let mut group = writer.next_row_group()?;
        if schema.fields().len() <= MOST_ENCODERS {
            for encoder in encode_group(&schema, &mut batches, codec, &mut pages)? {
                encoder.finish(&mut group, &mut pages)?;
            }
        } else {
            let held = hold_group(&mut batches)?;
            for (position, field) in schema.fields().iter().enumerate() {
                let mut encoder = Encoder::new(field, codec)?;
                for batch in &held {
                    encoder.write(batch.column(position), &mut pages)?;
                }
                encoder.finish(&mut group, &mut pages)?;
            }
        }
        group.close()?;
    }
    writer.close()?;
    Ok(())
}

/// Encodes one row group's rows as they come, all columns side by side.
fn encode_group(
    schema: &Schema,
    batches: &mut impl Iterator<Item = Result<RecordBatch>>,
    codec: Codec,
    pages: &mut Pages,
) -> Result<Vec<Encoder>> {
    let encoders = schema
        .fields()
        .iter()
        .map(|field| Encoder::new(field, codec));
    let mut encoders = encoders.collect::<Result<Vec<_>>>()?;
    let mut rows = 0;
    while rows < GROUP_ROWS
        && encoders.iter().map(Encoder::bytes).sum::<usize>() < GROUP_BYTES
        && let Some(batch) = batches.next().transpose()?
    {
        rows += batch.num_rows();
        for (encoder, array) in encoders.iter_mut().zip(batch.columns()) {
            encoder.write(array, pages)?;
        }
    }
    Ok(encoders)
}

/// Takes one row group's rows as they are, so that its columns can be encoded one after another.
fn hold_group(batches: &mut impl Iterator<Item = Result<RecordBatch>>) -> Result<Vec<RecordBatch>> {
    // What an array takes besides its values, which tells in batches of a few rows and thousands of columns.
    const ARRAY_BYTES: usize = 512;
    let (mut held, mut rows, mut bytes) = (Vec::new(), 0, 0);
    while rows < GROUP_ROWS
        && bytes < GROUP_BYTES
        && let Some(batch) = batches.next().transpose()?
    {
        rows += batch.num_rows();
        bytes += RowSizes::of(batch.columns()).total(0..batch.num_rows())
            + ARRAY_BYTES * batch.num_columns();
        held.push(batch);
    }
    Ok(held)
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
        for source in ParquetMetaDataReader::new()
            .parse_and_finish(&piece)?
            .row_groups()
        {
            let mut group = writer.next_row_group()?;
            for column in source.columns() {
                group.append_column(
                    &piece,
                    chunk::closed(column.clone(), source.num_rows() as u64),
                )?;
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
