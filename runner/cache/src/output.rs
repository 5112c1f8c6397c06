//! One output of a stage or a task, as it is being written.

use arrow_array::RecordBatch;
use taxiway_sdk::files::{PartWriter, shape_of, shape_of_part};
use taxiway_sdk::{Error, Layout, Part, Result, Table};

use crate::records::Object;
use crate::store::{PendingFile, Retention, Store};

pub struct OutputWriter {
    /// The schema, and the parts that are finished.
    pub table: Table,
    open_part: Option<PartWriter<PendingFile>>,
    retention: Retention,
    is_compact: bool,
}

impl OutputWriter {
    pub fn new(schema: Layout, retention: Retention) -> Self {
        Self {
            table: Table::new(schema, Vec::new()),
            open_part: None,
            retention,
            // A scratch task may have dozens of outputs open, and each dictionary takes memory.
            is_compact: retention == Retention::Lasting,
        }
    }

    /// Writes each part as one file that has just the table's types.
    pub(crate) fn of_whole_files(schema: Layout) -> Self {
        Self {
            is_compact: false,
            ..Self::new(schema, Retention::Lasting)
        }
    }

    pub fn is_empty(&self) -> bool {
        self.table.parts.is_empty() && self.open_part.is_none()
    }

    pub fn write(&mut self, batch: &RecordBatch, store: &Store) -> Result<()> {
        if let Some(difference) = self.table.schema.difference(batch.schema_ref()) {
            return Err(undeclared(&difference));
        }
        if batch.num_rows() == 0 {
            return Ok(());
        }
        let mut unwritten = batch.clone();
        // A part that is full hands back the rows that it has no room for.
        while let Some(rest) = self.part_writer(store)?.write(&unwritten)? {
            self.end_part(store)?;
            unwritten = rest;
        }
        Ok(())
    }

    /// Adds parts that are in the cache already.
    pub fn refer(&mut self, parts: &[Part], store: &Store) -> Result<()> {
        self.end_part(store)?;
        let shape = shape_of(&self.table.schema);
        if parts.iter().any(|part| shape_of_part(part) != shape) {
            return Err(undeclared("it passed on a part with other columns"));
        }
        self.table.parts.extend_from_slice(parts);
        Ok(())
    }

    pub fn end_part(&mut self, store: &Store) -> Result<()> {
        if let Some(writer) = self.open_part.take() {
            let (files, part) = writer.finish_files()?;
            for (draft, file) in files {
                store.commit(draft, &Object::of_columns(&file.hash), self.retention)?;
            }
            self.table.parts.push(part);
        }
        Ok(())
    }

    fn part_writer(&mut self, store: &Store) -> Result<&mut PartWriter<PendingFile>> {
        match &mut self.open_part {
            Some(writer) => Ok(writer),
            none => {
                let schema = self.table.schema.bare();
                let writer = if self.is_compact {
                    let folder = store.temporary_folder();
                    PartWriter::compact(Box::new(move || PendingFile::new(&folder)), schema)?
                } else {
                    PartWriter::new(store.draft()?, schema)?
                };
                Ok(none.insert(writer))
            }
        }
    }
}

fn undeclared(difference: &str) -> Error {
    Error::new(format!(
        "it wrote a schema other than it declared: {difference}"
    ))
    .hint("this is a bug in the stage: its plan and its rows must agree")
}
