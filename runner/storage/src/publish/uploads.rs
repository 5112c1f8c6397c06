//! Sending files to object storage.

use std::fs::{self, File};
use std::io::Read;

use futures::future::try_join_all;
use object_store::{MultipartUpload, ObjectStoreExt};
use taxiway_sdk::{Blob, Result};
use taxiway_system::OnFile;

use super::blobs::BlobSource;
use crate::address::Address;
use crate::stamps::Stamp;
use crate::store::{self, Object, connect, wait};

/// S3 takes chunks of 5 MiB or more.
const SMALLEST_CHUNK: u64 = 8 << 20;
/// S3 takes up to 10,000 chunks of a file.
const MOST_CHUNKS: u64 = 9000;
const CHUNKS_AT_ONCE: usize = 4;

/// An object is never downloaded to be compared: it counts only if its upload is remembered.
pub fn holds(address: &Address, object: &Object, blob: &Blob, source: &dyn BlobSource) -> bool {
    let uploaded = source.stamps().get(&stamp(address, object));
    uploaded.is_some_and(|hash| hash == blob.hash)
}

fn stamp(address: &Address, object: &Object) -> Stamp {
    Stamp::new(&address.to_string(), &object.revision)
}

fn remember(address: &Address, blob: &Blob, source: &dyn BlobSource) -> Result<()> {
    if let Some(object) = store::head(address)?.found() {
        source.stamps().set(&stamp(address, &object), &blob.hash);
    }
    Ok(())
}

pub fn put(address: &Address, bytes: Vec<u8>) -> Result<()> {
    let client = connect(address)?;
    let path = address.path()?;
    wait("write", address, client.bucket.put(&path, bytes.into()))?;
    Ok(())
}

/// Sends a file, which appears as soon as it is whole.
pub fn upload(address: &Address, blob: &Blob, source: &dyn BlobSource) -> Result<()> {
    if blob.bytes > SMALLEST_CHUNK {
        let mut uploads = Uploads::new(source);
        uploads.send(address, blob)?;
        return uploads.complete();
    }
    let path = source.blob_path(blob);
    put(address, fs::read(&path).cannot("read", &path)?)?;
    remember(address, blob, source)
}

/// Uploads that nobody can see yet. Those that are never completed are aborted.
///
/// Until then their objects must be neither written nor deleted: Azure would discard the blocks.
pub struct Uploads<'a> {
    open: Vec<Upload>,
    source: &'a dyn BlobSource,
}

struct Upload {
    address: Address,
    blob: Blob,
    /// `None` for an empty file, since a multipart upload cannot be empty.
    multipart: Option<Box<dyn MultipartUpload>>,
}

impl<'a> Uploads<'a> {
    pub fn new(source: &'a dyn BlobSource) -> Self {
        Self {
            open: Vec::new(),
            source,
        }
    }

    /// Sends all of a blob's bytes.
    pub fn send(&mut self, address: &Address, blob: &Blob) -> Result<()> {
        // It is listed before its first byte is sent, so that an error aborts it.
        let upload = self.open.push_mut(Upload {
            address: address.clone(),
            blob: blob.clone(),
            multipart: None,
        });
        upload.send(self.source)
    }

    /// Makes the uploads visible, and remembers them.
    pub fn complete(&mut self) -> Result<()> {
        while let Some(upload) = self.open.last_mut() {
            match upload.complete() {
                // Azure has dropped the blocks, as it does at any commit to the blob: another
                // writer's, or our own whose answer was lost.
                Err(error) if error.to_string().contains("InvalidBlockList") => {
                    upload.send(self.source)?;
                    upload.complete()?;
                }
                result => result?,
            }
            remember(&upload.address, &upload.blob, self.source)?;
            self.open.pop();
        }
        Ok(())
    }
}

impl Upload {
    fn send(&mut self, source: &dyn BlobSource) -> Result<()> {
        if self.blob.bytes == 0 {
            return Ok(());
        }
        let address = &self.address;
        let client = connect(address)?;
        let path = address.path()?;
        let multipart = wait("write", address, client.bucket.put_multipart(&path))?;
        let multipart = self.multipart.insert(multipart);

        let local_path = source.blob_path(&self.blob);
        let mut file = File::open(&local_path).cannot("read", &local_path)?;
        let chunk_size = SMALLEST_CHUNK.max(self.blob.bytes / MOST_CHUNKS);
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

    fn complete(&mut self) -> Result<()> {
        let Some(multipart) = &mut self.multipart else {
            return put(&self.address, Vec::new());
        };
        wait("write", &self.address, multipart.complete())?;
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
