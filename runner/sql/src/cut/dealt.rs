//! The files in which rows wait for the next round.
//!
//! A task writes one file, however many buckets there are. A file for each would make their number
//! grow as the square of the table.
//!
//! The file is an Arrow IPC stream of *runs*, each with at most one batch for every bucket. After
//! the stream comes an index: for each run, where each bucket starts and where the last one ends.
//! Nothing is compressed, because the rows are read once and soon.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::ops::Range;
use std::sync::Arc;

use arrow_array::{RecordBatch, UInt32Array};
use arrow_schema::{Schema, SchemaRef};
use datafusion::arrow::buffer::{Buffer, MutableBuffer};
use datafusion::arrow::compute::take_arrays;
use datafusion::arrow::ipc::reader::StreamDecoder;
use datafusion::arrow::ipc::writer::StreamWriter;
use taxiway_cache::{Object, PendingFile, Retention, Store};
use taxiway_sdk::files::Hashing;
use taxiway_sdk::{Error, Layout, Result};
use taxiway_system::OnFile;

use super::order::{Dealt, DealtFile, Shares, Size};
use crate::operators::{batch_of, bytes_of, without_unused_text};

const OFFSET_BYTES: usize = size_of::<u64>();
/// How an IPC stream ends.
const END_OF_STREAM: [u8; 8] = [0xFF, 0xFF, 0xFF, 0xFF, 0, 0, 0, 0];

/// The same columns, any of which may hold nulls.
pub(super) fn with_nulls_allowed(schema: &Schema) -> SchemaRef {
    Layout::new(schema).bare()
}

pub(super) struct DealtWriter {
    stream: StreamWriter<Counting>,
    schema: SchemaRef,
    index: Vec<u64>,
    sizes: Vec<Size>,
}

struct Counting {
    file: Hashing<PendingFile>,
    bytes: u64,
}

impl Write for Counting {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let written = self.file.write(bytes)?;
        self.bytes += written as u64;
        Ok(written)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.flush()
    }
}

impl DealtWriter {
    pub(super) fn new(schema: &Schema, buckets: usize, store: &Store) -> Result<Self> {
        let schema = with_nulls_allowed(schema);
        let file = Hashing::new(store.draft()?);
        Ok(Self {
            stream: StreamWriter::try_new(Counting { file, bytes: 0 }, &schema)?,
            schema,
            index: Vec::new(),
            sizes: vec![Size::default(); buckets],
        })
    }

    /// Adds a run to a file of one bucket.
    pub(super) fn keep(&mut self, rows: &RecordBatch) -> Result<()> {
        self.write_run(rows, &[0, rows.num_rows()])
    }

    /// Adds a run, given the bucket of each row. Within a bucket the rows keep their order.
    pub(super) fn deal(&mut self, rows: &RecordBatch, buckets: &[u32]) -> Result<()> {
        let mut starts = vec![0; self.sizes.len() + 1];
        for &bucket in buckets {
            starts[bucket as usize + 1] += 1;
        }
        for bucket in 1..starts.len() {
            starts[bucket] += starts[bucket - 1];
        }

        let mut next = starts.clone();
        let mut order = vec![0; buckets.len()];
        for (row, &bucket) in (0..).zip(buckets) {
            let place = &mut next[bucket as usize];
            order[*place] = row;
            *place += 1;
        }

        let columns = take_arrays(rows.columns(), &UInt32Array::from(order), None)?;
        self.write_run(&batch_of(&self.schema, columns, buckets.len())?, &starts)
    }

    fn write_run(&mut self, rows: &RecordBatch, starts: &[usize]) -> Result<()> {
        for (size, ends) in self.sizes.iter_mut().zip(starts.windows(2)) {
            self.index.push(self.stream.get_ref().bytes);
            let count = ends[1] - ends[0];
            if count == 0 {
                continue;
            }

            let slices = rows.columns().iter().map(|all| all.slice(ends[0], count));
            let columns = slices.map(|slice| without_unused_text(&slice)).collect();
            let batch = batch_of(&self.schema, columns, count)?;
            self.stream.write(&batch)?;
            size.rows += count as u64;
            size.bytes += bytes_of(&batch) as u64;
        }
        self.index.push(self.stream.get_ref().bytes);
        Ok(())
    }

    pub(super) fn finish(self, store: &Store) -> Result<Dealt> {
        let mut file = self.stream.into_inner()?.file;
        let index = self.index.iter().flat_map(|offset| offset.to_le_bytes());
        file.write_all(&index.collect::<Vec<u8>>())?;

        let (draft, blob) = file.finish();
        store.commit(draft, &Object::from(&blob), Retention::Scratch)?;
        let runs = self.index.len() / (self.sizes.len() + 1);
        Ok(Dealt {
            file: DealtFile { blob, runs },
            sizes: self.sizes,
        })
    }
}

/// Gives the rows of some [`Shares`]: file by file, run by run and bucket by bucket.
pub(super) struct DealtReader {
    store: Arc<Store>,
    shares: Shares,
    decoder: StreamDecoder,
    /// The position of the file that is being read, and of its next run.
    file: usize,
    run: usize,
    open_file: Option<File>,
    undecoded: Buffer,
    rows_read: u64,
    has_ended: bool,
}

impl DealtReader {
    pub(super) fn new(shares: Shares, schema: &Schema, store: Arc<Store>) -> Result<Self> {
        // All the files begin alike, so that much need not be read.
        let beginning = StreamWriter::try_new(Vec::new(), &with_nulls_allowed(schema))?;
        let mut decoder = StreamDecoder::new();
        decoder.decode(&mut Buffer::from(beginning.get_ref().as_slice()))?;
        Ok(Self {
            store,
            shares,
            decoder,
            file: 0,
            run: 0,
            open_file: None,
            undecoded: Buffer::default(),
            rows_read: 0,
            has_ended: false,
        })
    }

    fn next_batch(&mut self) -> Result<Option<RecordBatch>> {
        loop {
            if let Some(batch) = self.decoder.decode(&mut self.undecoded)? {
                self.rows_read += batch.num_rows() as u64;
                return Ok(Some(batch));
            }
            if self.has_ended {
                return self.check_all_read().map(|()| None);
            }

            let Some(dealt) = self.shares.files.get(self.file) else {
                // The decoder gives a batch of no columns only when more bytes follow it.
                self.undecoded = Buffer::from(END_OF_STREAM.as_slice());
                self.has_ended = true;
                continue;
            };
            if self.run == dealt.runs {
                (self.file, self.run, self.open_file) = (self.file + 1, 0, None);
                continue;
            }

            let path = self.store.path(&Object::from(&dealt.blob));
            let file = match &mut self.open_file {
                Some(file) => file,
                closed => closed.insert(File::open(&path).cannot("read", &path)?),
            };
            let bytes = read_run(file, dealt, self.run, &self.shares);
            self.undecoded = bytes.cannot("read", &path)?;
            self.run += 1;
        }
    }

    fn check_all_read(&self) -> Result<()> {
        let (found, written) = (self.rows_read, self.shares.rows);
        if found == written {
            return Ok(());
        }
        let message = format!("a task found {found} of the {written} rows that were left for it");
        Err(Error::new(message).hint("run again with --force"))
    }
}

impl Iterator for DealtReader {
    type Item = Result<RecordBatch, Error>;

    fn next(&mut self) -> Option<Self::Item> {
        self.next_batch().transpose()
    }
}

/// The bytes of the wanted buckets in one run.
fn read_run(file: &mut File, dealt: &DealtFile, run: usize, shares: &Shares) -> io::Result<Buffer> {
    let offsets_in_run = shares.buckets + 1;
    let mut start_of = |bucket: usize| -> io::Result<u64> {
        let from_end = ((dealt.runs - run) * offsets_in_run - bucket) * OFFSET_BYTES;
        let mut offset = [0; OFFSET_BYTES];
        file.seek(SeekFrom::End(-(from_end as i64)))?;
        file.read_exact(&mut offset)?;
        Ok(u64::from_le_bytes(offset))
    };
    let Range { start, end } = start_of(shares.wanted.start)?..start_of(shares.wanted.end)?;
    if start > end || end > dealt.blob.bytes {
        return Err(io::ErrorKind::InvalidData.into());
    }

    let mut bytes = MutableBuffer::from_len_zeroed((end - start) as usize);
    file.seek(SeekFrom::Start(start))?;
    file.read_exact(&mut bytes)?;
    Ok(bytes.into())
}
