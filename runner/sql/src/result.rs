//! A query's result, as a reader of batches in the types that tables have.

use arrow_array::{RecordBatch, RecordBatchOptions, RecordBatchReader};
use arrow_cast::{CastOptions, cast_with_options};
use arrow_schema::{ArrowError, SchemaRef};
use datafusion::error::Result;
use datafusion::execution::SendableRecordBatchStream;
use futures::StreamExt;
use tokio::runtime::Runtime;

use crate::errors;

/// Drives the query's stream on the thread that asks for a batch.
pub(crate) struct ResultReader {
    stream: SendableRecordBatchStream,
    runtime: Runtime,
    schema: SchemaRef,
}

impl ResultReader {
    pub(crate) fn new(
        stream: SendableRecordBatchStream,
        runtime: Runtime,
        schema: SchemaRef,
    ) -> Self {
        Self {
            stream,
            runtime,
            schema,
        }
    }

    fn in_stored_types(&self, batch: RecordBatch) -> Result<RecordBatch> {
        // Arrow's "safe" cast would make a null of a value that does not fit.
        let exact = CastOptions {
            safe: false,
            ..CastOptions::default()
        };
        let mut columns = Vec::with_capacity(batch.num_columns());
        for (column, field) in batch.columns().iter().zip(self.schema.fields()) {
            columns.push(cast_with_options(column, field.data_type(), &exact)?);
        }

        let options = RecordBatchOptions::new().with_row_count(Some(batch.num_rows()));
        let converted = RecordBatch::try_new_with_options(self.schema.clone(), columns, &options)?;
        Ok(converted)
    }
}

impl Iterator for ResultReader {
    type Item = Result<RecordBatch, ArrowError>;

    fn next(&mut self) -> Option<Self::Item> {
        let batch = self.runtime.block_on(self.stream.next())?;
        let batch = batch.and_then(|batch| self.in_stored_types(batch));

        Some(batch.map_err(|error| {
            // The message crosses the ABI as a C string.
            let message = errors::run_time_message(&error).replace('\0', "\\0");
            ArrowError::ExternalError(message.into())
        }))
    }
}

impl RecordBatchReader for ResultReader {
    fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }
}
