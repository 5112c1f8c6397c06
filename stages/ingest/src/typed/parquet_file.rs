//! Reading some row groups of a Parquet file.

use std::io::{BufReader, Seek, SeekFrom};
use std::ops::Range;

use arrow_array::types::{TimestampMicrosecondType, TimestampNanosecondType};
use bytes::Bytes;
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::{
    ArrowReaderMetadata, ParquetRecordBatchReader, ParquetRecordBatchReaderBuilder,
};
use parquet::errors::ParquetError;
use parquet::file::metadata::RowGroupMetaData;
use parquet::file::reader::{ChunkReader, Length};
use taxiway_sdk::prelude::*;
use taxiway_sdk::{BATCH_ROWS, FileReader};

use super::parquet_footer::{read_footer, with_int96_in_micros};

/// A batch of long text has fewer rows, so that it takes about this much.
const BATCH_BYTES: usize = 16 << 20;

/// A Parquet file whose footer has been read.
pub struct ParquetFile {
    pub reader: FileReader,
    footer: ArrowReaderMetadata,
    /// The same, but with INT96 times in nanoseconds.
    nanosecond_footer: ArrowReaderMetadata,
    /// The row groups that are to be read.
    groups: Range<usize>,
}

impl ParquetFile {
    /// Without `groups`, all row groups are to be read.
    pub fn open(reader: FileReader, groups: Option<Range<usize>>) -> Result<Self, ParquetError> {
        let nanosecond_footer = read_footer(&reader)?;
        let footer = with_int96_in_micros(&nanosecond_footer)?;
        Ok(Self {
            groups: groups.unwrap_or(0..footer.metadata().num_row_groups()),
            reader,
            footer,
            nanosecond_footer,
        })
    }

    pub fn schema(&self) -> SchemaRef {
        self.footer.schema().clone()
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
        &self,
        columns: &[usize],
        max_rows: usize,
    ) -> Result<ParquetRecordBatchReader, ParquetError> {
        self.read_with(&self.footer, columns, max_rows)
    }

    /// Whether the column is of INT96 times, of which some are finer than a microsecond.
    pub fn drops_nanoseconds(&self, column: usize) -> Result<bool> {
        let types = [&self.footer, &self.nanosecond_footer]
            .map(|footer| footer.schema().field(column).data_type());
        if types[0] == types[1] {
            return Ok(false);
        }

        let in_micros = self.read_with(&self.footer, &[column], BATCH_ROWS)?;
        let in_nanos = self.read_with(&self.nanosecond_footer, &[column], BATCH_ROWS)?;
        for (micros, nanos) in in_micros.zip(in_nanos) {
            let (micros, nanos) = (micros?, nanos?);
            let micros = micros
                .column(0)
                .as_primitive_opt::<TimestampMicrosecondType>();
            let nanos = nanos
                .column(0)
                .as_primitive_opt::<TimestampNanosecondType>();
            let (Some(micros), Some(nanos)) = (micros, nanos) else {
                break;
            };
            // Far years wrap around in nanoseconds, and in the same way here.
            let scaled = micros
                .iter()
                .map(|time| time.map(|time| time.wrapping_mul(1000)));
            if !scaled.eq(nanos) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn read_with(
        &self,
        footer: &ArrowReaderMetadata,
        columns: &[usize],
        max_rows: usize,
    ) -> Result<ParquetRecordBatchReader, ParquetError> {
        let mask = ProjectionMask::roots(footer.parquet_schema(), columns.iter().copied());

        let mut row_bytes = 1;
        for group in &self.all_groups()[self.groups.clone()] {
            row_bytes = row_bytes.max(mean_row_bytes(group, &mask));
        }
        let batch_rows = max_rows.min(BATCH_BYTES / row_bytes).max(1);

        let source = ChunkSource(self.reader.clone());
        ParquetRecordBatchReaderBuilder::new_with_metadata(source, footer.clone())
            .with_projection(mask)
            .with_row_groups(self.groups.clone().collect())
            .with_batch_size(batch_rows)
            .build()
    }

    fn all_groups(&self) -> &[RowGroupMetaData] {
        self.footer.metadata().row_groups()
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
