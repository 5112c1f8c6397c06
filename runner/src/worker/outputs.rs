//! One output of a stage or a task, as it is being written.

use arrow_array::RecordBatch;
use taxiway_sdk::files::{PartWriter, shape_of};
use taxiway_sdk::{Error, Layout, Part, Result, Table};

use crate::cache::{Draft, Store};

pub(super) struct Output {
    pub(super) table: Table,
    writer: Option<PartWriter<Draft>>,
    scratch: bool,
}

fn undeclared(difference: &str) -> Error {
    Error::new(format!(
        "it wrote a schema other than it declared: {difference}"
    ))
    .hint("this is a bug in the stage: its plan and its rows must agree")
}

impl Output {
    pub(super) fn new(schema: Layout, scratch: bool) -> Self {
        Self {
            table: Table::new(schema, Vec::new()),
            writer: None,
            scratch,
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.table.parts.is_empty() && self.writer.is_none()
    }

    pub(super) fn write(&mut self, batch: &RecordBatch, store: &Store) -> Result<()> {
        if let Some(difference) = self.table.schema.difference(batch.schema_ref()) {
            return Err(undeclared(&difference));
        }
        let mut rest = Some(batch.clone()).filter(|batch| batch.num_rows() > 0);
        while let Some(batch) = rest {
            let writer = match &mut self.writer {
                Some(writer) => writer,
                empty => empty.insert(PartWriter::new(store.draft()?, self.table.schema.bare())?),
            };
            rest = writer.write(&batch)?;
            if rest.is_some() {
                self.end_part(store)?;
            }
        }
        Ok(())
    }

    pub(super) fn refer(&mut self, parts: &[Part], store: &Store) -> Result<()> {
        self.end_part(store)?;
        let shape = shape_of(&self.table.schema);
        if parts.iter().any(|part| part.shape != shape) {
            return Err(undeclared("it passed on a part with other columns"));
        }
        self.table.parts.extend_from_slice(parts);
        Ok(())
    }

    pub(super) fn end_part(&mut self, store: &Store) -> Result<()> {
        if let Some(writer) = self.writer.take() {
            let (draft, part) = writer.finish()?;
            store.commit(draft, &(&part).into(), self.scratch)?;
            self.table.parts.push(part);
        }
        Ok(())
    }
}
