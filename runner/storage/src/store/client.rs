//! Connecting to a bucket, and waiting for its answers.

use std::collections::HashMap;
use std::sync::{Arc, LazyLock, Mutex};

use object_store::ObjectStore;
use object_store::aws::AmazonS3ConfigKey;
use object_store::azure::AzureConfigKey;
use object_store::list::PaginatedListStore;
use taxiway_sdk::{Error, Result};
use taxiway_system::lock;

use super::aws_profile::Profile;
use super::connector::{Connector, Signer};
use super::variables::Variables;
use super::{aws, azure, google};
use crate::address::{Address, Service};
use crate::secrets::without_secrets;
use crate::transport::{RETRIES, block_on, is_true};

const CHECK_SETTINGS: &str = "check the address, the endpoint and the credentials";

pub trait Bucket: ObjectStore + PaginatedListStore {}

impl<T: ObjectStore + PaginatedListStore> Bucket for T {}

#[derive(Clone)]
pub struct Client {
    pub bucket: Arc<dyn Bucket>,
    pub(super) signer: Signer,
    /// S3 Express signs with a session that only object_store has.
    pub(super) has_session: bool,
}

/// Waits for a request about `address`. `doing` completes "cannot ...".
pub fn wait<T>(
    doing: &str,
    address: &Address,
    request: impl Future<Output = object_store::Result<T>>,
) -> Result<T> {
    block_on(request)?.map_err(|error| failure(doing, address, &error))
}

pub(super) fn failure(doing: &str, address: &Address, error: &object_store::Error) -> Error {
    let hint = match error {
        object_store::Error::Precondition { .. } => "the object changed during the run; run again",
        _ => CHECK_SETTINGS,
    };
    let cause = without_secrets(&error.to_string());
    Error::new(format!("cannot {doing} {address}: {cause}")).hint(hint)
}

/// The client for an address's bucket. A process keeps one for each bucket.
pub fn connect(address: &Address) -> Result<Client> {
    type Clients = HashMap<(Service, String), Client>;
    static CLIENTS: LazyLock<Mutex<Clients>> = LazyLock::new(Mutex::default);

    let bucket = (address.service.clone(), address.bucket.clone());
    let mut clients = lock(&CLIENTS);
    if let Some(client) = clients.get(&bucket) {
        return Ok(client.clone());
    }
    let client = block_on(async { new_client(address) })?;
    let client = client.map_err(|error| error.context(format!("cannot connect to {address}")))?;
    clients.insert(bucket, client.clone());
    Ok(client)
}

fn new_client(address: &Address) -> Result<Client> {
    let variables = Variables::of_this_process();
    match &address.service {
        Service::S3 => s3_client(&address.bucket, &variables),
        Service::Azure { account } => azure_client(&address.bucket, account.as_deref(), &variables),
        Service::Google => google_client(&address.bucket, &variables),
    }
}

fn s3_client(bucket: &str, variables: &Variables) -> Result<Client> {
    let builder = aws::settings(variables, &Profile::read(variables)?)?
        .with_bucket_name(bucket)
        .with_retry(RETRIES)
        .with_http_connector(Connector);
    let region = builder.get_config_value(&AmazonS3ConfigKey::Region);
    let express = builder.get_config_value(&AmazonS3ConfigKey::S3Express);
    let store = builder.build().map_err(bad_settings)?;
    Ok(Client {
        signer: Signer::S3 {
            credentials: store.credentials().clone(),
            region: region.unwrap_or("us-east-1".to_owned()),
        },
        has_session: express.is_some_and(|value| is_true(&value)),
        bucket: Arc::new(store),
    })
}

fn azure_client(container: &str, account: Option<&str>, variables: &Variables) -> Result<Client> {
    let builder = azure::settings(variables, account)?
        .with_container_name(container)
        .with_retry(RETRIES)
        .with_http_connector(Connector);
    let account = builder.get_config_value(&AzureConfigKey::AccountName);
    let store = builder.build().map_err(bad_settings)?;
    Ok(Client {
        signer: Signer::Azure {
            credentials: store.credentials().clone(),
            account: account.unwrap_or_default(),
        },
        has_session: false,
        bucket: Arc::new(store),
    })
}

fn google_client(bucket: &str, variables: &Variables) -> Result<Client> {
    let builder = google::settings(variables)?
        .with_bucket_name(bucket)
        .with_retry(RETRIES)
        .with_http_connector(Connector);
    Ok(Client {
        signer: Signer::Google,
        has_session: false,
        bucket: Arc::new(builder.build().map_err(bad_settings)?),
    })
}

fn bad_settings(error: object_store::Error) -> Error {
    Error::new(without_secrets(&error.to_string())).hint(CHECK_SETTINGS)
}
