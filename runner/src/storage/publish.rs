//! Publishing on disk: build aside, sync, then rename or swap in one step.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::path::{Path, PathBuf};

use taxiway_sdk::{Blob, Error, Publication, Result};

use super::{LEDGER, Ledger, not_ours};
use crate::cache::Store;
use crate::failure::OnFile;
use crate::platform;

type Files = BTreeMap<String, Blob>;

fn holds(path: &Path, blob: &Blob, store: &Store) -> bool {
    let right_size =
        fs::metadata(path).is_ok_and(|file| file.is_file() && file.len() == blob.bytes);
    right_size
        && store
            .stamps
            .hash(path, true)
            .is_ok_and(|hash| hash == blob.hash)
}

fn ledger(folder: &Path) -> Result<Ledger> {
    Ledger::decode(
        &fs::read(folder.join(LEDGER)).unwrap_or_default(),
        folder.display(),
    )
}

/// A hidden neighbour of `path`. Its name is fixed, so that the next run finds what a killed one left.
fn neighbour(path: &Path, role: &str) -> PathBuf {
    path.with_file_name(format!(
        ".{}.taxiway-{role}",
        path.file_name().unwrap_or_default().display()
    ))
}

pub(super) fn is_current(path: &Path, publication: &Publication, store: &Store) -> bool {
    match publication {
        Publication::File(blob) => holds(path, blob, store),
        Publication::Folder(files) => {
            ledger(path).is_ok_and(|ledger| ledger.files.iter().eq(files.keys()))
                && files
                    .iter()
                    .all(|(name, blob)| holds(&path.join(name), blob, store))
        }
    }
}

pub(super) fn publish(path: &Path, publication: &Publication, store: &Store) -> Result<bool> {
    let (new, old) = (neighbour(path, "new"), neighbour(path, "old"));
    if is_current(path, publication, store) && !new.exists() && !old.exists() {
        return Ok(false);
    }
    let parent = path.parent().unwrap_or(path);
    fs::create_dir_all(parent).cannot("create", parent)?;
    // Two runs take turns. Where a folder cannot be locked, each still renames only whole files.
    let turn = File::open(parent).cannot("open", parent)?;
    let _ = turn.lock();

    let tidy = || {
        [&new, &old]
            .into_iter()
            .try_for_each(|leftover| retire(leftover, path))
    };
    tidy()?;
    if is_current(path, publication, store) {
        return Ok(false);
    }
    let replaced = match publication {
        Publication::File(blob) => replace_file(path, &new, blob, store),
        Publication::Folder(files) => replace_folder(path, &new, &old, files, store),
    };
    replaced.and(tidy())?;
    let _ = turn.sync_all();
    Ok(true)
}

fn copy(blob: &Blob, to: &Path, store: &Store) -> Result<()> {
    fs::copy(store.path(&blob.into()), to)
        .map(drop)
        .cannot("write", to)
}

fn sync(path: &Path) -> Result<()> {
    File::open(path)
        .and_then(|file| file.sync_all())
        .cannot("write", path)
}

fn replace_file(path: &Path, new: &Path, blob: &Blob, store: &Store) -> Result<()> {
    if fs::metadata(path).is_ok_and(|found| !found.is_file()) {
        return Err(Error::new(format!(
            "{} is a folder or a device, and a file is to go there",
            path.display()
        ))
        .hint("choose another path"));
    }
    copy(blob, new, store)?;
    sync(new)?;
    fs::rename(new, path).cannot("write", path)?;
    store.stamps.set_written(path, true, &blob.hash);
    Ok(())
}

fn replace_folder(path: &Path, new: &Path, old: &Path, files: &Files, store: &Store) -> Result<()> {
    if path.exists() && !path.is_dir() {
        return Err(Error::new(format!(
            "{} is a file, and a folder is to go there",
            path.display()
        ))
        .hint("move it, or choose another path"));
    }
    let ours = ledger(path)?.files;
    fs::create_dir(new).cannot("create", new)?;
    fs::write(new.join(LEDGER), Ledger::encode(files.keys())?).cannot("write in", new)?;
    for (name, blob) in files {
        let (current, next) = (path.join(name), new.join(name));
        let unchanged = holds(&current, blob, store);
        if !unchanged
            && current
                .symlink_metadata()
                .is_ok_and(|found| found.is_dir() || !ours.contains(name))
        {
            return Err(not_ours(current.display()));
        }
        if !(unchanged && fs::hard_link(&current, &next).is_ok()) {
            copy(blob, &next, store)?;
        }
    }
    files
        .keys()
        .map(String::as_str)
        .chain([LEDGER])
        .try_for_each(|name| sync(&new.join(name)))?;

    if let Ok(folder) = fs::metadata(path) {
        // Other people's files are linked in first, so that they are never missing, even for a moment.
        // What cannot be linked, `retire` moves across afterwards.
        for entry in fs::read_dir(path).cannot("list", path)?.flatten() {
            if !entry
                .file_name()
                .to_str()
                .is_some_and(|name| ours.contains(name))
            {
                let _ = fs::hard_link(entry.path(), new.join(entry.file_name()));
            }
        }
        let _ = fs::set_permissions(new, folder.permissions());
        let swapped = platform::exchange(new, path)
            .or_else(|_| fs::rename(path, old).and_then(|()| fs::rename(new, path)));
        swapped.cannot("replace", path)?;
    } else {
        fs::rename(new, path).cannot("create", path)?;
    }
    // Removing the old links changes the files' times, so it comes before they are stamped.
    [new, old]
        .into_iter()
        .try_for_each(|leftover| retire(leftover, path))?;
    files
        .iter()
        .for_each(|(name, blob)| store.stamps.set_written(&path.join(name), true, &blob.hash));
    Ok(())
}

/// Removes a half-built or replaced copy. What its ledger lists is deleted; all else goes back to `path`.
fn retire(leftover: &Path, path: &Path) -> Result<()> {
    match leftover.symlink_metadata() {
        Err(_) => return Ok(()),
        Ok(found) if !found.is_dir() => {
            return fs::remove_file(leftover).cannot("remove", leftover);
        }
        Ok(_) => {}
    }
    let ours = ledger(leftover)?.files;
    for entry in fs::read_dir(leftover)
        .cannot("list", leftover)?
        .flatten()
        .filter(|entry| entry.file_name() != LEDGER)
    {
        let (from, to) = (entry.path(), path.join(entry.file_name()));
        let [here, there] = [&from, &to].map(|path| {
            path.symlink_metadata()
                .ok()
                .map(|file| platform::file_id(&file))
        });
        if here == there
            || (entry
                .file_name()
                .to_str()
                .is_some_and(|name| ours.contains(name))
                && !from.is_dir())
        {
            fs::remove_file(&from).cannot("remove", &from)?;
        } else if there.is_none() {
            fs::create_dir_all(path)
                .and_then(|()| fs::rename(&from, &to))
                .cannot("move", &from)?;
        } else {
            return Err(not_ours(from.display()));
        }
    }
    let _ = fs::remove_file(leftover.join(LEDGER));
    fs::remove_dir(leftover).cannot("remove", leftover)
}
