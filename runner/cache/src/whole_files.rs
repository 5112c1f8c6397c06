//! A part as files that other programs can read: each with all its columns, under their names.

use std::path::PathBuf;
use std::sync::Arc;

use taxiway_sdk::files::Listing;
use taxiway_sdk::{Done, Error, OUT, Part, Result, Table};

use crate::key::whole_files_key;
use crate::output::OutputWriter;
use crate::records::{TaskRecord, objects_of_part};
use crate::store::{Retention, Store};

impl Store {
    /// Standard Arrow IPC files that hold the table's rows, in order. A part that is not one such
    /// file is copied the first time, and the copy lasts as long as the part.
    pub fn whole_files(self: &Arc<Self>, table: &Table) -> Result<Vec<PathBuf>> {
        let mut paths = Vec::new();
        for part in &table.parts {
            let objects = match Listing::of(part)?.whole_file() {
                Some(_) => objects_of_part(part).collect(),
                None => self.copy_of(table, part)?.objects(),
            };
            paths.extend(objects.iter().map(|object| self.path(object)));
        }
        Ok(paths)
    }

    /// The copy is recorded as if a task had made it.
    fn copy_of(self: &Arc<Self>, table: &Table, part: &Part) -> Result<TaskRecord> {
        let key = whole_files_key(part);
        if let Some(record) = self.task(&key, Retention::Lasting)? {
            return Ok(record);
        }
        if self.folders.running.is_none() {
            let message =
                "whole files of it have yet to be made, and the cache cannot be written to";
            let hint = "copy the cache to a folder of your own, or use `show --format csv`";
            return Err(Error::new(message).hint(hint));
        }

        let mut writer = OutputWriter::of_whole_files(table.schema.clone());
        let all_columns = table.schema.positions(None)?;
        for batch in self.read(&table.with_parts([part]), all_columns, drop)? {
            writer.write(&batch?, self)?;
        }
        writer.end_part(self)?;

        let mut done = Done::default();
        done.outputs.insert(OUT.to_owned(), writer.table.parts);
        let blobs = Vec::new();
        let record = TaskRecord { done, blobs };
        self.save_task(&key, Retention::Lasting, &record)?;
        Ok(record)
    }
}
