//! The file around the column chunks, which the `parquet` crate lays out.

use std::io::Write;

use parquet::arrow::ArrowWriter;
use parquet::arrow::arrow_writer::ArrowRowGroupWriterFactory;
use parquet::basic::Compression as Codec;
use parquet::column::writer::ColumnCloseResult;
use parquet::file::metadata::ColumnChunkMetaData;
use parquet::file::properties::{EnabledStatistics, WriterProperties};
use parquet::file::writer::SerializedFileWriter;
use taxiway_sdk::prelude::*;

/// Starts a file. The factory makes the crate's own encoders for its columns.
pub fn start<W: Write + Send>(
    sink: W,
    schema: SchemaRef,
    codec: Codec,
) -> Result<(SerializedFileWriter<W>, ArrowRowGroupWriterFactory)> {
    // No page index: the chunks that are encoded here, or copied from a piece, have none.
    let properties = WriterProperties::builder()
        .set_compression(codec)
        .set_statistics_enabled(EnabledStatistics::Chunk)
        .set_offset_index_disabled(true)
        .build();
    // Starting from an `ArrowWriter` puts the Arrow schema into the footer.
    let writer = ArrowWriter::try_new(sink, schema, Some(properties))?;
    Ok(writer.into_serialized_writer()?)
}

/// Describes a finished chunk in the form in which a row group takes it.
pub fn finished_chunk(metadata: ColumnChunkMetaData, rows: u64) -> ColumnCloseResult {
    ColumnCloseResult {
        bytes_written: metadata.compressed_size() as u64,
        rows_written: rows,
        metadata,
        bloom_filter: None,
        column_index: None,
        offset_index: None,
    }
}
