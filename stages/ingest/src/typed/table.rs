//! An open Parquet or Arrow file.

use std::fmt::Display;
use std::io::{Seek, SeekFrom};
use std::ops::Range;
use std::panic::{self, AssertUnwindSafe};
use std::rc::Rc;

use arrow_array::RecordBatchReader;
use arrow_ipc::reader::{FileReader as IpcFileReader, StreamReader};
use taxiway_sdk::FileReader;
use taxiway_sdk::arrow_schema::ArrowError;
use taxiway_sdk::prelude::*;

use super::convert::natural_type;
use super::parquet_file::ParquetFile;
use super::parquet_footer::is_encrypted;
use crate::header::{Header, check_width};
use crate::source::origin::Origin;

/// A Parquet or Arrow file whose schema has been read.
pub struct TypedTable {
    pub header: Rc<Header>,
    schema: SchemaRef,
    origin: Origin,
    file: TypedFile,
}

enum TypedFile {
    Parquet(Box<ParquetFile>),
    Arrow { reader: FileReader, is_stream: bool },
}

impl TypedTable {
    /// Without `groups`, the table has all the file's row groups.
    pub fn parquet(
        origin: &Origin,
        reader: FileReader,
        groups: Option<Range<usize>>,
    ) -> Result<Self> {
        let file = ParquetFile::open(reader.clone(), groups);
        let file = file.map_err(|error| parquet_error(origin, &reader, error))?;
        Self::new(origin, file.schema(), TypedFile::Parquet(Box::new(file)))
    }

    pub fn arrow(origin: &Origin, reader: FileReader, is_stream: bool) -> Result<Self> {
        // Few bytes tell a stream, and the reader allocates whatever length it finds after them.
        if is_stream && first_message_bytes(&reader)? > reader.size() {
            return Err(origin.damaged("it begins as an Arrow stream, and is too short for one"));
        }
        let batches = unless_it_panics(|| read_arrow(reader.clone(), is_stream, None)).flatten();
        let schema = batches.map_err(|error| origin.damaged(error))?.schema();
        Self::new(origin, schema, TypedFile::Arrow { reader, is_stream })
    }

    fn new(origin: &Origin, schema: SchemaRef, file: TypedFile) -> Result<Self> {
        check_width(origin, schema.fields().len())?;
        let names = schema.fields().iter().map(|field| field.name().clone());
        Ok(Self {
            header: Rc::new(Header::new(&Vec::from_iter(names))),
            schema,
            origin: origin.clone(),
            file,
        })
    }

    /// The type that a column has if none is declared.
    pub fn data_type(&self, position: usize) -> DataType {
        natural_type(self.schema.field(position).data_type())
    }

    /// The number in the file of the first row to be read, counting from one.
    pub fn first_row(&self) -> u64 {
        match &self.file {
            TypedFile::Parquet(file) => file.rows_before() + 1,
            TypedFile::Arrow { .. } => 1,
        }
    }

    /// Runs of Parquet row groups, each of about this many bytes. An Arrow file has none.
    pub fn row_group_runs(&self, bytes: u64) -> Vec<Range<usize>> {
        match &self.file {
            TypedFile::Parquet(file) => file.row_group_runs(bytes),
            TypedFile::Arrow { .. } => Vec::new(),
        }
    }

    /// Whether reading a column drops digits before any rule sees them.
    pub fn drops_nanoseconds(&self, position: usize) -> Result<bool> {
        match &self.file {
            TypedFile::Parquet(file) => {
                let drops = file.drops_nanoseconds(position);
                drops.map_err(|error| self.unreadable(error))
            }
            TypedFile::Arrow { .. } => Ok(false),
        }
    }

    /// Gives `visit` the columns at `positions` and their length, at most `max_rows` at a time.
    pub fn each_batch(
        &self,
        positions: &[usize],
        max_rows: usize,
        visit: &mut dyn FnMut(&[ArrayRef], usize) -> Result<()>,
    ) -> Result<()> {
        // Each column is read once, in the file's order, whatever `positions` repeats or reorders.
        let mut projection = positions.to_vec();
        projection.sort_unstable();
        projection.dedup();
        let mut batches: Batches = match &self.file {
            TypedFile::Parquet(file) => {
                let batches = file.read(&projection, max_rows);
                Box::new(batches.map_err(|error| self.unreadable(error))?)
            }
            TypedFile::Arrow { reader, is_stream } => {
                let open = || arrow_batches(reader.clone(), *is_stream, &projection);
                let batches = unless_it_panics(open).flatten();
                batches.map_err(|error| self.unreadable(error))?
            }
        };

        while let Some(batch) =
            unless_it_panics(|| batches.next()).map_err(|error| self.unreadable(error))?
        {
            let batch = batch.map_err(|error| self.unreadable(error))?;

            // An Arrow file's batches are as long as its writer made them.
            for start in (0..batch.num_rows()).step_by(max_rows) {
                let rows = max_rows.min(batch.num_rows() - start);
                let mut columns = Vec::with_capacity(positions.len());
                for position in positions {
                    let in_batch = projection.partition_point(|other| other < position);
                    columns.push(batch.column(in_batch).slice(start, rows));
                }
                visit(&columns, rows)?;
            }
        }
        Ok(())
    }

    fn unreadable(&self, cause: impl Display) -> Error {
        match &self.file {
            TypedFile::Parquet(file) => parquet_error(&self.origin, &file.reader, cause),
            TypedFile::Arrow { .. } => self.origin.damaged(cause),
        }
    }
}

fn parquet_error(origin: &Origin, reader: &FileReader, cause: impl Display) -> Error {
    if is_encrypted(reader) {
        let hint = "have it written again without encryption";
        return origin.error("is an encrypted Parquet file", hint);
    }
    if cause.to_string().contains("LZO") {
        return origin.error(
            "is compressed with LZO",
            "have it written again with Snappy or zstd",
        );
    }
    origin.damaged(cause)
}

fn first_message_bytes(stream: &FileReader) -> Result<u64> {
    let mut start = [0; 8];
    stream.read_at(0, &mut start)?;
    let ([0xFF, 0xFF, 0xFF, 0xFF, a, b, c, d] | [a, b, c, d, ..]) = start;
    Ok(u32::from_le_bytes([a, b, c, d]).into())
}

/// Arrow's readers trust the lengths and types in a file, and panic where those are damaged.
fn unless_it_panics<T>(read: impl FnOnce() -> T) -> Result<T> {
    let caught = panic::catch_unwind(AssertUnwindSafe(read));
    caught.map_err(|_| Error::new("what it says of its own layout is impossible"))
}

type Batches = Box<dyn Iterator<Item = Result<RecordBatch, ArrowError>>>;

fn arrow_batches(mut reader: FileReader, is_stream: bool, columns: &[usize]) -> Result<Batches> {
    const MAGIC_BYTES: u64 = 8;

    let mut batches = read_arrow(reader.clone(), is_stream, Some(columns.to_vec()))?.peekable();
    // pyarrow gives a file in the old format a footer of the new one. The stream within is sound.
    if matches!(batches.peek(), Some(Err(error)) if error.to_string().contains("versions mismatch"))
    {
        reader.seek(SeekFrom::Start(MAGIC_BYTES))?;
        return Ok(Box::new(read_arrow(reader, true, Some(columns.to_vec()))?));
    }
    Ok(Box::new(batches))
}

fn read_arrow(
    reader: FileReader,
    is_stream: bool,
    projection: Option<Vec<usize>>,
) -> Result<Box<dyn RecordBatchReader>> {
    if is_stream {
        Ok(Box::new(StreamReader::try_new_buffered(
            reader, projection,
        )?))
    } else {
        Ok(Box::new(IpcFileReader::try_new_buffered(
            reader, projection,
        )?))
    }
}
