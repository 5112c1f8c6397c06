//! Connecting to object storage, and listing and reading it.

use std::collections::HashMap;
use std::env;
use std::sync::{Arc, LazyLock, Mutex};
use std::time::Duration;

use bytes::Bytes;
use futures::TryStreamExt;
use object_store::aws::{AmazonS3Builder, AmazonS3ConfigKey};
use object_store::azure::{AzureConfigKey, MicrosoftAzureBuilder};
use object_store::gcp::GoogleCloudStorageBuilder;
use object_store::{
    BackoffConfig, GetOptions, ObjectMeta, ObjectStore, ObjectStoreExt, RetryConfig,
};
use taxiway_sdk::{Error, File, Result};
use tokio::runtime::{Builder, Runtime};

use super::address::{Address, Service};
use crate::cache::Excerpts;
use crate::lock;

/// A read fetches this much at first, and twice as much each time that it carries on where it was.
const FIRST_WINDOW: u64 = 128 << 10;
const LARGEST_WINDOW: u64 = 16 << 20;

/// Waits for a request about `address`. `doing` completes "cannot ...".
pub(super) fn wait<T>(
    doing: &str,
    address: &Address,
    request: impl Future<Output = object_store::Result<T>>,
) -> Result<T> {
    static RUNTIME: LazyLock<std::io::Result<Runtime>> = LazyLock::new(|| {
        Builder::new_multi_thread()
            .worker_threads(1)
            .enable_all()
            .build()
    });
    RUNTIME.as_ref()?.block_on(request).map_err(|error| {
        let hint = match error {
            object_store::Error::Precondition { .. } => {
                "the object changed during the run; run again"
            }
            _ => "check the address, the endpoint and the credentials in the environment",
        };
        Error::new(format!(
            "cannot {doing} {address}: {}",
            without_secrets(&error.to_string())
        ))
        .hint(hint)
    })
}

/// A server may quote a request in its answer, and a request's address may hold a signature.
fn without_secrets(message: &str) -> String {
    let words = message.split(' ').map(|word| {
        if word.contains("://") {
            word.split('?').next().unwrap_or(word)
        } else {
            word
        }
    });
    let mut message = words.collect::<Vec<_>>().join(" ");
    for (name, value) in env::vars_os()
        .filter_map(|(name, value)| name.into_string().ok().zip(value.into_string().ok()))
    {
        let is_ours = ["AWS_", "AZURE_", "GOOGLE_"]
            .iter()
            .any(|prefix| name.starts_with(prefix));
        if is_ours
            && ["KEY", "SECRET", "TOKEN", "CONNECTION"]
                .iter()
                .any(|word| name.contains(word))
            && value.len() >= 8
        {
            message = message.replace(&value, &format!("<{name}>"));
        }
    }
    message
}

pub(super) fn connect(address: &Address) -> Result<Arc<dyn ObjectStore>> {
    type Stores = HashMap<(Service, String), Arc<dyn ObjectStore>>;
    static STORES: LazyLock<Mutex<Stores>> = LazyLock::new(Mutex::default);
    let (key, mut stores) = (
        (address.service.clone(), address.bucket.clone()),
        lock(&STORES),
    );
    if let Some(store) = stores.get(&key) {
        return Ok(store.clone());
    }
    let store = wait("connect to", address, async { build(address) })?;
    stores.insert(key, store.clone());
    Ok(store)
}

fn build(address: &Address) -> object_store::Result<Arc<dyn ObjectStore>> {
    let backoff = BackoffConfig {
        init_backoff: Duration::from_millis(200),
        max_backoff: Duration::from_secs(4),
        base: 2.0,
    };
    let retry = RetryConfig {
        backoff,
        max_retries: 5,
        retry_timeout: Duration::from_secs(60),
    };
    // Naming an http:// endpoint is consent enough to use one.
    let is_plain =
        |endpoint: Option<String>| endpoint.is_some_and(|endpoint| endpoint.starts_with("http://"));
    Ok(match &address.service {
        Service::S3 => {
            let builder = AmazonS3Builder::from_env()
                .with_bucket_name(&address.bucket)
                .with_retry(retry);
            let plain = is_plain(
                env::var("AWS_ENDPOINT_URL_S3")
                    .ok()
                    .or(builder.get_config_value(&AmazonS3ConfigKey::Endpoint)),
            );
            Arc::new(
                if plain {
                    builder.with_allow_http(true)
                } else {
                    builder
                }
                .build()?,
            )
        }
        Service::Google => Arc::new(
            GoogleCloudStorageBuilder::from_env()
                .with_bucket_name(&address.bucket)
                .with_retry(retry)
                .build()?,
        ),
        Service::Azure { account } => {
            let mut builder = MicrosoftAzureBuilder::from_env()
                .with_container_name(&address.bucket)
                .with_retry(retry);
            for (key, value) in azure_settings().into_iter().chain(
                account
                    .clone()
                    .map(|name| (AzureConfigKey::AccountName, name)),
            ) {
                builder = builder.with_config(key, value);
            }
            let plain = is_plain(builder.get_config_value(&AzureConfigKey::Endpoint));
            Arc::new(
                if plain {
                    builder.with_allow_http(true)
                } else {
                    builder
                }
                .build()?,
            )
        }
    })
}

/// The variables of Azure's own tools, which object_store does not read.
fn azure_settings() -> Vec<(AzureConfigKey, String)> {
    let variables = [
        (AzureConfigKey::AccountName, "AZURE_STORAGE_ACCOUNT"),
        (AzureConfigKey::AccessKey, "AZURE_STORAGE_KEY"),
    ];
    let mut settings: Vec<_> = variables
        .into_iter()
        .filter_map(|(key, name)| Some((key, env::var(name).ok()?)))
        .collect();
    for (name, value) in env::var("AZURE_STORAGE_CONNECTION_STRING")
        .unwrap_or_default()
        .split(';')
        .filter_map(|pair| pair.split_once('='))
    {
        let key = match name.trim() {
            "AccountName" => AzureConfigKey::AccountName,
            "AccountKey" => AzureConfigKey::AccessKey,
            "SharedAccessSignature" => AzureConfigKey::SasKey,
            "BlobEndpoint" => AzureConfigKey::Endpoint,
            _ => continue,
        };
        settings.push((key, value.to_owned()));
    }
    settings
}

/// Every object below an address, over as many pages as it takes.
pub(super) fn list(address: &Address) -> Result<Vec<ObjectMeta>> {
    let (store, path) = (connect(address)?, address.path()?);
    wait("list", address, async {
        store.list(Some(&path)).try_collect().await
    })
}

pub(super) fn if_found<T>(result: object_store::Result<T>) -> object_store::Result<Option<T>> {
    match result {
        Err(object_store::Error::NotFound { .. }) => Ok(None),
        other => other.map(Some),
    }
}

pub(super) fn head(address: &Address) -> Result<Option<ObjectMeta>> {
    let (store, path) = (connect(address)?, address.path()?);
    wait("read", address, async { if_found(store.head(&path).await) })
}

/// What changes whenever an object does.
pub(super) fn revision(object: &ObjectMeta) -> String {
    match &object.e_tag {
        Some(tag) => format!("etag {}", tag.trim_matches('"')),
        None => format!("time {} {}", object.last_modified, object.size),
    }
}

/// What stands for an object's content in cache keys. An ETag is only unique at one address.
pub(super) fn identity(address: &Address, object: &ObjectMeta) -> String {
    format!(
        "{} {}",
        &blake3::hash(format!("{}/{}", address.bucket, address.key).as_bytes()).to_hex()[..16],
        revision(object)
    )
}

/// Ranged reads of one revision of an object.
pub struct Reader {
    address: Address,
    store: Arc<dyn ObjectStore>,
    size: u64,
    /// As [`identity`] gives it.
    identity: String,
    excerpts: Option<Excerpts>,
    window: Mutex<(u64, Bytes)>,
}

impl Reader {
    pub(super) fn new(address: Address, file: &File, excerpts: Option<Excerpts>) -> Result<Self> {
        let (store, identity) = (connect(&address)?, file.hash.clone());
        // A stage may open a file that it made up, and that has no identity.
        let excerpts = excerpts.filter(|_| !identity.is_empty());
        Ok(Self {
            store,
            address,
            size: file.bytes,
            identity,
            excerpts,
            window: Mutex::default(),
        })
    }

    pub(super) fn read_at(&self, offset: u64, buffer: &mut [u8]) -> Result<usize> {
        if offset >= self.size {
            return Ok(0);
        }
        let (start, bytes) = &mut *lock(&self.window);
        let end = *start + bytes.len() as u64;
        if !(*start..end).contains(&offset) {
            let grown = if offset == end {
                2 * bytes.len() as u64
            } else {
                0
            };
            let length = grown
                .max(buffer.len() as u64)
                .clamp(FIRST_WINDOW, LARGEST_WINDOW);
            let kept = self
                .excerpts
                .as_ref()
                .and_then(|excerpts| excerpts.get(&self.identity, offset));
            *bytes = kept.map_or_else(|| self.fetch(offset, length), Ok)?;
            *start = offset;
        }
        Ok(std::io::Read::read(
            &mut &bytes[(offset - *start) as usize..],
            buffer,
        )?)
    }

    fn fetch(&self, offset: u64, length: u64) -> Result<Bytes> {
        let tag = self
            .identity
            .split_once(" etag ")
            .map(|(_, tag)| format!("\"{tag}\""));
        let options = GetOptions::new()
            .with_range(Some(offset..self.size.min(offset + length)))
            .with_if_match(tag);
        let path = self.address.path()?;
        let bytes = wait("read", &self.address, async {
            self.store.get_opts(&path, options).await?.bytes().await
        })?;
        self.excerpts
            .iter()
            .for_each(|excerpts| excerpts.put(&self.identity, offset, &bytes));
        Ok(bytes)
    }
}
