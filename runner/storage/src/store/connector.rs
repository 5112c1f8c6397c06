//! What lies between object_store and the network.
//!
//! object_store builds, signs and retries every request. But it refuses keys such as `a//b`, fails
//! a listing that meets one, and deletes only in bulk, which not every store can. A request that
//! needs more carries an [`Amendment`] or a [`RawAnswer`] among its extensions.

use std::sync::{Arc, Mutex};

use async_trait::async_trait;
use bytes::Bytes;
use http::header::{ACCEPT_ENCODING, AUTHORIZATION};
use http::{HeaderValue, Method, StatusCode};
use object_store::ClientOptions;
use object_store::aws::{AwsAuthorizer, AwsCredentialProvider};
use object_store::azure::{AzureAuthorizer, AzureCredentialProvider};
use object_store::client::{
    HttpClient, HttpConnector, HttpError, HttpErrorKind, HttpRequest, HttpResponse, HttpService,
};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use taxiway_system::lock;

use crate::transport::Transport;

/// The key that object_store is given in place of one that it would refuse.
pub const STAND_IN: &str = "key";

/// A change to a GET or a HEAD.
#[derive(Clone)]
pub struct Amendment {
    /// What replaces [`STAND_IN`].
    pub key: Option<String>,
    /// Whether it becomes a DELETE. Success is then reported as 404, which the object now is.
    pub deletes: bool,
    pub signer: Signer,
}

/// What signs a request again once it has been changed.
#[derive(Clone)]
pub enum Signer {
    S3 {
        credentials: AwsCredentialProvider,
        region: String,
    },
    Azure {
        credentials: AzureCredentialProvider,
        account: String,
    },
    /// Its token is good for any request.
    Google,
}

/// Takes the answer to a listing. object_store is given an empty one.
#[derive(Clone, Default)]
pub struct RawAnswer(Arc<Mutex<(StatusCode, Bytes)>>);

impl RawAnswer {
    pub fn take(&self) -> (StatusCode, Bytes) {
        std::mem::take(&mut lock(&self.0))
    }
}

#[derive(Debug)]
pub struct Connector;

impl HttpConnector for Connector {
    fn connect(&self, options: &ClientOptions) -> object_store::Result<HttpClient> {
        let transport = Transport::new(options).map_err(|error| object_store::Error::Generic {
            store: "HTTP",
            source: error.to_string().into(),
        })?;
        Ok(HttpClient::new(Service(transport)))
    }
}

#[derive(Debug)]
struct Service(Transport);

#[async_trait]
impl HttpService for Service {
    async fn call(&self, mut request: HttpRequest) -> Result<HttpResponse, HttpError> {
        let amendment = request.extensions_mut().remove::<Amendment>();
        let raw_answer = request.extensions_mut().remove::<RawAnswer>();
        if let Some(amendment) = &amendment {
            amend(&mut request, amendment).await?;
        }
        // An anonymous upload to Google would carry an empty token.
        let authorization = request.headers().get(AUTHORIZATION);
        if authorization.is_some_and(|value| value == "Bearer ") {
            request.headers_mut().remove(AUTHORIZATION);
        }

        let mut response = self.0.send(request).await?;
        let status = response.status();
        if status.is_success() && amendment.is_some_and(|amendment| amendment.deletes) {
            *response.status_mut() = StatusCode::NOT_FOUND;
        }
        let Some(raw_answer) = raw_answer else {
            return Ok(response);
        };

        let mut body = Bytes::new();
        if status.is_success() {
            let empty_listing = "<Listing><Blobs/></Listing>".to_owned();
            let listing = std::mem::replace(response.body_mut(), empty_listing.into());
            body = listing.bytes().await?;
        }
        *lock(&raw_answer.0) = (status, body);
        Ok(response)
    }
}

async fn amend(request: &mut HttpRequest, amendment: &Amendment) -> Result<(), HttpError> {
    if let Signer::Google = amendment.signer {
        // Otherwise Google unpacks an object that was stored with gzip, and ignores the range.
        let as_stored = HeaderValue::from_static("gzip");
        request.headers_mut().insert(ACCEPT_ENCODING, as_stored);
    }
    if let Some(key) = &amendment.key {
        let uri = request.uri().to_string();
        let (address, query) = uri.split_at(uri.find('?').unwrap_or(uri.len()));
        let bucket = address.strip_suffix(STAND_IN).unwrap_or(address);
        let uri = format!("{bucket}{}{query}", encode_key(key));
        *request.uri_mut() = uri.parse().map_err(final_error)?;
    }
    if amendment.deletes {
        *request.method_mut() = Method::DELETE;
    }
    if amendment.deletes || amendment.key.is_some() {
        sign_again(request, &amendment.signer).await?;
    }
    Ok(())
}

async fn sign_again(request: &mut HttpRequest, signer: &Signer) -> Result<(), HttpError> {
    // Without this header the request is anonymous, or its query holds a token for the container.
    if !request.headers().contains_key(AUTHORIZATION) {
        return Ok(());
    }
    match signer {
        Signer::S3 {
            credentials,
            region,
        } => {
            let credential = credentials.get_credential().await.map_err(final_error)?;
            request.headers_mut().remove(AUTHORIZATION);
            AwsAuthorizer::new(&credential, "s3", region).authorize(request, None);
        }
        Signer::Azure {
            credentials,
            account,
        } => {
            let credential = credentials.get_credential().await.map_err(final_error)?;
            request.headers_mut().remove(AUTHORIZATION);
            AzureAuthorizer::new(&credential, account).authorize(request);
        }
        Signer::Google => {}
    }
    Ok(())
}

fn final_error(error: impl std::error::Error + Send + Sync + 'static) -> HttpError {
    HttpError::new(HttpErrorKind::Unknown, error)
}

fn encode_key(key: &str) -> String {
    /// All but RFC 3986's unreserved characters and the slash, as S3's signatures want it.
    const ENCODED: &AsciiSet = &NON_ALPHANUMERIC
        .remove(b'-')
        .remove(b'.')
        .remove(b'_')
        .remove(b'~')
        .remove(b'/');

    let encoded = utf8_percent_encode(key, ENCODED).to_string();
    // A URL's parser resolves `.` and `..`, encoded or not, unless they are no steps of its path.
    if key.split('/').any(|step| step == "." || step == "..") {
        return encoded.replace('/', "%2F");
    }
    encoded
}
