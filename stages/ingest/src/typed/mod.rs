//! Files whose columns have types already: Parquet and Arrow.

mod convert;

use std::io::{BufReader, Seek, SeekFrom};
use std::ops::Range;

use arrow_array::RecordBatchReader;
use arrow_ipc::reader::{FileReader as IpcFileReader, StreamReader};
use bytes::Bytes;
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
use parquet::errors::ParquetError;
use parquet::file::metadata::RowGroupMetaData;
use parquet::file::reader::{ChunkReader, Length};
use taxiway_sdk::FileReader;
use taxiway_sdk::prelude::*;

pub use convert::{Conversion, display};

use crate::matching::Header;
use crate::pieces::Piece;
use crate::source::Place;

/// A batch of long text has fewer rows, so that it takes about this much.
const BATCH_BYTES: usize = 16 << 20;

/// A Parquet or Arrow file whose schema has been read.
pub struct Typed {
    pub header: Header,
    schema: SchemaRef,
    place: Place,
    body: Body,
}

enum Body {
    Parquet(Box<ParquetRecordBatchReaderBuilder<Ranged>>, Range<usize>),
    Arrow { reader: FileReader, is_stream: bool },
}

impl Typed {
    pub fn parquet(place: &Place, reader: FileReader, piece: &Piece) -> Result<Self> {
        let builder = ParquetRecordBatchReaderBuilder::try_new(Ranged(reader))
            .map_err(|error| place.damaged(error))?;
        let groups = match piece {
            Piece::RowGroups(groups) => groups.clone(),
            _ => 0..builder.metadata().num_row_groups(),
        };
        Self::new(
            place,
            builder.schema().clone(),
            Body::Parquet(Box::new(builder), groups),
        )
    }

    pub fn arrow(place: &Place, reader: FileReader, is_stream: bool) -> Result<Self> {
        let schema = read_arrow(reader.clone(), is_stream, None)
            .map_err(|error| place.damaged(error))?
            .schema();
        Self::new(place, schema, Body::Arrow { reader, is_stream })
    }

    fn new(place: &Place, schema: SchemaRef, body: Body) -> Result<Self> {
        crate::matching::check_width(place, schema.fields().len())?;
        let header = Header::new(
            schema
                .fields()
                .iter()
                .map(|field| field.name().clone())
                .collect(),
        );
        Ok(Self {
            header,
            schema,
            place: place.clone(),
            body,
        })
    }

    /// The type that a column has if none is declared.
    pub fn data_type(&self, position: usize) -> DataType {
        convert::natural_type(self.schema.field(position).data_type())
    }

    /// The number in the file of the first row to be read, counting from one.
    pub fn first_row(&self) -> u64 {
        let Body::Parquet(builder, groups) = &self.body else {
            return 1;
        };
        1 + builder
            .metadata()
            .row_groups()
            .iter()
            .take(groups.start)
            .map(|group| group.num_rows() as u64)
            .sum::<u64>()
    }

    /// Runs of Parquet row groups, each of about this many bytes.
    pub fn row_group_runs(&self, bytes: u64) -> Vec<Range<usize>> {
        let Body::Parquet(builder, _) = &self.body else {
            return Vec::new();
        };
        let groups = builder.metadata().row_groups();
        let (mut runs, mut start, mut size) = (Vec::new(), 0, 0);
        for (index, group) in groups.iter().enumerate() {
            size += group.compressed_size() as u64;
            if size >= bytes || index + 1 == groups.len() {
                runs.push(start..index + 1);
                (start, size) = (index + 1, 0);
            }
        }
        runs
    }

    /// Gives `visit` the columns at `positions` and their length, at most `rows` rows at a time.
    pub fn each_batch(
        self,
        positions: &[usize],
        rows: usize,
        visit: &mut dyn FnMut(&[ArrayRef], usize) -> Result<()>,
    ) -> Result<()> {
        let mut read = positions.to_vec();
        read.sort_unstable();
        read.dedup();
        let batches: Box<dyn RecordBatchReader> = match self.body {
            Body::Parquet(builder, groups) => {
                let mask = ProjectionMask::roots(builder.parquet_schema(), read.iter().copied());
                let wanted = &builder.metadata().row_groups()[groups.clone()];
                let row_bytes = wanted
                    .iter()
                    .map(|group| mean_row_bytes(group, &mask))
                    .max()
                    .unwrap_or(0);
                let rows = rows.min(BATCH_BYTES / row_bytes.max(1)).max(1);
                let builder = builder
                    .with_projection(mask)
                    .with_row_groups(groups.collect())
                    .with_batch_size(rows);
                Box::new(builder.build().map_err(|error| self.place.damaged(error))?)
            }
            Body::Arrow { reader, is_stream } => read_arrow(reader, is_stream, Some(read.clone()))
                .map_err(|error| self.place.damaged(error))?,
        };
        for batch in batches {
            let batch = batch.map_err(|error| self.place.damaged(error))?;
            for start in (0..batch.num_rows()).step_by(rows) {
                let length = rows.min(batch.num_rows() - start);
                let column = |position| {
                    batch
                        .column(read.partition_point(|other| other < position))
                        .slice(start, length)
                };
                visit(&positions.iter().map(column).collect::<Vec<_>>(), length)?;
            }
        }
        Ok(())
    }
}

/// Text that a dictionary repeats is far larger than its pages, which only newer writers record.
fn mean_row_bytes(group: &RowGroupMetaData, wanted: &ProjectionMask) -> usize {
    let mut bytes: i64 = 0;
    for (leaf, column) in group.columns().iter().enumerate() {
        if wanted.leaf_included(leaf) {
            let decoded = column.unencoded_byte_array_data_bytes().unwrap_or(0);
            bytes = bytes.saturating_add(decoded.max(column.uncompressed_size()));
        }
    }
    usize::try_from(bytes / group.num_rows().max(1)).unwrap_or(0)
}

fn read_arrow(
    reader: FileReader,
    is_stream: bool,
    columns: Option<Vec<usize>>,
) -> Result<Box<dyn RecordBatchReader>> {
    Ok(match is_stream {
        true => Box::new(StreamReader::try_new_buffered(reader, columns)?),
        false => Box::new(IpcFileReader::try_new_buffered(reader, columns)?),
    })
}

/// A file as the Parquet reader wants it.
struct Ranged(FileReader);

impl Length for Ranged {
    fn len(&self) -> u64 {
        self.0.size()
    }
}

impl ChunkReader for Ranged {
    type T = BufReader<FileReader>;

    fn get_read(&self, start: u64) -> Result<Self::T, ParquetError> {
        let mut reader = self.0.clone();
        reader.seek(SeekFrom::Start(start))?;
        Ok(BufReader::new(reader))
    }

    fn get_bytes(&self, start: u64, length: usize) -> Result<Bytes, ParquetError> {
        let mut bytes = vec![0; length.min(self.0.size().saturating_sub(start) as usize)];
        match self.0.read_at(start, &mut bytes) {
            Ok(read) if read == length => Ok(bytes.into()),
            Ok(_) => Err(ParquetError::EOF("the file ends too soon".to_owned())),
            Err(error) => Err(ParquetError::General(error.to_string())),
        }
    }
}
