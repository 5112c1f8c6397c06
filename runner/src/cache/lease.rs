//! Folders that a process holds by a lock of the operating system, which ends with the process.

use std::fs::{self, File, OpenOptions};
use std::io;
use std::path::{Path, PathBuf};

use taxiway_sdk::Result;

use crate::failure::OnFile;
use crate::platform;

const OWNER: &str = "owner";

pub struct Lease {
    pub folder: PathBuf,
    _owner: File,
}

impl Lease {
    /// Makes the folder if need be, and waits for whoever holds it.
    pub fn take(folder: &Path, on_wait: impl Fn()) -> Result<Self> {
        loop {
            fs::create_dir_all(folder).cannot("create", folder)?;
            let owner = match open(folder) {
                Err(error) if error.kind() == io::ErrorKind::NotFound => continue,
                opened => opened.cannot("write in", folder)?,
            };
            if owner.try_lock().is_err() {
                on_wait();
                owner.lock().cannot("lock", folder)?;
            }
            if let Some(lease) = Self::confirm(folder, owner) {
                return Ok(lease);
            }
        }
    }

    /// The folder, if nobody holds it.
    pub fn try_take(folder: &Path) -> Option<Self> {
        open(folder)
            .ok()
            .filter(|owner| owner.try_lock().is_ok())
            .and_then(|owner| Self::confirm(folder, owner))
    }

    /// The last holder may have removed the folder while we waited for it.
    fn confirm(folder: &Path, owner: File) -> Option<Self> {
        let [held, there] = [owner.metadata(), fs::metadata(folder.join(OWNER))]
            .map(|file| file.ok().map(|file| platform::file_id(&file)));
        (held.is_some() && held == there).then(|| Self {
            folder: folder.to_owned(),
            _owner: owner,
        })
    }

    /// Deletes the folder. The lock goes last, so that nobody moves in while it is being emptied.
    pub fn remove(&self) {
        for entry in fs::read_dir(&self.folder)
            .into_iter()
            .flatten()
            .flatten()
            .filter(|entry| entry.file_name() != OWNER)
        {
            let _ = fs::remove_file(entry.path()).or_else(|_| fs::remove_dir_all(entry.path()));
        }
        let _ =
            fs::remove_file(self.folder.join(OWNER)).and_then(|()| fs::remove_dir(&self.folder));
    }
}

fn open(folder: &Path) -> io::Result<File> {
    OpenOptions::new()
        .create(true)
        .append(true)
        .open(folder.join(OWNER))
}
