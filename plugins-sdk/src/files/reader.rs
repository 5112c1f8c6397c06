//! Reading some columns of one file.

use std::io::{Read, Seek};
use std::sync::Arc;

use arrow_array::{RecordBatch, RecordBatchOptions};
use arrow_ipc::reader::FileReader;
use arrow_schema::SchemaRef;

use super::canonical;
use super::flat_reader::{FlatReader, Footer};
use crate::error::Result;
use crate::layout::Layout;
use crate::sizes::RowSizes;

/// The batches of a file that [`PartWriter`](super::PartWriter) wrote.
pub struct PartReader<R> {
    decoder: Decoder<R>,
    schema: SchemaRef,
}

enum Decoder<R> {
    Flat(FlatReader<R>),
    Nested {
        /// It takes each column once, so it is asked for them in the file's order.
        reader: Box<FileReader<R>>,
        /// The position of each wanted column among those.
        order: Vec<usize>,
    },
}

impl<R: Read + Seek> PartReader<R> {
    /// Opens a file of a table of this layout, to read the columns at these positions.
    pub fn new(file: R, layout: &Layout, columns: &[usize]) -> Result<Self> {
        Ok(Self {
            schema: Arc::new(layout.project(columns)?),
            ..Self::of_file(file, columns)?
        })
    }

    /// As [`new`](Self::new), with the names that the file has.
    pub(super) fn of_file(mut file: R, columns: &[usize]) -> Result<Self> {
        let footer = Footer::read(&mut file)?;
        let schema = Arc::new(footer.schema.project(columns)?);
        if canonical::is_flat(&footer.schema) {
            let decoder = Decoder::Flat(FlatReader::new(file, footer, columns)?);
            return Ok(Self { decoder, schema });
        }

        let mut distinct = columns.to_vec();
        distinct.sort_unstable();
        distinct.dedup();
        let rank = |column: &usize| distinct.partition_point(|other| other < column);
        let order = columns.iter().map(rank).collect();
        let reader = Box::new(FileReader::try_new(file, Some(distinct))?);
        let decoder = Decoder::Nested { reader, order };
        Ok(Self { decoder, schema })
    }

    /// The most bytes that a row of the wanted columns can take, by the longest value of each.
    pub fn widest_row(self) -> Result<usize> {
        let mut bytes = 0;
        for field in self.schema.fields() {
            bytes += RowSizes::fixed_width(field.data_type());
        }
        Ok(bytes + self.longest_values()?.iter().sum::<usize>())
    }

    /// For each wanted column, the most bytes that a value takes beyond its fixed width. Of flat
    /// columns this reads only where their texts start.
    pub(super) fn longest_values(self) -> Result<Vec<usize>> {
        if let Decoder::Flat(reader) = self.decoder {
            return reader.longest_texts();
        }
        let mut longest = vec![0; self.schema.fields().len()];
        for batch in self {
            for (column, longest) in batch?.columns().iter().zip(&mut longest) {
                let sizes = RowSizes::of(std::slice::from_ref(column));
                *longest = (sizes.widest() - sizes.fixed).max(*longest);
            }
        }
        Ok(longest)
    }

    fn read_batch(&mut self) -> Result<Option<RecordBatch>> {
        let stored = match &mut self.decoder {
            Decoder::Flat(reader) => reader.read_batch()?,
            Decoder::Nested { reader, order } => match reader.next().transpose()? {
                Some(batch) => Some((batch.num_rows(), batch.project(order)?.into_parts().1)),
                None => None,
            },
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
