//! The encoder of one column for one row group: our own for the usual types, and the library's for the rest.

use std::io::{self, Write};

use parquet::arrow::ArrowSchemaConverter;
use parquet::arrow::arrow_writer::{ArrowColumnWriter, compute_leaves};
use parquet::basic::Compression as Codec;
use parquet::file::writer::SerializedRowGroupWriter;
use taxiway_sdk::arrow_schema::FieldRef;
use taxiway_sdk::prelude::*;

use super::chunk::{Chunk, Pages};
use super::open;

pub enum Encoder {
    Own(Box<Chunk>),
    /// One writer for each leaf of the column.
    Library(FieldRef, Vec<ArrowColumnWriter>),
}

impl Encoder {
    pub fn new(field: &FieldRef, codec: Codec) -> Result<Self> {
        // The library makes writers for all columns of a file at once, and each takes some 100 KB. So it
        // is shown a file of this column alone.
        let alone = Arc::new(Schema::new([field.clone()]));
        if Chunk::encodes(field.data_type(), codec) {
            let column = ArrowSchemaConverter::new().convert(&alone)?.column(0);
            return Ok(Self::Own(Box::new(Chunk::new(column))));
        }
        let (_, factory) = open(io::sink(), alone, codec)?;
        Ok(Self::Library(
            field.clone(),
            factory.create_column_writers(0)?,
        ))
    }

    /// The memory that it holds.
    pub fn bytes(&self) -> usize {
        match self {
            Self::Own(chunk) => chunk.memory(),
            Self::Library(_, leaves) => leaves.iter().map(ArrowColumnWriter::memory_size).sum(),
        }
    }

    pub fn write(&mut self, array: &ArrayRef, pages: &mut Pages) -> Result<()> {
        match self {
            Self::Own(chunk) => chunk.write(array, pages)?,
            Self::Library(field, leaves) => {
                for (leaf, values) in leaves.iter_mut().zip(compute_leaves(field, array)?) {
                    leaf.write(&values)?;
                }
            }
        }
        Ok(())
    }

    pub fn finish(
        self,
        group: &mut SerializedRowGroupWriter<impl Write + Send>,
        pages: &mut Pages,
    ) -> Result<()> {
        match self {
            Self::Own(chunk) => {
                let (bytes, summary) = chunk.finish(pages)?;
                group.append_column(&bytes, summary)?;
            }
            Self::Library(_, leaves) => {
                for leaf in leaves {
                    leaf.close()?.append_to_row_group(group)?;
                }
            }
        }
        Ok(())
    }
}
