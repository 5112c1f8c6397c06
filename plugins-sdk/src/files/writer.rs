//! Writing one part as one file: even batches, and each column's range and hash.

use std::io::Write;

use arrow_array::RecordBatch;
use arrow_ipc::writer::FileWriter;
use arrow_schema::SchemaRef;
use indexmap::IndexSet;

use super::batcher::Batcher;
use super::canonical;
use super::column_hash::ColumnHasher;
use super::flat_writer::FlatWriter;
use super::hashing::{Hashing, shape_of};
use super::listing::{ColumnFile, Listing, Place, StoredColumn, hash_of_place};
use crate::error::Result;
use crate::table::{Part, Range};

const PART_ROWS: u64 = 1 << 20;
/// Very wide rows end a part before it has its number of rows.
const PART_BYTES: u64 = 512 << 20;

/// Writes one part. The same rows give the same file, in whatever batches they arrive.
pub struct PartWriter<W: Write> {
    encoder: Encoder<W>,
    schema: SchemaRef,
    pending: Batcher,
    /// These cover the batches that are written, and not the pending one.
    rows: u64,
    memory: u64,
    columns: Vec<WrittenColumn>,
}

enum Encoder<W: Write> {
    Flat(Box<FlatWriter<Hashing<W>>>),
    Nested(Box<FileWriter<Hashing<W>>>),
}

#[derive(Default)]
struct WrittenColumn {
    range: Range,
    /// `None` for a column that is not flat, which has no canonical bytes to hash.
    hasher: Option<ColumnHasher>,
    /// The size of such a column.
    nested_bytes: u64,
}

impl WrittenColumn {
    fn memory(&self) -> u64 {
        let hasher = self.hasher.as_ref();
        hasher.map_or(self.nested_bytes, ColumnHasher::memory)
    }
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

        let mut columns = Vec::new();
        for field in schema.fields() {
            let is_flat = canonical::is_flat_type(field.data_type());
            columns.push(WrittenColumn {
                hasher: is_flat.then(ColumnHasher::default),
                ..WrittenColumn::default()
            });
        }
        Ok(Self {
            encoder,
            pending: Batcher::new(schema.clone()),
            schema,
            rows: 0,
            memory: 0,
            columns,
        })
    }

    /// Takes rows until the part is full, and gives back the rest.
    pub fn write(&mut self, batch: &RecordBatch) -> Result<Option<RecordBatch>> {
        let mut rest = batch.clone();
        while rest.num_rows() > 0 {
            if self.is_full() {
                return Ok(Some(rest));
            }
            let room = (PART_ROWS - self.rows) as usize - self.pending.rows();
            let taken = self
                .pending
                .add(rest.columns(), rest.num_rows().min(room))?;
            if self.pending.is_full() || taken == room {
                self.write_pending()?;
            }
            rest = rest.slice(taken, rest.num_rows() - taken);
        }
        Ok(None)
    }

    /// Where it can, a part ends at a power of two. One more column then seldom moves that end,
    /// which would change the hashes of all the others.
    fn is_full(&self) -> bool {
        let would_outgrow = self.rows.is_power_of_two() && 2 * self.memory > PART_BYTES;
        self.rows == PART_ROWS || would_outgrow || self.memory >= PART_BYTES
    }

    /// Ends the file, and gives back the sink with the part's entry for the manifest.
    /// [`files_of_part`](super::files_of_part) gives the file's name.
    pub fn finish(mut self) -> Result<(W, Part)> {
        self.write_pending()?;
        let hashing = match self.encoder {
            Encoder::Flat(writer) => writer.finish()?,
            Encoder::Nested(writer) => writer.into_inner()?,
        };
        let (sink, blob) = hashing.finish();

        let mut columns = Vec::new();
        let mut ranges = Vec::new();
        for (position, column) in self.columns.into_iter().enumerate() {
            let memory = column.memory();
            let hash = match column.hasher {
                Some(hasher) => hasher.finish(self.schema.field(position).data_type()),
                None => hash_of_place(&blob.hash, position),
            };
            columns.push(StoredColumn {
                hash,
                memory,
                places: vec![Place { file: 0, position }],
            });
            ranges.push(column.range);
        }

        let shape = shape_of(&self.schema);
        let file = ColumnFile {
            hash: blob.hash,
            shape: shape.clone(),
            bytes: blob.bytes,
        };
        let listing = Listing {
            shape,
            files: IndexSet::from([file]),
            columns,
        };
        Ok((sink, listing.to_part(self.rows, ranges)))
    }

    fn write_pending(&mut self) -> Result<()> {
        let Some(batch) = self.pending.take()? else {
            return Ok(());
        };
        self.rows += batch.num_rows() as u64;

        // All that is done with a column is done at once, while it is in the processor's cache.
        for (array, column) in batch.columns().iter().zip(&mut self.columns) {
            column.range.merge(&Range::of(array));
            let Some(hasher) = &mut column.hasher else {
                column.nested_bytes += canonical::size(array) as u64;
                continue;
            };
            let buffers = canonical::buffers(array);
            hasher.add(array, &buffers);
            if let Encoder::Flat(writer) = &mut self.encoder {
                writer.add_column(array, &buffers);
            }
        }
        self.memory = self.columns.iter().map(WrittenColumn::memory).sum();

        match &mut self.encoder {
            Encoder::Flat(writer) => writer.end_batch(batch.num_rows()),
            Encoder::Nested(writer) => Ok(writer.write(&batch)?),
        }
    }
}
