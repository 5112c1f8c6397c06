//! Publishing to object storage.
//!
//! No store can replace a folder in one step. So every file is first uploaded unseen, as an open
//! multipart upload. Only then is `_SUCCESS` removed, the uploads completed and `_SUCCESS` written
//! again: a folder that has it is whole.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::Read;

use futures::future::try_join_all;
use object_store::{MultipartUpload, ObjectMeta, ObjectStoreExt, PutPayload};
use taxiway_sdk::{Blob, Publication, Result};
use taxiway_system::OnFile;

use super::blobs::{BlobSource, NamedBlobs};
use crate::address::Address;
use crate::connection::{self, connect, if_found, wait};
use crate::ledger::{LEDGER, Ledger, SUCCESS, not_ours};
use crate::stamps::Stamp;

/// S3 takes chunks of 5 MiB or more.
const SMALLEST_CHUNK: u64 = 8 << 20;
/// S3 takes up to 10,000 chunks of a file.
const MOST_CHUNKS: u64 = 9000;
const CHUNKS_AT_ONCE: usize = 4;

pub fn is_current(
    address: &Address,
    publication: &Publication,
    source: &dyn BlobSource,
) -> Result<bool> {
    match publication {
        Publication::File(blob) => {
            let object = connection::head(address)?;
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
            let mut uploads = Uploads::new(source);
            uploads.send(address, blob)?;
            uploads.complete()?;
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

fn stamp(address: &Address, object: &ObjectMeta) -> Stamp {
    Stamp::new(&address.to_string(), &connection::revision(object))
}

/// An object is never downloaded to be compared: it counts only if its upload is remembered.
fn holds(address: &Address, object: &ObjectMeta, blob: &Blob, source: &dyn BlobSource) -> bool {
    let uploaded = source.stamps().get(&stamp(address, object));
    uploaded.is_some_and(|hash| hash == blob.hash)
}

/// A sidecar describes the other files, so it is removed first and comes back last.
fn is_sidecar(name: &str) -> bool {
    name.starts_with('_')
}

/// A folder as it was before publishing began.
struct Folder<'a> {
    address: &'a Address,
    objects: BTreeMap<String, ObjectMeta>,
    ledger: Ledger,
    source: &'a dyn BlobSource,
}

impl<'a> Folder<'a> {
    fn read(address: &'a Address, source: &'a dyn BlobSource) -> Result<Self> {
        let objects = connection::list(address)?.into_iter().collect();

        let client = connect(address)?;
        let ledger_address = address.join(LEDGER);
        let path = ledger_address.path()?;
        let download = async { client.get(&path).await?.bytes().await };
        let bytes = wait("read", &ledger_address, async { if_found(download.await) })?;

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
        let mut sidecars = Uploads::new(self.source);
        for (name, blob) in files {
            let address = self.address.join(name);
            let is_unchanged = self.holds(name, blob);
            if !is_unchanged && self.objects.contains_key(name) && !ours.contains(name) {
                return Err(not_ours(address));
            }
            if is_sidecar(name) {
                sidecars.send(&address, blob)?;
            } else if !is_unchanged {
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
        sidecars.complete()?;
        self.put(SUCCESS, Vec::new())
    }

    fn put(&self, name: &str, bytes: Vec<u8>) -> Result<()> {
        put(&self.address.join(name), bytes.into())
    }

    fn delete(&self, name: &str) -> Result<()> {
        if !self.objects.contains_key(name) {
            return Ok(());
        }
        let address = self.address.join(name);
        let client = connect(&address)?;
        let path = address.path()?;
        let request = async { if_found(client.delete(&path).await) };
        wait("delete", &address, request)?;
        Ok(())
    }
}

fn put(address: &Address, payload: PutPayload) -> Result<()> {
    let client = connect(address)?;
    wait("write", address, client.put(&address.path()?, payload))?;
    Ok(())
}

/// Uploads that nobody can see yet. Those that are never completed are aborted.
struct Uploads<'a> {
    open: Vec<Upload>,
    source: &'a dyn BlobSource,
}

struct Upload {
    address: Address,
    hash: String,
    /// `None` for an empty file, since a multipart upload cannot be empty.
    multipart: Option<Box<dyn MultipartUpload>>,
}

impl<'a> Uploads<'a> {
    fn new(source: &'a dyn BlobSource) -> Self {
        Self {
            open: Vec::new(),
            source,
        }
    }

    /// Sends all of a blob's bytes.
    fn send(&mut self, address: &Address, blob: &Blob) -> Result<()> {
        let client = connect(address)?;
        let path = address.path()?;
        // It is listed before its first byte is sent, so that an error aborts it.
        let upload = self.open.push_mut(Upload {
            address: address.clone(),
            hash: blob.hash.clone(),
            multipart: None,
        });
        if blob.bytes == 0 {
            return Ok(());
        }
        let multipart = wait("write", address, client.put_multipart(&path))?;
        let multipart = upload.multipart.insert(multipart);

        let local_path = self.source.blob_path(blob);
        let mut file = File::open(&local_path).cannot("read", &local_path)?;
        let chunk_size = SMALLEST_CHUNK.max(blob.bytes / MOST_CHUNKS);
        loop {
            let mut requests = Vec::new();
            for _ in 0..CHUNKS_AT_ONCE {
                let mut chunk = Vec::new();
                let read = file.by_ref().take(chunk_size).read_to_end(&mut chunk);
                if read.cannot("read", &local_path)? > 0 {
                    requests.push(multipart.put_part(chunk.into()));
                }
            }
            if requests.is_empty() {
                return Ok(());
            }
            wait("write", address, try_join_all(requests))?;
        }
    }

    /// Makes the uploads visible, and remembers them.
    fn complete(&mut self) -> Result<()> {
        while let Some(upload) = self.open.last_mut() {
            let address = &upload.address;
            match &mut upload.multipart {
                Some(multipart) => _ = wait("write", address, multipart.complete())?,
                None => put(address, PutPayload::new())?,
            }
            if let Some(object) = connection::head(address)? {
                let stamps = self.source.stamps();
                stamps.set(&stamp(address, &object), &upload.hash);
            }
            self.open.pop();
        }
        Ok(())
    }
}

impl Drop for Uploads<'_> {
    fn drop(&mut self) {
        for upload in &mut self.open {
            let Some(multipart) = &mut upload.multipart else {
                continue;
            };
            // One error means that the store is out of reach, and the rest would each wait as long.
            if wait("abort", &upload.address, multipart.abort()).is_err() {
                return;
            }
        }
    }
}
