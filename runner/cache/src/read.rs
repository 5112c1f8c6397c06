//! Reading a table's rows from the cache.

use std::fs::File;
use std::iter;
use std::sync::Arc;

use arrow_array::{RecordBatch, RecordBatchIterator};
use arrow_schema::{ArrowError, DataType};
use taxiway_sdk::files::{ColumnsReader, OpenFile};
use taxiway_sdk::{Batches, Error, Part, Result, RowSizes, Table};
use taxiway_system::OnFile;

use crate::records::{Object, objects_of_part};
use crate::store::Store;

type PartBatches = Box<dyn Iterator<Item = Result<RecordBatch>> + Send>;

impl Store {
    /// Streams the columns at these positions. `on_rows` is told of each batch's rows.
    pub fn read(
        self: &Arc<Self>,
        table: &Table,
        columns: Vec<usize>,
        on_rows: impl Fn(usize) + Send + 'static,
    ) -> Result<Batches> {
        let schema = Arc::new(table.schema.project(&columns)?);
        let (store, open) = (self.clone(), self.opener());
        let wanted = schema.clone();
        let read_part = move |part: Part| {
            let reader = ColumnsReader::new(&part, &columns, wanted.clone(), &open);
            let batches: PartBatches = match reader {
                Ok(reader) => Box::new(reader),
                Err(error) => Box::new(iter::once(Err(error))),
            };
            let store = store.clone();
            batches.map(move |batch| batch.map_err(|error| store.unreadable(&part, &error)))
        };

        // Each part is opened only when the one before has been read.
        let parts = table.parts.clone().into_iter();
        let batches = parts
            .flat_map(read_part)
            .inspect(move |batch| on_rows(batch.as_ref().map_or(0, RecordBatch::num_rows)));
        Ok(Box::new(RecordBatchIterator::new(batches, schema)))
    }

    /// The most bytes that a row of the columns at these positions can take.
    pub fn widest_row(self: &Arc<Self>, table: &Table, columns: &[usize]) -> Result<usize> {
        let mut widest = 0;
        let mut width_varies = false;
        for &position in columns {
            let data_type = table.schema.field(position).data_type();
            widest += RowSizes::fixed_width(data_type);
            width_varies |=
                data_type.primitive_width().is_none() && *data_type != DataType::Boolean;
        }
        if !width_varies {
            return Ok(widest);
        }

        let schema = Arc::new(table.schema.project(columns)?);
        let open = self.opener();
        for part in &table.parts {
            let reader = ColumnsReader::new(part, columns, schema.clone(), &open)?;
            widest = widest.max(reader.widest_row()?);
        }
        Ok(widest)
    }

    fn opener(self: &Arc<Self>) -> OpenFile<File> {
        let store = self.clone();
        Arc::new(move |hash| {
            let path = store.path(&Object::of_columns(hash));
            File::open(&path).cannot("open", &path)
        })
    }

    fn unreadable(&self, part: &Part, error: &Error) -> ArrowError {
        let show = |object| self.path(&object).display().to_string();
        let paths: Vec<String> = objects_of_part(part).map(show).collect();
        let paths = paths.join(" or ");
        let message = format!("cannot read {paths}: {error}; `taxiway run` will rebuild it");
        ArrowError::ExternalError(message.into())
    }
}
