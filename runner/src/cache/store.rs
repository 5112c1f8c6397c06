//! The cache's files and task records, as the runner and its workers share them.

use std::fs::{self, File, OpenOptions};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use arrow_array::{RecordBatch, RecordBatchIterator};
use arrow_schema::{ArrowError, DataType};
use serde::{Deserialize, Serialize};
use taxiway_sdk::files::PartReader;
use taxiway_sdk::{Batches, Error, Result, RowSizes, Table};
use tempfile::TempPath;

use super::{
    EXCERPTS, Excerpts, OBJECTS, Object, Stamps, TASKS, TaskRecord, aside, record_path, records,
};
use crate::failure::OnFile;
use crate::platform;

/// In a command's folder: the names of the files that it relies on.
pub(super) const PINS: &str = "pins";
/// Pinning holds this file's lock shared, and `gc` holds it alone.
const GATE: &str = "gate";

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Folders {
    pub root: PathBuf,
    /// The running command's folder. A command that cannot write to the cache has none.
    pub running: Option<PathBuf>,
    /// The running stage's folder, which is laid out like the root.
    pub scratch: Option<PathBuf>,
}

pub struct Store {
    pub folders: Folders,
    pub stamps: Stamps,
}

/// A file being written. Dropping it deletes it.
pub struct Draft {
    file: BufWriter<File>,
    path: TempPath,
}

impl Write for Draft {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.file
            .write(bytes)
            .cannot("write", &self.path)
            .map_err(|error| io::Error::other(error.to_string()))
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Store {
    pub fn new(folders: Folders) -> Self {
        Self {
            stamps: Stamps::new(folders.root.join("stamps")),
            folders,
        }
    }

    /// Where files that nobody will want after this command may go.
    pub fn temporary_folder(&self) -> PathBuf {
        self.folders
            .running
            .clone()
            .unwrap_or_else(std::env::temp_dir)
    }

    /// A command that cannot write to the cache collects nothing.
    pub fn excerpts(&self, collecting: bool) -> Excerpts {
        Excerpts {
            folder: self.folders.root.join(EXCERPTS),
            collecting: collecting && self.folders.running.is_some(),
        }
    }

    pub fn path(&self, object: &Object) -> PathBuf {
        self.in_scratch(object)
            .unwrap_or_else(|| object_path(&self.folders.root, object))
    }

    pub fn draft(&self) -> Result<Draft> {
        let (file, path) = aside(&self.temporary_folder())?.into_parts();
        Ok(Draft {
            file: BufWriter::with_capacity(256 << 10, file),
            path,
        })
    }

    /// Gives a finished file its name.
    ///
    /// It is not synced where its stamp can be tied to this boot of the machine. After a restart it is
    /// then hashed again before it is trusted, which spares every run the wait for the disk.
    pub fn commit(&self, mut draft: Draft, object: &Object, scratch: bool) -> Result<()> {
        draft.file.flush().cannot("write", &draft.path)?;
        if platform::boot_id().is_none() {
            draft
                .file
                .get_ref()
                .sync_data()
                .cannot("write", &draft.path)?;
        }
        self.pin([object.file_name()]);
        self.rename(&draft.path, self.home(scratch), object)
    }

    /// Moves those of these files that are in scratch to the cache proper.
    pub fn keep(&self, objects: &[Object]) -> Result<()> {
        for (object, path) in objects
            .iter()
            .filter_map(|object| Some((object, self.in_scratch(object)?)))
        {
            // Another task may be about to open it, so it stays in scratch too.
            let copy = aside(&self.temporary_folder())?.into_temp_path();
            fs::remove_file(&copy)
                .and_then(|()| {
                    fs::hard_link(&path, &copy).or_else(|_| fs::copy(&path, &copy).map(drop))
                })
                .cannot("copy", &path)?;
            self.pin([object.file_name()]);
            self.rename(&copy, &self.folders.root, object)?;
        }
        Ok(())
    }

    /// Whether each file is there with the content that its name promises. From now until the command
    /// ends, `gc` leaves them alone.
    pub fn are_whole(&self, objects: &[Object]) -> bool {
        self.pin(objects.iter().map(Object::file_name));
        objects.iter().all(|object| {
            self.stamps
                .hash(&self.path(object), false)
                .is_ok_and(|hash| hash == object.hash)
        })
    }

    /// A task's record, if all its files are whole.
    pub fn task(&self, key: &str, scratch: bool) -> Result<Option<TaskRecord>> {
        let record: Option<TaskRecord> =
            records::read(&record_path(self.home(scratch), TASKS, key))?;
        let record = record.filter(|record| self.are_whole(&record.objects()));
        self.pin(record.as_ref().map(|_| format!("{key}.json")));
        Ok(record)
    }

    pub fn save_task(&self, key: &str, scratch: bool, record: &TaskRecord) -> Result<()> {
        if !scratch {
            self.keep(&record.objects())?;
            self.pin([format!("{key}.json")]);
        }
        records::write(&record_path(self.home(scratch), TASKS, key), record)
    }

    /// Streams the columns at these positions. `seen` is told of each batch's rows.
    pub fn read(
        self: &Arc<Self>,
        table: &Table,
        columns: Vec<usize>,
        seen: impl Fn(usize) + Send + 'static,
    ) -> Result<Batches> {
        let schema = Arc::new(table.schema.project(&columns)?);
        let (store, layout) = (self.clone(), table.schema.clone());
        let objects: Vec<Object> = table.parts.iter().map(Object::from).collect();
        let batches = objects.into_iter().flat_map(move |object| {
            let path = store.path(&object);
            let reader = File::open(&path)
                .map_err(Error::from)
                .and_then(|file| PartReader::new(file, &layout, &columns));
            let batches: Box<dyn Iterator<Item = Result<RecordBatch>> + Send> = match reader {
                Ok(reader) => Box::new(reader),
                Err(error) => Box::new(std::iter::once(Err(error))),
            };
            batches.map(move |batch| {
                let message = |error| {
                    format!(
                        "cannot read {}: {error}; `taxiway run` will rebuild it",
                        path.display()
                    )
                };
                batch.map_err(|error| ArrowError::ExternalError(message(error).into()))
            })
        });
        let batches =
            batches.inspect(move |batch| seen(batch.as_ref().map_or(0, RecordBatch::num_rows)));
        Ok(Box::new(RecordBatchIterator::new(batches, schema)))
    }

    /// The most bytes that a row of the columns at these positions can take.
    pub fn widest_row(&self, table: &Table, columns: &[usize]) -> Result<usize> {
        let types = || {
            columns
                .iter()
                .map(|&position| table.schema.field(position).data_type())
        };
        let mut widest = types().map(RowSizes::fixed_width).sum();
        let has_varying_width =
            types().any(|found| found.primitive_width().is_none() && found != &DataType::Boolean);
        for part in table.parts.iter().filter(|_| has_varying_width) {
            let path = self.path(&part.into());
            let file = File::open(&path).cannot("read", &path)?;
            widest = PartReader::new(file, &table.schema, columns)?
                .widest_row()?
                .max(widest);
        }
        Ok(widest)
    }

    /// Tells `gc` that this command relies on these files. If that fails the disk is full or read-only,
    /// and the write that matters will say so.
    pub(super) fn pin(&self, names: impl IntoIterator<Item = String>) {
        let text: String = names.into_iter().map(|name| name + "\n").collect();
        if let Some(running) = self.folders.running.as_ref().filter(|_| !text.is_empty()) {
            let _gate = self
                .gate()
                .and_then(|gate| gate.lock_shared().map(|()| gate));
            let _ = OpenOptions::new()
                .append(true)
                .create(true)
                .open(running.join(PINS))
                .and_then(|mut pins| pins.write_all(text.as_bytes()));
        }
    }

    pub(super) fn gate(&self) -> io::Result<File> {
        OpenOptions::new()
            .read(true)
            .append(true)
            .create(true)
            .open(self.folders.root.join(GATE))
    }

    fn home(&self, scratch: bool) -> &Path {
        self.folders
            .scratch
            .as_ref()
            .filter(|_| scratch)
            .unwrap_or(&self.folders.root)
    }

    fn in_scratch(&self, object: &Object) -> Option<PathBuf> {
        self.folders
            .scratch
            .as_ref()
            .map(|scratch| object_path(scratch, object))
            .filter(|path| path.exists())
    }

    fn rename(&self, from: &Path, home: &Path, object: &Object) -> Result<()> {
        let path = object_path(home, object);
        let rename = || fs::rename(from, &path);
        rename()
            .or_else(|_| fs::create_dir_all(home.join(OBJECTS)).and_then(|()| rename()))
            .cannot("write", &path)?;
        self.stamps.set_written(&path, false, &object.hash);
        Ok(())
    }
}

fn object_path(home: &Path, object: &Object) -> PathBuf {
    home.join(OBJECTS).join(object.file_name())
}
