//! Publishing to object storage.
//!
//! No store can replace a folder in one step. So every part is first uploaded unseen, as an open
//! multipart upload. Only then is `_SUCCESS` removed, the uploads completed and `_SUCCESS` written
//! again: a folder that has it is whole.

use std::collections::BTreeMap;

use taxiway_sdk::{Blob, Publication, Result};

use super::blobs::{BlobSource, NamedBlobs};
use super::uploads::{Uploads, holds, put, upload};
use crate::address::Address;
use crate::ledger::{LEDGER, Ledger, SUCCESS, not_ours};
use crate::store::{self, Object};

pub fn is_current(
    address: &Address,
    publication: &Publication,
    source: &dyn BlobSource,
) -> Result<bool> {
    match publication {
        Publication::File(blob) => {
            // A refusal may only mean that it is missing. If not, the upload says so.
            let object = store::head(address)?.found();
            Ok(object.is_some_and(|object| holds(address, &object, blob, source)))
        }
        Publication::Folder(files) => Ok(Folder::read(address, source)?.is_current(files)),
    }
}

pub fn publish(
    address: &Address,
    publication: &Publication,
    source: &dyn BlobSource,
) -> Result<bool> {
    match publication {
        Publication::File(blob) => {
            if is_current(address, publication, source)? {
                return Ok(false);
            }
            upload(address, blob, source)?;
        }
        Publication::Folder(files) => {
            let folder = Folder::read(address, source)?;
            if folder.is_current(files) {
                return Ok(false);
            }
            folder.replace(files)?;
        }
    }
    Ok(true)
}

/// A sidecar describes the other files, so it is removed first and comes back last.
fn is_sidecar(name: &str) -> bool {
    name.starts_with('_')
}

/// A folder as it was before publishing began.
struct Folder<'a> {
    address: &'a Address,
    objects: BTreeMap<String, Object>,
    ledger: Ledger,
    source: &'a dyn BlobSource,
}

impl<'a> Folder<'a> {
    fn read(address: &'a Address, source: &'a dyn BlobSource) -> Result<Self> {
        let objects = store::list(address)?;
        // Asking for a missing object may be refused, so the listing decides.
        let bytes = match objects.contains_key(LEDGER) {
            true => store::download(&address.join(LEDGER))?,
            false => None,
        };
        Ok(Self {
            address,
            objects,
            ledger: Ledger::decode(&bytes.unwrap_or_default(), address)?,
            source,
        })
    }

    fn holds(&self, name: &str, blob: &Blob) -> bool {
        let address = self.address.join(name);
        let object = self.objects.get(name);
        object.is_some_and(|object| holds(&address, object, blob, self.source))
    }

    fn is_current(&self, files: &NamedBlobs) -> bool {
        self.objects.contains_key(SUCCESS)
            && self.ledger.files.iter().eq(files.keys())
            && files.iter().all(|(name, blob)| self.holds(name, blob))
    }

    fn replace(&self, files: &NamedBlobs) -> Result<()> {
        let ours = &self.ledger.files;
        let mut parts = Uploads::new(self.source);
        for (name, blob) in files {
            let address = self.address.join(name);
            let is_unchanged = self.holds(name, blob);
            if !is_unchanged && self.objects.contains_key(name) && !ours.contains(name) {
                return Err(not_ours(address));
            }
            if !is_sidecar(name) && !is_unchanged {
                parts.send(&address, blob)?;
            }
        }

        for name in ours.iter().filter(|name| is_sidecar(name)) {
            self.delete(name)?;
        }
        self.delete(SUCCESS)?;
        // The ledger names old and new files alike, so that a run after a kill may replace both.
        self.put(LEDGER, Ledger::encode(ours.iter().chain(files.keys()))?)?;
        parts.complete()?;
        for name in ours {
            if !is_sidecar(name) && !files.contains_key(name) {
                self.delete(name)?;
            }
        }
        self.put(LEDGER, Ledger::encode(files.keys())?)?;
        // These were not sent ahead, because deleting the old ones would have undone that on Azure.
        for (name, blob) in files.iter().filter(|(name, _)| is_sidecar(name)) {
            upload(&self.address.join(name), blob, self.source)?;
        }
        self.put(SUCCESS, Vec::new())
    }

    fn put(&self, name: &str, bytes: Vec<u8>) -> Result<()> {
        put(&self.address.join(name), bytes)
    }

    fn delete(&self, name: &str) -> Result<()> {
        if !self.objects.contains_key(name) {
            return Ok(());
        }
        store::delete(&self.address.join(name))
    }
}
