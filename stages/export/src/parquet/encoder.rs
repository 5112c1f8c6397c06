//! The encoder of one column for one row group: our own for the usual types, and the `parquet`
//! crate's for the rest.

use std::io::{self, Write};

use parquet::arrow::ArrowSchemaConverter;
use parquet::arrow::arrow_writer::{ArrowColumnWriter, compute_leaves};
use parquet::basic::Compression as Codec;
use parquet::file::writer::SerializedRowGroupWriter;
use taxiway_sdk::arrow_schema::FieldRef;
use taxiway_sdk::prelude::*;

use super::chunk::ChunkEncoder;
use super::file;
use super::pages::PageBuilder;

pub enum ColumnEncoder {
    Own(Box<ChunkEncoder>),
    Library {
        field: FieldRef,
        /// Parquet stores a nested column as one chunk for each of its leaves.
        leaves: Vec<ArrowColumnWriter>,
    },
}

impl ColumnEncoder {
    pub fn new(field: &FieldRef, codec: Codec) -> Result<Self> {
        // The crate makes writers for all columns of a file at once, and each takes some 100 KB.
        // So it is shown a file of this column alone.
        let schema = Arc::new(Schema::new([field.clone()]));
        if ChunkEncoder::supports(field.data_type()) && PageBuilder::supports(codec) {
            let column = ArrowSchemaConverter::new().convert(&schema)?.column(0);
            return Ok(Self::Own(Box::new(ChunkEncoder::new(column))));
        }

        let (_, factory) = file::start(io::sink(), schema, codec)?;
        Ok(Self::Library {
            field: field.clone(),
            leaves: factory.create_column_writers(0)?,
        })
    }

    /// About how many bytes it holds.
    pub fn memory(&self) -> usize {
        match self {
            Self::Own(chunk) => chunk.memory(),
            Self::Library { leaves, .. } => leaves.iter().map(ArrowColumnWriter::memory_size).sum(),
        }
    }

    pub fn write(&mut self, array: &ArrayRef, pages: &mut PageBuilder) -> Result<()> {
        match self {
            Self::Own(chunk) => chunk.write(array, pages)?,
            Self::Library { field, leaves } => {
                let values_by_leaf = compute_leaves(field, array)?;
                for (leaf, values) in leaves.iter_mut().zip(values_by_leaf) {
                    leaf.write(&values)?;
                }
            }
        }
        Ok(())
    }

    pub fn finish(
        self,
        group: &mut SerializedRowGroupWriter<impl Write + Send>,
        pages: &mut PageBuilder,
    ) -> Result<()> {
        match self {
            Self::Own(chunk) => {
                let (bytes, description) = chunk.finish(pages)?;
                group.append_column(&bytes, description)?;
            }
            Self::Library { leaves, .. } => {
                for leaf in leaves {
                    leaf.close()?.append_to_row_group(group)?;
                }
            }
        }
        Ok(())
    }
}
