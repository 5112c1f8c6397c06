//! Cutting rows into batches at places that their values alone decide.

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, RecordBatch, RecordBatchOptions};
use arrow_schema::{DataType, Schema, SchemaRef};
use arrow_select::concat::concat_batches;

use crate::error::Result;
use crate::sizes::RowSizes;
use crate::table::BATCH_ROWS;

/// A batch ends with the row that brings its texts to this size. A task may hold a batch for each
/// of 32 outputs.
const BATCH_TEXT_BYTES: usize = 2 << 20;
/// What the rest of a batch may take.
const BATCH_BYTES: usize = 8 << 20;
/// Every column costs a little for each batch, so thousands of them get this much each, up to
/// [`WIDE_BATCH_BYTES`] in all.
const BATCH_BYTES_PER_COLUMN: usize = 4 << 10;
const WIDE_BATCH_BYTES: usize = 32 << 20;

/// Gathers rows until they make a batch. Rows that arrive as that very batch are not copied.
pub(super) struct Batcher {
    schema: SchemaRef,
    batch_rows: usize,
    slices: Vec<RecordBatch>,
    rows: usize,
    text_bytes: usize,
}

impl Batcher {
    pub(super) fn new(schema: SchemaRef) -> Self {
        Self {
            batch_rows: batch_rows(&schema),
            schema,
            slices: Vec::new(),
            rows: 0,
            text_bytes: 0,
        }
    }

    /// The rows gathered so far.
    pub(super) fn rows(&self) -> usize {
        self.rows
    }

    pub(super) fn is_full(&self) -> bool {
        self.rows == self.batch_rows || self.text_bytes >= BATCH_TEXT_BYTES
    }

    /// Takes as many of the first `rows` rows as the batch has room for, and says how many.
    pub(super) fn add(&mut self, columns: &[ArrayRef], rows: usize) -> Result<usize> {
        let mut rows = rows.min(self.batch_rows - self.rows);
        let mut columns = first_rows(columns, rows);

        let text_bytes: usize = columns.iter().map(varying_bytes).sum();
        if self.text_bytes + text_bytes < BATCH_TEXT_BYTES {
            self.text_bytes += text_bytes;
        } else {
            rows = 0;
            for bytes in RowSizes::of(&columns).varying {
                rows += 1;
                self.text_bytes += bytes;
                if self.is_full() {
                    break;
                }
            }
            columns = first_rows(&columns, rows);
        }

        // This checks the columns' types. The count of rows is for a batch without columns.
        let options = RecordBatchOptions::new().with_row_count(Some(rows));
        let slice = RecordBatch::try_new_with_options(self.schema.clone(), columns, &options)?;
        self.slices.push(slice);
        self.rows += rows;
        Ok(rows)
    }

    /// The rows gathered so far, if there are any. The next batch starts empty.
    pub(super) fn take(&mut self) -> Result<Option<RecordBatch>> {
        let mut slices = std::mem::take(&mut self.slices);
        self.rows = 0;
        self.text_bytes = 0;
        if slices.len() <= 1 {
            return Ok(slices.pop());
        }
        Ok(Some(concat_batches(&self.schema, &slices)?))
    }
}

fn first_rows(columns: &[ArrayRef], rows: usize) -> Vec<ArrayRef> {
    let first = |column: &ArrayRef| match column.len() == rows {
        true => column.clone(),
        false => column.slice(0, rows),
    };
    columns.iter().map(first).collect()
}

/// The sum of the column's [`RowSizes::varying`]. For texts that takes no look at each row.
fn varying_bytes(column: &ArrayRef) -> usize {
    if column.data_type().is_primitive() || *column.data_type() == DataType::Boolean {
        return 0;
    }
    let Some(texts) = column.as_string_opt::<i32>() else {
        let sizes = RowSizes::of(std::slice::from_ref(column));
        return sizes.varying.iter().sum();
    };

    let offsets = texts.value_offsets();
    let mut bytes = offsets[texts.len()] - offsets[0];
    if let Some(nulls) = texts.nulls() {
        for row in (!nulls.inner()).set_indices() {
            bytes -= texts.value_length(row);
        }
    }
    bytes as usize
}

/// The rows of a batch, unless long texts end it sooner. It is a power of two, so that the batches
/// of one file end where those of another with wider rows do.
fn batch_rows(schema: &Schema) -> usize {
    let mut row_bytes = 0;
    for field in schema.fields() {
        row_bytes += RowSizes::fixed_width(field.data_type());
    }
    let wanted_bytes = schema.fields().len() * BATCH_BYTES_PER_COLUMN;
    let batch_bytes = wanted_bytes.clamp(BATCH_BYTES, WIDE_BATCH_BYTES);
    let rows = (batch_bytes / row_bytes.max(1)).clamp(1, BATCH_ROWS);
    1 << rows.ilog2()
}
