//! The files of one flat part: which columns they store by a [dictionary](super::dictionary), and
//! where one file ends.
//!
//! A file's schema is fixed by its first batch. If a column then outgrows its dictionary, the part
//! goes on in a new file, which has that column plainly.

use std::io::Write;
use std::sync::Arc;

use arrow_array::RecordBatch;
use arrow_buffer::{Buffer, ScalarBuffer};
use arrow_schema::{Schema, SchemaRef};

use super::dictionary::{Coder, coded_field};
use super::flat_writer::FlatWriter;
use super::hashing::{Hashing, shape_of};
use super::listing::ColumnFile;
use crate::error::{Error, Result};

/// A part that starts with a smaller batch is too small to gain, or too wide to hold a coder for
/// each column.
const MIN_CODED_ROWS: usize = 1 << 13;
/// A column is coded if the first batch has at least this many rows for each of its values.
const MIN_ROWS_PER_VALUE: usize = 4;

/// Starts another file.
pub type NewSink<W> = Box<dyn FnMut() -> Result<W> + Send>;

pub(super) struct FlatFiles<W> {
    schema: SchemaRef,
    first_sink: Option<W>,
    /// Without this, the part is one file and no column is coded.
    new_sink: Option<NewSink<W>>,
    open: Option<OpenFile<W>>,
    finished: Vec<(W, ColumnFile)>,
    /// For each column, whether it has proved to have too many values.
    is_plain: Vec<bool>,
}

struct OpenFile<W> {
    writer: FlatWriter<Hashing<W>>,
    shape: String,
    /// `None` for a plain column.
    coders: Vec<Option<Coder>>,
}

/// For each column, its [canonical](super::canonical::buffers) buffers.
type Columns = [Vec<Buffer>];
/// For each column, its codes if it is coded.
pub(super) type Codes = Vec<Option<ScalarBuffer<u16>>>;

impl<W: Write> FlatFiles<W> {
    pub(super) fn new(sink: W, new_sink: Option<NewSink<W>>, schema: SchemaRef) -> Self {
        Self {
            is_plain: vec![new_sink.is_none(); schema.fields().len()],
            schema,
            first_sink: Some(sink),
            new_sink,
            open: None,
            finished: Vec::new(),
        }
    }

    /// Writes a batch, and gives the codes that it has in the file.
    pub(super) fn write(&mut self, batch: &RecordBatch, columns: &Columns) -> Result<Codes> {
        let rows = batch.num_rows();
        let (mut file, codes) = match self.go_on(columns)? {
            Some(going_on) => going_on,
            None => self.start_file(rows, columns)?,
        };

        for ((array, buffers), codes) in batch.columns().iter().zip(columns).zip(&codes) {
            match codes {
                Some(codes) => {
                    let coded = [buffers[0].clone(), codes.inner().clone()];
                    file.writer.add_column(array, &coded);
                }
                None => file.writer.add_column(array, buffers),
            }
        }
        file.writer.end_batch(rows)?;
        self.open = Some(file);
        Ok(codes)
    }

    /// The open file and the batch's codes, if that file can take the batch. Otherwise it is ended.
    fn go_on(&mut self, columns: &Columns) -> Result<Option<(OpenFile<W>, Codes)>> {
        let Some(mut file) = self.open.take() else {
            return Ok(None);
        };
        let mut codes = Codes::new();
        let mut has_outgrown = false;
        for (position, coder) in file.coders.iter_mut().enumerate() {
            let Some(coder) = coder else {
                codes.push(None);
                continue;
            };
            let encoded = coder.encode(&columns[position]);
            self.is_plain[position] = encoded.is_none();
            has_outgrown |= encoded.is_none();
            codes.push(encoded);
        }

        if has_outgrown {
            self.finished.push(file.finish()?);
            return Ok(None);
        }
        Ok(Some((file, codes)))
    }

    fn start_file(&mut self, rows: usize, columns: &Columns) -> Result<(OpenFile<W>, Codes)> {
        let mut fields = self.schema.fields().to_vec();
        let mut coders = Vec::new();
        let mut codes = Codes::new();
        for (position, field) in fields.iter_mut().enumerate() {
            let mut coded = None;
            if rows >= MIN_CODED_ROWS && !self.is_plain[position] {
                coded = Coder::new(field.data_type()).and_then(|mut coder| {
                    let codes = coder.encode(&columns[position])?;
                    (coder.entries() * MIN_ROWS_PER_VALUE <= rows).then_some((coder, codes))
                });
            }
            if coded.is_some() {
                *field = Arc::new(coded_field(field));
            }
            self.is_plain[position] = coded.is_none();
            let (coder, column_codes) = coded.unzip();
            coders.push(coder);
            codes.push(column_codes);
        }

        let sink = match (self.first_sink.take(), &mut self.new_sink) {
            (Some(sink), _) => sink,
            (None, Some(new_sink)) => new_sink()?,
            (None, None) => return Err(Error::new("an earlier write to this part has failed")),
        };
        let stored = Arc::new(Schema::new(fields));
        let file = OpenFile {
            shape: shape_of(&stored),
            writer: FlatWriter::new(Hashing::new(sink), stored)?,
            coders,
        };
        Ok((file, codes))
    }

    /// Each file's sink and name, in the order of their rows. There is at least one.
    pub(super) fn finish(mut self) -> Result<Vec<(W, ColumnFile)>> {
        let last = match self.open.take() {
            Some(file) => file,
            None => self.start_file(0, &[])?.0,
        };
        self.finished.push(last.finish()?);
        Ok(self.finished)
    }
}

impl<W: Write> OpenFile<W> {
    fn finish(mut self) -> Result<(W, ColumnFile)> {
        for coder in self.coders.into_iter().flatten() {
            let entries = coder.entries();
            self.writer.add_dictionary(entries, &coder.into_values())?;
        }
        Ok(ColumnFile::of(self.writer.finish()?, self.shape))
    }
}
