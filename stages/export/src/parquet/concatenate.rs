//! Making one Parquet file of several.

use std::io::{BufReader, Read, Seek, SeekFrom, Write};

use bytes::Bytes;
use parquet::basic::Compression as Codec;
use parquet::errors::ParquetError;
use parquet::file::metadata::{ParquetMetaDataReader, RowGroupMetaData};
use parquet::file::reader::{ChunkReader, Length};
use parquet::file::writer::SerializedRowGroupWriter;
use taxiway_sdk::FileReader;
use taxiway_sdk::prelude::*;

use super::file;

const READ_BUFFER_BYTES: usize = 1 << 16;

/// Copies the row groups of files with the same schema, without decoding them.
pub fn concatenate(
    sink: impl Write + Send,
    schema: SchemaRef,
    pieces: impl Iterator<Item = Result<FileReader>>,
) -> Result<()> {
    // The codec is not used: each chunk keeps the one that it was written with.
    let (mut writer, _) = file::start(sink, schema, Codec::UNCOMPRESSED)?;
    for piece in pieces {
        let source = SourceFile(piece?);
        let metadata = ParquetMetaDataReader::new().parse_and_finish(&source)?;
        for source_group in metadata.row_groups() {
            let mut group = writer.next_row_group()?;
            source.copy_chunks(source_group, &mut group)?;
            group.close()?;
        }
    }
    writer.close()?;
    Ok(())
}

/// Copies the columns of files that each have one row group of the same rows, without decoding them.
pub fn join_columns(
    sink: impl Write + Send,
    schema: SchemaRef,
    columns: impl Iterator<Item = Result<FileReader>>,
) -> Result<()> {
    let (mut writer, _) = file::start(sink, schema, Codec::UNCOMPRESSED)?;
    let mut group = writer.next_row_group()?;
    for column in columns {
        let source = SourceFile(column?);
        let metadata = ParquetMetaDataReader::new().parse_and_finish(&source)?;
        for source_group in metadata.row_groups() {
            source.copy_chunks(source_group, &mut group)?;
        }
    }
    group.close()?;
    writer.close()?;
    Ok(())
}

/// A file of the cache, in the form in which the `parquet` crate reads one.
struct SourceFile(FileReader);

impl SourceFile {
    fn copy_chunks(
        &self,
        from: &RowGroupMetaData,
        to: &mut SerializedRowGroupWriter<impl Write + Send>,
    ) -> Result<()> {
        let rows = from.num_rows() as u64;
        for chunk in from.columns() {
            to.append_column(self, file::finished_chunk(chunk.clone(), rows))?;
        }
        Ok(())
    }
}

impl Length for SourceFile {
    fn len(&self) -> u64 {
        self.0.size()
    }
}

impl ChunkReader for SourceFile {
    type T = BufReader<FileReader>;

    fn get_read(&self, start: u64) -> Result<Self::T, ParquetError> {
        let mut reader = self.0.clone();
        reader.seek(SeekFrom::Start(start))?;
        Ok(BufReader::with_capacity(READ_BUFFER_BYTES, reader))
    }

    fn get_bytes(&self, start: u64, length: usize) -> Result<Bytes, ParquetError> {
        let mut bytes = vec![0; length];
        self.get_read(start)?.read_exact(&mut bytes)?;
        Ok(bytes.into())
    }
}
