//! Publishing on disk: build aside, sync, then rename or swap in one step.

use std::collections::BTreeSet;
use std::fs::{self, DirEntry, File};
use std::path::{Path, PathBuf};

use taxiway_sdk::{Blob, Error, Publication, Result};
use taxiway_system::OnFile;
use taxiway_system::platform::{self, FileId};

use super::blobs::{BlobSource, NamedBlobs};
use crate::ledger::{LEDGER, Ledger, not_ours};
use crate::stamps::Durability;

pub fn is_current(path: &Path, publication: &Publication, source: &dyn BlobSource) -> bool {
    match publication {
        Publication::File(blob) => holds(path, blob, source),
        Publication::Folder(files) => {
            let has_same_names = ours(path).is_ok_and(|ours| ours.iter().eq(files.keys()));
            let mut files = files.iter();
            has_same_names && files.all(|(name, blob)| holds(&path.join(name), blob, source))
        }
    }
}

pub fn publish(path: &Path, publication: &Publication, source: &dyn BlobSource) -> Result<bool> {
    let target = Target::new(path, source);
    if is_current(path, publication, source) && !target.has_leftovers() {
        return Ok(false);
    }
    let parent = path.parent().unwrap_or(path);
    fs::create_dir_all(parent).cannot("create", parent)?;
    // Two runs take turns. Where a folder cannot be locked, each still renames only whole files.
    let turn = File::open(parent).cannot("open", parent)?;
    let _ = turn.lock();

    target.remove_leftovers()?;
    // The run that we waited for may have published the same.
    if is_current(path, publication, source) {
        return Ok(false);
    }
    let replaced = match publication {
        Publication::File(blob) => target.replace_file(blob),
        Publication::Folder(files) => target.replace_folder(files),
    };
    let tidied = target.remove_leftovers();
    replaced.and(tidied)?;

    // A rename lasts through a power cut only once its folder is synced.
    let _ = turn.sync_all();
    Ok(true)
}

fn holds(path: &Path, blob: &Blob, source: &dyn BlobSource) -> bool {
    let has_size = fs::metadata(path).is_ok_and(|file| file.is_file() && file.len() == blob.bytes);
    if !has_size {
        return false;
    }
    let hash = source.stamps().hash(path, Durability::Synced);
    hash.is_ok_and(|hash| hash == blob.hash)
}

/// The names in a folder's ledger.
fn ours(folder: &Path) -> Result<BTreeSet<String>> {
    let bytes = fs::read(folder.join(LEDGER)).unwrap_or_default();
    Ok(Ledger::decode(&bytes, folder.display())?.files)
}

fn is_among(entry: &DirEntry, names: &BTreeSet<String>) -> bool {
    let name = entry.file_name();
    name.to_str().is_some_and(|name| names.contains(name))
}

fn sync(path: &Path) -> Result<()> {
    let file = File::open(path).cannot("write", path)?;
    file.sync_all().cannot("write", path)
}

/// A path to publish at, with two hidden neighbours. Their names are fixed, so that the next run
/// finds what a killed one left.
struct Target<'a> {
    path: &'a Path,
    /// Where the replacement is built.
    new: PathBuf,
    /// Where the replaced folder goes on a file system that cannot swap two.
    old: PathBuf,
    source: &'a dyn BlobSource,
}

impl<'a> Target<'a> {
    fn new(path: &'a Path, source: &'a dyn BlobSource) -> Self {
        let name = path.file_name().unwrap_or_default().display();
        Self {
            path,
            new: path.with_file_name(format!(".{name}.taxiway-new")),
            old: path.with_file_name(format!(".{name}.taxiway-old")),
            source,
        }
    }

    fn has_leftovers(&self) -> bool {
        self.new.exists() || self.old.exists()
    }

    fn remove_leftovers(&self) -> Result<()> {
        remove_leftover(&self.new, self.path)?;
        remove_leftover(&self.old, self.path)
    }

    fn copy(&self, blob: &Blob, to: &Path) -> Result<()> {
        fs::copy(self.source.blob_path(blob), to).cannot("write", to)?;
        Ok(())
    }

    fn stamp(&self, path: &Path, blob: &Blob) {
        let stamps = self.source.stamps();
        stamps.set_written(path, Durability::Synced, &blob.hash);
    }

    fn replace_file(&self, blob: &Blob) -> Result<()> {
        let path = self.path;
        if fs::metadata(path).is_ok_and(|found| !found.is_file()) {
            let message = format!(
                "{} is a folder or a device, and a file is to go there",
                path.display()
            );
            return Err(Error::new(message).hint("choose another path"));
        }
        self.copy(blob, &self.new)?;
        sync(&self.new)?;
        fs::rename(&self.new, path).cannot("write", path)?;
        self.stamp(path, blob);
        Ok(())
    }

    fn replace_folder(&self, files: &NamedBlobs) -> Result<()> {
        let path = self.path;
        if path.exists() && !path.is_dir() {
            let message = format!("{} is a file, and a folder is to go there", path.display());
            return Err(Error::new(message).hint("move it, or choose another path"));
        }
        let ours = ours(path)?;
        self.build_folder(files, &ours)?;
        match fs::metadata(path) {
            Ok(current) => self.swap_folders(&ours, current.permissions())?,
            Err(_) => fs::rename(&self.new, path).cannot("create", path)?,
        }

        // Removing the old links changes the files' times, so it comes before they are stamped.
        self.remove_leftovers()?;
        for (name, blob) in files {
            self.stamp(&path.join(name), blob);
        }
        Ok(())
    }

    /// Fills the new folder. A file that has not changed is linked, and not copied again.
    fn build_folder(&self, files: &NamedBlobs, ours: &BTreeSet<String>) -> Result<()> {
        let new = &self.new;
        fs::create_dir(new).cannot("create", new)?;
        fs::write(new.join(LEDGER), Ledger::encode(files.keys())?).cannot("write in", new)?;

        for (name, blob) in files {
            let current = self.path.join(name);
            let is_unchanged = holds(&current, blob, self.source);
            let found = current.symlink_metadata();
            let is_foreign = found.is_ok_and(|found| found.is_dir() || !ours.contains(name));
            if is_foreign && !is_unchanged {
                return Err(not_ours(current.display()));
            }
            let is_linked = is_unchanged && fs::hard_link(&current, new.join(name)).is_ok();
            if !is_linked {
                self.copy(blob, &new.join(name))?;
            }
        }

        for name in files.keys() {
            sync(&new.join(name))?;
        }
        sync(&new.join(LEDGER))
    }

    fn swap_folders(&self, ours: &BTreeSet<String>, permissions: fs::Permissions) -> Result<()> {
        let path = self.path;
        // Other people's files are linked in first, so that they are never missing, even for a
        // moment. What cannot be linked, `remove_leftover` moves across afterwards.
        for entry in fs::read_dir(path).cannot("list", path)?.flatten() {
            if !is_among(&entry, ours) {
                let _ = fs::hard_link(entry.path(), self.new.join(entry.file_name()));
            }
        }
        let _ = fs::set_permissions(&self.new, permissions);

        if platform::exchange(&self.new, path).is_err() {
            fs::rename(path, &self.old).cannot("replace", path)?;
            fs::rename(&self.new, path).cannot("replace", path)?;
        }
        Ok(())
    }
}

/// Removes a half-built or replaced copy. What its ledger lists is deleted; all else goes back to
/// the `published` folder.
fn remove_leftover(leftover: &Path, published: &Path) -> Result<()> {
    let Ok(found) = leftover.symlink_metadata() else {
        return Ok(());
    };
    if !found.is_dir() {
        return fs::remove_file(leftover).cannot("remove", leftover);
    }

    let ours = ours(leftover)?;
    for entry in fs::read_dir(leftover).cannot("list", leftover)?.flatten() {
        // The ledger goes last, so that a run that is killed here can be carried on.
        if entry.file_name() == LEDGER {
            continue;
        }
        let from = entry.path();
        let to = published.join(entry.file_name());
        let is_linked = id_of(&from) == id_of(&to);
        if is_linked || (is_among(&entry, &ours) && !from.is_dir()) {
            fs::remove_file(&from).cannot("remove", &from)?;
        } else if id_of(&to).is_none() {
            fs::create_dir_all(published).cannot("move", &from)?;
            fs::rename(&from, &to).cannot("move", &from)?;
        } else {
            return Err(not_ours(from.display()));
        }
    }
    let _ = fs::remove_file(leftover.join(LEDGER));
    fs::remove_dir(leftover).cannot("remove", leftover)
}

fn id_of(path: &Path) -> Option<FileId> {
    Some(platform::file_id(&path.symlink_metadata().ok()?))
}
