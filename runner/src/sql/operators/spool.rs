//! Rows that wait: in memory up to a limit, and beyond it in a temporary file.

use std::fs::File;
use std::io::{BufReader, BufWriter};
use std::path::PathBuf;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, RecordBatch, UInt32Array};
use arrow_schema::{DataType, SchemaRef};
use datafusion::arrow::compute::take_record_batch;
use datafusion::arrow::ipc::reader::StreamReader;
use datafusion::arrow::ipc::writer::StreamWriter;
use datafusion::common::hash_utils::{QualityRandomState, create_hashes};
use datafusion::common::utils::normalize_float_zero;
use datafusion::error::{DataFusionError, Result};
use datafusion::physical_expr::PhysicalExpr;
use futures::{StreamExt, TryStreamExt, stream};
use tempfile::{NamedTempFile, TempPath};

use super::budget::Budget;
use super::node::Batches;
use super::rows::{batch_of, bytes_of, evaluate_all};

/// How many buckets rows are dealt into at a time. Each is an open file.
const BUCKETS: usize = 16;

/// Takes rows in.
pub(super) struct Spool {
    waiting: Waiting,
    memory: usize,
    folder: PathBuf,
    writer: Option<StreamWriter<BufWriter<File>>>,
}

/// Gives them back, in the batches in which they came, as often as is wanted.
#[derive(Clone)]
pub(super) struct Waiting {
    schema: SchemaRef,
    /// The first batches are held, and the others are in the file.
    held: Vec<RecordBatch>,
    file: Option<Arc<TempPath>>,
    pub rows: usize,
    pub bytes: usize,
}

impl Spool {
    pub(super) fn new(schema: SchemaRef, memory: usize, budget: &Budget) -> Self {
        let waiting = Waiting {
            schema,
            held: Vec::new(),
            file: None,
            rows: 0,
            bytes: 0,
        };
        Self {
            waiting,
            memory,
            folder: budget.folder.clone(),
            writer: None,
        }
    }

    pub(super) fn push(&mut self, batch: RecordBatch) -> Result<()> {
        self.waiting.rows += batch.num_rows();
        self.waiting.bytes += bytes_of(&batch);
        if self.waiting.bytes < self.memory {
            self.waiting.held.push(batch);
            return Ok(());
        }
        let writer = match &mut self.writer {
            Some(writer) => writer,
            empty => {
                let (file, path) = NamedTempFile::new_in(&self.folder)?.into_parts();
                self.waiting.file = Some(Arc::new(path));
                empty.insert(StreamWriter::try_new(
                    BufWriter::with_capacity(1 << 16, file),
                    &self.waiting.schema,
                )?)
            }
        };
        let columns = batch.columns().iter().map(without_unused_text).collect();
        Ok(writer.write(&batch_of(&self.waiting.schema, columns, batch.num_rows())?)?)
    }

    pub(super) fn finish(self) -> Result<Waiting> {
        if let Some(writer) = self.writer {
            writer
                .into_inner()?
                .into_inner()
                .map_err(|error| error.into_error())?;
        }
        Ok(self.waiting)
    }
}

/// Some rows of a column of views still refer to the text of all its rows, and that would be written with them.
fn without_unused_text(column: &ArrayRef) -> ArrayRef {
    match column.data_type() {
        DataType::Utf8View => Arc::new(column.as_string_view().gc()),
        _ => column.clone(),
    }
}

impl Waiting {
    pub(super) fn read(&self) -> Result<Batches> {
        let held = stream::iter(self.held.clone()).map(Ok);
        let Some(path) = self.file.clone() else {
            return Ok(held.boxed());
        };
        let reader =
            StreamReader::try_new(BufReader::with_capacity(1 << 16, File::open(&*path)?), None)?;
        let from_file = stream::iter(reader).map(move |batch| {
            // The file lasts as long as this stream.
            let _ = &path;
            batch.map_err(DataFusionError::from)
        });
        Ok(held.chain(from_file).boxed())
    }
}

/// Deals rows into buckets on disk by the hash of some keys.
pub(super) struct Scatter<'a> {
    pub schema: &'a SchemaRef,
    pub keys: &'a [Arc<dyn PhysicalExpr>],
    /// Each round hashes differently, so that it can cut a bucket of the round before.
    pub round: u64,
    /// A row with a null key matches nothing, so it may go anywhere. There can be very many.
    pub spreads_nulls: bool,
}

impl Scatter<'_> {
    /// The rows of one batch that share a bucket stay one batch there.
    pub(super) async fn run(&self, mut batches: Batches, budget: &Budget) -> Result<Vec<Waiting>> {
        let mut buckets: Vec<Spool> = (0..BUCKETS)
            .map(|_| Spool::new(self.schema.clone(), 0, budget))
            .collect();
        let mut next_for_null = (0..BUCKETS).cycle();
        while let Some(batch) = batches.try_next().await? {
            let keys: Vec<ArrayRef> = evaluate_all(self.keys, &batch)?
                .iter()
                .map(normalize_float_zero)
                .collect();
            let mut hashes = vec![0; batch.num_rows()];
            create_hashes(
                &keys,
                &QualityRandomState::with_seed(self.round),
                &mut hashes,
            )?;
            let nulls: Vec<_> = keys
                .iter()
                .filter(|_| self.spreads_nulls)
                .filter_map(|key| key.logical_nulls())
                .collect();

            let mut rows = vec![Vec::new(); BUCKETS];
            for (row, hash) in hashes.into_iter().enumerate() {
                let is_null = nulls.iter().any(|nulls| nulls.is_null(row));
                let anywhere = is_null.then(|| next_for_null.next()).flatten();
                rows[anywhere.unwrap_or((hash >> 32) as usize % BUCKETS)].push(row as u32);
            }
            for (bucket, rows) in buckets
                .iter_mut()
                .zip(rows)
                .filter(|(_, rows)| !rows.is_empty())
            {
                bucket.push(take_record_batch(&batch, &UInt32Array::from(rows))?)?;
            }
        }
        buckets.into_iter().map(Spool::finish).collect()
    }
}
