//! Writing one part: even batches, column ranges and the content hash.

use std::io::Write;

use arrow_array::RecordBatch;
use arrow_ipc::writer::FileWriter;
use arrow_schema::SchemaRef;
use arrow_select::concat::concat_batches;

use super::flat::FlatWriter;
use super::{Hashing, canonical, shape_of};
use crate::{BATCH_ROWS, Part, Range, Result};

const PART_ROWS: u64 = 1 << 20;
/// Very wide rows end a part, or a batch, before it has its number of rows.
const PART_BYTES: u64 = 512 << 20;
const BATCH_BYTES: usize = 32 << 20;

enum Encoder<W: Write> {
    Flat(Box<FlatWriter<Hashing<W>>>),
    Nested(Box<FileWriter<Hashing<W>>>),
}

/// Writes one part. The same rows give the same file, in whatever batches they arrive.
pub struct PartWriter<W: Write> {
    encoder: Encoder<W>,
    schema: SchemaRef,
    waiting: Vec<RecordBatch>,
    waiting_rows: usize,
    waiting_bytes: usize,
    rows: u64,
    memory: u64,
    ranges: Vec<Range>,
}

impl<W: Write> PartWriter<W> {
    /// Starts a part of this [bare](crate::Layout::bare) schema.
    pub fn new(sink: W, schema: SchemaRef) -> Result<Self> {
        let sink = Hashing::new(sink);
        let encoder = if canonical::is_flat(&schema) {
            Encoder::Flat(Box::new(FlatWriter::new(sink, schema.clone())?))
        } else {
            Encoder::Nested(Box::new(FileWriter::try_new(sink, &schema)?))
        };
        let ranges = vec![Range::default(); schema.fields().len()];
        Ok(Self { encoder, schema, waiting: Vec::new(), waiting_rows: 0, waiting_bytes: 0, rows: 0, memory: 0, ranges })
    }

    /// Takes rows until the part is full, and gives back the rest.
    pub fn write(&mut self, batch: &RecordBatch) -> Result<Option<RecordBatch>> {
        let mut taken = 0;
        while taken < batch.num_rows() {
            if self.rows >= PART_ROWS || self.memory >= PART_BYTES {
                return Ok(Some(batch.slice(taken, batch.num_rows() - taken)));
            }
            let piece = batch.slice(taken, (BATCH_ROWS - self.waiting_rows).min(batch.num_rows() - taken));
            taken += piece.num_rows();
            self.waiting_rows += piece.num_rows();
            self.waiting_bytes += piece.columns().iter().map(canonical::size).sum::<usize>();
            self.waiting.push(RecordBatch::try_new(self.schema.clone(), piece.columns().to_vec())?);
            if self.waiting_rows == BATCH_ROWS || self.waiting_bytes >= BATCH_BYTES {
                self.flush()?;
            }
        }
        Ok(None)
    }

    /// Ends the file, and gives back the sink with the part's entry for the manifest.
    pub fn finish(mut self) -> Result<(W, Part)> {
        self.flush()?;
        let (sink, blob) = match self.encoder {
            Encoder::Flat(writer) => writer.finish()?.finish(),
            Encoder::Nested(writer) => writer.into_inner()?.finish(),
        };
        let Self { rows, memory, ranges, .. } = self;
        Ok((sink, Part { hash: blob.hash, shape: shape_of(&self.schema), rows, bytes: blob.bytes, memory, ranges }))
    }

    fn flush(&mut self) -> Result<()> {
        if self.waiting.is_empty() {
            return Ok(());
        }
        let batch = concat_batches(&self.schema, &std::mem::take(&mut self.waiting))?;
        (self.waiting_rows, self.waiting_bytes) = (0, 0);
        self.rows += batch.num_rows() as u64;
        for (column, range) in batch.columns().iter().zip(&mut self.ranges) {
            self.memory += canonical::size(column) as u64;
            range.merge(&Range::of(column));
        }
        match &mut self.encoder {
            Encoder::Flat(writer) => writer.write(&batch),
            Encoder::Nested(writer) => Ok(writer.write(&batch)?),
        }
    }
}
