//! Requests about one object.

use std::ops::Range;

use bytes::Bytes;
use chrono::{DateTime, Utc};
use object_store::path::Path;
use object_store::{Attribute, GetOptions, GetResult, ObjectStoreExt};
use taxiway_sdk::{Error, Result};

use super::client::{Client, connect, failure, wait};
use super::connector::{Amendment, STAND_IN};
use crate::address::Address;
use crate::transport::{block_on, is_true};

pub struct Object {
    pub size: u64,
    /// What changes whenever the object does.
    pub revision: String,
    /// Whether Azure says that it is a folder. A listing may not know.
    pub is_folder: bool,
}

impl Object {
    pub(super) fn new(size: u64, etag: Option<&str>, modified: DateTime<Utc>) -> Self {
        let revision = match etag {
            Some(tag) => format!("etag {}", tag.trim_matches('"')),
            None => format!("time {modified} {size}"),
        };
        Self {
            size,
            revision,
            is_folder: false,
        }
    }

    /// What stands for its content in cache keys. An ETag is only unique at one address.
    pub fn identity(&self, address: &Address) -> String {
        let name = format!("{}/{}", address.bucket, address.key);
        let name_hash = blake3::hash(name.as_bytes()).to_hex();
        format!("{} {}", &name_hash[..16], self.revision)
    }
}

pub enum Lookup {
    Found(Object),
    Missing,
    /// S3 also says this of a missing object, to a role that may not list the whole bucket.
    Forbidden(Error),
}

impl Lookup {
    pub fn found(self) -> Option<Object> {
        match self {
            Self::Found(object) => Some(object),
            Self::Missing | Self::Forbidden(_) => None,
        }
    }
}

pub fn head(address: &Address) -> Result<Lookup> {
    let client = connect(address)?;
    let options = GetOptions::new().with_head(true);
    let answer = match block_on(request(&client, address, options, false))? {
        Ok(answer) => answer,
        Err(object_store::Error::NotFound { .. }) => return Ok(Lookup::Missing),
        Err(error @ object_store::Error::PermissionDenied { .. }) => {
            return Ok(Lookup::Forbidden(failure("read", address, &error)));
        }
        Err(error) => return Err(failure("read", address, &error)),
    };

    let meta = &answer.meta;
    let mut object = Object::new(meta.size, meta.e_tag.as_deref(), meta.last_modified);
    let folder_mark = Attribute::Metadata("hdi_isfolder".into());
    let folder_mark = answer.attributes.get(&folder_mark);
    object.is_folder = folder_mark.is_some_and(|value| is_true(value));
    Ok(Lookup::Found(object))
}

/// All of a small object, if it exists.
pub fn download(address: &Address) -> Result<Option<Bytes>> {
    let client = connect(address)?;
    let bytes = get(&client, address, GetOptions::new());
    wait("read", address, async { if_found(bytes.await) })
}

/// A range of the revision that an [`Object::identity`] names.
pub fn read_range(address: &Address, identity: &str, range: Range<u64>) -> Result<Bytes> {
    let client = connect(address)?;
    // With the ETag, an object that changes during the run is an error, and not a mixture.
    let etag = identity.split_once(" etag ");
    let options = GetOptions::new()
        .with_range(Some(range))
        .with_if_match(etag.map(|(_, tag)| format!("\"{tag}\"")));
    wait("read", address, get(&client, address, options))
}

/// Deletes an object, if it exists.
pub fn delete(address: &Address) -> Result<()> {
    let client = connect(address)?;
    if client.has_session {
        let path = address.path()?;
        let in_bulk = async { if_found(client.bucket.delete(&path).await) };
        wait("delete", address, in_bulk)?;
    } else {
        let options = GetOptions::new().with_head(true);
        let alone = request(&client, address, options, true);
        wait("delete", address, async { if_found(alone.await) })?;
    }
    Ok(())
}

async fn get(
    client: &Client,
    address: &Address,
    options: GetOptions,
) -> object_store::Result<Bytes> {
    let answer = request(client, address, options, false).await?;
    answer.bytes().await
}

async fn request(
    client: &Client,
    address: &Address,
    mut options: GetOptions,
    deletes: bool,
) -> object_store::Result<GetResult> {
    let (path, key) = match address.path() {
        Ok(path) => (path, None),
        Err(_) => (Path::from(STAND_IN), Some(address.key.clone())),
    };
    options.extensions.insert(Amendment {
        key,
        deletes,
        signer: client.signer.clone(),
    });
    client.bucket.get_opts(&path, options).await
}

fn if_found<T>(result: object_store::Result<T>) -> object_store::Result<Option<T>> {
    match result {
        Err(object_store::Error::NotFound { .. }) => Ok(None),
        other => other.map(Some),
    }
}
