//! Reading some row groups of a Parquet file.

use std::io::{BufReader, Seek, SeekFrom};
use std::ops::Range;

use bytes::Bytes;
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::{ParquetRecordBatchReader, ParquetRecordBatchReaderBuilder};
use parquet::errors::ParquetError;
use parquet::file::metadata::RowGroupMetaData;
use parquet::file::reader::{ChunkReader, Length};
use taxiway_sdk::FileReader;
use taxiway_sdk::prelude::*;

/// A batch of long text has fewer rows, so that it takes about this much.
const BATCH_BYTES: usize = 16 << 20;

/// A Parquet file whose footer has been read.
pub struct ParquetFile {
    builder: ParquetRecordBatchReaderBuilder<ChunkSource>,
    /// The row groups that are to be read.
    groups: Range<usize>,
}

impl ParquetFile {
    /// Without `groups`, all row groups are to be read.
    pub fn open(reader: FileReader, groups: Option<Range<usize>>) -> Result<Self, ParquetError> {
        let builder = ParquetRecordBatchReaderBuilder::try_new(ChunkSource(reader))?;
        let groups = groups.unwrap_or(0..builder.metadata().num_row_groups());
        Ok(Self { builder, groups })
    }

    pub fn schema(&self) -> SchemaRef {
        self.builder.schema().clone()
    }

    /// How many of the file's rows come before those that are to be read.
    pub fn rows_before(&self) -> u64 {
        let earlier = self.all_groups().iter().take(self.groups.start);
        earlier.map(|group| group.num_rows() as u64).sum()
    }

    /// Runs of row groups, each of about this many bytes.
    pub fn row_group_runs(&self, bytes: u64) -> Vec<Range<usize>> {
        let groups = self.all_groups();
        let mut runs = Vec::new();
        let mut start = 0;
        let mut run_bytes = 0;
        for (index, group) in groups.iter().enumerate() {
            let end = index + 1;
            run_bytes += group.compressed_size() as u64;
            if run_bytes >= bytes || end == groups.len() {
                runs.push(start..end);
                start = end;
                run_bytes = 0;
            }
        }
        runs
    }

    /// Reads the columns at these positions, at most `max_rows` rows at a time.
    pub fn read(
        self,
        columns: &[usize],
        max_rows: usize,
    ) -> Result<ParquetRecordBatchReader, ParquetError> {
        let mask = ProjectionMask::roots(self.builder.parquet_schema(), columns.iter().copied());

        let mut row_bytes = 1;
        for group in &self.all_groups()[self.groups.clone()] {
            row_bytes = row_bytes.max(mean_row_bytes(group, &mask));
        }
        let batch_rows = max_rows.min(BATCH_BYTES / row_bytes).max(1);

        self.builder
            .with_projection(mask)
            .with_row_groups(self.groups.collect())
            .with_batch_size(batch_rows)
            .build()
    }

    fn all_groups(&self) -> &[RowGroupMetaData] {
        self.builder.metadata().row_groups()
    }
}

fn mean_row_bytes(group: &RowGroupMetaData, wanted: &ProjectionMask) -> usize {
    let mut bytes: i64 = 0;
    for (leaf, column) in group.columns().iter().enumerate() {
        if wanted.leaf_included(leaf) {
            // Text that a dictionary repeats is far larger than its pages, which only newer
            // writers record.
            let decoded = column.unencoded_byte_array_data_bytes().unwrap_or(0);
            bytes = bytes.saturating_add(decoded.max(column.uncompressed_size()));
        }
    }
    usize::try_from(bytes / group.num_rows().max(1)).unwrap_or(0)
}

/// A file as the Parquet reader wants it.
struct ChunkSource(FileReader);

impl Length for ChunkSource {
    fn len(&self) -> u64 {
        self.0.size()
    }
}

impl ChunkReader for ChunkSource {
    type T = BufReader<FileReader>;

    fn get_read(&self, start: u64) -> Result<Self::T, ParquetError> {
        let mut reader = self.0.clone();
        reader.seek(SeekFrom::Start(start))?;
        Ok(BufReader::new(reader))
    }

    fn get_bytes(&self, start: u64, length: usize) -> Result<Bytes, ParquetError> {
        // A damaged footer can ask for any length, so no more is allocated than the file has.
        let available = self.0.size().saturating_sub(start) as usize;
        let mut bytes = vec![0; length.min(available)];
        match self.0.read_at(start, &mut bytes) {
            Ok(read) if read == length => Ok(bytes.into()),
            Ok(_) => Err(ParquetError::EOF("the file ends too soon".to_owned())),
            Err(error) => Err(ParquetError::General(error.to_string())),
        }
    }
}
