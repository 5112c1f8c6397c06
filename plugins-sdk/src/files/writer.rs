//! Writing one part: even batches, column ranges and the content hash.

use std::io::Write;

use arrow_array::RecordBatch;
use arrow_ipc::writer::FileWriter;
use arrow_schema::SchemaRef;
use arrow_select::concat::concat_batches;

use super::flat::FlatWriter;
use super::{Hashing, canonical, shape_of};
use crate::{BATCH_ROWS, Part, Range, Result, RowSizes};

const PART_ROWS: u64 = 1 << 20;
/// Very wide rows end a part before it has its number of rows.
const PART_BYTES: u64 = 512 << 20;
/// A batch ends with the row that brings its texts to this size. A task may hold a batch for each of 32 outputs.
const BATCH_TEXT_BYTES: usize = 2 << 20;

/// The rows of a batch, such that its other columns take 8 MiB. Every column costs a little for each batch,
/// so thousands of them get 4 KiB each, up to 32 MiB.
fn batch_rows(schema: &SchemaRef) -> usize {
    let row_bytes: usize = schema
        .fields()
        .iter()
        .map(|field| RowSizes::fixed_width(field.data_type()))
        .sum();
    let batch_bytes = (schema.fields().len() << 12).clamp(8 << 20, 32 << 20);
    (batch_bytes / row_bytes.max(1)).clamp(1, BATCH_ROWS)
}

enum Encoder<W: Write> {
    Flat(Box<FlatWriter<Hashing<W>>>),
    Nested(Box<FileWriter<Hashing<W>>>),
}

/// Writes one part. The same rows give the same file, in whatever batches they arrive.
pub struct PartWriter<W: Write> {
    encoder: Encoder<W>,
    schema: SchemaRef,
    batch_rows: usize,
    waiting: Vec<RecordBatch>,
    waiting_rows: usize,
    waiting_text_bytes: usize,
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
        Ok(Self {
            encoder,
            batch_rows: batch_rows(&schema),
            schema,
            waiting: Vec::new(),
            waiting_rows: 0,
            waiting_text_bytes: 0,
            rows: 0,
            memory: 0,
            ranges,
        })
    }

    /// Takes rows until the part is full, and gives back the rest.
    pub fn write(&mut self, batch: &RecordBatch) -> Result<Option<RecordBatch>> {
        let text_bytes = RowSizes::of(batch.columns()).varying;
        let mut taken = 0;
        while taken < batch.num_rows() {
            if self.rows >= PART_ROWS || self.memory >= PART_BYTES {
                return Ok(Some(batch.slice(taken, batch.num_rows() - taken)));
            }
            let mut rows = (self.batch_rows - self.waiting_rows).min(batch.num_rows() - taken);
            for (row, bytes) in text_bytes.iter().skip(taken).take(rows).enumerate() {
                self.waiting_text_bytes += bytes;
                if self.waiting_text_bytes >= BATCH_TEXT_BYTES {
                    rows = row + 1;
                    break;
                }
            }
            let piece = batch.slice(taken, rows);
            taken += rows;
            self.waiting_rows += rows;
            self.waiting.push(RecordBatch::try_new(
                self.schema.clone(),
                piece.columns().to_vec(),
            )?);
            if self.waiting_rows == self.batch_rows || self.waiting_text_bytes >= BATCH_TEXT_BYTES {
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
        let Self {
            rows,
            memory,
            ranges,
            ..
        } = self;
        Ok((
            sink,
            Part {
                hash: blob.hash,
                shape: shape_of(&self.schema),
                rows,
                bytes: blob.bytes,
                memory,
                ranges,
            },
        ))
    }

    fn flush(&mut self) -> Result<()> {
        if self.waiting.is_empty() {
            return Ok(());
        }
        let batch = concat_batches(&self.schema, &std::mem::take(&mut self.waiting))?;
        (self.waiting_rows, self.waiting_text_bytes) = (0, 0);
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
