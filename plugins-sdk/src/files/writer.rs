//! Writing one part: even batches, column ranges and the content hash.

use std::io::Write;

use arrow_array::RecordBatch;
use arrow_ipc::writer::FileWriter;
use arrow_schema::{Schema, SchemaRef};
use arrow_select::concat::concat_batches;

use super::canonical;
use super::flat_writer::FlatWriter;
use super::hashing::{Hashing, shape_of};
use crate::error::Result;
use crate::sizes::RowSizes;
use crate::table::{BATCH_ROWS, Part, Range};

const PART_ROWS: u64 = 1 << 20;
/// Very wide rows end a part before it has its number of rows.
const PART_BYTES: u64 = 512 << 20;

/// A batch ends with the row that brings its texts to this size. A task may hold a batch for each
/// of 32 outputs.
const BATCH_TEXT_BYTES: usize = 2 << 20;
/// What the rest of a batch may take.
const BATCH_BYTES: usize = 8 << 20;
/// Every column costs a little for each batch, so thousands of them get this much each, up to
/// [`WIDE_BATCH_BYTES`] in all.
const BATCH_BYTES_PER_COLUMN: usize = 4 << 10;
const WIDE_BATCH_BYTES: usize = 32 << 20;

/// Writes one part. The same rows give the same file, in whatever batches they arrive.
pub struct PartWriter<W: Write> {
    encoder: Encoder<W>,
    schema: SchemaRef,
    batch_rows: usize,
    pending: PendingBatch,
    /// These three cover the batches that are written, and not the pending one.
    rows: u64,
    memory: u64,
    ranges: Vec<Range>,
}

enum Encoder<W: Write> {
    Flat(Box<FlatWriter<Hashing<W>>>),
    Nested(Box<FileWriter<Hashing<W>>>),
}

/// The rows that do not yet make a whole batch of the file.
#[derive(Default)]
struct PendingBatch {
    slices: Vec<RecordBatch>,
    rows: usize,
    text_bytes: usize,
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
        Ok(Self {
            encoder,
            batch_rows: batch_rows(&schema),
            pending: PendingBatch::default(),
            rows: 0,
            memory: 0,
            ranges: vec![Range::default(); schema.fields().len()],
            schema,
        })
    }

    /// Takes rows until the part is full, and gives back the rest.
    pub fn write(&mut self, batch: &RecordBatch) -> Result<Option<RecordBatch>> {
        // This is empty if there are no texts.
        let text_bytes = RowSizes::of(batch.columns()).varying;
        let mut taken = 0;
        while taken < batch.num_rows() {
            let remaining = batch.num_rows() - taken;
            if self.rows >= PART_ROWS || self.memory >= PART_BYTES {
                return Ok(Some(batch.slice(taken, remaining)));
            }

            let mut rows = remaining.min(self.batch_rows - self.pending.rows);
            for (row, bytes) in text_bytes.iter().skip(taken).take(rows).enumerate() {
                self.pending.text_bytes += bytes;
                if self.pending.text_bytes >= BATCH_TEXT_BYTES {
                    rows = row + 1;
                    break;
                }
            }

            // The part's own schema replaces the batch's, which also checks the columns' types.
            let columns = batch.slice(taken, rows).columns().to_vec();
            let slice = RecordBatch::try_new(self.schema.clone(), columns)?;
            self.pending.slices.push(slice);
            self.pending.rows += rows;
            taken += rows;

            if self.pending.rows == self.batch_rows || self.pending.text_bytes >= BATCH_TEXT_BYTES {
                self.write_pending()?;
            }
        }
        Ok(None)
    }

    /// Ends the file, and gives back the sink with the part's entry for the manifest.
    pub fn finish(mut self) -> Result<(W, Part)> {
        self.write_pending()?;
        let hashing = match self.encoder {
            Encoder::Flat(writer) => writer.finish()?,
            Encoder::Nested(writer) => writer.into_inner()?,
        };
        let (sink, blob) = hashing.finish();
        let part = Part {
            hash: blob.hash,
            shape: shape_of(&self.schema),
            rows: self.rows,
            bytes: blob.bytes,
            memory: self.memory,
            ranges: self.ranges,
        };
        Ok((sink, part))
    }

    fn write_pending(&mut self) -> Result<()> {
        if self.pending.slices.is_empty() {
            return Ok(());
        }
        let batch = concat_batches(&self.schema, &self.pending.slices)?;
        self.pending = PendingBatch::default();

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

/// The rows of a batch of the file, unless long texts end it sooner.
fn batch_rows(schema: &Schema) -> usize {
    let mut row_bytes = 0;
    for field in schema.fields() {
        row_bytes += RowSizes::fixed_width(field.data_type());
    }
    let wanted_bytes = schema.fields().len() * BATCH_BYTES_PER_COLUMN;
    let batch_bytes = wanted_bytes.clamp(BATCH_BYTES, WIDE_BATCH_BYTES);
    (batch_bytes / row_bytes.max(1)).clamp(1, BATCH_ROWS)
}
