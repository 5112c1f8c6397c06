//! Connecting to object storage, and asking it about its objects.

use std::collections::HashMap;
use std::sync::{Arc, LazyLock, Mutex};
use std::time::Duration;
use std::{env, io};

use futures::TryStreamExt;
use object_store::aws::{AmazonS3, AmazonS3Builder, AmazonS3ConfigKey};
use object_store::azure::{AzureConfigKey, MicrosoftAzure, MicrosoftAzureBuilder};
use object_store::gcp::GoogleCloudStorageBuilder;
use object_store::{BackoffConfig, ObjectMeta, ObjectStore, ObjectStoreExt, RetryConfig};
use taxiway_sdk::{Error, Result};
use taxiway_system::lock;
use tokio::runtime::{Builder, Runtime};

use crate::address::{Address, Service};

/// Waits for a request about `address`. `doing` completes "cannot ...".
pub fn wait<T>(
    doing: &str,
    address: &Address,
    request: impl Future<Output = object_store::Result<T>>,
) -> Result<T> {
    // Its one thread only drives connections. The callers' threads do the waiting.
    static RUNTIME: LazyLock<io::Result<Runtime>> = LazyLock::new(|| {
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
        let cause = without_secrets(&error.to_string());
        Error::new(format!("cannot {doing} {address}: {cause}")).hint(hint)
    })
}

/// A server may quote a request in its answer, and a request's address may hold a signature.
fn without_secrets(message: &str) -> String {
    let words: Vec<&str> = message.split(' ').map(without_query).collect();
    let mut message = words.join(" ");
    for (name, value) in env::vars_os() {
        if let (Some(name), Some(value)) = (name.to_str(), value.to_str())
            && is_secret(name, value)
        {
            message = message.replace(value, &format!("<{name}>"));
        }
    }
    message
}

fn without_query(word: &str) -> &str {
    match word.split_once('?') {
        Some((address, _)) if word.contains("://") => address,
        _ => word,
    }
}

fn is_secret(name: &str, value: &str) -> bool {
    const SERVICES: [&str; 3] = ["AWS_", "AZURE_", "GOOGLE_"];
    const SECRETS: [&str; 4] = ["KEY", "SECRET", "TOKEN", "CONNECTION"];
    // A shorter value would also match ordinary words of the message.
    value.len() >= 8
        && SERVICES.iter().any(|prefix| name.starts_with(prefix))
        && SECRETS.iter().any(|word| name.contains(word))
}

/// The client for an address's bucket. A process keeps one for each bucket.
pub fn connect(address: &Address) -> Result<Arc<dyn ObjectStore>> {
    type Clients = HashMap<(Service, String), Arc<dyn ObjectStore>>;
    static CLIENTS: LazyLock<Mutex<Clients>> = LazyLock::new(Mutex::default);

    let bucket = (address.service.clone(), address.bucket.clone());
    let mut clients = lock(&CLIENTS);
    if let Some(client) = clients.get(&bucket) {
        return Ok(client.clone());
    }
    let client = wait("connect to", address, async { new_client(address) })?;
    clients.insert(bucket, client.clone());
    Ok(client)
}

fn new_client(address: &Address) -> object_store::Result<Arc<dyn ObjectStore>> {
    let bucket = &address.bucket;
    Ok(match &address.service {
        Service::S3 => Arc::new(s3_client(bucket)?),
        Service::Azure { account } => Arc::new(azure_client(bucket, account.as_deref())?),
        Service::Google => {
            let builder = GoogleCloudStorageBuilder::from_env()
                .with_bucket_name(bucket)
                .with_retry(retries());
            Arc::new(builder.build()?)
        }
    })
}

/// Shorter than object_store's three minutes, so that a wrong endpoint is reported soon.
fn retries() -> RetryConfig {
    RetryConfig {
        backoff: BackoffConfig {
            init_backoff: Duration::from_millis(200),
            max_backoff: Duration::from_secs(4),
            base: 2.0,
        },
        max_retries: 5,
        retry_timeout: Duration::from_secs(60),
    }
}

/// Naming an http:// endpoint is consent enough to use one.
fn is_plain_http(endpoint: Option<String>) -> bool {
    endpoint.is_some_and(|endpoint| endpoint.starts_with("http://"))
}

fn s3_client(bucket: &str) -> object_store::Result<AmazonS3> {
    let mut builder = AmazonS3Builder::from_env()
        .with_bucket_name(bucket)
        .with_retry(retries());
    let general_endpoint = builder.get_config_value(&AmazonS3ConfigKey::Endpoint);
    let endpoint = env::var("AWS_ENDPOINT_URL_S3").ok().or(general_endpoint);
    if is_plain_http(endpoint) {
        builder = builder.with_allow_http(true);
    }
    builder.build()
}

fn azure_client(container: &str, account: Option<&str>) -> object_store::Result<MicrosoftAzure> {
    let mut builder = MicrosoftAzureBuilder::from_env()
        .with_container_name(container)
        .with_retry(retries());
    for (key, value) in azure_settings() {
        builder = builder.with_config(key, value);
    }
    if let Some(account) = account {
        builder = builder.with_config(AzureConfigKey::AccountName, account);
    }
    if is_plain_http(builder.get_config_value(&AzureConfigKey::Endpoint)) {
        builder = builder.with_allow_http(true);
    }
    builder.build()
}

/// The variables of Azure's own tools, which object_store does not read.
fn azure_settings() -> Vec<(AzureConfigKey, String)> {
    let mut settings = Vec::new();
    let variables = [
        (AzureConfigKey::AccountName, "AZURE_STORAGE_ACCOUNT"),
        (AzureConfigKey::AccessKey, "AZURE_STORAGE_KEY"),
    ];
    for (key, variable) in variables {
        if let Ok(value) = env::var(variable) {
            settings.push((key, value));
        }
    }

    let connection_string = env::var("AZURE_STORAGE_CONNECTION_STRING").unwrap_or_default();
    for setting in connection_string.split(';') {
        let Some((name, value)) = setting.split_once('=') else {
            continue;
        };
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

/// Every object below an address, with its name relative to that address.
pub fn list(address: &Address) -> Result<Vec<(String, ObjectMeta)>> {
    let client = connect(address)?;
    let path = address.path()?;
    let all_pages = async { client.list(Some(&path)).try_collect().await };
    let objects: Vec<ObjectMeta> = wait("list", address, all_pages)?;

    let mut named = Vec::new();
    for object in objects {
        let below = &object.location.as_ref()[address.key.len()..];
        named.push((below.trim_start_matches('/').to_owned(), object));
    }
    Ok(named)
}

pub fn if_found<T>(result: object_store::Result<T>) -> object_store::Result<Option<T>> {
    match result {
        Err(object_store::Error::NotFound { .. }) => Ok(None),
        other => other.map(Some),
    }
}

pub fn head(address: &Address) -> Result<Option<ObjectMeta>> {
    let client = connect(address)?;
    let path = address.path()?;
    let request = async { if_found(client.head(&path).await) };
    wait("read", address, request)
}

/// What changes whenever an object does.
pub fn revision(object: &ObjectMeta) -> String {
    match &object.e_tag {
        Some(tag) => format!("etag {}", tag.trim_matches('"')),
        None => format!("time {} {}", object.last_modified, object.size),
    }
}

/// What stands for an object's content in cache keys. An ETag is only unique at one address.
pub fn identity(address: &Address, object: &ObjectMeta) -> String {
    let name = format!("{}/{}", address.bucket, address.key);
    let name_hash = blake3::hash(name.as_bytes()).to_hex();
    format!("{} {}", &name_hash[..16], revision(object))
}

/// The ETag in an [`identity`], quoted as a request needs it.
pub fn etag_of(identity: &str) -> Option<String> {
    let (_, tag) = identity.split_once(" etag ")?;
    Some(format!("\"{tag}\""))
}
