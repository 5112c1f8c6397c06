//! The cache's files and task records, as the runner and its workers share them.

use std::fs::{self, File, OpenOptions};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use taxiway_sdk::{Blob, Result};
use taxiway_storage::{BlobSource, Durability, Excerpts, Stamps};
use taxiway_system::{OnFile, aside, platform};
use tempfile::TempPath;

use crate::envelope;
use crate::layout::{EXCERPTS, GATE, OBJECTS, PINS, STAMPS, TASKS, record_name, record_path};
use crate::records::{Object, TaskRecord};

/// All that another process needs to open the same store.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Folders {
    pub root: PathBuf,
    /// The running command's folder. A command that cannot write to the cache has none.
    pub running: Option<PathBuf>,
    /// The running stage's folder, which is laid out like the root.
    pub scratch: Option<PathBuf>,
    /// Where the command keeps files from the web until it ends. It is made when it is needed.
    pub downloads: PathBuf,
}

/// How long a task's result is kept.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub enum Retention {
    /// Until `gc` removes it.
    #[default]
    Lasting,
    /// Until its stage has finished.
    Scratch,
}

pub struct Store {
    pub folders: Folders,
    pub stamps: Stamps,
}

/// A file being written. Dropping it deletes it.
pub struct PendingFile {
    file: BufWriter<File>,
    path: TempPath,
}

impl PendingFile {
    pub(crate) fn new(folder: &Path) -> Result<Self> {
        let (file, path) = aside(folder)?.into_parts();
        let file = BufWriter::with_capacity(256 << 10, file);
        Ok(Self { file, path })
    }
}

impl Write for PendingFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let written = self.file.write(bytes).cannot("write", &self.path);
        written.map_err(|error| io::Error::other(error.to_string()))
    }

    /// [`Store::commit`] flushes, once.
    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Store {
    pub fn new(folders: Folders) -> Self {
        let stamps = Stamps::new(folders.root.join(STAMPS));
        Self { folders, stamps }
    }

    /// Where files that nobody will want after this command may go.
    pub fn temporary_folder(&self) -> PathBuf {
        let running = self.folders.running.clone();
        running.unwrap_or_else(std::env::temp_dir)
    }

    /// The excerpts for a plan, which adds to them if this command can write to the cache.
    pub fn excerpts_for_planning(&self) -> Excerpts {
        Excerpts {
            collecting: self.folders.running.is_some(),
            ..self.excerpts_for_tasks()
        }
    }

    pub fn excerpts_for_tasks(&self) -> Excerpts {
        Excerpts {
            folder: self.folders.root.join(EXCERPTS),
            collecting: false,
            downloads: self.folders.downloads.clone(),
        }
    }

    pub fn path(&self, object: &Object) -> PathBuf {
        match self.path_in_scratch(object) {
            Some(path) => path,
            None => object_path(&self.folders.root, object),
        }
    }

    pub fn draft(&self) -> Result<PendingFile> {
        PendingFile::new(&self.temporary_folder())
    }

    /// Gives a finished file its name.
    ///
    /// It is not synced where its stamp can be tied to this boot of the machine. After a restart it
    /// is then hashed again before it is trusted, which spares every run the wait for the disk.
    pub fn commit(
        &self,
        mut draft: PendingFile,
        object: &Object,
        retention: Retention,
    ) -> Result<()> {
        draft.file.flush().cannot("write", &draft.path)?;
        if platform::boot_id().is_none() {
            let file = draft.file.get_ref();
            file.sync_data().cannot("write", &draft.path)?;
        }
        self.move_in(&draft.path, object, retention)
    }

    /// Makes lasting those of these files that are in scratch.
    pub fn keep(&self, objects: &[Object]) -> Result<()> {
        for object in objects {
            let Some(path) = self.path_in_scratch(object) else {
                continue;
            };
            // Another task may be about to open it, so it stays in scratch too.
            let copy = aside(&self.temporary_folder())?.into_temp_path();
            fs::remove_file(&copy).cannot("copy", &path)?;
            if fs::hard_link(&path, &copy).is_err() {
                fs::copy(&path, &copy).cannot("copy", &path)?;
            }
            self.move_in(&copy, object, Retention::Lasting)?;
        }
        Ok(())
    }

    /// Whether each file is there with the content that its name promises. From now until the
    /// command ends, `gc` leaves them alone.
    pub fn are_whole(&self, objects: &[Object]) -> bool {
        self.pin(objects.iter().map(Object::file_name));
        objects.iter().all(|object| {
            let hash = self.stamps.hash(&self.path(object), Durability::Unsynced);
            hash.is_ok_and(|hash| hash == object.hash)
        })
    }

    /// A task's record, if all its files are whole.
    pub fn task(&self, key: &str, retention: Retention) -> Result<Option<TaskRecord>> {
        let path = record_path(self.home(retention), TASKS, key);
        let Some(record) = envelope::read::<TaskRecord>(&path)? else {
            return Ok(None);
        };
        if !self.are_whole(&record.objects()) {
            return Ok(None);
        }
        self.pin([record_name(key)]);
        Ok(Some(record))
    }

    pub fn save_task(&self, key: &str, retention: Retention, record: &TaskRecord) -> Result<()> {
        if retention == Retention::Lasting {
            // It may have passed on parts that a scratch task wrote.
            self.keep(&record.objects())?;
            self.pin([record_name(key)]);
        }
        envelope::write(&record_path(self.home(retention), TASKS, key), record)
    }

    /// Tells `gc` that this command relies on these files. If that fails the disk is full or
    /// read-only, and the write that matters will say so.
    pub(crate) fn pin(&self, names: impl IntoIterator<Item = String>) {
        let lines: String = names.into_iter().map(|name| name + "\n").collect();
        let Some(running) = &self.folders.running else {
            return;
        };
        if lines.is_empty() {
            return;
        }
        // The lock is held until `gate` is dropped, so that `gc` sees all of these or none.
        let gate = self.gate();
        if let Ok(gate) = &gate {
            let _ = gate.lock_shared();
        }
        let path = running.join(PINS);
        if let Ok(mut pins) = OpenOptions::new().append(true).create(true).open(path) {
            let _ = pins.write_all(lines.as_bytes());
        }
    }

    pub(crate) fn gate(&self) -> io::Result<File> {
        let path = self.folders.root.join(GATE);
        let mut options = OpenOptions::new();
        options.read(true).append(true).create(true).open(path)
    }

    fn home(&self, retention: Retention) -> &Path {
        match (retention, &self.folders.scratch) {
            (Retention::Scratch, Some(scratch)) => scratch,
            _ => &self.folders.root,
        }
    }

    fn path_in_scratch(&self, object: &Object) -> Option<PathBuf> {
        let path = object_path(self.folders.scratch.as_ref()?, object);
        path.exists().then_some(path)
    }

    fn move_in(&self, from: &Path, object: &Object, retention: Retention) -> Result<()> {
        // Pinned first, so that no `gc` finds the file before it finds the pin.
        self.pin([object.file_name()]);
        let home = self.home(retention);
        let path = object_path(home, object);
        if fs::rename(from, &path).is_err() {
            fs::create_dir_all(home.join(OBJECTS)).cannot("write", &path)?;
            fs::rename(from, &path).cannot("write", &path)?;
        }
        let stamps = &self.stamps;
        stamps.set_written(&path, Durability::Unsynced, &object.hash);
        Ok(())
    }
}

impl BlobSource for Store {
    fn blob_path(&self, blob: &Blob) -> PathBuf {
        self.path(&blob.into())
    }

    fn stamps(&self) -> &Stamps {
        &self.stamps
    }
}

fn object_path(home: &Path, object: &Object) -> PathBuf {
    home.join(OBJECTS).join(object.file_name())
}
