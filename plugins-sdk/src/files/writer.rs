//! Writing one part: even batches, and each column's range and hash.

use std::io::Write;

use arrow_array::{ArrayRef, RecordBatch};
use arrow_ipc::writer::FileWriter;
use arrow_schema::{DataType, SchemaRef};
use arrow_select::take::take;

use super::batcher::Batcher;
use super::canonical;
use super::column_hash::ColumnHasher;
use super::dictionary::distinct_rows;
use super::flat_files::{FlatFiles, NewSink};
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
    Flat(Box<FlatFiles<W>>),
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
    /// Starts a part of this [bare](crate::Layout::bare) schema, as one file with just those types.
    pub fn new(sink: W, schema: SchemaRef) -> Result<Self> {
        Self::start(sink, None, schema)
    }

    /// As [`new`](Self::new), for a part that only [`ColumnsReader`](super::ColumnsReader) will read.
    /// It is smaller and quicker both ways, but may take several files, so it ends with
    /// [`finish_files`](Self::finish_files).
    pub fn compact(mut new_sink: NewSink<W>, schema: SchemaRef) -> Result<Self> {
        Self::start(new_sink()?, Some(new_sink), schema)
    }

    fn start(sink: W, new_sink: Option<NewSink<W>>, schema: SchemaRef) -> Result<Self> {
        let encoder = if canonical::is_flat(&schema) {
            Encoder::Flat(Box::new(FlatFiles::new(sink, new_sink, schema.clone())))
        } else {
            let writer = FileWriter::try_new(Hashing::new(sink), &schema)?;
            Encoder::Nested(Box::new(writer))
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
    pub fn finish(self) -> Result<(W, Part)> {
        let (mut files, part) = self.finish_files()?;
        let (sink, _) = files.swap_remove(0);
        Ok((sink, part))
    }

    /// Ends the part. It gives the sink and the name of each file, and the entry for the manifest.
    pub fn finish_files(mut self) -> Result<(Vec<(W, ColumnFile)>, Part)> {
        self.write_pending()?;
        let shape = shape_of(&self.schema);
        let files = match self.encoder {
            Encoder::Flat(files) => files.finish()?,
            Encoder::Nested(writer) => vec![ColumnFile::of(writer.into_inner()?, shape.clone())],
        };

        let mut listing = Listing {
            shape,
            ..Listing::default()
        };
        let mut numbers = Vec::new();
        for (_, file) in &files {
            numbers.push(listing.files.insert_full(file.clone()).0);
        }

        let mut ranges = Vec::new();
        for (position, column) in self.columns.into_iter().enumerate() {
            let memory = column.memory();
            let hash = match column.hasher {
                Some(hasher) => hasher.finish(self.schema.field(position).data_type()),
                None => hash_of_place(&listing.files[0].hash, position),
            };
            let places = numbers.iter().map(|&file| Place { file, position });
            listing.columns.push(StoredColumn {
                hash,
                memory,
                places: places.collect(),
            });
            ranges.push(column.range);
        }
        Ok((files, listing.to_part(self.rows, ranges)))
    }

    fn write_pending(&mut self) -> Result<()> {
        let Some(batch) = self.pending.take()? else {
            return Ok(());
        };
        self.rows += batch.num_rows() as u64;

        let mut flat_columns = Vec::new();
        for (array, column) in batch.columns().iter().zip(&mut self.columns) {
            let Some(hasher) = &mut column.hasher else {
                column.nested_bytes += canonical::size(array) as u64;
                continue;
            };
            let buffers = canonical::buffers(array);
            hasher.add(array, &buffers);
            flat_columns.push(buffers);
        }
        self.memory = self.columns.iter().map(WrittenColumn::memory).sum();

        let codes = match &mut self.encoder {
            Encoder::Flat(files) => files.write(&batch, &flat_columns)?,
            Encoder::Nested(writer) => {
                writer.write(&batch)?;
                vec![None; batch.num_columns()]
            }
        };
        for ((array, codes), column) in batch.columns().iter().zip(codes).zip(&mut self.columns) {
            column.range.merge(&range_of(array, codes.as_deref())?);
        }
        Ok(())
    }
}

/// Comparing texts is slow, so those that have codes are compared only once each.
fn range_of(array: &ArrayRef, codes: Option<&[u16]>) -> Result<Range> {
    let Some(codes) = codes.filter(|_| *array.data_type() == DataType::Utf8) else {
        return Ok(Range::of(array));
    };
    let distinct = take(array, &distinct_rows(array, codes), None)?;
    Ok(Range {
        nulls: array.null_count() as u64,
        ..Range::of(&distinct)
    })
}
