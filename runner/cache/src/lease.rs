//! Folders that a process holds by a lock of the operating system, which ends with the process.

use std::fs::{self, File, OpenOptions};
use std::io;
use std::path::{Path, PathBuf};

use taxiway_sdk::Result;
use taxiway_system::{OnFile, entries, platform};

/// The file in the folder whose lock is held.
const OWNER: &str = "owner";

/// A folder that is this process's alone until the lease is dropped.
pub struct Lease {
    pub folder: PathBuf,
    _owner: File,
}

impl Lease {
    /// Makes the folder if need be, and waits for whoever holds it.
    pub fn take(folder: &Path, on_wait: impl Fn()) -> Result<Self> {
        loop {
            fs::create_dir_all(folder).cannot("create", folder)?;
            let owner = match open_owner(folder) {
                // Its last holder has just removed it.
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
        let owner = open_owner(folder).ok()?;
        owner.try_lock().ok()?;
        Self::confirm(folder, owner)
    }

    /// The last holder may have removed the folder while we waited for it.
    fn confirm(folder: &Path, owner: File) -> Option<Self> {
        let locked = platform::file_id(&owner.metadata().ok()?);
        let present = platform::file_id(&fs::metadata(folder.join(OWNER)).ok()?);
        (locked == present).then(|| Self {
            folder: folder.to_owned(),
            _owner: owner,
        })
    }

    /// Deletes the folder. What cannot be deleted is left for `gc`.
    pub fn remove(&self) {
        let owner = self.folder.join(OWNER);
        for path in entries(&self.folder) {
            if path != owner && fs::remove_file(&path).is_err() {
                let _ = fs::remove_dir_all(&path);
            }
        }
        // The lock goes last, so that nobody moves in while the folder is being emptied.
        if fs::remove_file(owner).is_ok() {
            let _ = fs::remove_dir(&self.folder);
        }
    }
}

fn open_owner(folder: &Path) -> io::Result<File> {
    let path = folder.join(OWNER);
    OpenOptions::new().create(true).append(true).open(path)
}
