//! Reading some columns of one part.

use std::io::{Read, Seek};
use std::sync::Arc;

use arrow_array::{RecordBatch, RecordBatchOptions};
use arrow_ipc::reader::FileReader;
use arrow_schema::SchemaRef;

use super::canonical;
use super::flat_reader::FlatReader;
use crate::error::Result;
use crate::layout::Layout;
use crate::sizes::RowSizes;

/// The batches of a part that [`PartWriter`](super::PartWriter) wrote.
pub struct PartReader<R> {
    decoder: Decoder<R>,
    schema: SchemaRef,
}

enum Decoder<R> {
    Flat(FlatReader<R>),
    Nested(Box<FileReader<R>>),
}

impl<R: Read + Seek> PartReader<R> {
    /// Opens a part of a table of this layout, to read the columns at these positions.
    pub fn new(file: R, layout: &Layout, columns: &[usize]) -> Result<Self> {
        let decoder = if canonical::is_flat(layout) {
            Decoder::Flat(FlatReader::new(file, layout, columns)?)
        } else {
            let reader = FileReader::try_new(file, Some(columns.to_vec()))?;
            Decoder::Nested(Box::new(reader))
        };
        Ok(Self {
            decoder,
            schema: Arc::new(layout.project(columns)?),
        })
    }

    /// The most bytes that a row of the wanted columns can take, by the longest value of each. Of
    /// flat columns this reads only where their texts start.
    pub fn widest_row(self) -> Result<usize> {
        let mut fixed_bytes = 0;
        for field in self.schema.fields() {
            fixed_bytes += RowSizes::fixed_width(field.data_type());
        }
        if let Decoder::Flat(reader) = self.decoder {
            return Ok(fixed_bytes + reader.longest_texts()?);
        }

        let mut widest = fixed_bytes;
        for batch in self {
            widest = widest.max(RowSizes::of(batch?.columns()).widest());
        }
        Ok(widest)
    }

    fn read_batch(&mut self) -> Result<Option<RecordBatch>> {
        let stored = match &mut self.decoder {
            Decoder::Flat(reader) => reader.read_batch()?,
            Decoder::Nested(reader) => {
                let batch = reader.next().transpose()?;
                batch.map(|batch| (batch.num_rows(), batch.into_parts().1))
            }
        };
        let Some((rows, columns)) = stored else {
            return Ok(None);
        };

        // The file's schema is bare, so the batch gets the table's. It needs its number of rows
        // told in case no column is wanted.
        let options = RecordBatchOptions::new().with_row_count(Some(rows));
        let batch = RecordBatch::try_new_with_options(self.schema.clone(), columns, &options)?;
        Ok(Some(batch))
    }
}

impl<R: Read + Seek> Iterator for PartReader<R> {
    type Item = Result<RecordBatch>;

    fn next(&mut self) -> Option<Self::Item> {
        self.read_batch().transpose()
    }
}
