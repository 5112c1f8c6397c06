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

use super::address::Address;
use super::remote::{self, connect, if_found, wait};
use super::{LEDGER, Ledger, not_ours};
use crate::cache::{Stamp, Store};
use crate::failure::OnFile;

pub(super) const SUCCESS: &str = "_SUCCESS";
/// A store takes up to 10,000 pieces of a file.
const SMALLEST_PIECE: u64 = 8 << 20;
const PIECES_AT_ONCE: usize = 4;

fn stamp(address: &Address, object: &ObjectMeta) -> Stamp {
    Stamp::new(&address.to_string(), &remote::revision(object))
}

fn holds(address: &Address, object: Option<&ObjectMeta>, blob: &Blob, store: &Store) -> bool {
    object
        .and_then(|object| store.stamps.get(&stamp(address, object)))
        .is_some_and(|hash| hash == blob.hash)
}

pub(super) fn is_current(
    address: &Address,
    publication: &Publication,
    store: &Store,
) -> Result<bool> {
    match publication {
        Publication::File(blob) => Ok(holds(address, remote::head(address)?.as_ref(), blob, store)),
        Publication::Folder(files) => Ok(Folder::read(address)?.is_current(files, store)),
    }
}

pub(super) fn publish(address: &Address, publication: &Publication, store: &Store) -> Result<bool> {
    let mut uploads = Uploads::default();
    match publication {
        Publication::File(_) if is_current(address, publication, store)? => return Ok(false),
        Publication::File(blob) => {
            uploads.stage(address, blob, store)?;
            uploads.complete(store)?;
        }
        Publication::Folder(files) => {
            let folder = Folder::read(address)?;
            if folder.is_current(files, store) {
                return Ok(false);
            }
            folder.replace(files, uploads, store)?;
        }
    }
    Ok(true)
}

struct Folder<'a> {
    address: &'a Address,
    objects: BTreeMap<String, ObjectMeta>,
    ledger: Ledger,
}

impl<'a> Folder<'a> {
    fn read(address: &'a Address) -> Result<Self> {
        let name = |object: &ObjectMeta| {
            object.location.as_ref()[address.key.len()..]
                .trim_start_matches('/')
                .to_owned()
        };
        let objects = remote::list(address)?
            .into_iter()
            .map(|object| (name(&object), object))
            .collect();
        let (store, ledger) = (connect(address)?, address.join(LEDGER));
        let path = ledger.path()?;
        let bytes = wait("read", &ledger, async {
            if_found(async { store.get(&path).await?.bytes().await }.await)
        })?;
        Ok(Self {
            address,
            objects,
            ledger: Ledger::decode(&bytes.unwrap_or_default(), address)?,
        })
    }

    fn holds(&self, name: &str, blob: &Blob, store: &Store) -> bool {
        holds(
            &self.address.join(name),
            self.objects.get(name),
            blob,
            store,
        )
    }

    fn is_current(&self, files: &BTreeMap<String, Blob>, store: &Store) -> bool {
        self.objects.contains_key(SUCCESS)
            && self.ledger.files.iter().eq(files.keys())
            && files
                .iter()
                .all(|(name, blob)| self.holds(name, blob, store))
    }

    fn replace(
        &self,
        files: &BTreeMap<String, Blob>,
        mut parts: Uploads,
        store: &Store,
    ) -> Result<()> {
        // A file such as a sidecar describes the others, so it goes first and comes back last.
        let describes = |name: &str| name.starts_with('_');
        let mut sidecars = Uploads::default();
        for (name, blob) in files
            .iter()
            .filter(|(name, blob)| describes(name) || !self.holds(name, blob, store))
        {
            if self.objects.contains_key(name)
                && !self.ledger.files.contains(name)
                && !self.holds(name, blob, store)
            {
                return Err(not_ours(self.address.join(name)));
            }
            if describes(name) {
                &mut sidecars
            } else {
                &mut parts
            }
            .stage(&self.address.join(name), blob, store)?;
        }
        let ours = || self.ledger.files.iter().map(String::as_str);
        self.delete(ours().filter(|name| describes(name)).chain([SUCCESS]))?;
        self.put(
            LEDGER,
            Ledger::encode(self.ledger.files.iter().chain(files.keys()))?,
        )?;
        parts.complete(store)?;
        self.delete(ours().filter(|name| !describes(name) && !files.contains_key(*name)))?;
        self.put(LEDGER, Ledger::encode(files.keys())?)?;
        sidecars.complete(store)?;
        self.put(SUCCESS, Vec::new())
    }

    fn put(&self, name: &str, bytes: Vec<u8>) -> Result<()> {
        put(&self.address.join(name), bytes.into())
    }

    fn delete<'n>(&self, names: impl Iterator<Item = &'n str>) -> Result<()> {
        let store = connect(self.address)?;
        for address in names
            .filter(|name| self.objects.contains_key(*name))
            .map(|name| self.address.join(name))
        {
            let path = address.path()?;
            wait("delete", &address, async {
                if_found(store.delete(&path).await)
            })?;
        }
        Ok(())
    }
}

fn put(address: &Address, payload: PutPayload) -> Result<()> {
    let (store, path) = (connect(address)?, address.path()?);
    wait("write", address, store.put(&path, payload)).map(drop)
}

/// Uploads that nobody can see yet. Those that are never completed are aborted.
#[derive(Default)]
struct Uploads(Vec<(Address, Blob, Upload)>);

/// `None` for an empty file.
type Upload = Option<Box<dyn MultipartUpload>>;

impl Uploads {
    fn stage(&mut self, address: &Address, blob: &Blob, store: &Store) -> Result<()> {
        let (remote, path, source) = (connect(address)?, address.path()?, store.path(&blob.into()));
        // A multipart upload cannot be empty.
        let upload = (blob.bytes > 0)
            .then(|| wait("write", address, remote.put_multipart(&path)))
            .transpose()?;
        let Some(upload) = &mut self.0.push_mut((address.clone(), blob.clone(), upload)).2 else {
            return Ok(());
        };
        let mut file = File::open(&source).cannot("read", &source)?;
        let length = SMALLEST_PIECE.max(blob.bytes / 9000);
        loop {
            let mut pieces = Vec::new();
            for _ in 0..PIECES_AT_ONCE {
                let mut piece = Vec::new();
                file.by_ref()
                    .take(length)
                    .read_to_end(&mut piece)
                    .cannot("read", &source)?;
                pieces.extend((!piece.is_empty()).then(|| upload.put_part(piece.into())));
            }
            if pieces.is_empty() {
                return Ok(());
            }
            wait("write", address, try_join_all(pieces))?;
        }
    }

    fn complete(&mut self, store: &Store) -> Result<()> {
        while let Some((address, blob, upload)) = self.0.last_mut() {
            match upload {
                Some(upload) => drop(wait("write", address, upload.complete())?),
                None => put(address, PutPayload::new())?,
            }
            if let Some(object) = remote::head(address)? {
                store.stamps.set(stamp(address, &object), &blob.hash);
            }
            self.0.pop();
        }
        Ok(())
    }
}

impl Drop for Uploads {
    fn drop(&mut self) {
        // One failure means that the store is out of reach, and the rest would each wait as long.
        let mut open = self
            .0
            .iter_mut()
            .filter_map(|(address, _, upload)| Some((address, upload.as_mut()?)));
        let _ = open.try_for_each(|(address, upload)| wait("abort", address, upload.abort()));
    }
}
