//! Rows that wait: in memory up to a limit, and beyond it in a temporary file.

use std::fs::File;
use std::io::{BufReader, BufWriter, IntoInnerError};
use std::path::PathBuf;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, RecordBatch};
use arrow_schema::{DataType, SchemaRef};
use datafusion::arrow::ipc::reader::StreamReader;
use datafusion::arrow::ipc::writer::StreamWriter;
use datafusion::error::{DataFusionError, Result};
use futures::{StreamExt, stream};
use tempfile::{NamedTempFile, TempPath};

use super::batches::{batch_of, bytes_of};
use super::budget::Budget;
use super::node::BatchStream;

const FILE_BUFFER_BYTES: usize = 1 << 16;

/// Takes rows in, and becomes a [`Spool`] when it has them all.
pub(super) struct SpoolWriter {
    spool: Spool,
    /// The bytes of rows that may stay in memory.
    memory: usize,
    folder: PathBuf,
    /// Is opened for the first batch that does not fit.
    file: Option<StreamWriter<BufWriter<File>>>,
}

impl SpoolWriter {
    pub(super) fn new(schema: SchemaRef, memory: usize, budget: &Budget) -> Self {
        let spool = Spool {
            schema,
            held: Vec::new(),
            path: None,
            rows: 0,
            bytes: 0,
        };
        Self {
            spool,
            memory,
            folder: budget.folder.clone(),
            file: None,
        }
    }

    pub(super) fn push(&mut self, batch: RecordBatch) -> Result<()> {
        self.spool.rows += batch.num_rows();
        self.spool.bytes += bytes_of(&batch);
        if self.spool.bytes < self.memory {
            self.spool.held.push(batch);
            return Ok(());
        }

        let writer = match &mut self.file {
            Some(writer) => writer,
            unopened => {
                let (file, path) = NamedTempFile::new_in(&self.folder)?.into_parts();
                self.spool.path = Some(Arc::new(path));
                let buffered = BufWriter::with_capacity(FILE_BUFFER_BYTES, file);
                unopened.insert(StreamWriter::try_new(buffered, &self.spool.schema)?)
            }
        };

        let columns = batch.columns().iter().map(without_unused_text).collect();
        let compacted = batch_of(&self.spool.schema, columns, batch.num_rows())?;
        writer.write(&compacted)?;
        Ok(())
    }

    pub(super) fn finish(self) -> Result<Spool> {
        if let Some(writer) = self.file {
            // Dropping the buffer would flush it too, but hide an error.
            let buffered = writer.into_inner()?;
            buffered.into_inner().map_err(IntoInnerError::into_error)?;
        }
        Ok(self.spool)
    }
}

/// Some rows of a column of views still refer to the text of all its rows, and that would be
/// written with them.
pub(crate) fn without_unused_text(column: &ArrayRef) -> ArrayRef {
    match column.data_type() {
        DataType::Utf8View => Arc::new(column.as_string_view().gc()),
        _ => column.clone(),
    }
}

/// Gives rows back, in the batches in which they came, as often as is wanted.
pub(super) struct Spool {
    schema: SchemaRef,
    /// The first batches. The others are in the file.
    held: Vec<RecordBatch>,
    path: Option<Arc<TempPath>>,
    pub rows: usize,
    pub bytes: usize,
}

impl Spool {
    pub(super) fn read(&self) -> Result<BatchStream> {
        let held = stream::iter(self.held.clone()).map(Ok);
        let Some(path) = self.path.clone() else {
            return Ok(held.boxed());
        };

        let file = BufReader::with_capacity(FILE_BUFFER_BYTES, File::open(&*path)?);
        let reader = StreamReader::try_new(file, None)?;
        let from_file = stream::iter(reader).map(move |batch| {
            // The file lasts as long as this stream.
            let _ = &path;
            batch.map_err(DataFusionError::from)
        });
        Ok(held.chain(from_file).boxed())
    }
}
